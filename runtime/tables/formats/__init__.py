"""Opens each format of file as a table of named columns.

In reading order: `detect`, `folders`, `archives`, `layout/`, `text`, `encoding`, `delimited`, `aligned`, `grid`,
`json_rows`, `large_text`, `shelf`, `workbook/`, `statistical`, `stamps`, `parquet`, `dataframes`.
"""
