"""Collects `.pop` files as tests, when pytest is asked to."""
