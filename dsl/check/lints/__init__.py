"""Finds formulas that are well typed but would give a wrong number. Some findings wait for the data.

In reading order: `formulas`, `sums`, `repeated_counts`, `bare_sums`, `crossed_levels`.
"""
