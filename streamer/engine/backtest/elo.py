"""Elo ratings as a yardstick. They see the same past as the estimate, and are tuned on the same periods."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from streamer.engine.backtest.plan import Plan
from streamer.engine.backtest.scoring import Score
from streamer.engine.events import UNRANKED
from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled

_POINT = math.log(10) / 400
_KS = [k * 2.0**power for power in range(-6, 9) for k in (1, 1.5)]
_USUAL_K = 16.0
_HOMES = [float(points) for points in range(-1000, 1001, 10)]
# In log-odds. A very heavy event would otherwise throw a rating far past where it points.
_LONGEST_STEP = 4.0


class Elo(NamedTuple):
    """Both are in Elo's points."""

    k: float
    home: float = 0.0


def score_elo(plan: Plan, elo: Elo) -> Score:
    score, home = Score(), elo.home * _POINT
    for board, periods in plan.boards:
        events, ratings, done = board.events, np.zeros(len(board.item_names)), 0
        # K is for an event of the usual weight.
        k = elo.k * _POINT / float(events.weights[: periods[0].start].mean())
        for period in periods:
            columns = events.starts, events.items, events.levels, events.sides, events.weights
            _learn(ratings, k, home, done, period.start, *columns)
            done = period.start
            first, second, sides, *_ = period.comparisons
            score.add(period.comparisons, expit(ratings[first] - ratings[second] + home * sides))
    return score


def tuned_elos(plan: Plan) -> list[tuple[Elo, Score]]:
    """The best without a home term and, if the log has sides, the best with one."""
    scored = cache(lambda elo: score_elo(plan, elo))

    def with_best_k(elo: Elo) -> Elo:
        return Elo(_downhill(_KS, elo.k, lambda k: scored(Elo(k, elo.home)).log_loss), elo.home)

    def with_best_home(elo: Elo) -> Elo:
        return Elo(elo.k, _downhill(_HOMES, elo.home, lambda home: scored(Elo(elo.k, home)).log_loss))

    found = [with_best_k(Elo(_USUAL_K))]
    if plan.history.has_sides() and (share := plan.history.side_share()):
        guess = Elo(found[0].k, round(math.log(share / (1 - share)) / _POINT, -1) + 0.0)
        found.append(with_best_k(with_best_home(with_best_k(guess))))
    return [(elo, scored(elo)) for elo in found]


def _downhill(values: Sequence[float], start: float, loss: Callable[[float], float]) -> float:
    at = values.index(start)
    for step in (1, -1):
        while 0 <= at + step < len(values) and loss(values[at + step]) < loss(values[at]):
            at += step
    return values[at]


@compiled
def _learn(
    ratings: Floats,
    k: float,
    home: float,
    done: int,
    until: int,
    starts: Ints,
    items: Ints,
    levels: Ints,
    sides: Ints,
    weights: Floats,
) -> None:
    """In a ranking, each item moves by its mean surprise against the others, and all move at once."""
    surprises = np.zeros(len(ratings))
    for event in range(done, until):
        start, stop = starts[event], starts[event + 1]
        for first in range(start, stop - 1):
            if levels[first] == UNRANKED:
                break
            for second in range(first + 1, stop):
                i, j = items[first], items[second]
                chance = 1 / (1 + math.exp(ratings[j] - ratings[i] - home * sides[event]))
                surprise = (0.5 if levels[first] == levels[second] else 1.0) - chance
                surprises[i] += surprise
                surprises[j] -= surprise
        step = min(k * weights[event], _LONGEST_STEP) / max(stop - start - 1, 1)
        for place in range(start, stop):
            ratings[items[place]] += step * surprises[items[place]]
            surprises[items[place]] = 0.0
