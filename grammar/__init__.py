"""The definition of the syntax, and highlighting for editors."""
