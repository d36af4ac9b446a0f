"""The exact median of a few items, by dynamic programming over subsets."""

from functools import cache

import numpy as np

from streamer.maths.arrays import ROUNDING, Floats, Ints

MAX_ITEMS = 14


@cache
def _layers(size: int) -> list[tuple[Ints, Ints, Ints]]:
    """For each subset size: the subsets as bit masks, their members, and what is left without each member."""
    subsets = np.arange(1 << size)
    layers = []
    for count in range(1, size + 1):
        layer = subsets[np.bitwise_count(subsets) == count]
        members = np.nonzero(layer[:, None] >> np.arange(size) & 1)[1].reshape(-1, count)
        layers.append((layer, members, layer[:, None] ^ (1 << members)))
    return layers


def best_order(weights: Floats) -> Ints:
    """The order of least risk. Among equals, the one that is first in lexicographic order."""
    size = len(weights)
    # against[s, i] is what it costs to put i before all of the subset s.
    against = np.zeros((1, size))
    for row in weights:
        against = np.concatenate([against, against + row])
    least = np.zeros(1 << size)
    leader = np.zeros(1 << size, dtype=np.int64)
    for layer, members, rests in _layers(size):
        costs = least[rests] + against[rests, members]
        least[layer] = costs.min(axis=1)
        choice = np.argmax(costs <= least[layer, None] * (1 + ROUNDING), axis=1)
        leader[layer] = members[np.arange(len(layer)), choice]

    order, remaining = [], (1 << size) - 1
    while remaining:
        order.append(int(leader[remaining]))
        remaining ^= 1 << order[-1]
    return np.array(order, dtype=np.int64)
