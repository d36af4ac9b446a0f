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
    """The bucket order that `select_shape` chose, and how each candidate fared.

    Attributes
    ----------
    best
        The bucket order of the shape with the least score, the first such shape on a tie.
    scores
        For each candidate shape in the order given, its least distortion plus its penalty.

    Examples
    --------
    >>> selection = select_shape([[0, 1, 2], [0, 2, 1]] * 50, [(2, 1), (1, 2)])
    >>> selection.best.shape, selection.scores[1] < selection.scores[0]
    ((1, 2), True)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 3, equation (22).
    """

    best: BucketOrder
    scores: tuple[float, ...]


def rademacher_average(rankings: ArrayLike, shape: Sequence[int], *, draws: int = 200, seed: int = 0) -> float:
    """R_N(λ): how well the bucket orders of a shape can fit random signs put on the sample.

    The mean over the signs is by Monte Carlo, and the maximum over the bucket orders is exact.

    Parameters
    ----------
    rankings
        A full ranking in each row: item indices, best first. At most 14 items.
    shape
        λ: the size of each bucket, best first. The sizes sum to the number of items.
    draws
        How many sets of signs to draw.
    seed
        Seeds the signs.

    Returns
    -------
    float
        The estimate, in pairs.

    Examples
    --------
    >>> average = rademacher_average([[0, 1, 2], [0, 2, 1]] * 50, (1, 2))
    >>> 0.1 < average < rademacher_bound((1, 2), 100)
    True

    References
    ----------
    Achab, Korba and Clémençon (2019), section 3, after equation (19).
    """
    sample = checked_rankings(rankings)
    shape = checked_shape(shape, sample.shape[1])
    if sample.shape[1] > MAX_ITEMS:
        raise ValueError(f"{sample.shape[1]} items are too many to search, above {MAX_ITEMS}; use rademacher_bound")
    if draws < 1:
        raise ValueError(f"draws must be 1 or more, not {draws}")
    distinct, counts = np.unique(sample, axis=0, return_counts=True)
    generator = np.random.default_rng(seed)
    total = 0.0
    for _ in range(draws):
        sums_of_signs = 2 * generator.binomial(counts, 0.5) - counts
        signed_wins = weighted_wins(distinct, sums_of_signs.astype(np.float64))
        least, _ = least_for_shape(signed_wins, shape)
        least_negated, _ = least_for_shape(-signed_wins, shape)
        # The largest absolute value that the signed distortion takes.
        total += max(-least, -least_negated)
    return total / draws / len(sample)


def rademacher_bound(shape: Sequence[int], samples: float) -> float:
    """A closed bound on `rademacher_average`, for any number of items.

    Parameters
    ----------
    shape
        λ: the size of each bucket, best first. The sizes sum to the number of items.
    samples
        N: the number of independent full rankings.

    Returns
    -------
    float
        κ(λ) · sqrt(2 log M / N), where M bucket orders have that shape and κ(λ) pairs span two buckets.

    Examples
    --------
    >>> round(rademacher_bound((1, 2), 100), 4)
    0.2965

    References
    ----------
    Achab, Korba and Clémençon (2019), section 3, after the theorem on problem (20).
    """
    _check(samples)
    return _spanning_pairs(shape) * math.sqrt(2 * _log_orders(shape) / samples)


def excess_distortion_bound(
    shape: Sequence[int], samples: float, *, delta: float = 0.05, rademacher: float | None = None
) -> float:
    """How far the sample's best bucket order of `shape` can be, in true distortion, from the best of that shape.

    Parameters
    ----------
    shape
        λ: the size of each bucket, best first. The sizes sum to the number of items.
    samples
        N: the number of independent full rankings.
    delta
        δ: the bound holds with a chance of at least 1 − δ.
    rademacher
        Stands for E[R_N(λ)], such as a `rademacher_average`. `None` uses `rademacher_bound`.

    Returns
    -------
    float
        4 E[R_N(λ)] + κ(λ) · sqrt(2 log(1/δ) / N), where κ(λ) pairs span two buckets.

    Examples
    --------
    A hundred times the sample gives a tenth of the bound.

    >>> [round(excess_distortion_bound((1, 2), samples), 3) for samples in (100, 10_000)]
    [1.675, 0.168]

    References
    ----------
    Achab, Korba and Clémençon (2019), section 3, the theorem on problem (20). That compares with the best of
    any shape with as many buckets, and so has a further term for the choice of shape.
    """
    _check(samples, delta)
    if rademacher is None:
        rademacher = rademacher_bound(shape, samples)
    if not rademacher >= 0:
        raise ValueError(f"rademacher must be 0 or more, not {rademacher}")
    return 4 * rademacher + _spanning_pairs(shape) * math.sqrt(-2 * math.log(delta) / samples)


def log10_fast_rate_bound(shape: Sequence[int], samples: float, margin: float, *, delta: float = 0.05) -> float:
    """A 1/N bound on the excess of `excess_distortion_bound`, under strict and strong transitivity.

    Parameters
    ----------
    shape
        λ: the size of each bucket, best first. The sizes sum to the number of items.
    samples
        N: the number of independent full rankings.
    margin
        h, above 0 and at most 0.5: no pair's true probability is nearer than this to 1/2.
    delta
        δ: the bound holds with a chance of at least 1 − δ.

    Returns
    -------
    float
        log10 of 2^(n(n−1)/2 + 1) · n² / h · log(M / δ) / N, for n items and M bucket orders of that shape.
        The bound itself outgrows a float from about 45 items on.

    Examples
    --------
    >>> round(10 ** log10_fast_rate_bound((1, 2), 10_000, margin=0.25), 3)
    0.236

    References
    ----------
    Achab, Korba and Clémençon (2019), section 3, the theorem "Fast rates", under condition (7).
    """
    _check(samples, delta)
    if not 0 < margin <= 0.5:
        raise ValueError(f"margin must be above 0 and at most 0.5, not {margin}")
    size = sum(checked_shape(shape))
    if not size:
        raise ValueError("shape must hold at least one bucket")
    other_factors = size**2 / margin * (_log_orders(shape) - math.log(delta)) / samples
    return (math.comb(size, 2) + 1) * math.log10(2) + math.log10(other_factors)


def select_shape(rankings: ArrayLike, shapes: Sequence[Sequence[int]], *, draws: int = 200, seed: int = 0) -> Selection:
    """The candidate shape with the least distortion + 2 R_N(λ).

    Above 14 items each shape is cut from the median, and `rademacher_bound` stands for R_N(λ).

    Parameters
    ----------
    rankings
        A full ranking in each row: item indices, best first.
    shapes
        The candidates, each the sizes of its buckets. Both terms fall as buckets merge, so offer only
        shapes whose dimension you could afford.
    draws, seed
        As in `rademacher_average`. Unused above 14 items.

    Returns
    -------
    Selection
        The chosen bucket order, and each candidate's score.

    Examples
    --------
    >>> select_shape([[0, 1, 2], [0, 2, 1]] * 50, [(2, 1), (1, 2)]).best
    BucketOrder(buckets=((0,), (1, 2)), distortion=0.0)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 3, equations (21) and (22).
    """
    sample = checked_rankings(rankings)
    if not len(shapes):
        raise ValueError("shapes must hold at least one candidate")
    probabilities = pairwise_probabilities(sample)
    if len(probabilities) > MAX_ITEMS:
        order = kemeny_median(probabilities).order
        candidates = [best_of_shape(probabilities, shape, order) for shape in shapes]
        penalties = [rademacher_bound(shape, len(sample)) for shape in shapes]
    else:
        candidates = [best_of_shape(probabilities, shape) for shape in shapes]
        penalties = [rademacher_average(sample, shape, draws=draws, seed=seed) for shape in shapes]
    scores = tuple(each.distortion + 2 * penalty for each, penalty in zip(candidates, penalties, strict=True))
    return Selection(candidates[scores.index(min(scores))], scores)


def _spanning_pairs(shape: Sequence[int]) -> int:
    sizes = checked_shape(shape)
    return math.comb(sum(sizes), 2) - sum(math.comb(size, 2) for size in sizes)


def _log_orders(shape: Sequence[int]) -> float:
    """log M, where M bucket orders have this shape."""
    return math.lgamma(sum(shape) + 1) - sum(math.lgamma(size + 1) for size in shape)


def _check(samples: float, delta: float = 0.5) -> None:
    if not 0 < samples < math.inf:
        raise ValueError(f"samples must be above 0 and finite, not {samples}")
    if not 0 < delta < 1:
        raise ValueError(f"delta must lie between 0 and 1, not {delta}")
