"""The best trade-offs between dimension and distortion, among the segmentations of an order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamer.maths.arrays import ROUNDING, Bools, Floats, Ints
from streamer.maths.buckets import (
    BucketOrder,
    Order,
    Ranked,
    check_limits,
    checked_ranked,
    cut,
    dimension,
    log10_factorials,
)
from streamer.maths.bumerank import bumerank_edges, bumerank_path
from streamer.maths.compiled import compiled
from streamer.maths.factored import Factored

# Above this many items, a bucket of more than _SHORT items must start and end on a grid of this many places.
_GRID = 300
_SHORT = 8
# Bounds on the points merged and on the points stored, in one search.
_WORK = 100_000_000
_STORED = 2_000_000
_LARGE_BOARD_POINTS = 100
_SAME_DIMENSION = 1e-10


@dataclass(frozen=True)
class FrontierPoint:
    """One segmentation of an order, as `frontier` lists them.

    Attributes
    ----------
    log10_dimension
        log10(d + 1), for the dimension d.
    distortion
        Λ(C): the expected number of pairs that a voter orders against the buckets.
    shape
        The size of each bucket, best first. `best_of_shape(probabilities, shape, order)` gives the buckets.

    Examples
    --------
    >>> point = frontier([[0, 0.75, 1], [0.25, 0, 0.5], [0, 0.5, 0]], [0, 1, 2])[1]
    >>> point.shape, point.distortion, round(point.log10_dimension, 3)
    ((1, 2), 0.25, 0.301)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 4, which plots dimension against distortion.
    """

    log10_dimension: float
    distortion: float
    shape: tuple[int, ...]


def frontier(probabilities: ArrayLike, order: Order) -> list[FrontierPoint]:
    """The segmentations of `order` that no other beats on both dimension and distortion.

    The work is bounded, so with hundreds of items the list is thinned. Every point is then still a
    real segmentation, and none is worse than a step of BuMeRank.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. The diagonal is ignored.
    order
        Every item index once, best first: usually the order of `kemeny_median`.

    Returns
    -------
    list of FrontierPoint
        By rising dimension, and so by falling distortion.

    Examples
    --------
    >>> points = frontier([[0, 0.75, 1], [0.25, 0, 0.5], [0, 0.5, 0]], [0, 1, 2])
    >>> [(point.shape, point.distortion) for point in points]
    [((1, 1, 1), 0.75), ((1, 2), 0.25), ((3,), 0.0)]

    References
    ----------
    Achab, Korba and Clémençon (2019), section 4. This is the Pareto front of the plots in Figure 1.
    """
    return frontier_points(checked_ranked(probabilities, order)[0])


def frontier_points(ranked: Ranked) -> list[FrontierPoint]:
    """For probabilities in median order. A large board gets only some of its points, since their shapes are long."""
    search = _Search(ranked)
    if isinstance(ranked, Factored):
        shown = np.unique(np.linspace(0, len(search.distortions) - 1, _LARGE_BOARD_POINTS).round().astype(int))
        return list(map(search.point, shown.tolist()))
    points = [search.point(index) for index in range(len(search.distortions))]
    if search.exact:
        return points
    best: list[FrontierPoint] = []
    for point in sorted(points + path_points(ranked), key=lambda each: (each.log10_dimension, each.distortion)):
        if not best or point.distortion < best[-1].distortion - search.noise:
            best.append(point)
    return best


def path_points(ranked: Floats) -> list[FrontierPoint]:
    """BuMeRank's steps, for a matrix in median order."""
    logs = log10_factorials(len(ranked))
    return [
        FrontierPoint(float(logs[shape].sum()), left, tuple(shape.tolist())) for shape, left in bumerank_path(ranked)
    ]


def optimal_buckets(
    probabilities: ArrayLike, order: Order, *, epsilon: float = 0.0, max_dimension: int | None = None
) -> BucketOrder:
    """The segmentation of `order` of least dimension with a distortion of at most `epsilon`.

    With hundreds of items the search is thinned, as in `frontier`, but it never does worse than `bumerank`.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. The diagonal is ignored.
    order
        Every item index once, best first: usually the order of `kemeny_median`.
    epsilon
        The distortion to tolerate, in pairs.
    max_dimension
        If `epsilon` cannot be met within this dimension, take the least distortion that can. `None` sets no limit.

    Returns
    -------
    BucketOrder
        Unlike that of `bumerank`, it may be a single bucket.

    Examples
    --------
    >>> p = [[0, 0.75, 1], [0.25, 0, 0.5], [0, 0.5, 0]]
    >>> optimal_buckets(p, [0, 1, 2]).buckets
    ((0, 1, 2),)
    >>> optimal_buckets(p, [0, 1, 2], max_dimension=1)
    BucketOrder(buckets=((0,), (1, 2)), distortion=0.25)

    References
    ----------
    Achab, Korba and Clémençon (2019), Appendix B, which poses this problem and solves it greedily.
    """
    ranked, items = checked_ranked(probabilities, order)
    check_limits(epsilon, max_dimension)
    return cut(ranked, items, optimal_edges(ranked, epsilon, max_dimension))


def optimal_edges(ranked: Ranked, epsilon: float, max_dimension: int | None) -> list[int]:
    """Where the buckets start and end, for a matrix in median order."""
    search = _Search(ranked)
    index = int(np.argmax(search.distortions <= epsilon + search.noise))
    if max_dimension is not None:
        # Logarithms find the neighbourhood, and integers settle it.
        ceiling = math.log10(max_dimension + 1) + 1e-6
        index = min(index, int(np.searchsorted(search.dimensions, ceiling)) - 1)
        while dimension(search.point(index).shape) > max_dimension:
            index -= 1
    edges = [0, *accumulate(search.point(index).shape)]
    if search.exact:
        return edges

    def badness(candidate: Sequence[int]) -> tuple[float, int, float]:
        buckets = cut(ranked, range(len(ranked)), candidate)
        return max(buckets.distortion, epsilon + search.noise), buckets.dimension, buckets.distortion

    return min(edges, bumerank_edges(ranked, epsilon, max_dimension), key=badness)


class _Search:
    """A dynamic program: each prefix of the order keeps its own frontier, built from those of shorter ones."""

    def __init__(self, ranked: Ranked) -> None:
        # A large board is cut into blocks, and a block that is in no larger bucket stays as single items.
        self._places = places = np.arange(len(ranked) + 1)
        if isinstance(ranked, Factored):
            self._places = places = np.unique(np.linspace(0, len(ranked), _GRID + 1).round().astype(np.int64))
            ranked = ranked.blocks(places)
        size = len(ranked)
        on_grid = np.zeros(size + 1, dtype=bool)
        on_grid[np.linspace(0, size, min(size, _GRID) + 1).round().astype(int)] = True
        stretches = math.comb(int(on_grid.sum()), 2) + (size > _GRID) * _SHORT * size
        room = min(_WORK // (stretches + 1), _STORED // (size + 1), 2 ** min(size, 30))
        # tails[b, i] is what the item at position i loses to all those from position b on.
        tails = np.zeros((size + 1, size))
        np.cumsum(ranked[::-1], axis=0, out=tails[:size][::-1])
        self.noise = ROUNDING * float(tails.diagonal(-1).sum())

        points = np.zeros((size + 1, room, 2))
        self._origins = np.zeros((size + 1, room, 2), dtype=np.int32)
        counts = np.ones(size + 1, dtype=np.int32)
        scratch = np.zeros((2, 4 * room + 4, 4))
        thinned = _extend(
            tails,
            ranked.diagonal().copy(),
            places,
            log10_factorials(int(places[-1])),
            on_grid,
            _SHORT,
            _SAME_DIMENSION,
            self.noise,
            points,
            self._origins,
            counts,
            scratch,
        )
        self.exact = not thinned and places[-1] <= _GRID
        self.dimensions, self.distortions = points[size, : counts[size]].T.copy()

    def point(self, index: int) -> FrontierPoint:
        edges, at = [len(self._places) - 1], index
        while stop := edges[-1]:
            edges.append(self._origins.item(stop, at, 0))
            at = self._origins.item(stop, at, 1)
        shape: list[int] = []
        for start, stop in pairwise(reversed(edges)):
            items = self._places.item(stop) - self._places.item(start)
            shape += [1] * items if stop - start == 1 else [items]
        return FrontierPoint(float(self.dimensions[index]), float(self.distortions[index]), tuple(shape))


@compiled
def _extend(
    tails: Floats,
    inner: Floats,
    places: Ints,
    logs: Floats,
    on_grid: Bools,
    short: int,
    same: float,
    noise: float,
    points: Floats,
    origins: NDArray[np.int32],
    counts: NDArray[np.int32],
    scratch: Floats,
) -> bool:
    """A row of `scratch` is a point's log dimension and distortion, then the prefix and the point it extends."""
    room, thinned = points.shape[1], False
    for stop in range(1, len(tails)):
        held, side, cost = 0, 0, 0.0
        for start in range(stop - 1, -1, -1):
            cost += tails[stop, start]
            if stop - start > short and not (on_grid[start] and on_grid[stop]):
                continue
            alone = stop - start == 1
            added, within = (0.0, inner[start]) if alone else (logs[places[stop] - places[start]], 0.0)
            old, new = scratch[side], scratch[1 - side]
            a = b = kept = 0
            while a < held or b < counts[start]:
                log, distortion, prefix, index = math.inf, 0.0, float(start), float(b)
                if b < counts[start]:
                    log, distortion = points[start, b, 0] + added, points[start, b, 1] + cost + within
                if a < held and old[a, 0] <= log + same:
                    log, distortion, prefix, index = old[a, 0], old[a, 1], old[a, 2], old[a, 3]
                    a += 1
                else:
                    b += 1
                if kept and distortion >= new[kept - 1, 1] - noise:
                    continue
                if kept and log <= new[kept - 1, 0] + same:
                    kept -= 1
                new[kept, 0], new[kept, 1], new[kept, 2], new[kept, 3] = log, distortion, prefix, index
                kept += 1
            held, side = kept, 1 - side
            if held > 3 * room:
                held, thinned = _thin(new, held, 2 * room), True
        if held > room:
            held, thinned = _thin(scratch[side], held, room), True
        counts[stop] = held
        for k in range(held):
            points[stop, k, 0], points[stop, k, 1] = scratch[side, k, 0], scratch[side, k, 1]
            origins[stop, k, 0], origins[stop, k, 1] = scratch[side, k, 2], scratch[side, k, 3]
    return thinned


@compiled
def _thin(rows: Floats, held: int, room: int) -> int:
    """Keep the first point, and the last of each cell of a grid that is finest at low dimensions."""
    scale = (room - 2) / math.sqrt(rows[held - 1, 0])
    kept = 1
    for k in range(1, held):
        if k == held - 1 or int(math.sqrt(rows[k, 0]) * scale) != int(math.sqrt(rows[k + 1, 0]) * scale):
            for column in range(4):
                rows[kept, column] = rows[k, column]
            kept += 1
    return kept
