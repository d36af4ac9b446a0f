"""The exact median of a few items, by dynamic programming over subsets."""

import numpy as np

from streamer.maths.arrays import ROUNDING, Floats, Ints
from streamer.maths.compiled import compiled

MAX_ITEMS = 14


def best_order(margins: Floats) -> Ints:
    """The order of least risk. Among equals, the one that is first in lexicographic order."""
    size = len(margins)
    order = np.zeros(size, dtype=np.int64)
    against = np.zeros((2, 1 << (size + 1) // 2, size))
    _search(margins, ROUNDING, against, np.empty(1 << size), np.empty(1 << size, dtype=np.int64), order)
    return order


@compiled
def _search(margins: Floats, rounding: float, against: Floats, least: Floats, leader: Ints, order: Ints) -> None:
    size = len(margins)
    half = (size + 1) // 2
    # What it costs to put i before a subset is against[0, its low bits, i] + against[1, its high bits, i].
    for j in range(size):
        side, bit = j // half, 1 << j % half
        for subset in range(bit):
            for i in range(size):
                against[side, bit + subset, i] = against[side, subset, i] + (margins[j, i] > 0) * margins[j, i]
    least[0] = 0.0
    for subset in range(1, 1 << size):
        low, high = subset & ((1 << half) - 1), subset >> half
        best, chosen = np.inf, 0
        for i in range(size):
            if subset >> i & 1:
                cost = least[subset ^ (1 << i)] + against[0, low, i] + against[1, high, i]
                if cost < best * (1 - rounding):
                    best, chosen = cost, i
        least[subset], leader[subset] = best, chosen
    remaining = (1 << size) - 1
    for position in range(size):
        order[position] = leader[remaining]
        remaining ^= 1 << leader[remaining]
