"""Adding events to a matrix of wins, and resizing that matrix as items come and go."""

import numpy as np

from streamer.engine.events import GONE, UNRANKED, Events
from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.compiled import compiled


def tally(wins: Floats, events: Events, weights: Floats) -> None:
    """Add `weights[e]` to `wins[i, j]` wherever event e has i beat j. A tie adds half each way."""
    _tally(wins, events.starts, events.items, events.levels, weights)


@compiled
def _tally(wins: Floats, starts: Ints, items: Ints, levels: Ints, weights: Floats) -> None:
    for event in range(len(weights)):
        weight, stop = weights[event], starts[event + 1]
        if weight == 0:
            continue
        for first in range(starts[event], stop):
            i, level = items[first], levels[first]
            if level == UNRANKED or i == GONE:
                continue
            for second in range(first + 1, stop):
                j = items[second]
                if j == GONE:
                    continue
                if levels[second] == level:
                    wins[i, j] += weight / 2
                    wins[j, i] += weight / 2
                else:
                    wins[i, j] += weight


def grown(wins: Floats, size: int) -> Floats:
    if len(wins) == size:
        return wins
    larger = np.zeros((size, size))
    larger[: len(wins), : len(wins)] = wins
    return larger


def without_gone(wins: Floats, numbers: Ints) -> Floats:
    return reordered(wins, np.flatnonzero(numbers != GONE))
