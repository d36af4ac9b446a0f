"""How well a bucket order learnt from full rankings carries over to new ones (section 3 of the paper)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.buckets import BucketOrder, checked_shape
from streamer.maths.diagnostics.rankings import checked_rankings, pairwise_probabilities, weighted_wins
from streamer.maths.diagnostics.shapes import MAX_ITEMS, best_of_shape, least_for_shape
from streamer.maths.kemeny import kemeny_median


@dataclass(frozen=True)
class Selection:
    best: BucketOrder
    scores: tuple[float, ...]
    """For each candidate shape, its least distortion plus its penalty."""


def rademacher_average(rankings: ArrayLike, shape: Sequence[int], *, draws: int = 200, seed: int = 0) -> float:
    """R_N(λ) by Monte Carlo over the signs, with an exact maximum over the bucket orders. For up to 14 items."""
    sample = checked_rankings(rankings)
    shape = checked_shape(shape, sample.shape[1])
    if sample.shape[1] > MAX_ITEMS:
        raise ValueError(f"{sample.shape[1]} items are too many to search, above {MAX_ITEMS}; use rademacher_bound")
    if draws < 1:
        raise ValueError(f"draws must be 1 or more, not {draws}")
    distinct, counts = np.unique(sample, axis=0, return_counts=True)
    generator, total = np.random.default_rng(seed), 0.0
    for _ in range(draws):
        signed = weighted_wins(distinct, (2 * generator.binomial(counts, 0.5) - counts).astype(np.float64))
        total -= min(least_for_shape(signed, shape)[0], least_for_shape(-signed, shape)[0])
    return total / draws / len(sample)


def rademacher_bound(shape: Sequence[int], samples: float) -> float:
    """κ(λ) · sqrt(2 log M / N), where M bucket orders have that shape and κ(λ) pairs span two buckets.

    >>> round(rademacher_bound((1, 2), 100), 4)
    0.2965
    """
    _check(samples)
    return _spanning_pairs(shape) * math.sqrt(2 * _log_orders(shape) / samples)


def excess_distortion_bound(
    shape: Sequence[int], samples: float, *, delta: float = 0.05, rademacher: float | None = None
) -> float:
    """With chance 1 − `delta`, the best order of `shape` on the sample is within this of the truly best one.

    It is 4 E[R_N(λ)] + κ(λ) · sqrt(2 log(1/δ) / N). `rademacher` stands for E[R_N(λ)]; unset, its bound does.
    """
    _check(samples, delta)
    if rademacher is None:
        rademacher = rademacher_bound(shape, samples)
    if not rademacher >= 0:
        raise ValueError(f"rademacher must be 0 or more, not {rademacher}")
    return 4 * rademacher + _spanning_pairs(shape) * math.sqrt(-2 * math.log(delta) / samples)


def log10_fast_rate_bound(shape: Sequence[int], samples: float, margin: float, *, delta: float = 0.05) -> float:
    """The same excess under strict and strong transitivity: 2^(n(n−1)/2 + 1) · n² / h · log(M / δ) / N.

    As a logarithm, since from about 45 items on it outgrows a float.
    """
    _check(samples, delta)
    if not 0 < margin <= 0.5:
        raise ValueError(f"margin must be above 0 and at most 0.5, not {margin}")
    size = sum(checked_shape(shape))
    rest = size**2 / margin * (_log_orders(shape) - math.log(delta)) / samples
    return (math.comb(size, 2) + 1) * math.log10(2) + math.log10(rest)


def select_shape(rankings: ArrayLike, shapes: Sequence[Sequence[int]], *, draws: int = 200, seed: int = 0) -> Selection:
    """The candidate with the least distortion + 2 R_N(λ).

    Both terms fall as buckets merge, so offer only shapes whose dimension you could afford. Above 14
    items each shape is cut from the median, and the closed bound stands for R_N(λ).
    """
    sample = checked_rankings(rankings)
    if not len(shapes):
        raise ValueError("shapes must hold at least one candidate")
    probabilities = pairwise_probabilities(sample)
    order = kemeny_median(probabilities).order if len(probabilities) > MAX_ITEMS else None
    candidates = [best_of_shape(probabilities, shape, order) for shape in shapes]
    penalties = [
        rademacher_bound(shape, len(sample)) if order else rademacher_average(sample, shape, draws=draws, seed=seed)
        for shape in shapes
    ]
    scores = tuple(each.distortion + 2 * penalty for each, penalty in zip(candidates, penalties, strict=True))
    return Selection(candidates[scores.index(min(scores))], scores)


def _spanning_pairs(shape: Sequence[int]) -> int:
    sizes = checked_shape(shape)
    return math.comb(sum(sizes), 2) - sum(math.comb(size, 2) for size in sizes)


def _log_orders(shape: Sequence[int]) -> float:
    return math.lgamma(sum(shape) + 1) - sum(math.lgamma(size + 1) for size in shape)


def _check(samples: float, delta: float = 0.5) -> None:
    if not 0 < samples < math.inf:
        raise ValueError(f"samples must be above 0 and finite, not {samples}")
    if not 0 < delta < 1:
        raise ValueError(f"delta must lie between 0 and 1, not {delta}")
