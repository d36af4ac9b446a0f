"""Bucket orders: cutting a ranking into one, and what that costs in risk, distortion and dimension."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import Floats, Ints, checked_order, checked_weights, reordered
from streamer.maths.compiled import compiled
from streamer.maths.factored import Factored

Buckets = Sequence[Sequence[int]]
Order = Sequence[int] | Ints
# The probabilities, in the order that is being cut.
Ranked = Floats | Factored

# Beyond this, multiplying out takes longer than the rest of an update.
_LARGEST_EXACT_FACTORIAL = 3000


def risk(weights: Floats, order: Ints) -> float:
    """L(σ): the weight of all pairs that `order`, best first, puts the wrong way round."""
    return _distortion(weights, order, np.arange(len(order) + 1))


def bucket_numbers(buckets: Sequence[Sequence[int]]) -> Ints:
    """For each item, the position of its bucket."""
    numbers = np.empty(sum(map(len, buckets)), dtype=np.int64)
    for number, bucket in enumerate(buckets):
        numbers[list(bucket)] = number
    return numbers


def numbers_between(edges: Ints) -> Ints:
    """For each position, the number from 1 of the segment between two edges that holds it."""
    return np.arange(1, len(edges)).repeat(edges[1:] - edges[:-1])


@compiled
def _distortion(weights: Floats, order: Ints, edges: Ints) -> float:
    """Λ(C) for the buckets that run from each of `edges` to the next, along `order`."""
    total = 0.0
    for k in range(1, len(edges) - 1):
        for j in range(edges[k], edges[k + 1]):
            # Row by row, which keeps rounding small among millions of terms.
            row = 0.0
            for i in range(edges[k]):
                row += weights[order[j], order[i]]
            total += row
    return total


def log10_factorials(most: int) -> Floats:
    """Summed over the sizes of the buckets, these give log10(d + 1)."""
    return np.array([math.lgamma(size + 1) / math.log(10) for size in range(most + 1)])


def dimension(shape: Sequence[int]) -> int:
    """d: the product of the factorials of the bucket sizes, less one. Exact at any size."""
    return math.prod(map(math.factorial, shape)) - 1


def log10_dimension(shape: Sequence[int]) -> float:
    if shape and max(shape) > _LARGEST_EXACT_FACTORIAL:
        return math.fsum(math.lgamma(size + 1) for size in shape if size > 1) / math.log(10)
    return math.log10(dimension(shape) + 1)


def edges_of(shape: Sequence[int]) -> Ints:
    """Where each bucket starts, and the last ends."""
    return np.array([0, *accumulate(shape)])


@dataclass(frozen=True)
class BucketOrder:
    """Items split into ranked groups, with no order inside a group.

    Attributes
    ----------
    buckets
        Item indices, best bucket first.
    distortion
        Λ(C), for the probabilities that the buckets were chosen from.

    Examples
    --------
    >>> found = BucketOrder(buckets=((3,), (0, 1, 2)), distortion=0.25)
    >>> found.shape, found.dimension, round(found.log10_dimension, 3)
    ((1, 3), 5, 0.778)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2 for bucket orders and shapes, and 2.2 for the dimension.
    """

    buckets: tuple[tuple[int, ...], ...]
    distortion: float

    @property
    def shape(self) -> tuple[int, ...]:
        """The paper's λ: the size of each bucket."""
        return tuple(map(len, self.buckets))

    @property
    def dimension(self) -> int:
        """The paper's d, as an exact integer: the product of the factorials of the bucket sizes, less one."""
        return dimension(self.shape)

    @property
    def log10_dimension(self) -> float:
        """log10(d + 1), which fits a float where d does not."""
        return log10_dimension(self.shape)


def cut(ranked: Ranked, order: Sequence[int], edges: Sequence[int]) -> BucketOrder:
    """Bucket k gets `order[edges[k] : edges[k + 1]]`. `ranked` is already in that order."""
    buckets = [tuple(order[start:stop]) for start, stop in pairwise(edges)]
    return BucketOrder(tuple(buckets), distortion_at(ranked, np.array(edges, np.int64)))


def distortion_at(ranked: Ranked, edges: Ints) -> float:
    return (
        ranked.distortion(edges) if isinstance(ranked, Factored) else _distortion(ranked, np.arange(len(ranked)), edges)
    )


def checked_ranked(probabilities: ArrayLike, order: Order) -> tuple[Floats, list[int]]:
    """A caller's matrix, put into the caller's order, and that order."""
    matrix = checked_weights(probabilities, "probabilities")
    items = checked_order(order, len(matrix))
    return reordered(matrix, items), items.tolist()


def checked_numbers(buckets: Buckets, size: int) -> Ints:
    """For each item, the position of its bucket in a caller's bucket order."""
    sizes = [len(bucket) for bucket in buckets]
    if 0 in sizes:
        raise ValueError(f"buckets[{sizes.index(0)}] is empty")
    items = checked_order([item for bucket in buckets for item in bucket], size, "buckets")
    return np.repeat(np.arange(len(sizes)), sizes)[np.argsort(items)]


def checked_shape(shape: Sequence[int], size: int | None = None) -> tuple[int, ...]:
    if not all(isinstance(each, int | np.integer) and each > 0 for each in shape):
        raise ValueError(f"shape must hold whole numbers above 0, not {shape}")
    if size is not None and sum(shape) != size:
        raise ValueError(f"shape {shape} has room for {sum(shape)} items, and there are {size}")
    return tuple(map(int, shape))


def check_limits(epsilon: float, max_dimension: int | None) -> None:
    if not epsilon >= 0:
        raise ValueError(f"epsilon must be 0 or more, not {epsilon}")
    if max_dimension is not None and not max_dimension >= 0:
        raise ValueError(f"max_dimension must be 0 or more, not {max_dimension}")
