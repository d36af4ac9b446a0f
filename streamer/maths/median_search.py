"""Searching one component of the majority graph for its median: exactly, by local search, and with a lower bound.

Work is counted in pairs looked at and never in seconds, so the result is the same on every run.
"""

import numpy as np

from streamer.maths.arrays import ROUNDING, Floats, Ints, reordered
from streamer.maths.compiled import compiled

MOST_EXACT_ITEMS = 14

_MOST_DESCENT_WORK = 600_000_000
_LONGEST_KICK = 60

_MOST_PACKING_WORK = 100_000_000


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


def gap_to_bound(margins: Floats, order: Ints) -> float:
    """The most by which the risk of `order` can exceed the least.

    Any order breaks an arc of every cycle. So if triangles are given amounts that together exceed no
    arc's margin, every order gives up their sum. Each triangle here uses one arc that `order` breaks,
    and the gap is what is left of those arcs: when they are all used up, `order` is proved optimal.
    """
    return _pack(reordered(margins, order), _MOST_PACKING_WORK)


@compiled
def _pack(spare: Floats, work: int) -> float:
    size, gap = len(spare), 0.0
    # Short arcs have the fewest triangles to choose from, so they choose first.
    for span in range(1, size):
        for i in range(size - span):
            j = i + span
            wanted = -spare[i, j]
            if wanted <= 0:
                continue
            # The arcs from i to k and from k to j, both read along a row; the second is stored negated.
            outward, onward = spare[i, i + 1 : j], spare[j, i + 1 : j]
            available = 0.0
            if work > 0:
                work -= span
                for k in range(span - 1):
                    room = outward[k] if outward[k] < -onward[k] else -onward[k]
                    available += room if room > 0 else 0.0
            share = 1.0
            if available < wanted:
                gap += wanted - available
            else:
                share = wanted / available
            if available > 0:
                for k in range(span - 1):
                    room = outward[k] if outward[k] < -onward[k] else -onward[k]
                    taken = room * share if room > 0 else 0.0
                    outward[k] -= taken
                    onward[k] += taken
                    spare[i + 1 + k, i] += taken
                    spare[i + 1 + k, j] -= taken
    return gap
