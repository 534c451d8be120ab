"""Looks back over what was read: gives the account of each file, and warns of what looks like a loss.

In reading order: `account`, `losses`, `absent_columns`, `near_misses`, `totals`, `levels`.
"""
