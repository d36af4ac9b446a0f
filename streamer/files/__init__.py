"""Logs and checkpoints on disk."""
