"""The best trade-offs between dimension and distortion, among the segmentations of an order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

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
from streamer.maths.compiled import compiled, inlined
from streamer.maths.factored import Factored

# Above this many items, a bucket of more than _SHORT items must start and end on a grid of this many places.
_GRID = 300
_SHORT = 8
# Bounds on the points merged and on the points stored, in one search.
_WORK = 100_000_000
_STORED = 2_000_000
_LARGE_BOARD_POINTS = 100
_SAME_DIMENSION = 1e-10

# One segmentation of a prefix of the order. Without its last bucket, which begins at `last_start`, it is the point
# numbered `parent` on the frontier of that shorter prefix.
_POINT = np.dtype(
    [("log_dimension", np.float64), ("distortion", np.float64), ("last_start", np.int32), ("parent", np.int32)]
)
_Points = NDArray[Any]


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
    ranked, _ = checked_ranked(probabilities, order)
    return frontier_points(ranked)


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
        FrontierPoint(float(logs[shape].sum()), distortion, tuple(shape.tolist()))
        for shape, distortion in bumerank_path(ranked)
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
        # Logarithms are rounded, so they only find the last point that may fit. Exact dimensions then decide.
        ceiling = math.log10(max_dimension + 1) + 1e-6
        index = min(index, int(np.searchsorted(search.log_dimensions, ceiling)) - 1)
        while dimension(search.point(index).shape) > max_dimension:
            index -= 1
    edges = [0, *accumulate(search.point(index).shape)]
    if search.exact:
        return edges

    def sort_key(candidate: Sequence[int]) -> tuple[float, int, float]:
        buckets = cut(ranked, range(len(ranked)), candidate)
        return max(buckets.distortion, epsilon + search.noise), buckets.dimension, buckets.distortion

    return min(edges, bumerank_edges(ranked, epsilon, max_dimension), key=sort_key)


class _Blocks(NamedTuple):
    """The order, cut into the blocks that buckets are made of. Except on a large board, each block is one item."""

    places: Ints
    """The position in the order at which each block starts, and the last ends."""
    on_grid: Bools
    """For each of those places, whether a long bucket may start or end there."""
    losses_from: Floats
    """At [b, a]: what block a loses to all the blocks from b on."""
    inner_losses: Floats
    """What each block's items lose to later ones of the same block."""


class _Bucket(NamedTuple):
    """What a last bucket adds to a segmentation of the blocks before it."""

    start: int
    log_dimension: float
    outer_loss: float
    inner_loss: float


class _Search:
    """A dynamic program: each prefix of the order keeps its own frontier, built from those of shorter ones."""

    def __init__(self, ranked: Ranked) -> None:
        items = len(ranked)
        if isinstance(ranked, Factored):
            self._places = np.unique(np.linspace(0, items, _GRID + 1).round().astype(np.int64))
            ranked = ranked.blocks(self._places)
        else:
            self._places = np.arange(items + 1)
        size = len(ranked)
        on_grid = np.zeros(size + 1, dtype=bool)
        on_grid[np.linspace(0, size, min(size, _GRID) + 1).round().astype(int)] = True
        losses_from = np.zeros((size + 1, size))
        np.cumsum(ranked[::-1], axis=0, out=losses_from[:size][::-1])
        blocks = _Blocks(self._places, on_grid, losses_from, ranked.diagonal().copy())
        self.noise = ROUNDING * float(losses_from.diagonal(-1).sum())

        possible_buckets = math.comb(int(on_grid.sum()), 2)
        if size > _GRID:
            possible_buckets += _SHORT * size
        most_points = min(_WORK // (possible_buckets + 1), _STORED // (size + 1), 2 ** min(size, 30))
        self._frontiers = np.zeros((size + 1, most_points), dtype=_POINT)
        # The empty prefix has one point, which is all zeros.
        counts = np.ones(size + 1, dtype=np.int64)
        scratch = np.zeros((2, 4 * most_points + 4), dtype=_POINT)
        is_thinned = _fill_frontiers(blocks, log10_factorials(items), self.noise, self._frontiers, counts, scratch)

        self.exact = not is_thinned and items <= _GRID
        whole = self._frontiers[size, : counts[size]]
        self.log_dimensions: Floats = whole["log_dimension"]
        self.distortions: Floats = whole["distortion"]

    def point(self, index: int) -> FrontierPoint:
        last_starts, parents = self._frontiers["last_start"], self._frontiers["parent"]
        stop, number = len(self._places) - 1, index
        edges = [stop]
        while stop > 0:
            stop, number = last_starts.item(stop, number), parents.item(stop, number)
            edges.append(stop)
        shape: list[int] = []
        for start, stop in pairwise(reversed(edges)):
            items = self._places.item(stop) - self._places.item(start)
            # A block that is in no larger bucket stays as single items.
            shape += [1] * items if stop - start == 1 else [items]
        return FrontierPoint(float(self.log_dimensions[index]), float(self.distortions[index]), tuple(shape))


@compiled
def _fill_frontiers(
    blocks: _Blocks, log_factorials: Floats, noise: float, frontiers: _Points, counts: Ints, scratch: _Points
) -> bool:
    """Sets `frontiers[n, : counts[n]]` for the first n blocks, for each n. Returns whether any had to be thinned."""
    most_points = frontiers.shape[1]
    points, merged = scratch[0], scratch[1]
    is_thinned = False
    for stop in range(1, len(frontiers)):
        count = 0
        outer_loss = 0.0
        for start in range(stop - 1, -1, -1):
            # What the last bucket loses to all later blocks. It grows at starts that are skipped, too.
            outer_loss += blocks.losses_from[stop, start]
            if stop - start > _SHORT and not (blocks.on_grid[start] and blocks.on_grid[stop]):
                continue
            if stop - start == 1:
                # A block that is in no larger bucket stays as single items.
                bucket = _Bucket(start, 0.0, outer_loss, blocks.inner_losses[start])
            else:
                bucket = _Bucket(start, log_factorials[blocks.places[stop] - blocks.places[start]], outer_loss, 0.0)
            count = _merge_frontiers(points[:count], frontiers[start, : counts[start]], bucket, noise, merged)
            points, merged = merged, points
            # A merge adds at most `most_points`, so `scratch`, which holds four times as many, cannot overflow.
            if count > 3 * most_points:
                count = _thin(points[:count], 2 * most_points)
                is_thinned = True
        if count > most_points:
            count = _thin(points[:count], most_points)
            is_thinned = True
        counts[stop] = count
        for k in range(count):
            frontiers[stop, k] = points[k]
    return is_thinned


@inlined
def _merge_frontiers(points: _Points, parents: _Points, bucket: _Bucket, noise: float, merged: _Points) -> int:
    """Merges `points` with `parents`, each extended by `bucket`, and drops what is dominated. Returns how many stay.

    All three lists are in order of rising dimension.
    """
    i = j = count = 0
    while i < len(points) or j < len(parents):
        log_dimension, distortion = math.inf, 0.0
        if j < len(parents):
            log_dimension = parents[j]["log_dimension"] + bucket.log_dimension
            distortion = parents[j]["distortion"] + bucket.outer_loss + bucket.inner_loss
        if i < len(points) and points[i]["log_dimension"] <= log_dimension + _SAME_DIMENSION:
            log_dimension, distortion = points[i]["log_dimension"], points[i]["distortion"]
            last_start, parent = points[i]["last_start"], points[i]["parent"]
            i += 1
        else:
            last_start, parent = bucket.start, j
            j += 1
        if count > 0:
            previous = merged[count - 1]
            if distortion >= previous["distortion"] - noise:
                continue
            if log_dimension <= previous["log_dimension"] + _SAME_DIMENSION:
                count -= 1
        point = merged[count]
        point["log_dimension"], point["distortion"] = log_dimension, distortion
        point["last_start"], point["parent"] = last_start, parent
        count += 1
    return count


@compiled
def _thin(points: _Points, most: int) -> int:
    """Keeps the first point, and the last in each cell of a grid that is finest at low dimensions. Returns how many."""
    last = len(points) - 1
    scale = (most - 2) / math.sqrt(points[last]["log_dimension"])
    kept = 1
    for k in range(1, len(points)):
        cell = int(math.sqrt(points[k]["log_dimension"]) * scale)
        if k == last or cell != int(math.sqrt(points[k + 1]["log_dimension"]) * scale):
            points[kept] = points[k]
            kept += 1
    return kept
