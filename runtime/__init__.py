"""Binds a plan to a tree and its data, and executes it."""
