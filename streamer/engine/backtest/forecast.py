"""Predicting each period as the library would, from a board as it stood when the period began."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamer.config.settings import Settings
from streamer.engine.backtest.history import BoardLog, counting_engine
from streamer.engine.backtest.plan import Period, Plan
from streamer.engine.backtest.scoring import Score
from streamer.engine.board import Board
from streamer.engine.events import GONE, Batch
from streamer.engine.update.estimate import predicting_estimate
from streamer.maths.arrays import Floats
from streamer.maths.model import SIDE
from streamer.maths.moving.ratings import Ratings

# The ratings copy the state of both items of each comparison, so this bounds the memory.
_MOST_RATED_AT_ONCE = 2**15

OnFits = Callable[[int], None]
"""Hears how many more fits are done."""


class Forecast(NamedTuple):
    period: Period
    chances: list[Floats]
    """For each variant, the chance of each comparison's first item."""
    is_moving: bool
    """Whether they are from the current ratings."""


def forecasts(plan: Plan, variants: Sequence[Settings]) -> Iterator[Forecast]:
    """The variants share one board. So if there are several, all must predict by the same counts."""
    for log, periods in plan.boards:
        engine, done = counting_engine(variants[0]), 0
        for period in periods:
            past = log.events.between(done, period.start)
            engine.process(Batch(past, log.item_names, np.zeros(len(past), dtype=np.int64), [log.name]))
            board, done = engine.boards[log.name], period.start
            ratings = board.ratings_in_use()
            if ratings:
                yield Forecast(period, [_rated_chances(ratings, board, log, period)], is_moving=True)
            else:
                yield Forecast(period, _fitted_chances(variants, board, log, period), is_moving=False)


def _rated_chances(ratings: Ratings, board: Board, log: BoardLog, period: Period) -> Floats:
    comparisons = period.comparisons
    items, places = np.unique(np.concatenate([comparisons.first, comparisons.second]), return_inverse=True)
    numbers = np.array([board.roster.numbers.get(log.item_names[item], GONE) for item in items.tolist()])
    first, second = np.split(numbers[places], 2)
    times = log.events.times[period.start + comparisons.event_rows].astype(np.float64)
    chances = np.empty(len(first))
    for start in range(0, len(first), _MOST_RATED_AT_ONCE):
        rows = slice(start, start + _MOST_RATED_AT_ONCE)
        chances[rows] = ratings.predictions(first[rows], second[rows], comparisons.sides[rows], times[rows])
    return chances


def _fitted_chances(variants: Sequence[Settings], board: Board, log: BoardLog, period: Period) -> list[Floats]:
    comparisons, view = period.comparisons, board.view(lasting=False)
    estimates = [predicting_estimate(replace(view, settings=settings)) for settings in variants]
    items, places = np.unique(np.concatenate([comparisons.first, comparisons.second]), return_inverse=True)
    first, second = np.split(estimates[0].indices(log.item_names[item] for item in items.tolist())[places], 2)
    return [estimate.model.predictions(first, second, {SIDE: comparisons.sides}) for estimate in estimates]


def score_settings(plan: Plan, variants: Sequence[Settings], on_fits: OnFits = lambda _: None) -> list[Score]:
    scores = [Score() for _ in variants]
    for forecast in forecasts(plan, variants):
        for score, chances in zip(scores, forecast.chances, strict=True):
            score.add(forecast.period.comparisons, chances, is_moving=forecast.is_moving)
        on_fits(len(variants))
    return scores


def score_coin(plan: Plan) -> Score:
    score = Score()
    for period in plan.periods:
        score.add(period.comparisons, np.full(len(period.comparisons.first), 0.5))
    return score
