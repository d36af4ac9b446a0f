"""The estimate behind `counts.min_pair_count`: plain win shares, with thin pairs topped up from Bradley-Terry."""

from dataclasses import dataclass

import numpy as np

from streamer.maths.arrays import Floats
from streamer.maths.bradley_terry import fit_strengths, win_probabilities
from streamer.maths.compiled import compiled
from streamer.maths.pairs import Pairs

# A normal prior on log-strengths, with a standard deviation of 2.
RIDGE = 0.25


@dataclass(frozen=True)
class ToppedUp:
    probabilities: Floats
    """p[i, j] estimates the chance that i beats j. The diagonal is zero."""
    topped_up_share: float
    top_up_to: float
    """The count below which a pair was topped up."""


def top_up(wins: Floats, min_pair_count: float) -> ToppedUp:
    """Win shares, with thin pairs topped up from a Bradley-Terry fit.

    With m = min(`min_pair_count`, the largest pair count), a pair seen c < m times gets m − c
    pseudo-comparisons, split as the fit predicts. Other pairs keep the paper's plain estimate.
    With m = 0 an unseen pair is 1/2.

    >>> top_up(np.array([[0.0, 3.0], [1.0, 0.0]]), 30).probabilities.tolist()
    [[0.0, 0.75], [0.25, 0.0]]
    """
    size = len(wins)
    if size < 2:
        return ToppedUp(np.zeros((size, size)), 0.0, 0.0)
    counts = wins + wins.T
    most = float(counts.max())
    target = float(min(min_pair_count, most))
    cells = size * (size - 1)
    # The diagonal counts as thin, unless nothing does.
    thin = int(np.count_nonzero(counts < target * (1 - 1e-9))) - (size if target else 0)
    probabilities = np.full((size, size), 0.5)
    if thin:
        # Weights below one shrink the prior with them, so that their unit does not matter.
        pairs = Pairs.of_wins(wins)
        fit = fit_strengths(pairs, np.ones(len(pairs.ends)), RIDGE * min(1.0, most))
        probabilities = win_probabilities(fit.strengths)
    _blend(wins, counts, target, probabilities)
    return ToppedUp(probabilities, thin / cells, target)


@compiled
def _blend(wins: Floats, counts: Floats, target: float, probabilities: Floats) -> None:
    """`probabilities` comes in as the model's, and goes out as the estimate."""
    for i in range(len(wins)):
        for j in range(len(wins)):
            if counts[i, j] < target * (1 - 1e-9):
                share = wins[i, j] / target + (1 - counts[i, j] / target) * probabilities[i, j]
                # The fit's last digits must not decide between items that the data cannot tell apart.
                probabilities[i, j] = 0.5 if abs(share - 0.5) < 1e-10 else share
            elif counts[i, j] > 0:
                probabilities[i, j] = wins[i, j] / counts[i, j]
        probabilities[i, i] = 0.0
