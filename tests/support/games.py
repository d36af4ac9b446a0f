"""Seeded games between teams whose strengths are known."""

import numpy as np

FIRST_DAY, HOUR = 1_704_067_200, 3600


def games(count, *, teams=8, seed=0, spread=1.0, home=0.0, ties=0.0, redrawn_every=None, timed=False, **fields):
    """`home` is side a's advantage in log-odds. Timed games are an hour apart, from the start of 2024."""
    draw, records = np.random.default_rng(seed), []
    for number in range(count):
        if number % (redrawn_every or count) == 0:
            strengths = draw.permutation(np.linspace(-1.5, 1.5, teams)) * spread
        a = draw.integers(teams)
        b = (a + draw.integers(1, teams)) % teams
        won = draw.logistic() < strengths[a] - strengths[b] + home
        outcome = "tie" if draw.random() < ties else "a" if won else "b"
        when = {"ts": FIRST_DAY + number * HOUR} if timed else {}
        records.append({"a": f"team-{a}", "b": f"team-{b}", "outcome": outcome, **when, **fields})
    return records
