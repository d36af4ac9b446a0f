"""A board's model, with the names of its items. This is the one place where a board gets its model."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from msgspec import Struct

from streamer.config.settings import Settings
from streamer.engine.update.view import BoardView
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.model import Model
from streamer.maths.moving.model import MovingModel
from streamer.maths.moving.ratings import Ratings
from streamer.maths.pairs import Ends, Pairs
from streamer.maths.steady.fit import SteadyFit, fit_steady
from streamer.maths.steady.likeness import with_likeness
from streamer.maths.steady.model import SteadyModel


class Estimate(Struct, frozen=True):
    """For the items that the window holds. Every index in here points into `names`."""

    names: list[str]
    numbers: Ints
    """The board's own number for each name."""
    counts: Pairs
    """For showing the results themselves. Whatever is estimated comes from `model`."""
    model: Model

    def listed(self, unlisted: Bools | None) -> "Estimate":
        """Without the `unlisted` items, whose results have still informed the model."""
        if unlisted is None:
            return self
        kept = np.flatnonzero(~unlisted[self.numbers])
        counts, _ = self.counts.among(kept)
        return Estimate(self.named(kept.tolist()), self.numbers[kept], counts, self.model.among(kept))

    def named(self, indices: Iterable[int]) -> list[str]:
        return [self.names[index] for index in indices]

    def index(self, name: str) -> Ints:
        """As `indices`, without a pass over all the names, which are sorted."""
        at = bisect_left(self.names, name)
        return np.array([at if self.names[at : at + 1] == [name] else -1])

    def indices(self, names: Iterable[str]) -> Ints:
        """−1 for a name that is not here."""
        known = {name: index for index, name in enumerate(self.names)}
        return np.array([known.get(name, -1) for name in names], dtype=np.int64)


def estimate_board(board: BoardView) -> Estimate:
    """The one that the median, the buckets and the tiers follow."""
    steady = _steady_of(board, board.settings)
    if board.ratings and board.settings.estimate.model == "moving":
        return moving_estimate(steady, board.ratings)
    return steady


def predicting_estimate(board: BoardView) -> Estimate:
    """The one that predicts best: the current ratings where strengths move, and with any clear advantage of a side."""
    settings = board.settings
    steady = _steady_of(board, settings)
    if settings.predicts_by_counts:
        return steady
    if board.ratings:
        return moving_estimate(steady, board.ratings)
    if steady.model.description().overlooked_advantage:
        return _steady_of(board, replace(settings, estimate=replace(settings.estimate, side_advantage=True)))
    return steady


def moving_estimate(steady: Estimate, ratings: Ratings) -> Estimate:
    model = MovingModel.of(ratings.of_items(steady.numbers), steady.model)
    return Estimate(steady.names, steady.numbers, steady.counts, model)


def _steady_of(board: BoardView, settings: Settings) -> Estimate:
    return steady_estimate(board.pairs, board.items, settings, board.voters.likeness if board.voters else None)


def steady_estimate(pairs: Pairs, names: Sequence[str], settings: Settings, likeness: Floats | None = None) -> Estimate:
    numbers, ends = _compared_in_order(pairs.ends, _by_name(names))
    counts = Pairs(len(numbers), ends, pairs.sums)
    steady = fit_steady(
        counts,
        ridge=settings.estimate.prior or 0.0,
        by_importance=settings.estimate.weights == "importance",
        sided=settings.estimate.side_advantage,
    )
    if likeness is not None:
        steady = with_likeness(steady, likeness[numbers])
    model = SteadyModel.of(steady, settings.counts.min_pair_count)
    return Estimate([names[number] for number in numbers.tolist()], numbers, counts, model)


def steady_fit_of(estimate: Estimate) -> SteadyFit:
    """For what works on the steady model alone."""
    assert isinstance(estimate.model, SteadyModel)
    return estimate.model.steady


def _by_name(names: Sequence[str]) -> Ints:
    """The order in which items are estimated, so that ties do not depend on the order in which they arrived."""
    return np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)


@compiled
def _compared_in_order(ends: Ends, order: Ints) -> tuple[Ints, Ends]:
    """Those of `order` that are in some pair, and the pairs with each item numbered by its place among them."""
    indices, numbers, count = np.full(len(order), -1, np.int32), np.empty(len(order), np.int64), 0
    for pair in range(len(ends)):
        indices[ends[pair, 0]] = indices[ends[pair, 1]] = 0
    for number in order:
        if indices[number] == 0:
            indices[number], numbers[count], count = count, number, count + 1
    renumbered = np.empty((len(ends), 2), np.int32)
    for pair in range(len(ends)):
        renumbered[pair, 0], renumbered[pair, 1] = indices[ends[pair, 0]], indices[ends[pair, 1]]
    return numbers[:count], renumbered
