"""Showing messages to people."""
