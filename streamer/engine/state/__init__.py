"""A board's state as bytes, and reading it back with checks."""
