"""The steady model: strengths that do not move, fitted to the sums of each pair. `model.py` is the way in."""
