"""A good order for many items: insertion moves, and kicks to leave a local optimum.

Work is counted in pairs looked at and never in seconds, so the result is the same on every run.
"""

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled

_MOST_DESCENT_WORK = 600_000_000
_LONGEST_KICK = 60


def descend(margins: Floats, order: Ints, noise: float) -> float:
    """Move single items of `order` to their best places while that gains more than `noise`. Returns the gain."""
    return _descend(margins, order, noise, _MOST_DESCENT_WORK)[0]


def kick(margins: Floats, order: Ints, noise: float, work: int) -> None:
    """Disturb a stretch of `order`, descend, and keep what is no worse, until `work` is spent.

    A stretch can be solved alone, since its order affects no pair that reaches outside it.
    """
    if _kick(margins, order, noise, work, np.zeros(min(len(order), _LONGEST_KICK), dtype=np.int64)) > 0:
        descend(margins, order, noise)


@compiled
def _move(margins: Floats, order: Ints, here: int, there: int) -> float:
    item, gain = order[here], 0.0
    step = 1 if there > here else -1
    while here != there:
        order[here] = order[here + step]
        gain -= step * margins[item, order[here]]
        here += step
    order[there] = item
    return gain


@compiled
def _descend(margins: Floats, order: Ints, noise: float, work: int) -> tuple[float, int]:
    size = len(order)
    total, here, settled = 0.0, size - size, 0
    while settled < size and work > 0:
        row = margins[order[here]]
        best, there, gain = 0.0, here, 0.0
        for place in range(here - 1, -1, -1):
            gain += row[np.uint64(order[np.uint64(place)])]
            if gain > best + noise:
                best, there = gain, place
        gain = 0.0
        for place in range(here + 1, size):
            gain -= row[np.uint64(order[np.uint64(place)])]
            if gain > best + noise:
                best, there = gain, place
        work -= size
        settled += 1
        if there != here:
            total += _move(margins, order, here, there)
            settled = 0
        if there <= here:
            here = here + 1 if here + 1 < size else 0
    return total, work


@compiled
def _kick(margins: Floats, order: Ints, noise: float, work: int, spare: Ints) -> float:
    size, total = len(order), 0.0
    # Park and Miller's generator, spelled out so that no library can change the sequence.
    state, factor, modulus = 1, 48271, 2147483647
    while work > 0:
        state = state * factor % modulus
        span = len(spare) - state % (len(spare) * 3 // 4)
        state = state * factor % modulus
        # Stretches that would jut out are pushed in, so that the ends get their share.
        start = state % size - span // 2
        start = 0 if start < 0 else size - span if start > size - span else start
        stretch, gain = spare[:span], 0.0
        for k in range(span):
            stretch[k] = order[start + k]
        for _ in range(span // 3):
            state = state * factor % modulus
            gain += _move(margins, stretch, state % span, state // span % span)
        regained, work = _descend(margins, stretch, noise, work)
        if gain + regained >= -noise:
            total += gain + regained
            for k in range(span):
                order[start + k] = stretch[k]
    return total
