"""Predicting each period with the engine's own counts and estimate, as they stood when it began."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from streamer.config.settings import Settings
from streamer.engine.backtest.history import counting_engine
from streamer.engine.backtest.plan import Period, Plan
from streamer.engine.backtest.scoring import Score
from streamer.engine.events import Batch
from streamer.engine.update.estimate import estimate_board
from streamer.maths.arrays import Floats
from streamer.maths.model import SIDE


def forecasts(plan: Plan, variants: Sequence[Settings]) -> Iterator[tuple[Period, list[Floats]]]:
    """Each period, with each variant's chances. The variants differ only in the estimate, so they share the counts."""
    for board, periods in plan.boards:
        engine, done = counting_engine(variants[0]), 0
        for period in periods:
            past = board.events.between(done, period.start)
            engine.process(Batch(past, board.item_names, np.zeros(len(past), dtype=np.int64), [board.name]))
            view, done = engine.views[board.name], period.start
            first, second, sides, *_ = period.comparisons
            estimates = [estimate_board(replace(view, settings=settings)) for settings in variants]
            items, places = np.unique(np.concatenate([first, second]), return_inverse=True)
            first, second = np.split(estimates[0].indices(board.item_names[item] for item in items.tolist())[places], 2)
            yield period, [found.model.predictions(first, second, {SIDE: sides}) for found in estimates]


OnFits = Callable[[int], None]
"""Hears how many more fits are done."""


def score_settings(plan: Plan, variants: Sequence[Settings], on_fits: OnFits = lambda _: None) -> list[Score]:
    scores = [Score() for _ in variants]
    for period, chances in forecasts(plan, variants):
        for score, own in zip(scores, chances, strict=True):
            score.add(period.comparisons, own)
        on_fits(len(variants))
    return scores


def score_coin(plan: Plan) -> Score:
    score = Score()
    for period in plan.periods:
        score.add(period.comparisons, np.full(len(period.comparisons.first), 0.5))
    return score
