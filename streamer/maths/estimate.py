"""From the pairs that were seen to the pairwise probabilities that the paper works on."""

import math
from typing import Literal

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS
from streamer.maths.shrinkage import Model
from streamer.maths.top_up import ToppedUp, top_up

Method = Literal["shrunk", "shares", "topped_up"]


class Estimate:
    """Learned from `model`, unless the board has only complete rankings or a `min_pair_count` is given."""

    def __init__(self, model: Model, min_pair_count: float | None = None) -> None:
        self.model = model
        self.method: Method = "shrunk"
        self.topped_up: ToppedUp | None = None
        if min_pair_count is not None or _has_only_complete_rankings(model):
            self.method = "topped_up" if min_pair_count else "shares"
            self.topped_up = top_up(model.pairs.matrix(model.neutral_wins), min_pair_count or 0)
        self.follows_strengths = not self.topped_up and model.prior_count == math.inf
        """Every majority agrees with the strengths, so their order is the median."""

    def matrix(self) -> Floats:
        """p[i, j] estimates the chance that i beats j on neutral ground. The diagonal is zero."""
        return self.topped_up.probabilities if self.topped_up else self.model.matrix()

    def chances(self, first: Ints, second: Ints, sides: Ints) -> Floats:
        """That each of `first` beats its `second`. A side is 1 where the first is side a, −1 for the second, or 0.

        An item of −1 is unknown, and even with any other.
        """
        chances = np.full(len(first), 0.5)
        known = np.flatnonzero((first >= 0) & (second >= 0) & (first != second))
        chances[known] = self._on_neutral_ground(first[known], second[known])
        if not self.model.sided:
            return chances
        favoured = chances * np.exp(sides * self.model.fit.advantage)
        return np.asarray(favoured / (favoured + 1 - chances))

    @property
    def topped_up_share(self) -> float:
        """The share of all pairs that were topped up, or whose estimate is more the model's than their own."""
        if self.topped_up:
            return self.topped_up.topped_up_share
        if self.follows_strengths:
            return 1.0
        own = np.count_nonzero(self.model.independent >= self.model.prior_count)
        return 1 - int(own) / math.comb(self.model.pairs.size, 2)

    def _on_neutral_ground(self, first: Ints, second: Ints) -> Floats:
        if self.topped_up:
            return self.topped_up.probabilities[first, second]
        model = self.model
        chances = model.predicted(first, second)
        if model.prior_count == math.inf:
            return chances
        keys = model.pairs.ends @ np.array([model.pairs.size, 1])
        order = keys.argsort()
        for one, other, flipped in ((first, second, False), (second, first, True)):
            wanted = one * model.pairs.size + other
            rows = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
            seen = keys[rows] == wanted
            shrunk = model.shrunk(1 - chances[seen] if flipped else chances[seen], rows[seen])
            chances[seen] = 1 - shrunk if flipped else shrunk
        return chances


def _has_only_complete_rankings(model: Model) -> bool:
    """Every pair has met equally often, and in rankings. Of two items, a comparison is a complete ranking."""
    pairs = model.pairs
    if pairs.size < 2:
        return True
    if model.sided or len(pairs.ends) < math.comb(pairs.size, 2):
        return False
    first = pairs.sums.item(0, FIRST_WINS) + pairs.sums.item(0, SECOND_WINS)
    if pairs.size > 2 and pairs.sums.item(0, OVERLAP) <= first * (1 + 1e-9):
        return False
    return bool(np.ptp(pairs.counts) <= 1e-9 * first)
