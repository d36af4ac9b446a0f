"""Stochastic transitivity, and the decomposition of dispersion that it allows (section 2 of the paper)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import ROUNDING, checked_probabilities
from streamer.maths.buckets import Buckets, checked_numbers


@dataclass(frozen=True)
class Transitivity:
    """Which kinds of stochastic transitivity `transitivity` found.

    Attributes
    ----------
    weak
        Whenever p[i, j] and p[j, k] are at least 1/2, so is p[i, k].
    strict
        Weak, with no pair at exactly 1/2. The median is then unique, and is Copeland's order.
    strong
        Whenever p[i, j] and p[j, k] are at least 1/2, p[i, k] is at least as large as both.
    margin
        The least distance of any pair from 1/2: the largest h for the paper's low-noise condition.

    Examples
    --------
    An even pair rules out only the strict kind.

    >>> transitivity([[0, 0.5], [0.5, 0]])
    Transitivity(weak=True, strict=False, strong=True, margin=0.0)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.1: the definition of stochastic transitivity, Copeland's order (6)
    and the low-noise condition (7).
    """

    weak: bool
    strict: bool
    strong: bool
    margin: float


@dataclass(frozen=True)
class Dispersion:
    """The terms of L* = L*(P_C) + Λ(C), as `dispersion` gives them.

    Attributes
    ----------
    total
        The sum of each pair's minority share. It is L* under weak transitivity, and otherwise a lower bound.
    within
        The same sum over the pairs within buckets: L*(P_C) under weak transitivity.
    distortion
        Λ(C): the expected number of pairs that a voter orders against the buckets.
    agrees
        No majority opposes the bucket order. Exactly then, total = within + distortion.

    Examples
    --------
    Buckets that go against a majority cost more than its minority share.

    >>> dispersion([[0, 0.75], [0.25, 0]], [[1], [0]])
    Dispersion(total=0.25, within=0.0, distortion=0.75, agrees=False)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.1, equation (5), and section 2.3, Property 1 and equation (15).
    """

    total: float
    within: float
    distortion: float
    agrees: bool


def transitivity(probabilities: ArrayLike) -> Transitivity:
    """Check pairwise probabilities for weak, strict and strong stochastic transitivity.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. `[i, j]` and `[j, i]` must sum to 1.

    Returns
    -------
    Transitivity
        Which kinds hold, up to rounding, and how near to 1/2 the closest pair is.

    Examples
    --------
    0 beats 2 by less than it beats 1, which rules out the strong kind.

    >>> transitivity([[0, 0.75, 0.625], [0.25, 0, 0.75], [0.375, 0.25, 0]])
    Transitivity(weak=True, strict=True, strong=False, margin=0.125)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.1: the definition of stochastic transitivity, and condition (7).
    """
    matrix = checked_probabilities(probabilities)
    margin = float(np.abs(matrix[np.triu_indices(len(matrix), 1)] - 0.5).min(initial=0.5))
    margin = margin if margin > ROUNDING else 0.0
    np.fill_diagonal(matrix, 0.5)
    beats_or_ties = matrix >= 0.5 - ROUNDING
    # This relation is transitive exactly when it agrees with the number of items that each item beats or ties.
    scores = beats_or_ties.sum(axis=1)
    weak = bool((beats_or_ties == (scores[:, None] >= scores)).all())
    # The strong kind: down that order, no chance against a third item rises, and tied items have the same chances.
    order = np.argsort(-scores)
    rises = np.diff(matrix[order], axis=0)
    tied = np.diff(scores[order]) == 0
    strong = weak and bool((rises <= ROUNDING).all() and (rises[tied] >= -ROUNDING).all())
    return Transitivity(weak=weak, strict=weak and margin > 0, strong=strong, margin=margin)


def dispersion(probabilities: ArrayLike, buckets: Buckets) -> Dispersion:
    """Split the voters' disagreement with the median into what `buckets` keep and what they lose.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. `[i, j]` and `[j, i]` must sum to 1.
    buckets
        Lists of item indices, best bucket first, that hold every item once.

    Returns
    -------
    Dispersion
        The terms of L* = L*(P_C) + Λ(C), and whether the buckets agree with every majority.

    Examples
    --------
    >>> dispersion([[0, 0.75, 1], [0.25, 0, 0.5], [0, 0.5, 0]], [[0], [1, 2]])
    Dispersion(total=0.75, within=0.5, distortion=0.25, agrees=True)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.3, equation (15).
    """
    matrix = checked_probabilities(probabilities)
    numbers = checked_numbers(buckets, len(matrix))
    minorities = np.minimum(matrix, matrix.T)
    upsets = matrix[numbers[:, None] > numbers]
    return Dispersion(
        total=float(minorities.sum()) / 2,
        within=float(minorities[numbers[:, None] == numbers].sum()) / 2,
        distortion=float(upsets.sum()),
        agrees=bool((upsets <= 0.5 + ROUNDING).all()),
    )
