"""From a steady fit to the pairwise probabilities that the paper works on."""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.components import groups_among
from streamer.maths.logistic import Logistic
from streamer.maths.model import Method
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, Ends
from streamer.maths.steady.bradley_terry import Prior, fit_strengths
from streamer.maths.steady.fit import SteadyFit
from streamer.maths.steady.sides import advantage_to_hold

# For the top-up: a normal prior on strengths, with a standard deviation of 2.
TOP_UP_RIDGE = 0.25
# In log-odds squared. Only a tiny prior leaves more, and the factors of a large board would then be many.
_MOST_VARIANCE = 20.0
_ROUNDING = 1 - 1e-9


class PairChances(NamedTuple):
    method: Method
    logistic: Logistic
    own: Floats | None = None
    """For each pair that has met, both items' chances. None where they are just those of `logistic`."""
    topped_up_share: float = 1.0
    """The share of all pairs that were topped up, or whose estimate is more the strengths' than their own."""
    top_up_to: float = 0.0
    """The count below which a pair was topped up."""

    def among(self, items: Ints, rows: Bools) -> "PairChances":
        logistic = self.logistic.of_items(items)._replace(groups=groups_among(self.logistic.groups, items))
        return self._replace(logistic=logistic, own=None if self.own is None else self.own[rows])


def pair_chances(steady: SteadyFit, min_pair_count: float | None) -> PairChances:
    """Shrunk towards the fit, unless the board has only complete rankings or a `min_pair_count` is given."""
    if min_pair_count is not None or _has_only_complete_rankings(steady):
        return _topped_up_shares(steady, min_pair_count or 0)
    pairs, fit = steady.pairs, steady.fit
    variances = _diagonal_variances(pairs.ends, pairs.sums, fit.curvatures, fit.information)
    logistic = Logistic(fit.strengths, variances, steady.groups)
    if steady.prior_count == math.inf:
        return PairChances("shrunk", logistic)
    own = _blended(steady, logistic, steady.effective_counts / (steady.effective_counts + steady.prior_count))
    return PairChances("shrunk", logistic, own, _share_left(pairs.size, steady.effective_counts >= steady.prior_count))


def _topped_up_shares(steady: SteadyFit, min_pair_count: float) -> PairChances:
    """Win shares, with thin pairs topped up from a plain Bradley-Terry fit.

    With m = min(`min_pair_count`, the largest pair count), a pair seen c < m times gets m − c
    pseudo-comparisons, split as the fit predicts. With m = 0 an unseen pair is 1/2.
    """
    pairs, counts = steady.pairs, steady.pairs.counts
    largest_count = float(counts.max(initial=0.0))
    top_up_to = min(min_pair_count, largest_count)
    is_full = counts >= top_up_to * _ROUNDING
    topped_up_share = _share_left(pairs.size, is_full) if top_up_to > 0 else 0.0
    strengths = np.zeros(pairs.size)
    if topped_up_share > 0:
        # Weights below one shrink the prior with them, so that their unit does not matter.
        prior = Prior(TOP_UP_RIDGE * min(1.0, largest_count))
        advantage = advantage_to_hold(steady.fit, steady.side_trust)
        strengths = fit_strengths(pairs, np.ones(len(counts)), prior, advantage).strengths
    logistic = Logistic(strengths, np.zeros(pairs.size), np.zeros(pairs.size, dtype=np.int64))
    own = _blended(steady, logistic, np.divide(counts, top_up_to, out=np.ones(len(counts)), where=~is_full))
    return PairChances("topped_up" if min_pair_count else "shares", logistic, own, topped_up_share, top_up_to)


def _blended(steady: SteadyFit, logistic: Logistic, own_weights: Floats) -> Floats:
    """For each pair that has met, a weighted mean of its own win shares and the chances that `logistic` gives it."""
    pairs = steady.pairs
    first, second = pairs.ends.T.astype(np.int64, order="C")
    modelled, weights = logistic.chances(first, second), own_weights[:, None]
    shares = steady.neutral_wins[:, [FIRST_WINS, SECOND_WINS]] / pairs.counts[:, None]
    chances = weights * shares + (1 - weights) * np.column_stack([modelled, 1 - modelled])
    # The fit's last digits must not decide between items that the data cannot tell apart.
    chances[(np.abs(chances[:, 0] - 0.5) < 1e-10) & (own_weights < 1)] = 0.5
    return chances


def _share_left(size: int, is_counted: Bools) -> float:
    """The share of all pairs of `size` items that is left without the counted ones."""
    return 1 - int(np.count_nonzero(is_counted)) / math.comb(size, 2)


@compiled
def _diagonal_variances(ends: Ends, sums: Floats, curvatures: Floats, information: Floats) -> Floats:
    """Of each strength, if its rivals' were known. A ranking's comparisons vary together, and so tell less."""
    noises = information.copy()
    for pair in range(len(ends)):
        overlap = sums[pair, OVERLAP] / (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS])
        for end in range(2):
            noises[ends[pair, end]] += (overlap - 1) * curvatures[pair]
    for i in range(len(noises)):
        noises[i] = min(noises[i] / information[i] / information[i], _MOST_VARIANCE)
    return noises


def _has_only_complete_rankings(steady: SteadyFit) -> bool:
    """Every pair has met equally often, and in rankings. Of two items, a comparison is a complete ranking."""
    pairs = steady.pairs
    if pairs.size < 2:
        return True
    if steady.sided or 2 * len(pairs.ends) < pairs.size * (pairs.size - 1):
        return False
    if pairs.size > 2 and pairs.sums[0, OVERLAP] * _ROUNDING <= pairs.sums[0, FIRST_WINS] + pairs.sums[0, SECOND_WINS]:
        return False
    return bool(pairs.counts.min() >= pairs.counts.max() * _ROUNDING)
