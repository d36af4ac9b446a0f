"""Shrinking each pair towards Bradley-Terry, by an amount that is learned from the pairs themselves.

Bradley-Terry pools all pairs, and is wrong where a pair has an effect of its own. A pair's own win share is right in
the end, and noisy until then. `docs/estimate.md` gives the steps and what they were measured to gain.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.bradley_terry import Fit, Prior, fit_strengths
from streamer.maths.compiled import compiled
from streamer.maths.pair_effects import dispersion_and_prior_count
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS, SQUARES, Pairs
from streamer.maths.prior import MOST_LEARNED_RIDGE, fit_with_learned_prior
from streamer.maths.sides import home_surplus, neutral_wins, trust_in_advantage, trust_in_sides

# Beyond this every interval is as wide as it gets, and more would overflow.
_MOST_HEAVINESS = 1e12
# An advantage that is not being fitted is worth a word from 55 wins in 100, and four standard errors.
_STRONG_ADVANTAGE, _SURE_ADVANTAGE = 0.2, 4.0


class Model(NamedTuple):
    pairs: Pairs
    fit: Fit
    learned_prior: bool
    side_trust: float
    """The share of the advantage for side a that `fit` takes. It is 0 where none is fitted."""
    unit: float
    """The weight that counts as one comparison in the fit."""
    independent: Floats
    """For each pair, how many comparisons of weight 1 its own are worth."""
    heaviness: Floats
    """For each pair, how many comparisons of the fit one independent one stands for."""
    dispersion: float
    """φ: the variance of an outcome against q(1 − q). Ties make it less than 1."""
    prior_count: float
    """K: how many comparisons of a pair the model is worth. Infinite where pairs show no effects of their own."""
    neutral_wins: Floats
    """Both items' wins in each pair, less what the sides account for."""
    design_effect: float
    """The mean factor by which `heaviness` allows for voters who vote often."""

    @property
    def sided(self) -> bool:
        return self.side_trust > 0

    @property
    def groups(self) -> Ints:
        """Items that no chain of comparisons links have different labels. The first item's is 0."""
        return self.fit.graph.groups


def fit_model(pairs: Pairs, ridge: float = 0.0, by_importance: bool = False, sided: bool = False) -> Model:
    """A `ridge` of 0 is learned. `by_importance` reads a weight as how much an event matters, not how often it came."""
    unit, independent, heaviness = _effective_counts(pairs.sums, by_importance)
    weights = np.full(len(pairs.ends), 1 / unit)

    def fit_with(advantage: float | None) -> Fit:
        if ridge:
            return fit_strengths(pairs, weights, Prior(float(ridge)), advantage)
        return fit_with_learned_prior(pairs, weights, advantage)

    side_trust = trust_in_sides(pairs, unit) if sided else 0.0
    fit = fit_with(None if side_trust else 0.0)
    if side_trust:
        side_trust *= trust_in_advantage(fit)
        if side_trust < 1:
            fit = fit_with(side_trust * fit.advantage)
    dispersion, prior_count = dispersion_and_prior_count(pairs, neutral_wins(pairs, fit), independent, unit, fit)
    if prior_count < math.inf:
        # A pair with an effect of its own says only so much about strengths, however often it meets.
        weights *= prior_count / (independent + prior_count)
        prior = fit.prior._replace(ridge=min(fit.prior.ridge, ridge or MOST_LEARNED_RIDGE))
        fit = fit_strengths(pairs, weights, prior, None if side_trust == 1 else fit.advantage, start=fit)
    return Model(
        pairs=pairs,
        fit=fit,
        learned_prior=not ridge,
        side_trust=side_trust,
        unit=unit,
        independent=independent,
        heaviness=heaviness,
        dispersion=dispersion,
        prior_count=prior_count,
        neutral_wins=neutral_wins(pairs, fit),
        design_effect=1.0,
    )


def model_among(model: Model, items: Ints) -> tuple[Model, Bools]:
    """The same fit for just these items, numbered anew, and the rows of the pairs between them."""
    indices = np.full(model.pairs.size, -1)
    indices[items] = np.arange(len(items))
    ends = model.pairs.renumbered(indices, len(items)).ends
    rows = ends.min(axis=1) >= 0
    ends, sums, wins = ends[rows], model.pairs.sums[rows], model.neutral_wins[rows]
    sums.flags.writeable = wins.flags.writeable = False
    part = model._replace(
        pairs=Pairs(len(items), ends, sums),
        fit=model.fit.among(items, rows, ends),
        independent=model.independent[rows],
        heaviness=model.heaviness[rows],
        neutral_wins=wins,
    )
    return part, rows


def overlooked_advantage(model: Model) -> float:
    """The advantage of side a, if `model` has none and the pairs surely show a strong one. Otherwise 0."""
    pairs, fit = model.pairs, model.fit
    if model.sided or not trust_in_sides(pairs, model.unit):
        return 0.0
    # This score test is cheap and cautious: the strengths have absorbed some of any advantage.
    surplus, variance = home_surplus(pairs.ends, pairs.sums, model.independent, fit.strengths)
    if abs(surplus) <= max(_SURE_ADVANTAGE * math.sqrt(variance), _STRONG_ADVANTAGE / 2 * variance):
        return 0.0
    weights = np.full(len(pairs.ends), 1 / model.unit)
    advantage = fit_strengths(pairs, weights, fit.prior, advantage=None, start=fit).advantage
    return advantage if abs(advantage) >= _STRONG_ADVANTAGE else 0.0


@compiled
def _effective_counts(sums: Floats, by_importance: bool) -> tuple[float, Floats, Floats]:
    """`Model.unit`, `Model.independent` and `Model.heaviness`."""
    independent, heaviness = np.empty(len(sums)), np.empty(len(sums))
    total = squares = most = 0.0
    for pair in range(len(sums)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        independent[pair] = count / sums[pair, SQUARES] * count if by_importance and sums[pair, SQUARES] else count
        total, squares, most = total + count, squares + sums[pair, SQUARES], max(most, count)
    unit = 1.0
    if by_importance and squares > 0:
        unit = squares / total
    elif total > 0:
        # Where no pair weighs as much as one comparison, the prior would drown them all.
        unit = min(most, 1.0)
    unit = max(unit, 1e-200)
    for pair in range(len(sums)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        heaviness[pair] = min(count / independent[pair] / unit, _MOST_HEAVINESS)
    return unit, independent, heaviness
