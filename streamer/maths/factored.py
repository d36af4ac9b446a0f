"""A large board's probabilities in median order, with no matrix.

A pair's chance is that of the strengths, plus a correction if it was seen. The first part is a product of a few
factors of each item, so with running sums of those, what one segment of the order loses to another costs no loop over
pairs. The corrections are sparse.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import ROUNDING, Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.logistic import Logistic
from streamer.maths.pairs import MetPairs
from streamer.maths.rivals import entries_by_item


class _Segment(NamedTuple):
    """The positions from `start` up to `stop`."""

    start: int
    stop: int


class _Corrections(NamedTuple):
    """A sparse matrix in compressed rows. Position i has the entries from `starts[i]` up to `starts[i + 1]`."""

    starts: Ints
    rivals: NDArray[np.int32]
    """The position of the pair's other item."""
    amounts: Floats


class Factored:
    """Within `logistic.FACTOR_ERROR` a pair. Outside the largest group, pairs that never met are taken as even."""

    def __init__(self, logistic: Logistic, met: MetPairs, order: Ints) -> None:
        logistic = logistic.of_items(order)
        self._totals = np.pad(logistic.factors(), ((1, 0), (0, 0))).cumsum(axis=0)
        """Row i sums the factors of the items before position i."""
        places = np.argsort(order).astype(np.int32)
        # The factors give an even chance to each pair with an item outside the largest group.
        is_outside = logistic.groups != np.bincount(logistic.groups).argmax()
        ends, own_chances = met.ends, met.chances
        if own_chances is None:
            # Every chance is that of the strengths, so only the pairs outside that group need a correction.
            ends = ends[is_outside[places][ends[:, 0]]] if is_outside.any() else ends[:0]
        first = places[ends[:, 0]].astype(np.int64)
        second = places[ends[:, 1]].astype(np.int64)
        by_strengths = logistic.chances(first, second)
        chances = by_strengths if own_chances is None else own_chances[:, 0]
        corrections = chances - np.where(is_outside[first], 0.5, by_strengths)
        self._earlier = np.minimum(first, second)
        self._later = np.maximum(first, second)
        # Each is added to the chance that the pair's later item wins.
        self._corrections = np.where(first > second, corrections, -corrections)

    def __len__(self) -> int:
        return len(self._totals) - 1

    def distortion(self, edges: Ints) -> float:
        """Λ(C) for the buckets that run from each of `edges` to the next."""
        buckets = np.arange(len(edges) - 1).repeat(np.diff(edges))
        across = buckets[self._earlier] != buckets[self._later]
        return max(_distortion(self._totals, edges) + float(self._corrections[across].sum()), 0.0)

    def blocks(self, edges: Ints) -> Floats:
        """At [b, a] for a ≤ b: the sum of the chances that a later item, of segment b, beats an earlier one of a."""
        count = len(edges) - 1
        segments = np.arange(count).repeat(np.diff(edges))
        cells = segments[self._later] * count + segments[self._earlier]
        blocks = np.bincount(cells, self._corrections, count * count).reshape(count, count).astype(np.float64)
        _add_blocks(self._totals, edges, blocks)
        return blocks

    def merges(self, epsilon: float) -> tuple[Ints, Floats]:
        """BuMeRank's steps: the edge that each removes, and the distortion that it leaves."""
        risk = self.distortion(np.arange(len(self) + 1))
        ends = np.column_stack([self._earlier, self._later]).astype(np.int32)
        starts, entries = entries_by_item(len(self), ends)
        corrections = _Corrections(starts, ends.take(entries ^ 1), self._corrections.take(entries // 2))
        return _merge_by_heap(self._totals, corrections, risk, epsilon + ROUNDING * risk)


@inlined
def _upsets(totals: Floats, earlier: _Segment, later: _Segment) -> float:
    """By the strengths alone, the sum of the chances that an item of the later segment beats one of the earlier."""
    total = (earlier.stop - earlier.start) * (later.stop - later.start) / 2
    # The factors come in twos, f and g. Each two adds f(later) · g(earlier) − g(later) · f(earlier) to an even chance.
    for f in range(0, totals.shape[1], 2):
        g = f + 1
        total += (totals[later.stop, f] - totals[later.start, f]) * (totals[earlier.stop, g] - totals[earlier.start, g])
        total -= (totals[later.stop, g] - totals[later.start, g]) * (totals[earlier.stop, f] - totals[earlier.start, f])
    return total


@compiled
def _distortion(totals: Floats, edges: Ints) -> float:
    total = 0.0
    for k in range(1, len(edges) - 1):
        total += _upsets(totals, _Segment(edges[0], edges[k]), _Segment(edges[k], edges[k + 1]))
    return total


@compiled
def _add_blocks(totals: Floats, edges: Ints, blocks: Floats) -> None:
    for b in range(len(blocks)):
        for a in range(b):
            blocks[b, a] += _upsets(totals, _Segment(edges[a], edges[a + 1]), _Segment(edges[b], edges[b + 1]))
        for place in range(edges[b], edges[b + 1]):
            blocks[b, b] += _upsets(totals, _Segment(edges[b], place), _Segment(place, place + 1))


@inlined
def _corrected_upsets(totals: Floats, corrections: _Corrections, earlier: _Segment, later: _Segment) -> float:
    total = _upsets(totals, earlier, later)
    # A pair is listed under both segments, so it is enough to scan the one with fewer entries.
    starts = corrections.starts
    scanned, other = earlier, later
    if starts[earlier.stop] - starts[earlier.start] > starts[later.stop] - starts[later.start]:
        scanned, other = later, earlier
    for entry in range(starts[scanned.start], starts[scanned.stop]):
        if other.start <= corrections.rivals[entry] < other.stop:
            total += corrections.amounts[entry]
    return total


@compiled
def _merge_by_heap(totals: Floats, corrections: _Corrections, distortion: float, goal: float) -> tuple[Ints, Floats]:
    size = len(totals) - 1
    # Each edge's neighbours, as a doubly linked list.
    before = np.arange(-1, size)
    after = np.arange(1, size + 2)
    # The paper's Δ: by how much the distortion falls if the two buckets at an edge merge. NaN for a removed edge.
    gains = np.zeros(size + 1)
    for edge in range(1, size):
        gains[edge] = _corrected_upsets(totals, corrections, _Segment(edge - 1, edge), _Segment(edge, edge + 1))
    heap = [(-gains[edge], edge) for edge in range(1, size)]
    heapq.heapify(heap)

    removed = np.empty(size, dtype=np.int64)
    distortions = np.empty(size)
    steps = 0
    while steps < size - 2 and distortion > goal:
        key, edge = heapq.heappop(heap)
        # An edge is pushed again whenever its gain changes, which leaves its older entries stale.
        if -key != gains[edge]:
            continue
        distortion -= gains[edge]
        gains[edge] = np.nan
        start, stop = before[edge], after[edge]
        after[start], before[stop] = stop, start
        # Each neighbouring bucket now also borders on the far half of the merged one.
        if start > 0:
            gains[start] += _corrected_upsets(totals, corrections, _Segment(before[start], start), _Segment(edge, stop))
            heapq.heappush(heap, (-gains[start], start))
        if stop < size:
            gains[stop] += _corrected_upsets(totals, corrections, _Segment(start, edge), _Segment(stop, after[stop]))
            heapq.heappush(heap, (-gains[stop], stop))
        removed[steps] = edge
        distortions[steps] = distortion
        steps += 1
    return removed[:steps], distortions[:steps]
