"""Writes outputs as Parquet.

An output's key columns are short patterns that repeat, and Parquet can store them as such. pyarrow's writer would have
to be given every row, and would take several times as long to find the patterns again. So they are encoded here.

In reading order: `parts`, `file`, `dictionaries`, `encodings`, `thrift`.
"""
