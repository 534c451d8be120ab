"""Reads tables that are too large to hold: first their keys, and then their values, a block of areas at a time.

In reading order: `blocks`, `block_sizes`, `block_reader`, `deferred`, `parquet_keys`, `parquet_listing`,
`parquet_rows`, `sampling`, `text_rows`, `faults`.
"""
