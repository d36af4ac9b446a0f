"""Stochastic transitivity, and the decomposition of dispersion that it allows (section 2 of the paper)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import ROUNDING, checked_probabilities
from streamer.maths.buckets import Buckets, checked_numbers


@dataclass(frozen=True)
class Transitivity:
    weak: bool
    """Whenever p[i, j] and p[j, k] are at least 1/2, so is p[i, k]."""
    strict: bool
    """Weak, with no pair at exactly 1/2. The median is then unique, and is Copeland's order."""
    strong: bool
    """Whenever p[i, j] and p[j, k] are at least 1/2, p[i, k] is at least as large as both."""
    margin: float
    """The paper's h: the least distance of any pair from 1/2."""


@dataclass(frozen=True)
class Dispersion:
    total: float
    """The sum of each pair's minority share. It is L* under weak transitivity, and otherwise a lower bound."""
    within: float
    """The same sum over the pairs within buckets: L*(P_C) under weak transitivity."""
    distortion: float
    agrees: bool
    """No majority opposes the bucket order. Exactly then, total = within + distortion."""


def transitivity(probabilities: ArrayLike) -> Transitivity:
    """
    >>> transitivity([[0, 0.75, 0.625], [0.25, 0, 0.75], [0.375, 0.25, 0]])
    Transitivity(weak=True, strict=True, strong=False, margin=0.125)
    """
    matrix = checked_probabilities(probabilities)
    margin = float(np.abs(matrix[np.triu_indices(len(matrix), 1)] - 0.5).min(initial=0.5))
    margin = margin if margin > ROUNDING else 0.0
    np.fill_diagonal(matrix, 0.5)
    holds = matrix >= 0.5 - ROUNDING
    # A complete relation is transitive exactly when it is the order of its own row counts.
    counts = holds.sum(axis=1)
    weak = bool((holds == (counts[:, None] >= counts)).all())
    order = np.argsort(-counts)
    rises = np.diff(matrix[order], axis=0)
    tied = np.diff(counts[order]) == 0
    strong = weak and bool((rises <= ROUNDING).all() and (rises[tied] >= -ROUNDING).all())
    return Transitivity(weak, weak and margin > 0, strong, margin)


def dispersion(probabilities: ArrayLike, buckets: Buckets) -> Dispersion:
    """The terms of L* = L*(P_C) + Λ(C).

    >>> dispersion([[0, 0.75, 1], [0.25, 0, 0.5], [0, 0.5, 0]], [[0], [1, 2]])
    Dispersion(total=0.75, within=0.5, distortion=0.25, agrees=True)
    """
    matrix = checked_probabilities(probabilities)
    numbers = checked_numbers(buckets, len(matrix))
    minorities = np.minimum(matrix, matrix.T)
    upsets = matrix[numbers[:, None] > numbers]
    within = float(minorities[numbers[:, None] == numbers].sum()) / 2
    return Dispersion(float(minorities.sum()) / 2, within, float(upsets.sum()), bool((upsets <= 0.5 + ROUNDING).all()))
