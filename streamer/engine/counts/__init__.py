"""Running pairwise counts: all history, sliding windows and decay."""
