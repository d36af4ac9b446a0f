"""The rating systems that `prediction.py` compares with. Each has `chance(game)`, that side a wins, and `learn(game)`.

A home advantage is added to side a's rating for the one game. `STEPS` has the values that each parameter may take.
"""

import math
from collections import defaultdict
from datetime import date

from glicko2.math import UpdatedRating, rd_to_phi, update_rating, win_probability
from openskill.models import PlackettLuce

_POINT = math.log(10) / 400
_ROUND_VALUES = [float(f"{digits}e{power}") for power in range(-4, 4) for digits in (1, 1.5, 2, 3, 5, 7)]
_HOME_POINTS = list(range(-200, 201, 10))


class Elo:
    STEPS = (("k", [1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 28, 32, 36, 40, 48, 56, 64]), ("home", _HOME_POINTS))

    def __init__(self, k, home):
        self._k, self._home, self._ratings = k, home, defaultdict(float)

    def chance(self, game):
        lead = self._ratings[game.a] - self._ratings[game.b] + (0 if game.is_neutral else self._home)
        return 1 / (1 + math.exp(-lead * _POINT))

    def learn(self, game):
        step = self._k * (game.share - self.chance(game))
        self._ratings[game.a] += step
        self._ratings[game.b] -= step


class Glicko2:
    """Each game is rated at once. A deviation also grows for each rating period of `days` that has begun since."""

    STEPS = (
        ("deviation", _ROUND_VALUES),
        ("volatility", _ROUND_VALUES),
        ("home", _HOME_POINTS),
        ("days", [7, 14, 30, 90, 180, 365]),
    )

    def __init__(self, deviation, volatility, home, days):
        self._home, self._days = home * _POINT, days
        self._ratings = defaultdict(lambda: UpdatedRating(0.0, rd_to_phi(deviation), volatility))
        self._periods = {}

    def chance(self, game):
        a, b = self._ratings_at(game)
        return win_probability(a.mu + self._advantage(game), a.phi, b.mu, b.phi)

    def learn(self, game):
        a, b = self._ratings_at(game)
        advantage = self._advantage(game)
        self._ratings[game.a] = update_rating(*a, [(b.mu - advantage, b.phi, game.share)])
        self._ratings[game.b] = update_rating(*b, [(a.mu + advantage, a.phi, 1 - game.share)])

    def _advantage(self, game):
        return 0.0 if game.is_neutral else self._home

    def _ratings_at(self, game):
        if game.date:
            period = date.fromisoformat(game.date).toordinal() // self._days
            for name in (game.a, game.b):
                for _ in range(self._periods.get(name, period), period):
                    self._ratings[name] = update_rating(*self._ratings[name], [])
                self._periods[name] = period
        return self._ratings[game.a], self._ratings[game.b]


class OpenSkill:
    """Its default model. Only the ratios to `beta` matter, so that keeps its default."""

    STEPS = (("sigma", _ROUND_VALUES), ("tau", _ROUND_VALUES), ("home", [step / 4 for step in range(-80, 81)]))

    def __init__(self, sigma, tau, home):
        self._model, self._home = PlackettLuce(sigma=sigma, tau=tau), home
        self._ratings = defaultdict(self._model.rating)

    def chance(self, game):
        return self._model.predict_win(self._teams(game))[0]

    def learn(self, game):
        (a,), (b,) = self._model.rate(self._teams(game), ranks=[1 - game.share, game.share])
        a.mu -= self._advantage(game)
        self._ratings[game.a], self._ratings[game.b] = a, b

    def _advantage(self, game):
        return 0.0 if game.is_neutral else self._home

    def _teams(self, game):
        a = self._ratings[game.a]
        return [[self._model.rating(a.mu + self._advantage(game), a.sigma)], [self._ratings[game.b]]]
