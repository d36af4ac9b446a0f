"""What an order costs: the risk of a ranking, and the distortion and dimension of a bucket order."""

import math
from collections.abc import Sequence

import numpy as np

from streamer.maths.arrays import Floats, Ints, reordered


def risk(weights: Floats, order: Ints) -> float:
    """L(σ): the weight of all pairs that `order`, best first, puts the wrong way round."""
    return float(np.tril(reordered(weights, order), -1).sum())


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


def dimension(shape: Sequence[int]) -> int:
    """d: the product of the factorials of the bucket sizes, less one. Exact at any size."""
    return math.prod(map(math.factorial, shape)) - 1
