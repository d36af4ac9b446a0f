"""The library's classes that learn from a stream."""
