"""Pure array functions. They work on positions rather than member labels, and do not modify their operands.

In reading order: `arrays`, `elementwise`, `gather`, `segments`, `runs`, `aggregates`, `least_squares`, `roots`,
`random`, `fitting/`.
"""
