"""Elo ratings as a yardstick. They see the same past as the estimate, and are tuned on the same periods."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from streamer.engine.backtest.plan import Plan
from streamer.engine.backtest.scoring import Score
from streamer.engine.events.comparisons import Comparisons, comparisons_in_parts
from streamer.maths.arrays import Floats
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
            for part, comparisons in comparisons_in_parts(events.between(done, period.start)):
                steps = np.minimum(k * part.weights, _LONGEST_STEP) / np.maximum(part.lengths - 1, 1)
                _learn(ratings, steps, home, comparisons)
            done = period.start
            predicted = period.comparisons
            gaps = ratings[predicted.first] - ratings[predicted.second] + home * predicted.sides
            score.add(predicted, expit(gaps))
    return score


def tuned_elos(plan: Plan) -> list[tuple[Elo, Score]]:
    """The best without a home term and, if the log has sides, the best with one."""
    scored = cache(lambda elo: score_elo(plan, elo))

    def with_best_k(elo: Elo) -> Elo:
        return Elo(_downhill(_KS, elo.k, lambda k: scored(Elo(k, elo.home)).log_loss), elo.home)

    def with_best_home(elo: Elo) -> Elo:
        return Elo(elo.k, _downhill(_HOMES, elo.home, lambda home: scored(Elo(elo.k, home)).log_loss))

    found = [with_best_k(Elo(_USUAL_K))]
    share = plan.history.side_share()
    if share and plan.history.has_sides():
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
def _learn(ratings: Floats, steps: Floats, home: float, comparisons: Comparisons) -> None:
    """In a ranking, all items move at once, each by the event's step times its surprises against the others."""
    first, second, event_rows = comparisons.first, comparisons.second, comparisons.event_rows
    surprises, start = np.zeros(len(ratings)), 0
    for row in range(len(first)):
        chance = 1 / (1 + math.exp(ratings[second[row]] - ratings[first[row]] - home * comparisons.sides[row]))
        surprises[first[row]] += comparisons.outcomes[row] - chance
        surprises[second[row]] -= comparisons.outcomes[row] - chance
        ends_event = row + 1 == len(first) or event_rows[row + 1] != event_rows[row]
        if ends_event:
            for own in range(start, row + 1):
                for item in (first[own], second[own]):
                    ratings[item] += steps[event_rows[row]] * surprises[item]
                    surprises[item] = 0.0
            start = row + 1
