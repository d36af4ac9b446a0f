"""BuMeRank (Appendix B of the paper)."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import ROUNDING, Floats, Ints
from streamer.maths.buckets import BucketOrder, Order, Ranked, check_limits, checked_ranked, cut
from streamer.maths.compiled import compiled
from streamer.maths.factored import Factored


def bumerank(
    probabilities: ArrayLike, order: Order, *, epsilon: float, max_dimension: int | None = None
) -> BucketOrder:
    """Merge neighbouring buckets of a median until the distortion is at most `epsilon`.

    It starts with one item in each bucket. Each step merges the two neighbours with the most disagreement
    between them, the better-ranked two on a tie. This is greedy: `optimal_buckets` may find a lower dimension.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. The diagonal is ignored.
    order
        Every item index once, best first: usually the order of `kemeny_median`.
    epsilon
        The distortion to tolerate, in pairs.
    max_dimension
        Stop before a merge that would exceed this dimension. `None` sets no limit.

    Returns
    -------
    BucketOrder
        Its distortion can exceed `epsilon`, since merging also stops at two buckets or at `max_dimension`.

    Examples
    --------
    >>> bumerank([[0, 1, 1], [0, 0, 0.6], [0, 0.4, 0]], [0, 1, 2], epsilon=0)
    BucketOrder(buckets=((0,), (1, 2)), distortion=0.0)

    References
    ----------
    Achab, Korba and Clémençon (2019), Appendix B, equations (29) to (31).
    """
    ranked, items = checked_ranked(probabilities, order)
    check_limits(epsilon, max_dimension)
    return cut(ranked, items, bumerank_edges(ranked, epsilon, max_dimension))


def bumerank_edges(ranked: Ranked, epsilon: float, max_dimension: int | None) -> list[int]:
    """Where the buckets start and end, for probabilities in median order."""
    edges = dict.fromkeys(range(len(ranked) + 1))
    # Each edge's neighbours, as a doubly linked list.
    before = list(range(-1, len(ranked)))
    after = list(range(1, len(ranked) + 2))
    rankings_allowed = 1
    for edge, _ in _merges(ranked, epsilon):
        if max_dimension is not None:
            start, stop = before[edge], after[edge]
            rankings_allowed *= math.comb(stop - start, edge - start)
            if rankings_allowed - 1 > max_dimension:
                break
            after[start], before[stop] = stop, start
        del edges[edge]
    return list(edges)


def bumerank_path(ranked: Floats) -> Iterator[tuple[Ints, float]]:
    """The shape and the distortion at the start, and after each step."""
    edges = np.ones(len(ranked) + 1, dtype=bool)
    yield np.diff(np.flatnonzero(edges)), float(np.tril(ranked, -1).sum())
    for edge, remaining in _merges(ranked, 0.0):
        edges[edge] = False
        yield np.diff(np.flatnonzero(edges)), max(remaining, 0.0)


def _merges(ranked: Ranked, epsilon: float) -> Iterator[tuple[int, float]]:
    """The edge that each step removes, and the distortion that it leaves."""
    if isinstance(ranked, Factored):
        removed, distortions = ranked.merges(epsilon)
    else:
        removed, distortions = _merges_in_matrix(ranked, float(epsilon), ROUNDING)
    return zip(removed.tolist(), distortions.tolist(), strict=True)


@compiled
def _merges_in_matrix(ranked: Floats, epsilon: float, rounding: float) -> tuple[Ints, Floats]:
    size = len(ranked)
    # Each edge's neighbours, as a doubly linked list.
    before = np.zeros(size + 1, dtype=np.int64)
    after = np.zeros(size + 1, dtype=np.int64)
    for edge in range(size + 1):
        before[edge], after[edge] = edge - 1, edge + 1
    # The paper's Δ: by how much the distortion falls if the two buckets at an edge merge.
    gains = np.zeros(size + 1)
    distortion = 0.0
    for j in range(1, size):
        gains[j] = ranked[j, j - 1]
        for i in range(j):
            distortion += ranked[j, i]

    goal = epsilon + rounding * distortion
    removed = np.zeros(size, dtype=np.int64)
    distortions = np.zeros(size)
    steps = 0
    while steps < size - 2 and distortion > goal:
        chosen = edge = after[0]
        while edge < size:
            if gains[edge] * (1 - rounding) > gains[chosen]:
                chosen = edge
            edge = after[edge]
        start, stop = before[chosen], after[chosen]
        distortion -= gains[chosen]
        after[start], before[stop] = stop, start
        # Each neighbouring bucket now also borders on the far half of the merged one.
        if start > 0:
            for j in range(chosen, stop):
                for i in range(before[start], start):
                    gains[start] += ranked[j, i]
        if stop < size:
            for j in range(stop, after[stop]):
                for i in range(start, chosen):
                    gains[stop] += ranked[j, i]
        removed[steps] = chosen
        distortions[steps] = distortion
        steps += 1
    return removed[:steps], distortions[:steps]
