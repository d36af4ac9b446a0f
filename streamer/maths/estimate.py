"""From win counts to the pairwise probabilities that the paper works on."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from streamer.maths.arrays import Floats, Ints
from streamer.maths.bradley_terry import fit_strengths, win_probabilities

# A normal prior on log-strengths, with a standard deviation of 2.
_RIDGE = 0.25


@dataclass(frozen=True)
class Estimate:
    probabilities: Floats
    """p[i, j] estimates the chance that i beats j. The diagonal is zero."""
    seen_share: float
    topped_up_share: float
    top_up_to: float
    """The count below which a pair was topped up."""


def estimate_probabilities(wins: Floats, min_pair_count: float) -> Estimate:
    """Win shares, with thin pairs topped up from a Bradley-Terry fit.

    With m = min(`min_pair_count`, the largest pair count), a pair seen c < m times gets m − c
    pseudo-comparisons, split as the fit predicts. Other pairs keep the paper's plain estimate.
    With m = 0 an unseen pair is 1/2.

    >>> estimate_probabilities(np.array([[0.0, 3.0], [1.0, 0.0]]), 30).probabilities.tolist()
    [[0.0, 0.75], [0.25, 0.0]]
    """
    size = len(wins)
    if size < 2:
        return Estimate(np.zeros((size, size)), 0.0, 0.0, 0.0)
    counts = wins + wins.T
    probabilities = np.divide(wins, counts, out=np.full_like(wins, 0.5), where=counts > 0)
    target = min(min_pair_count, float(counts.max()))
    thin = counts < target * (1 - 1e-9)
    np.fill_diagonal(thin, False)
    if thin.any():
        # Weights below one shrink the prior with them, so that their unit does not matter.
        fitted = win_probabilities(fit_strengths(wins, _RIDGE * min(1.0, float(counts.max()))))
        topped_up = (wins + (target - counts) * fitted) / target
        # The fit's last digits must not decide between items that the data cannot tell apart.
        topped_up[np.abs(topped_up - 0.5) < 1e-10] = 0.5
        probabilities[thin] = topped_up[thin]
    np.fill_diagonal(probabilities, 0.0)
    cells = size * (size - 1)
    return Estimate(probabilities, int((counts > 0).sum()) / cells, int(thin.sum()) / cells, float(target))


def connected_groups(wins: Floats) -> Ints:
    """A label for each item. Two items share one when a chain of comparisons links them."""
    _, labels = connected_components(csr_array(wins > 0), directed=False)
    return np.asarray(labels, dtype=np.int64)
