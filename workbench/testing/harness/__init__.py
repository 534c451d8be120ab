"""Holds test cases, and runs a method on them.

In reading order: `case`, `subject`, `varied_params`, `incremental`, `failures`, `random_cells`, `display`, `export`.
"""
