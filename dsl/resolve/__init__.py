"""From files, scopes and names to one graph of terms.

In reading order: `modules`, `unused`, `dimensions`, `scopes`, `statements`, `expressions`, `sizes`, `tables`,
`invariants`, `lints`, `part_lints`.
"""
