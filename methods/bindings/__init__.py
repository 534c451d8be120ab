"""Bindings for published files, which a table takes up with `like`."""
