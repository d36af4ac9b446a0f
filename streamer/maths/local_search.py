"""A good order for many items: insertion moves, and kicks to leave a local optimum.

Work is bounded by counting moves and never by time, so the result is the same on every run.
"""

import random

import numpy as np

from streamer.maths.arrays import ROUNDING, Floats, Ints, reordered

_MAX_ROUNDS = 400
_KICK_SPAN = 40


def descend(margins: Floats, order: Ints) -> Ints:
    """Move single items to their best places until no such move lowers the risk."""
    order = order.copy()
    noise = ROUNDING * float(np.abs(margins).sum(axis=1).max())
    for _ in range(_MAX_ROUNDS):
        # Up to a constant, cost[i, j] is the risk with the item at position i placed just after position j.
        cost = reordered(margins, order).cumsum(axis=1)
        gains = cost.diagonal() - np.minimum(cost.min(axis=1), 0.0)
        movers = np.flatnonzero(gains > noise)
        if not len(movers):
            break
        for item in order[movers[np.argsort(-gains[movers], kind="stable")]].tolist():
            _move_to_best_place(margins[item], order, item, noise)
    return order


def _move_to_best_place(margins: Floats, order: Ints, item: int, noise: float) -> None:
    cost = margins[order].cumsum()
    here = int((order == item).argmax())
    after = int(cost.argmin())
    if cost[here] - min(cost[after], 0.0) <= noise:
        return
    if cost[after] >= 0:
        after = -1
    if after < here:
        order[after + 2 : here + 1] = order[after + 1 : here]
        order[after + 1] = item
    else:
        order[here:after] = order[here + 1 : after + 1]
        order[after] = item


def kick(margins: Floats, order: Ints, kicks: int) -> Ints:
    """Shuffle a stretch of `order` and descend again, `kicks` times, keeping what is no worse.

    A stretch can be solved alone, since its order affects no pair that reaches outside it.
    """
    order = order.copy()
    # Of Python's generator, `random()` is the part that is promised never to change.
    draw = random.Random(0).random
    span = min(len(order), _KICK_SPAN)
    for _ in range(kicks):
        start = min(max(int(draw() * len(order)) - span // 2, 0), len(order) - span)
        stretch = order[start : start + span]
        local = reordered(margins, stretch)
        candidate = descend(local, np.argsort([draw() for _ in range(span)]))
        gain = np.triu(reordered(local, candidate)).sum() - np.triu(local).sum()
        if gain > ROUNDING * np.abs(local).sum():
            stretch[:] = stretch[candidate]
    return descend(margins, order)
