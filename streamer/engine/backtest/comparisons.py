"""The comparisons within events, which are what a backtest predicts."""

from typing import NamedTuple

import numpy as np

from streamer.engine.events import UNRANKED, Events, starts_from
from streamer.maths.arrays import Floats, Ints


class Comparisons(NamedTuple):
    first: Ints
    second: Ints
    sides: Ints
    """As in `Events`."""
    outcomes: Floats
    """The first item's share of the win: 1, or a half for a tie."""
    weights: Floats


def count_comparisons(events: Events) -> int:
    return int(_followers(events).sum())


def comparisons_of(events: Events, most: int | None = None) -> Comparisons:
    """Those that the counts take from `events`. Of more than `most`, a sample that is weighted to stand for all."""
    edges = starts_from(_followers(events))
    total = int(edges[-1])
    if most is None or total <= most:
        chosen, scale = np.arange(total), 1.0
    else:
        chosen, scale = np.sort(np.random.default_rng(total).choice(total, most, replace=False)), total / most
    first = np.searchsorted(edges, chosen, side="right") - 1
    second = first + 1 + chosen - edges[first]
    rows = np.searchsorted(events.starts, first, side="right") - 1
    outcomes = np.where(events.levels[first] == events.levels[second], 0.5, 1.0)
    return Comparisons(
        events.items[first], events.items[second], events.sides[rows], outcomes, events.weights[rows] * scale
    )


def _followers(events: Events) -> Ints:
    """For each place of each event, how many later places it is compared with."""
    later = np.repeat(events.starts[1:], np.diff(events.starts)) - np.arange(1, len(events.items) + 1)
    return np.where(events.levels == UNRANKED, 0, later)
