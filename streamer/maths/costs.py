"""What an order costs: the risk of a ranking, and the distortion and dimension of a bucket order."""

import math
from collections.abc import Sequence

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled


@compiled
def risk(weights: Floats, order: Ints) -> float:
    """L(σ): the weight of all pairs that `order`, best first, puts the wrong way round."""
    total = 0.0
    for later in range(len(order)):
        row = 0.0
        for earlier in range(later):
            row += weights[order[later], order[earlier]]
        total += row
    return total


def bucket_numbers(buckets: Sequence[Sequence[int]]) -> Ints:
    """For each item, the position of its bucket."""
    numbers = np.empty(sum(map(len, buckets)), dtype=np.int64)
    for number, bucket in enumerate(buckets):
        numbers[list(bucket)] = number
    return numbers


def distortion(probabilities: Floats, buckets: Sequence[Sequence[int]]) -> float:
    """Λ(C): the sum of p[j, i] over all i in an earlier bucket than j (section 2.3 of the paper)."""
    numbers = bucket_numbers(buckets)
    return float(probabilities[numbers[:, None] > numbers].sum())


@compiled
def segmented_distortion(ranked: Floats, edges: Ints) -> float:
    """Λ(C) for the buckets that run from each of `edges` to the next, in the order of the matrix."""
    total = 0.0
    for k in range(1, len(edges) - 1):
        for j in range(edges[k], edges[k + 1]):
            # Row by row, which keeps rounding small among millions of terms.
            row = 0.0
            for i in range(edges[k]):
                row += ranked[j, i]
            total += row
    return total


def log10_factorials(most: int) -> Floats:
    """Summed over the sizes of the buckets, these give log10(d + 1)."""
    return np.array([math.lgamma(size + 1) / math.log(10) for size in range(most + 1)])


def dimension(shape: Sequence[int]) -> int:
    """d: the product of the factorials of the bucket sizes, less one. Exact at any size."""
    return math.prod(map(math.factorial, shape)) - 1
