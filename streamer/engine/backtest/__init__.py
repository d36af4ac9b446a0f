"""Predicting a log from its own past, to choose settings. `docs/backtest.md` has the method.

A `History` is the log in order. A `Plan` cuts it into periods and holds the comparisons to predict. `forecast` and
`elo` predict those from what came before, `scoring` measures predictions, and `search` chooses what to try.
"""
