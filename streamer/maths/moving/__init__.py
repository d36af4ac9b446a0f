"""Current ratings: the model of a board whose strengths move. `docs/current.md` gives the method."""
