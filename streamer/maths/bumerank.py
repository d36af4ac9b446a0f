"""BuMeRank (Appendix B of the paper)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import ROUNDING, checked_weights, reordered
from streamer.maths.costs import dimension, distortion, risk


@dataclass(frozen=True)
class BucketOrder:
    buckets: tuple[tuple[int, ...], ...]
    """Item indices, best bucket first."""
    distortion: float

    @property
    def dimension(self) -> int:
        """The paper's d, as an exact integer."""
        return dimension([len(bucket) for bucket in self.buckets])

    @property
    def log10_dimension(self) -> float:
        """log10(d + 1), which fits a float where d does not."""
        return math.log10(self.dimension + 1)


def bumerank(
    probabilities: ArrayLike, order: Sequence[int], *, epsilon: float, max_dimension: int | None = None
) -> BucketOrder:
    """Merge neighbouring buckets of the median `order` until the distortion is at most `epsilon`.

    Each step merges the two neighbours with the most disagreement between them, the better-ranked two
    on a tie. It stops early at two buckets, or before a merge that would exceed `max_dimension`.

    >>> bumerank([[0, 1, 1], [0, 0, 0.6], [0, 0.4, 0]], [0, 1, 2], epsilon=0)
    BucketOrder(buckets=((0,), (1, 2)), distortion=0.0)
    """
    matrix = checked_weights(probabilities)
    if sorted(order) != list(range(len(matrix))):
        raise ValueError(f"order must name each of the {len(matrix)} items once")
    if not epsilon >= 0:
        raise ValueError(f"epsilon must be 0 or more, not {epsilon}")
    if max_dimension is not None and not max_dimension >= 0:
        raise ValueError(f"max_dimension must be 0 or more, not {max_dimension}")

    items = np.array(order, dtype=np.int64)
    ranked = reordered(matrix, items)
    remaining = risk(matrix, items)
    noise = ROUNDING * remaining
    # Bucket k holds the positions from edges[k] up to edges[k + 1]; deltas[k] is Δ for it and the next.
    edges = list(range(len(items) + 1))
    deltas = ranked.diagonal(-1).copy()
    rankings_allowed = 1
    while len(deltas) >= 2 and remaining > epsilon + noise:
        k = int(np.argmax(deltas >= deltas.max() * (1 - ROUNDING)))
        rankings_allowed *= math.comb(edges[k + 2] - edges[k], edges[k + 1] - edges[k])
        if max_dimension is not None and rankings_allowed - 1 > max_dimension:
            break
        remaining -= deltas[k]
        del edges[k + 1]
        deltas = np.delete(deltas, k)
        for changed in range(max(k - 1, 0), min(k + 1, len(deltas))):
            start, middle, stop = edges[changed : changed + 3]
            deltas[changed] = ranked[middle:stop, start:middle].sum()

    buckets = tuple(tuple(items[start:stop].tolist()) for start, stop in pairwise(edges))
    return BucketOrder(buckets, distortion(matrix, buckets))
