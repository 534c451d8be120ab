"""The types of a compiled plan: all of the compiler that the runtime may import, beside diagnostics."""
