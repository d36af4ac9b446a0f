"""A regularised Bradley-Terry fit, which speaks for the pairs that were seldom compared."""

import numpy as np
from scipy.special import expit, log_expit

from streamer.maths.arrays import Floats

_MAX_STEPS = 60
_CONVERGED = 1e-9


def win_probabilities(strengths: Floats) -> Floats:
    probabilities: Floats = expit(strengths[:, None] - strengths)
    return probabilities


def fit_strengths(wins: Floats, ridge: float) -> Floats:
    """The log-strengths s that maximise the likelihood of `wins`, less `ridge` · |s|² / 2.

    The penalty keeps unbeaten items finite, and centres groups that never met on one level.
    """
    counts = wins + wins.T
    # Against enormous counts a fixed ridge would vanish in rounding and leave the system singular.
    ridge = max(ridge, 1e-10 * float(counts.sum(axis=1).max()))
    winners, losers = np.nonzero(wins)
    amounts = wins[winners, losers]

    def loss(strengths: Floats) -> float:
        likelihood = (amounts * log_expit(strengths[winners] - strengths[losers])).sum()
        return float(ridge * (strengths**2).sum() / 2 - likelihood)

    strengths = np.zeros(len(wins))
    for _ in range(_MAX_STEPS):
        expected = win_probabilities(strengths)
        gradient = (wins - counts * expected).sum(axis=1) - ridge * strengths
        hessian = -counts * expected * expected.T
        np.fill_diagonal(hessian, ridge - hessian.sum(axis=1))
        step = np.linalg.solve(hessian, gradient)
        # A long Newton step can overshoot; a short one cannot, and its gain is lost in rounding.
        while np.abs(step).max() > 0.1 and loss(strengths + step) > loss(strengths):
            step /= 2
        strengths += step
        if np.abs(step).max() < _CONVERGED:
            break
    return strengths
