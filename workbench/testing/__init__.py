"""Tests a method: its examples, and searches of generated data."""
