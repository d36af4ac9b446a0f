"""Batches of events in, messages out. Nothing here does I/O or reads a clock."""
