"""Bucket orders, and cutting a ranking into one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import Floats, Ints, checked_order, checked_weights, reordered
from streamer.maths.costs import dimension, segmented_distortion

Buckets = Sequence[Sequence[int]]
Order = Sequence[int] | Ints


@dataclass(frozen=True)
class BucketOrder:
    buckets: tuple[tuple[int, ...], ...]
    """Item indices, best bucket first."""
    distortion: float

    @property
    def shape(self) -> tuple[int, ...]:
        """The paper's λ: the size of each bucket."""
        return tuple(map(len, self.buckets))

    @property
    def dimension(self) -> int:
        """The paper's d, as an exact integer."""
        return dimension(self.shape)

    @property
    def log10_dimension(self) -> float:
        """log10(d + 1), which fits a float where d does not."""
        return math.log10(self.dimension + 1)


def cut(ranked: Floats, order: Sequence[int], edges: Sequence[int]) -> BucketOrder:
    """Bucket k gets `order[edges[k] : edges[k + 1]]`. The matrix `ranked` is already in that order."""
    buckets = tuple([tuple(order[start:stop]) for start, stop in pairwise(edges)])
    return BucketOrder(buckets, segmented_distortion(ranked, np.array(edges, dtype=np.int64)))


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
