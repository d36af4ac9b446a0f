"""From the pairs that were seen to the pairwise probabilities that the paper works on."""

import math
from copy import copy
from functools import cached_property
from typing import Literal

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.bradley_terry import Prior, fit_strengths
from streamer.maths.compiled import compiled
from streamer.maths.components import groups_among
from streamer.maths.logistic import Logistic
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, Ends
from streamer.maths.shrinkage import Model, model_among

Method = Literal["shrunk", "shares", "topped_up"]

# For the top-up: a normal prior on strengths, with a standard deviation of 2.
TOP_UP_RIDGE = 0.25
# In log-odds squared. Only a tiny prior leaves more, and the factors of a large board would then be many.
MOST_DOUBT = 20.0
# So that no chance rounds to 0 or 1, however wide the gap.
LEAST_CHANCE = 1e-12
_ROUNDING = 1 - 1e-9


class Estimate:
    """Learned from `model`, unless the board has only complete rankings or a `min_pair_count` is given.

    Either way a pair that was never seen gets its chance from strengths, so nothing here needs a matrix.
    """

    def __init__(self, model: Model, min_pair_count: float | None = None) -> None:
        self.model = model
        self.method: Method = "shrunk"
        self.logistic = moderated(model)
        self.seen: Floats | None = None
        """For each seen pair, both items' chances. None where they are just those of the strengths."""
        self.top_up_to = 0.0
        """The count below which a pair was topped up."""
        self.topped_up_share = 1.0
        """The share of all pairs that were topped up, or whose estimate is more the model's than their own."""
        if min_pair_count is not None or has_only_complete_rankings(model):
            self._top_up(min_pair_count or 0)
        elif model.prior_count < math.inf:
            self._blend(model.independent / (model.independent + model.prior_count))
            self._note_own_pairs(model.independent >= model.prior_count)

    @property
    def follows_strengths(self) -> bool:
        """Every majority agrees with the strengths, so their order is the median."""
        return self.seen is None

    def among(self, items: Ints) -> "Estimate":
        """The same chances for just these items, which must be in rising order, numbered anew."""
        part = copy(self)
        part.model, rows = model_among(self.model, items)
        part.logistic = self.logistic.of_items(items)._replace(groups=groups_among(self.logistic.groups, items))
        part.seen = None if self.seen is None else self.seen[rows]
        for cached in ("_sorted_keys", "_seen_with_upsets"):
            vars(part).pop(cached, None)
        return part

    def matrix(self) -> Floats:
        """p[i, j] estimates the chance that i beats j on neutral ground. The diagonal is zero."""
        matrix = self.logistic.matrix()
        if self.seen is not None:
            first, second = self.model.pairs.ends.T
            matrix[first, second], matrix[second, first] = self.seen.T
        return matrix

    def chances(self, first: Ints, second: Ints) -> Floats:
        """The entries of `matrix` for these pairs."""
        return self._looked_up(first, second, self.seen)

    def predictions(self, first: Ints, second: Ints, sides: Ints | int = 0) -> Floats:
        """That each of `first` beats its `second` next time. It is never 0 or 1, as a plain win share can be.

        A side is 1 where the first is side a, −1 for the second, or 0. An item of −1 is unknown, and even with any.
        """
        chances = np.full(len(first), 0.5)
        known = np.flatnonzero((first >= 0) & (second >= 0) & (first != second))
        chances[known] = self._looked_up(first[known], second[known], self._seen_with_upsets)
        if self.model.sided:
            favoured = chances * np.exp(sides * self.model.fit.advantage)
            chances = favoured / (favoured + 1 - chances)
        return chances.clip(LEAST_CHANCE, 1 - LEAST_CHANCE)

    def _top_up(self, min_pair_count: float) -> None:
        """Win shares, with thin pairs topped up from a plain Bradley-Terry fit.

        With m = min(`min_pair_count`, the largest pair count), a pair seen c < m times gets m − c
        pseudo-comparisons, split as the fit predicts. With m = 0 an unseen pair is 1/2.
        """
        pairs = self.model.pairs
        counts, zeros = pairs.counts, np.zeros(pairs.size)
        most = float(counts.max(initial=0.0))
        self.method, self.top_up_to = "topped_up" if min_pair_count else "shares", min(min_pair_count, most)
        full, self.topped_up_share, strengths = counts >= self.top_up_to * _ROUNDING, 0.0, zeros
        if self.top_up_to:
            self._note_own_pairs(full)
        if self.topped_up_share:
            # Weights below one shrink the prior with them, so that their unit does not matter.
            prior = Prior(TOP_UP_RIDGE * min(1.0, most))
            advantage = None if self.model.side_trust == 1 else self.model.fit.advantage
            strengths = fit_strengths(pairs, np.ones(len(counts)), prior, advantage).strengths
        self.logistic = Logistic(strengths, zeros, np.zeros(pairs.size, dtype=np.int64))
        self._blend(np.divide(counts, self.top_up_to, out=np.ones(len(counts)), where=~full))

    def _blend(self, own_weights: Floats) -> None:
        """Each seen pair's chance lies that far on the way from the strengths' to its own win share."""
        pairs = self.model.pairs
        first, second = pairs.ends.T.astype(np.int64, order="C")
        modelled, weights = self.logistic.chances(first, second), own_weights[:, None]
        shares = self.model.neutral_wins[:, [FIRST_WINS, SECOND_WINS]] / pairs.counts[:, None]
        self.seen = seen = weights * shares + (1 - weights) * np.column_stack([modelled, 1 - modelled])
        # The fit's last digits must not decide between items that the data cannot tell apart.
        seen[(np.abs(seen[:, 0] - 0.5) < 1e-10) & (own_weights < 1)] = 0.5

    def _note_own_pairs(self, own: Bools) -> None:
        self.topped_up_share = 1 - int(np.count_nonzero(own)) / math.comb(self.model.pairs.size, 2)

    def _looked_up(self, first: Ints, second: Ints, seen: Floats | None) -> Floats:
        chances, size = self.logistic.chances(first, second), self.model.pairs.size
        if seen is None or not len(seen):
            return chances
        keys, order = self._sorted_keys
        for column, wanted in enumerate((first * size + second, second * size + first)):
            at = keys.searchsorted(wanted).clip(max=len(keys) - 1)
            found = keys[at] == wanted
            chances[found] = seen[order[at[found]], column]
        return chances

    @cached_property
    def _seen_with_upsets(self) -> Floats | None:
        """After n wins in n, the loser keeps a chance of 1 / (n + 2), by Laplace's rule of succession."""
        if self.seen is None or self.method == "shrunk":
            return self.seen
        least = 1 / (np.maximum(self.model.independent, self.top_up_to)[:, None] + 2)
        return self.seen.clip(least, 1 - least)

    @cached_property
    def _sorted_keys(self) -> tuple[Ints, Ints]:
        keys = self.model.pairs.ends @ np.array([self.model.pairs.size, 1])
        order = keys.argsort()
        return keys[order], order


def moderated(model: Model) -> Logistic:
    pairs, fit = model.pairs, model.fit
    variances = _diagonal_variances(pairs.ends, pairs.sums, fit.curvatures, fit.information)
    return Logistic(fit.strengths, np.minimum(variances, MOST_DOUBT), model.groups)


@compiled
def _diagonal_variances(ends: Ends, sums: Floats, curvatures: Floats, information: Floats) -> Floats:
    """Of each strength, if its rivals' were known. A ranking's comparisons vary together, and so tell less."""
    noises = information.copy()
    for pair in range(len(ends)):
        overlap = sums[pair, OVERLAP] / (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS])
        for end in range(2):
            noises[ends[pair, end]] += (overlap - 1) * curvatures[pair]
    for i in range(len(noises)):
        noises[i] = noises[i] / information[i] / information[i]
    return noises


def has_only_complete_rankings(model: Model) -> bool:
    """Every pair has met equally often, and in rankings. Of two items, a comparison is a complete ranking."""
    pairs = model.pairs
    if pairs.size < 2:
        return True
    if model.sided or 2 * len(pairs.ends) < pairs.size * (pairs.size - 1):
        return False
    first = pairs.sums[0, FIRST_WINS] + pairs.sums[0, SECOND_WINS]
    if pairs.size > 2 and pairs.sums[0, OVERLAP] <= first * (1 + 1e-9):
        return False
    counts = pairs.sums[:, FIRST_WINS] + pairs.sums[:, SECOND_WINS]
    return bool(counts.max() - counts.min() <= 1e-9 * first)
