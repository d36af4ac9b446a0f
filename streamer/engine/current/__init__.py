"""Keeping a board's current ratings: when they follow the steady fit or an alert, and how far undos reach."""
