"""A small language and engine for population estimates."""
