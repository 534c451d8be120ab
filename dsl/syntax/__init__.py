"""From text to a syntax tree, and back to formatted text.

In reading order: `nodes`, `scanner`, `parser`, `disk_cache`, `builder`, `errors`, `formatter`, `line_breaks`.
"""
