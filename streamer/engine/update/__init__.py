"""From a view of a board to its standings, its update message and its analysis."""
