"""What a model of a board offers. The median, buckets, tiers, predictions and the page read nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.buckets import BucketOrder, Ranked
from streamer.maths.logistic import Logistic
from streamer.maths.pairs import MetPairs
from streamer.maths.rivals import Rivals
from streamer.maths.scores import Scores

Method = Literal["shrunk", "shares", "topped_up", "moving"]

# The covariate that is 1 where the first item is side a, −1 where the second is, and 0 on neutral ground.
SIDE = "side"
# So that no prediction rounds to 0 or 1, however wide the gap.
LEAST_CHANCE = 1e-12


class Description(NamedTuple):
    """What an update says about how it was estimated. `docs/messages.md` explains each."""

    method: Method
    prior: float
    model_weight: float | None = None
    topped_up_share: float = 1.0
    design_effect: float = 1.0
    overlooked_advantage: float = 0.0


class Model(ABC):
    """Strengths in log-odds, their variances, and the chance that each item beats each other. Items count from 0."""

    groups: Ints
    """Items that no chain of comparisons links have different labels. A group's label is its first item."""
    logistic: Logistic
    """It gives the chance of every pair that has none of its own, so nothing here needs a matrix."""
    met: MetPairs
    coefficients: Mapping[str, float]
    """For each covariate that is fitted, the log-odds that one unit adds."""

    @property
    @abstractmethod
    def scores(self) -> Scores: ...

    @abstractmethod
    def among(self, items: Ints) -> "Model":
        """The same figures for just these items, which must be in rising order, numbered anew."""

    @abstractmethod
    def rivals(self) -> Rivals:
        """The head-to-head evidence that tiers must respect."""

    @abstractmethod
    def distortion_interval(self, ranked: Ranked, order: Ints, buckets: BucketOrder) -> tuple[float, float]:
        """A 95% interval for the true distortion of `buckets`, which cut the median `order`."""

    @abstractmethod
    def description(self) -> Description: ...

    @property
    def ordering_strengths(self) -> Floats:
        """They decide the order wherever the chances leave a choice."""
        return self.logistic.strengths

    @property
    def follows_strengths(self) -> bool:
        """Every majority agrees with the strengths, so their order is the median."""
        return self.met.chances is None

    def matrix(self) -> Floats:
        """p[i, j] estimates the chance that i beats j on neutral ground. The diagonal is zero."""
        matrix = self.logistic.matrix()
        if self.met.chances is not None:
            first, second = self.met.ends.T
            matrix[first, second], matrix[second, first] = self.met.chances.T
        return matrix

    def chances(self, first: Ints, second: Ints) -> Floats:
        """The entries of `matrix` for these pairs."""
        return self._looked_up(first, second, self.met.chances)

    def predictions(self, first: Ints, second: Ints, covariates: Mapping[str, Ints | Floats | float] = {}) -> Floats:
        """The chance that each of `first` beats its `second` next time. It is never 0 or 1.

        An item of −1 is unknown, and even with any other. A covariate that is not given is 0.
        """
        chances = np.full(len(first), 0.5)
        known = np.flatnonzero((first >= 0) & (second >= 0) & (first != second))
        chances[known] = self._looked_up(first[known], second[known], self._predicted_pair_chances)
        for name, coefficient in self.coefficients.items():
            if name in covariates:
                favoured = chances * np.exp(covariates[name] * coefficient)
                chances = favoured / (favoured + 1 - chances)
        return chances.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)

    @cached_property
    def _predicted_pair_chances(self) -> Floats | None:
        return self.met.chances

    def _looked_up(self, first: Ints, second: Ints, own_chances: Floats | None) -> Floats:
        chances, size = self.logistic.chances(first, second), len(self.groups)
        if own_chances is None or len(own_chances) == 0:
            return chances
        keys, rows = self._sorted_keys
        for column, wanted in enumerate((first * size + second, second * size + first)):
            at = keys.searchsorted(wanted).clip(max=len(keys) - 1)
            found = keys[at] == wanted
            chances[found] = own_chances[rows[at[found]], column]
        return chances

    @cached_property
    def _sorted_keys(self) -> tuple[Ints, Ints]:
        """A number for each pair that has met, and that pair's row."""
        keys = self.met.ends @ np.array([len(self.groups), 1])
        rows = keys.argsort()
        return keys[rows], rows
