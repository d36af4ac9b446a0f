"""Searching one component of the majority graph for its median: exactly, by local search, and with a lower bound.

`margins[i, j]` is the weight for i before j, less that for j before i. A gain is a fall in the risk.
Work is counted in pairs looked at and never in seconds, so the result is the same on every run.
"""

import numpy as np

from streamer.maths.arrays import ROUNDING, Floats, Ints, reordered
from streamer.maths.compiled import compiled, inlined

MOST_EXACT_ITEMS = 14

_MOST_DESCENT_WORK = 600_000_000
_LONGEST_KICK = 60

_MOST_PACKING_WORK = 100_000_000


def best_order(margins: Floats) -> Ints:
    """The order of least risk. Among equals, the one that is first in lexicographic order."""
    return _search_subsets(margins, ROUNDING)


@compiled
def _search_subsets(margins: Floats, rounding: float) -> Ints:
    """A dynamic program over the subsets of the items, each written as a bit mask."""
    size = len(margins)
    # The cost of putting item i before a subset is costs[0, its low bits, i] + costs[1, its high bits, i].
    # Two tables for half of the bits each are far smaller than one for all of them.
    low_bits = (size + 1) // 2
    costs = np.zeros((2, 1 << low_bits, size))
    for j in range(size):
        half, bit = j // low_bits, 1 << (j % low_bits)
        for subset in range(bit):
            for i in range(size):
                costs[half, bit + subset, i] = costs[half, subset, i] + max(margins[j, i], 0.0)

    # For each subset, the cost of its best order, and the first item of that order.
    least = np.zeros(1 << size)
    first_items = np.zeros(1 << size, dtype=np.int64)
    for subset in range(1, 1 << size):
        low, high = subset & ((1 << low_bits) - 1), subset >> low_bits
        best, chosen = np.inf, 0
        for i in range(size):
            if subset & (1 << i):
                cost = least[subset ^ (1 << i)] + costs[0, low, i] + costs[1, high, i]
                if cost < best * (1 - rounding):
                    best, chosen = cost, i
        least[subset] = best
        first_items[subset] = chosen

    order = np.zeros(size, dtype=np.int64)
    remaining = (1 << size) - 1
    for position in range(size):
        order[position] = first_items[remaining]
        remaining ^= 1 << first_items[remaining]
    return order


def descend(margins: Floats, order: Ints, noise: float) -> float:
    """Move single items of `order` to their best places while that gains more than `noise`. Returns the gain."""
    gain, _ = _descend(margins, order, noise, _MOST_DESCENT_WORK)
    return gain


def kick(margins: Floats, order: Ints, noise: float, work: int) -> None:
    """Iterated local search: shuffle a segment of `order`, descend, and keep it if no worse, until `work` is spent.

    A segment can be solved alone, since its order affects no pair that reaches outside it.
    """
    if _kick(margins, order, noise, work) > 0:
        descend(margins, order, noise)


@compiled
def _move(margins: Floats, order: Ints, here: int, there: int) -> float:
    """Moves the item at position `here` to position `there`, and returns by how much the risk falls."""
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
    """Goes round the positions until no item has a better place. Returns the gain, and the work that is left."""
    size = len(order)
    total = 0.0
    # A plain 0 would have numba compile `_move` once more, just for that value.
    here = int(np.int64(0))
    tries_since_move = 0
    while tries_since_move < size and work > 0:
        row = margins[order[here]]
        best, there = 0.0, here
        # Unsigned indices spare numba's test for a negative one.
        gain = 0.0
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
        tries_since_move += 1
        if there != here:
            total += _move(margins, order, here, there)
            tries_since_move = 0
        # After a move down the order, this position holds an item that has not been tried yet.
        if there <= here:
            here = here + 1 if here + 1 < size else 0
    return total, work


@inlined
def _next_random(state: int) -> int:
    """Park and Miller's generator, spelled out so that no library can change the sequence."""
    return state * 48271 % 2147483647


@compiled
def _kick(margins: Floats, order: Ints, noise: float, work: int) -> float:
    size, longest = len(order), min(len(order), _LONGEST_KICK)
    total = 0.0
    random = int(np.int64(1))
    while work > 0:
        random = _next_random(random)
        length = longest - random % (longest * 3 // 4)
        random = _next_random(random)
        # A segment that would pass an end of the order is moved inside it, so that the ends get their share of kicks.
        start = min(max(random % size - length // 2, 0), size - length)
        segment = order[start : start + length].copy()
        gain = 0.0
        for _ in range(length // 3):
            random = _next_random(random)
            gain += _move(margins, segment, random % length, random // length % length)
        regained, work = _descend(margins, segment, noise, work)
        if gain + regained >= -noise:
            total += gain + regained
            for k in range(length):
                order[start + k] = segment[k]
    return total


def gap_to_bound(margins: Floats, order: Ints) -> float:
    """The most by which the risk of `order` can exceed the least, by a fractional packing of triangles.

    An arc leads from a pair's winner to its loser, and every order reverses an arc of each cycle. Give each cycle of
    three a weight, such that the weights through an arc add up to no more than its margin. Then every order loses at
    least the sum of the weights. Each triangle here uses one arc that `order` reverses, and the gap is what is left of
    those arcs' margins. When nothing is left, `order` is proved optimal.
    """
    return _pack_triangles(reordered(margins, order), _MOST_PACKING_WORK)


@inlined
def _path_capacity(first_margin: float, second_margin: float) -> float:
    """The most weight that two arcs in a row can take."""
    smaller = first_margin if first_margin < second_margin else second_margin
    return smaller if smaller > 0 else 0.0


@compiled
def _pack_triangles(residual: Floats, work: int) -> float:
    """How much of the margins that the order reverses no packing of three-cycles covers. 0 proves it optimal.

    `residual` starts as the margins in that order, and each triangle's weight is taken from it, on both sides of the
    diagonal. Once `work` is used up, each reversed margin that is left counts in full.
    """
    size, gap = len(residual), 0.0
    # Short arcs have the fewest triangles to choose from, so they choose first.
    for distance in range(1, size):
        for i in range(size - distance):
            j = i + distance
            reversed_margin = -residual[i, j]
            if reversed_margin <= 0:
                continue
            # Each item k between them may close a cycle i → k → j → i. The margin of k over j is read as
            # minus that of j over k, since rows are quicker to read than columns.
            from_i, from_j = residual[i, i + 1 : j], residual[j, i + 1 : j]
            capacity = 0.0
            if work > 0:
                work -= distance
                for k in range(distance - 1):
                    capacity += _path_capacity(from_i[k], -from_j[k])
            share = 1.0
            if capacity < reversed_margin:
                gap += reversed_margin - capacity
            else:
                share = reversed_margin / capacity
            if capacity > 0:
                for k in range(distance - 1):
                    weight = _path_capacity(from_i[k], -from_j[k]) * share
                    from_i[k] -= weight
                    from_j[k] += weight
                    residual[i + 1 + k, i] += weight
                    residual[i + 1 + k, j] -= weight
    return gap
