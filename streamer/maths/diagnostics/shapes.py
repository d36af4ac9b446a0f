"""The distortion of a given bucket order, and the best one of a given size or shape."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import Floats, Ints, checked_weights
from streamer.maths.buckets import BucketOrder, Buckets, Order, checked_numbers, checked_ranked, checked_shape, cut
from streamer.maths.compiled import compiled

# The search over all bucket orders of a shape takes up to 3ⁿ steps.
MAX_ITEMS = 14


def distortion(probabilities: ArrayLike, buckets: Buckets) -> float:
    """Λ(C): the Wasserstein distance, with Kendall's cost, to the nearest distribution that obeys `buckets`.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. The diagonal is ignored.
    buckets
        Lists of item indices, best bucket first, that hold every item once.

    Returns
    -------
    float
        The expected number of pairs that a voter orders against `buckets`.

    Examples
    --------
    >>> distortion([[0, 0.75, 1], [0.25, 0, 0.5], [0, 0.5, 0]], [[0], [1, 2]])
    0.25

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.3, equation (14).
    """
    matrix = checked_weights(probabilities, "probabilities")
    numbers = checked_numbers(buckets, len(matrix))
    return float(matrix[numbers[:, None] > numbers].sum())


def stretch_costs(ranked: Floats) -> Floats:
    """At [a, b] with a < b: what the positions from a up to b lose to all later ones. Elsewhere infinity."""
    size = len(ranked)
    tails = np.zeros((size + 1, size + 1))
    tails[:size, :size] = ranked[::-1].cumsum(axis=0)[::-1]
    costs: Floats = np.tril(tails, -1)[:, ::-1].cumsum(axis=1)[:, ::-1].T.copy()
    costs[np.tril_indices(size + 1)] = np.inf
    return costs


def best_of_size(probabilities: ArrayLike, order: Order, size: int) -> BucketOrder:
    """The segmentation of `order` into `size` buckets with the least distortion.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. The diagonal is ignored.
    order
        Every item index once, best first: usually the order of `kemeny_median`.
    size
        The number of buckets, from 1 to the number of items.

    Returns
    -------
    BucketOrder
        For the median, under strict and strong transitivity, it is the best of all bucket orders of that size.

    Examples
    --------
    >>> best_of_size([[0, 0.9, 1], [0.1, 0, 0.6], [0, 0.4, 0]], [0, 1, 2], 2).buckets
    ((0,), (1, 2))

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.2, problem (11), and section 3, after equation (24).
    """
    ranked, items = checked_ranked(probabilities, order)
    if not isinstance(size, int | np.integer) or not 1 <= size <= len(items):
        raise ValueError(f"size must be a whole number from 1 to {len(items)}, not {size!r}")
    costs, width = stretch_costs(ranked), len(items) - size + 1
    # Bucket k can end at only `width` places, if every other bucket is to get an item.
    least, choices = costs[0, 1 : 1 + width], []
    for k in range(1, size):
        totals = least[:, None] + costs[k : k + width, k + 1 : k + 1 + width]
        least = totals.min(axis=0)
        choices.append(totals.argmin(axis=0))
    edges = [len(items)]
    for k in range(size - 1, 0, -1):
        edges.append(k + int(choices[k - 1][edges[-1] - k - 1]))
    return cut(ranked, items, [0, *reversed(edges)])


def best_of_shape(probabilities: ArrayLike, shape: Sequence[int], order: Order | None = None) -> BucketOrder:
    """The bucket order of `shape` with the least distortion.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. The diagonal is ignored.
    shape
        λ: the size of each bucket, best first. The sizes sum to the number of items.
    order
        Item indices, best first, to cut into that shape. `None` searches all bucket orders, for up to 14 items.

    Returns
    -------
    BucketOrder
        Given `order`, its segmentation. For the median this is the best one under strict and strong transitivity.

    Examples
    --------
    >>> best_of_shape([[0, 0.1, 0.6], [0.9, 0, 1], [0.4, 0, 0]], (1, 2)).buckets
    ((1,), (0, 2))

    References
    ----------
    Achab, Korba and Clémençon (2019), section 3: problem (20), and equation (23) for cutting the median.
    """
    matrix = checked_weights(probabilities, "probabilities")
    shape = checked_shape(shape, len(matrix))
    if order is None:
        if len(matrix) > MAX_ITEMS:
            raise ValueError(f"{len(matrix)} items are too many to search, above {MAX_ITEMS}; give an order to cut")
        order = least_for_shape(matrix, shape)[1]
    return cut(*checked_ranked(matrix, order), [0, *accumulate(shape)])


def least_for_shape(weights: Floats, shape: Sequence[int]) -> tuple[float, list[int]]:
    """The least distortion of that shape, and its items bucket by bucket. Weights may be negative."""
    size = len(weights)
    # against[s, i] is what it costs to put i before all of the subset s.
    against = np.zeros((1, size))
    for row in weights:
        against = np.concatenate([against, against + row])
    leading = np.zeros(size + 1, dtype=np.int64)
    leading[list(accumulate(shape[::-1]))] = shape[::-1]
    least, leaders = np.zeros(1 << size), np.zeros(1 << size, dtype=np.int64)
    _search(against, np.bitwise_count(np.arange(1 << size)).astype(np.int64), leading, least, leaders)
    order, remaining = [], (1 << size) - 1
    while remaining:
        order += [item for item in range(size) if leaders[remaining] >> item & 1]
        remaining ^= int(leaders[remaining])
    return float(least[-1]), order


@compiled
def _search(against: Floats, sizes: Ints, leading: Ints, least: Floats, leaders: Ints) -> None:
    """`leading[m]` is the size of the first bucket of the last m items, or 0 where no bucket starts."""
    for subset in range(1, len(least)):
        wanted = leading[sizes[subset]]
        least[subset] = np.inf
        first = subset if wanted else 0
        while first:
            if sizes[first] == wanted:
                cost = least[subset ^ first]
                for item in range(against.shape[1]):
                    cost += (first >> item & 1) * against[subset ^ first, item]
                if cost <= least[subset]:
                    least[subset], leaders[subset] = cost, first
            first = (first - 1) & subset
