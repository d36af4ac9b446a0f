"""A large board's probabilities in median order, with no matrix.

A pair's chance is that of the strengths, plus a correction if it was seen. The first part is a product of a few
factors of each item, so with running sums of those, what one stretch of the order loses to another costs no loop over
pairs. The corrections are sparse.
"""

import heapq

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import ROUNDING, Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.model import Model

Int32s = NDArray[np.int32]


class Factored:
    """Within `logistic.FACTOR_ERROR` a pair. Outside the largest group, pairs that never met are taken as even."""

    def __init__(self, model: Model, order: Ints) -> None:
        logistic = model.logistic.of_items(order)
        self._totals = _running_sums(logistic.factors())
        outside = logistic.groups != np.bincount(logistic.groups).argmax()
        ends, own_chances = model.head_to_head.ends, model.head_to_head.chances
        places = np.argsort(order).astype(np.int32)
        if own_chances is None:
            ends = ends[outside[places][ends[:, 0]]] if outside.any() else ends[:0]
        first, second = places[ends[:, 0]].astype(np.int64), places[ends[:, 1]].astype(np.int64)
        modelled = logistic.chances(first, second)
        corrections = (modelled if own_chances is None else own_chances[:, 0]) - np.where(outside[first], 0.5, modelled)
        self._earlier, self._later = np.minimum(first, second), np.maximum(first, second)
        # To the chance that the later item wins.
        self._corrections = np.where(first > second, corrections, -corrections)

    def __len__(self) -> int:
        return len(self._totals) - 1

    def distortion(self, edges: Ints) -> float:
        """Λ(C) for the buckets that run from each of `edges` to the next."""
        buckets = np.arange(len(edges) - 1).repeat(np.diff(edges))
        across = buckets[self._earlier] != buckets[self._later]
        return max(_distortion(self._totals, edges) + float(self._corrections[across].sum()), 0.0)

    def blocks(self, edges: Ints) -> Floats:
        """At [b, a] for a ≤ b: the sum of the chances that a later item, of stretch b, beats an earlier one of a."""
        count, stretches = len(edges) - 1, np.arange(len(edges) - 1).repeat(np.diff(edges))
        cells = stretches[self._later] * count + stretches[self._earlier]
        blocks = np.bincount(cells, self._corrections, count * count).reshape(count, count).astype(np.float64)
        _add_blocks(self._totals, edges, blocks)
        return blocks

    def merges(self, epsilon: float) -> tuple[Ints, Floats]:
        """BuMeRank's steps: the edge that each removes, and the distortion that it leaves."""
        risk = self.distortion(np.arange(len(self) + 1))
        rivals = _by_position(len(self), self._earlier, self._later, self._corrections)
        return _merge(self._totals, *rivals, risk, epsilon + ROUNDING * risk)


@compiled
def _running_sums(factors: Floats) -> Floats:
    """Row i sums the rows before i. numpy would go down each column in turn, which takes far longer."""
    totals = np.zeros((len(factors) + 1, factors.shape[1]))
    for row in range(len(factors)):
        for column in range(factors.shape[1]):
            totals[row + 1, column] = totals[row, column] + factors[row, column]
    return totals


@inlined
def _upsets(totals: Floats, start: int, stop: int, later_start: int, later_stop: int) -> float:
    """By the strengths alone, the sum of the chances that an item of the later stretch beats one of the earlier."""
    total = (stop - start) * (later_stop - later_start) / 2
    for a in range(0, totals.shape[1], 2):
        total += (totals[later_stop, a] - totals[later_start, a]) * (totals[stop, a + 1] - totals[start, a + 1])
        total -= (totals[later_stop, a + 1] - totals[later_start, a + 1]) * (totals[stop, a] - totals[start, a])
    return total


@compiled
def _distortion(totals: Floats, edges: Ints) -> float:
    total = 0.0
    for k in range(1, len(edges) - 1):
        total += _upsets(totals, edges[0], edges[k], edges[k], edges[k + 1])
    return total


@compiled
def _add_blocks(totals: Floats, edges: Ints, blocks: Floats) -> None:
    for b in range(len(blocks)):
        for a in range(b):
            blocks[b, a] += _upsets(totals, edges[a], edges[a + 1], edges[b], edges[b + 1])
        for place in range(edges[b], edges[b + 1]):
            blocks[b, b] += _upsets(totals, edges[b], place, place, place + 1)


@compiled
def _by_position(size: int, earlier: Ints, later: Ints, corrections: Floats) -> tuple[Ints, Int32s, Floats]:
    """Position i has the rivals and corrections from `starts[i]` up to `starts[i + 1]`."""
    starts = np.zeros(size + 2, dtype=np.int64)
    for pair in range(len(earlier)):
        starts[earlier[pair] + 2] += 1
        starts[later[pair] + 2] += 1
    for place in range(size):
        starts[place + 2] += starts[place + 1]
    rivals, amounts = np.empty(2 * len(earlier), dtype=np.int32), np.empty(2 * len(earlier))
    for pair in range(len(earlier)):
        for one, other in ((earlier[pair], later[pair]), (later[pair], earlier[pair])):
            rivals[starts[one + 1]], amounts[starts[one + 1]] = other, corrections[pair]
            starts[one + 1] += 1
    return starts, rivals, amounts


@inlined
def _between(
    totals: Floats,
    starts: Ints,
    rivals: Int32s,
    amounts: Floats,
    start: int,
    stop: int,
    later_start: int,
    later_stop: int,
) -> float:
    """`_upsets` with its corrections, which are read from the stretch that has fewer."""
    total = _upsets(totals, start, stop, later_start, later_stop)
    if starts[stop] - starts[start] > starts[later_stop] - starts[later_start]:
        start, stop, later_start, later_stop = later_start, later_stop, start, stop
    for entry in range(starts[start], starts[stop]):
        if later_start <= rivals[entry] < later_stop:
            total += amounts[entry]
    return total


@compiled
def _merge(
    totals: Floats, starts: Ints, rivals: Int32s, amounts: Floats, remaining: float, goal: float
) -> tuple[Ints, Floats]:
    size = len(totals) - 1
    before, after, across = np.arange(-1, size), np.arange(1, size + 2), np.zeros(size + 1)
    for edge in range(1, size):
        across[edge] = _between(totals, starts, rivals, amounts, edge - 1, edge, edge, edge + 1)
    # An edge stays in the heap under its old costs too, and those entries are passed over.
    heap = [(-across[edge], edge) for edge in range(1, size)]
    heapq.heapify(heap)
    removed, left, steps = np.empty(size, dtype=np.int64), np.empty(size), 0
    while steps < size - 2 and remaining > goal:
        cost, edge = heapq.heappop(heap)
        if -cost != across[edge]:
            continue
        start, stop = before[edge], after[edge]
        remaining, across[edge] = remaining + cost, np.nan
        after[start], before[stop] = stop, start
        # Each neighbour now also faces the far half of the merged bucket.
        if start > 0:
            across[start] += _between(totals, starts, rivals, amounts, before[start], start, edge, stop)
            heapq.heappush(heap, (-across[start], start))
        if stop < size:
            across[stop] += _between(totals, starts, rivals, amounts, start, edge, stop, after[stop])
            heapq.heappush(heap, (-across[stop], stop))
        removed[steps], left[steps] = edge, remaining
        steps += 1
    return removed[:steps], left[:steps]
