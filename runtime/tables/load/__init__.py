"""From what a run was given to a tree, an array for each input, and an account of what was not read.

In reading order: `dataset`, `given`, `catalog`, `match_columns`, `wide_columns`, `keyed_rows`, `names/`, `members`,
`key_mismatch`, `fill_arrays`, `row_cells`, `fill_sparse`, `read_cells`, `duplicates`, `merge_gaps`, `review/`,
`pieces/`.
"""
