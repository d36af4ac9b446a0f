"""A Bradley-Terry fit to the pairs, and how far each pair should be shrunk towards it.

Bradley-Terry pools all pairs, and is wrong where a pair has an effect of its own. A pair's own win share is right in
the end, and noisy until then. `docs/estimate.md` gives the steps and what they were measured to gain.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, SQUARES, Pairs
from streamer.maths.steady.bradley_terry import Fit, Prior, fit_strengths
from streamer.maths.steady.pair_effects import dispersion_and_prior_count
from streamer.maths.steady.prior import MOST_LEARNED_RIDGE, fit_with_learned_prior
from streamer.maths.steady.sides import advantage_to_hold, home_surplus, neutral_wins, trust_in_schedule, trust_in_sides

# Beyond this every interval is as wide as it gets, and more would overflow.
_MOST_INFLATION = 1e12
# An advantage that is not being fitted is worth a word from 55 wins in 100, and four standard errors.
_STRONG_ADVANTAGE, _SURE_ADVANTAGE = 0.2, 4.0


class SteadyFit(NamedTuple):
    pairs: Pairs
    fit: Fit
    learned_prior: bool
    side_trust: float
    """The share of the advantage for side a that `fit` takes. It is 0 where none is fitted."""
    unit: float
    """The weight that counts as one comparison in the fit."""
    effective_counts: Floats
    """For each pair, the effective sample size of its comparisons."""
    variance_inflation: Floats
    """For each pair, its weight in the fit over its effective sample size."""
    overlap: float
    """The mean factor by which the comparisons of one event vary together: 1 for pairs, and more for rankings."""
    dispersion: float
    """φ: the variance of an outcome against q(1 − q). Ties make it less than 1."""
    prior_count: float
    """K: how many comparisons of a pair the model is worth. Infinite where pairs show no effects of their own."""
    neutral_wins: Floats
    """Both items' wins in each pair, less what the sides account for."""
    design_effect: float = 1.0
    """The mean factor by which `variance_inflation` allows for voters who vote often."""

    @property
    def sided(self) -> bool:
        return self.side_trust > 0

    @property
    def groups(self) -> Ints:
        """Items that no chain of comparisons links have different labels. The first item's is 0."""
        return self.fit.graph.groups

    def among(self, items: Ints) -> tuple["SteadyFit", Bools]:
        """The same fit for just these items, numbered anew, and the rows of the pairs between them."""
        pairs, rows = self.pairs.among(items)
        wins = self.neutral_wins[rows]
        wins.flags.writeable = False
        part = self._replace(
            pairs=pairs,
            fit=self.fit.among(items, rows, pairs.ends),
            effective_counts=self.effective_counts[rows],
            variance_inflation=self.variance_inflation[rows],
            neutral_wins=wins,
        )
        return part, rows


def fit_steady(pairs: Pairs, ridge: float = 0.0, by_importance: bool = False, sided: bool = False) -> SteadyFit:
    """A `ridge` of 0 is learned. `by_importance` reads a weight as how much an event matters, not how often it came."""
    unit, effective_counts, variance_inflation, overlap = _effective_counts(pairs.sums, by_importance)
    weights = np.full(len(pairs.ends), 1 / unit)

    def fit_with(advantage: float | None) -> Fit:
        if ridge:
            return fit_strengths(pairs, weights, Prior(float(ridge)), advantage)
        return fit_with_learned_prior(pairs, weights, advantage)

    side_trust = trust_in_sides(pairs, unit) if sided else 0.0
    if side_trust > 0:
        side_trust *= trust_in_schedule(pairs, weights)
    fit = fit_with(advantage=None if side_trust > 0 else 0.0)
    if 0 < side_trust < 1:
        fit = fit_with(advantage=side_trust * fit.advantage)
    wins = neutral_wins(pairs, fit)
    dispersion, prior_count = dispersion_and_prior_count(pairs, wins, effective_counts, unit, fit)
    if prior_count < math.inf:
        # A pair with an effect of its own says only so much about strengths, however often it meets.
        weights *= prior_count / (effective_counts + prior_count)
        prior = fit.prior._replace(ridge=min(fit.prior.ridge, ridge or MOST_LEARNED_RIDGE))
        fit = fit_strengths(pairs, weights, prior, advantage_to_hold(fit, side_trust), start=fit)
        wins = neutral_wins(pairs, fit)
    return SteadyFit(
        pairs=pairs,
        fit=fit,
        learned_prior=not ridge,
        side_trust=side_trust,
        unit=unit,
        effective_counts=effective_counts,
        variance_inflation=variance_inflation,
        overlap=overlap,
        dispersion=dispersion,
        prior_count=prior_count,
        neutral_wins=wins,
    )


def overlooked_advantage(steady: SteadyFit) -> float:
    """The advantage of side a, if `steady` has none and the pairs surely show a strong one. Otherwise 0."""
    pairs, fit = steady.pairs, steady.fit
    if steady.sided or not trust_in_sides(pairs, steady.unit):
        return 0.0
    # This score test is cheap and cautious: the strengths have absorbed some of any advantage.
    surplus, variance = home_surplus(pairs.ends, pairs.sums, steady.effective_counts, fit.strengths)
    if abs(surplus) <= max(_SURE_ADVANTAGE * math.sqrt(variance), _STRONG_ADVANTAGE / 2 * variance):
        return 0.0
    weights = np.full(len(pairs.ends), 1 / steady.unit)
    advantage = fit_strengths(pairs, weights, fit.prior, advantage=None, start=fit).advantage
    return advantage if abs(advantage) >= _STRONG_ADVANTAGE else 0.0


@compiled
def _effective_counts(sums: Floats, by_importance: bool) -> tuple[float, Floats, Floats, float]:
    """`SteadyFit.unit`, and the three fields that follow it."""
    total = squares = overlaps = most = 0.0
    for pair in range(len(sums)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        total += count
        squares += sums[pair, SQUARES]
        overlaps += sums[pair, OVERLAP]
        most = max(most, count)
    unit = 1.0
    if by_importance and squares > 0:
        unit = squares / total
    elif total > 0:
        # Where no pair weighs as much as one comparison, the prior would drown them all.
        unit = min(most, 1.0)
    unit = max(unit, 1e-200)
    effective_counts, variance_inflation = np.empty(len(sums)), np.empty(len(sums))
    for pair in range(len(sums)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        effective_counts[pair] = count / sums[pair, SQUARES] * count if by_importance and sums[pair, SQUARES] else count
        variance_inflation[pair] = min(count / effective_counts[pair] / unit, _MOST_INFLATION)
    return unit, effective_counts, variance_inflation, overlaps / total if total > 0 else 1.0
