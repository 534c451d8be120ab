"""Schedules a plan over blocks of areas, and executes it.

In reading order: `executor`, `schedule`, `subtrees`, `blocking`, `liveness`, `interpreter`, `memory_plan`,
`missing_scan`, `slicing`, `fallbacks`.
"""
