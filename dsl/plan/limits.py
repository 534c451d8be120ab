"""Limits, far above real use, past which popspec refuses at once."""

SPEC_BYTES = 5_000_000
NESTING = 150
"""Depth of one expression. Each operator in a chain such as `a + b + c` is a level."""
FILE_DEPTH = 32
"""Length of a chain of `extends` and `use`, or of `define`s that call one another."""
TERMS = 500_000
"""Size of a method once every `define`, part and `with` is written out."""
RANGE_MEMBERS = 1_000_000
DIMENSIONS = 24
"""Dimensions of one value."""
