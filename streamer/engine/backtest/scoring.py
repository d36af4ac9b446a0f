"""How good predictions were, and whether one set of them was surely better than another."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from streamer.engine.events.comparisons import TIE, Comparisons
from streamer.maths.arrays import Floats

# Plain win shares can be 0 or 1, and one upset must not cost everything.
LEAST_CHANCE = 1e-6
# Of the favourite's chance, from a half to 1.
BANDS = 5
# Strict, because the best of several tries is what gets tested.
_CONFIDENCE = 0.99
# Less log loss than this is not worth a setting, however sure it is. It takes chances that move by about 2 in 100.
LEAST_GAIN = 1e-3


class Gain(NamedTuple):
    """In log loss."""

    mean: float
    noise: float

    @property
    def is_sure(self) -> bool:
        return self.mean > max(self.noise, LEAST_GAIN)


class Score:
    """Weighted sums over the periods that were added."""

    def __init__(self) -> None:
        self.losses: list[float] = []
        self.weights: list[float] = []
        self.bands = np.zeros((3, BANDS))
        """For each band: its weight, the wins that favourites were to have, and those that they had."""
        self._decided = self._right = self._moving = 0.0

    def add(self, comparisons: Comparisons, chances: Floats, *, is_moving: bool = False) -> None:
        """One period, with the chance of each comparison's first item, and whether current ratings gave it."""
        outcomes, weights = comparisons.outcomes, comparisons.weights
        clipped = chances.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)
        self.losses.append(-float(weights @ (outcomes * np.log(clipped) + (1 - outcomes) * np.log1p(-clipped))))
        self.weights.append(float(weights.sum()))
        if is_moving:
            self._moving += self.weights[-1]
        # The first item is the winner, so all else is seen from the favourite. At even chances either is.
        favoured = np.maximum(chances, 1 - chances)
        won = 0.5 + np.sign(chances - 0.5) * (outcomes - 0.5)
        decided = np.where(outcomes == TIE, 0.0, weights)
        self._decided += float(decided.sum())
        self._right += float(decided @ won)
        bands = np.minimum(((favoured - 0.5) * 2 * BANDS + 1e-9).astype(np.int64), BANDS - 1)
        for row, values in enumerate((weights, weights * favoured, weights * won)):
            self.bands[row] += np.bincount(bands, values, BANDS)

    @property
    def log_loss(self) -> float:
        """A tie is half a win for each."""
        return sum(self.losses) / sum(self.weights)

    @property
    def accuracy(self) -> float | None:
        """The share of decided comparisons that the favourite won. Even chances are half right."""
        return self._right / self._decided if self._decided else None

    @property
    def calibration_error(self) -> float:
        """The mean gap between a band's predicted and observed share of wins."""
        weights, predicted, observed = self.bands
        return float(np.abs(predicted - observed).sum() / weights.sum())

    @property
    def moving_share(self) -> float:
        """The share of the comparisons that current ratings predicted."""
        return self._moving / sum(self.weights)

    def gain_over(self, other: "Score") -> Gain:
        """Paired by period, since the comparisons of one period share a fit, and often a voter or a ranking."""
        total, periods = sum(self.weights), len(self.weights)
        gains, shares = (np.array(other.losses) - self.losses) / total, np.array(self.weights) / total
        mean = float(gains.sum())
        error = math.sqrt(float(np.square(gains - mean * shares).sum()) * periods / (periods - 1))
        # A few heavy periods are a small sample, however many light ones stand beside them.
        freedom = max(1 / float(shares @ shares) - 1, 1.0)
        return Gain(mean, error * float(stdtrit(freedom, _CONFIDENCE)))
