"""Noticing that preferences have changed, and saying what moved."""
