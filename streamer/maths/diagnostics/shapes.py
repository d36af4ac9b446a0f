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


def segment_costs(ranked: Floats) -> Floats:
    """At [a, b] with a < b: what the positions from a up to b lose to all later ones. Elsewhere infinity."""
    size = len(ranked)
    # At [b, i]: what position i loses to all those from b on.
    losses_from = np.zeros((size + 1, size + 1))
    losses_from[:size, :size] = sums_to_end(ranked)
    costs = sums_to_end(np.tril(losses_from, -1).T).copy()
    costs[np.tril_indices(size + 1)] = np.inf
    return costs


def sums_to_end(matrix: Floats) -> Floats:
    """Row i is the sum of the rows from i on."""
    return matrix[::-1].cumsum(axis=0)[::-1]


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
    costs = segment_costs(ranked)
    # Bucket k can end at only `width` places, from k + 1 on, if every other bucket is to get an item.
    width = len(items) - size + 1
    # For each of those ends: the least cost of the buckets up to k, and where bucket k then starts.
    least = costs[0, 1 : 1 + width]
    best_starts = {}
    for k in range(1, size):
        totals = least[:, None] + costs[k : k + width, k + 1 : k + 1 + width]
        least = totals.min(axis=0)
        best_starts[k] = k + totals.argmin(axis=0)
    edges = [len(items)]
    for k in range(size - 1, 0, -1):
        edges.append(int(best_starts[k][edges[-1] - (k + 1)]))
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
        _, order = least_for_shape(matrix, shape)
    ranked, items = checked_ranked(matrix, order)
    return cut(ranked, items, [0, *accumulate(shape)])


def least_for_shape(weights: Floats, shape: Sequence[int]) -> tuple[float, list[int]]:
    """The least distortion of that shape, and its items bucket by bucket. Weights may be negative."""
    size = len(weights)
    # At [s, i]: the cost of putting item i before all of the subset with the bit mask s.
    costs = np.zeros((1, size))
    for row in weights:
        costs = np.concatenate([costs, costs + row])
    # At [m]: the size of the bucket that starts m items from the end, or 0 if none starts there.
    bucket_sizes = np.zeros(size + 1, dtype=np.int64)
    bucket_sizes[list(accumulate(shape[::-1]))] = shape[::-1]
    subset_sizes = np.bitwise_count(np.arange(1 << size)).astype(np.int64)
    least, first_buckets = _search_subsets(costs, subset_sizes, bucket_sizes)
    order = []
    remaining = (1 << size) - 1
    while remaining:
        bucket = int(first_buckets[remaining])
        order += [item for item in range(size) if bucket & (1 << item)]
        remaining ^= bucket
    return float(least[-1]), order


@compiled
def _search_subsets(costs: Floats, subset_sizes: Ints, bucket_sizes: Ints) -> tuple[Floats, Ints]:
    """For each subset that can fill the last buckets: its least distortion, and the first of those buckets."""
    least = np.zeros(len(costs))
    first_buckets = np.zeros(len(costs), dtype=np.int64)
    for subset in range(1, len(costs)):
        least[subset] = np.inf
        bucket_size = bucket_sizes[subset_sizes[subset]]
        if bucket_size == 0:
            continue
        bucket = subset
        while bucket:
            if subset_sizes[bucket] == bucket_size:
                rest = subset ^ bucket
                cost = least[rest]
                for item in range(costs.shape[1]):
                    item_cost = costs[rest, item]
                    cost += item_cost if bucket & (1 << item) else 0.0
                if cost <= least[subset]:
                    least[subset] = cost
                    first_buckets[subset] = bucket
            # The next smaller bit mask within `subset`.
            bucket = (bucket - 1) & subset
    return least, first_buckets
