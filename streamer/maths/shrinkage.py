"""Shrinking each pair towards Bradley-Terry, by an amount that is learned from the pairs themselves.

Bradley-Terry pools all pairs, and is wrong where a pair has an effect of its own. A pair's own win share is right in
the end, and noisy until then. So each pair's true chance is taken to scatter around the model's, as in a
beta-binomial with correlation ρ. The fit's residuals tell ρ, which makes the model worth K comparisons of any pair.
`docs/estimate.md` gives the steps and what they were measured to gain.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.bradley_terry import Fit, dot, fit_strengths, side_response
from streamer.maths.compiled import compiled, inlined
from streamer.maths.components import connected_groups, groups_among
from streamer.maths.pairs import (
    FIRST_AT_HOME,
    FIRST_WINS,
    HOME_LEAD,
    SECOND_AT_HOME,
    SECOND_WINS,
    SQUARES,
    TIES,
    Ends,
    Pairs,
)

# A normal prior on strengths with a standard deviation of 1, which is widened if they surely spread further.
USUAL_RIDGE, _LEAST_RIDGE = 1.0, 0.1
# Rivals are taken to be matched if their squared gaps are below this share of those between any two items. Most
# items need this many comparisons to show it. Each then has so many ties for its prior, which inform like the ridge.
_MATCHED_SPREAD, _FEWEST_TO_MATCH, _PRIOR_TIES, _LOCAL_RIDGE = 0.7, 8.0, 3.0, 0.003
_CORRELATIONS = np.geomspace(1e-4, 0.5, 30)
# The gain in log-likelihood that pair effects must show. Large ones need more: a few upsets can mimic them.
_LEAST_GAIN, _GAIN_PER_CORRELATION = 2.0, 10.0
_MOST_LEVERAGE = 0.9
_LEAST_DISPERSION = 0.2
# Beyond this every interval is as wide as it gets, and more would overflow.
_MOST_HEAVINESS = 1e12
# Pairs are pooled by their count, eight classes to a doubling, so that the search for ρ does not visit each.
_CLASSES, _CLASSES_PER_DOUBLING = 320, 8
# A side that wins less of the decided comparisons than this is the loser's column, and no side at all.
_LEAST_SIDE_SHARE = 0.01
# About what four comparisons on changing sides give.
_LEAST_SIDE_INFORMATION = 1.0
# An advantage that is not being fitted is worth a word from 55 wins in 100, and four standard errors.
_STRONG_ADVANTAGE, _SURE_ADVANTAGE = 0.2, 4.0


class Model(NamedTuple):
    pairs: Pairs
    fit: Fit
    sided: bool
    """Whether `fit` has an advantage for side a."""
    unit: float
    """The weight that counts as one comparison in the fit."""
    independent: Floats
    """For each pair, how many comparisons of weight 1 its own are worth."""
    heaviness: Floats
    """For each pair, how many comparisons of the fit one independent one stands for."""
    has_sides: bool
    """Whether side a and side b both win at times."""
    dispersion: float
    """φ: the variance of an outcome against q(1 − q). Ties make it less than 1."""
    prior_count: float
    """K: how many comparisons of a pair the model is worth. Infinite where pairs show no effects of their own."""
    neutral_wins: Floats
    """Both items' wins in each pair, less what the sides account for."""
    groups: Ints
    """Items that no chain of comparisons links have different labels. The first item's is 0."""
    design_effect: float
    """The mean factor by which `heaviness` allows for voters who vote often."""


def fit_model(pairs: Pairs, ridge: float = 0.0, by_importance: bool = False, sided: bool = False) -> Model:
    """A `ridge` of 0 is learned. `by_importance` reads a weight as how much an event matters, not how often it came."""
    rows = len(pairs.ends)
    independent, heaviness, weights = np.empty(rows), np.empty(rows), np.empty(rows)
    unit, has_sides = _weigh(pairs.sums, by_importance, independent, heaviness, weights)
    sided, no_ties = sided and has_sides, np.empty(0)
    fit = fit_strengths(pairs, weights, ridge or USUAL_RIDGE, sided, None, no_ties, False)
    if sided and not _tells_sides_from_strengths(pairs, fit):
        sided, fit = False, fit_strengths(pairs, weights, ridge or USUAL_RIDGE, False, None, no_ties, False)
    if not ridge:
        fit = _with_learned_prior(pairs, independent, weights, fit, sided)
    wins = _neutral_wins(pairs, fit) if sided else pairs.sums
    dispersion, prior_count = _learn_prior_count(
        pairs.ends, pairs.sums, wins, independent, unit, fit.strengths, fit.information, fit.curvatures, fit.prior_ties
    )
    if prior_count < math.inf:
        # A pair with an effect of its own says only so much about strengths, however often it meets.
        weights *= prior_count / (independent + prior_count)
        fit = fit_strengths(pairs, weights, min(fit.ridge, ridge or USUAL_RIDGE), sided, fit, fit.prior_ties, False)
        wins = _neutral_wins(pairs, fit) if sided else pairs.sums
    return Model(
        pairs,
        fit,
        sided,
        unit,
        independent,
        heaviness,
        has_sides,
        dispersion,
        prior_count,
        wins,
        connected_groups(pairs),
        1.0,
    )


def model_among(model: Model, items: Ints) -> tuple[Model, Bools]:
    """The same fit for just these items, numbered anew, and the rows of the pairs between them."""
    indices = np.full(model.pairs.size, -1)
    indices[items] = np.arange(len(items))
    _, ends, sums = model.pairs.renumbered(indices, len(items))
    rows, fit = ends.min(axis=1) >= 0, model.fit
    sums, wins = sums[rows], model.neutral_wins[rows]
    sums.flags.writeable = wins.flags.writeable = False
    fit = fit._replace(
        strengths=fit.strengths[items],
        information=fit.information[items],
        curvatures=fit.curvatures[rows],
        prior_ties=fit.prior_ties[rows] if len(fit.prior_ties) else fit.prior_ties,
        side_coupling=fit.side_coupling[items],
    )
    part = model._replace(
        pairs=Pairs(len(items), ends[rows], sums),
        fit=fit,
        independent=model.independent[rows],
        heaviness=model.heaviness[rows],
        neutral_wins=wins,
        groups=groups_among(model.groups, items),
    )
    return part, rows


def overlooked_advantage(model: Model) -> float:
    """The advantage of side a, if `model` has none and the pairs surely show a strong one. Otherwise 0."""
    if model.sided or not model.has_sides:
        return 0.0
    pairs, fit = model.pairs, model.fit
    # This score test is cheap and cautious: the strengths have absorbed some of any advantage.
    surplus, variance = _home_surplus(pairs.ends, pairs.sums, model.independent, fit.strengths)
    if abs(surplus) <= max(_SURE_ADVANTAGE * math.sqrt(variance), _STRONG_ADVANTAGE / 2 * variance):
        return 0.0
    weights = np.full(len(pairs.ends), 1 / model.unit)
    advantage = fit_strengths(pairs, weights, fit.ridge, True, fit, fit.prior_ties, False).advantage
    return advantage if abs(advantage) >= _STRONG_ADVANTAGE else 0.0


def _tells_sides_from_strengths(pairs: Pairs, fit: Fit) -> bool:
    """It cannot where an item keeps to one side, as a baseline does. The prior alone would then split the two."""
    response, information = side_response(pairs.ends, fit)
    return information - fit.ridge * (1 + dot(response, response)) > _LEAST_SIDE_INFORMATION


def _with_learned_prior(pairs: Pairs, independent: Floats, weights: Floats, usual: Fit, sided: bool) -> Fit:
    """`usual` pulls every item towards the board's mean, which is right if rivals are drawn without regard to strength.

    On a ladder, in divisions or under matchmaking it would flatten the board, because few results hold the distant
    ends apart. There each item is pulled towards its own rivals instead, by a few ties with them.
    """
    prior_ties = np.empty(len(weights))
    if _spread_prior_ties(pairs.ends, independent, pairs.size, prior_ties):
        local = fit_strengths(pairs, weights, _LOCAL_RIDGE, sided, usual, prior_ties, True)
        if _spread_among_rivals(pairs.ends, independent, local.strengths) < _MATCHED_SPREAD:
            return fit_strengths(pairs, weights, _LOCAL_RIDGE, sided, local, prior_ties, False)
    wider = _ridge_for(usual.strengths, usual.information)
    return fit_strengths(pairs, weights, wider, sided, usual, usual.prior_ties, False) if wider < USUAL_RIDGE else usual


@compiled
def _spread_prior_ties(ends: Ends, independent: Floats, size: int, prior_ties: Floats) -> bool:
    """Shares out each item's prior ties among its pairs. Returns whether the board could show matchmaking."""
    totals, least = np.zeros(size), np.inf
    for pair in range(len(ends)):
        totals[ends[pair, 0]] += independent[pair]
        totals[ends[pair, 1]] += independent[pair]
        least = min(least, independent[pair])
    total = enough = 0.0
    for item in range(size):
        total, enough = total + totals[item] / 2, enough + (totals[item] >= _FEWEST_TO_MATCH)
    if 2 * enough <= size or (2 * len(ends) == size * (size - 1) and 4 * least * len(ends) >= total):
        return False
    for pair in range(len(ends)):
        prior_ties[pair] = _PRIOR_TIES * independent[pair] / min(totals[ends[pair, 0]], totals[ends[pair, 1]])
    return True


@compiled
def _spread_among_rivals(ends: Ends, independent: Floats, strengths: Floats) -> float:
    """The mean squared gap between rivals, against that between any two who take part."""
    total = mean = gaps = squares = 0.0
    for pair in range(len(ends)):
        first, second, count = strengths[ends[pair, 0]], strengths[ends[pair, 1]], independent[pair]
        total, mean = total + count, mean + count * (first + second) / 2
        gaps, squares = gaps + count * (first - second) ** 2, squares + count * (first**2 + second**2)
    squares -= 2 * mean * (mean / total)
    return gaps / squares if squares > 1e-9 * total else 1.0


def _neutral_wins(pairs: Pairs, fit: Fit) -> Floats:
    return _without_sides(pairs.ends, pairs.sums, fit.strengths, fit.advantage)


@compiled
def _without_sides(ends: Ends, sums: Floats, strengths: Floats, advantage: float) -> Floats:
    both = np.empty((len(ends), 2))
    for pair in range(len(ends)):
        gap, wins = strengths[ends[pair, 0]] - strengths[ends[pair, 1]], sums[pair, FIRST_WINS]
        count = wins + sums[pair, SECOND_WINS]
        for column, shift in ((FIRST_AT_HOME, advantage), (SECOND_AT_HOME, -advantage)):
            wins -= sums[pair, column] * (math.tanh((gap + shift) / 2) - math.tanh(gap / 2)) / 2
        both[pair, FIRST_WINS] = min(max(wins, 0.0), count)
        both[pair, SECOND_WINS] = count - both[pair, FIRST_WINS]
    # This makes it read-only like the sums that it stands in for, or numba would compile its readers twice.
    return both if len(ends) else sums


@compiled
def _weigh(
    sums: Floats, by_importance: bool, independent: Floats, heaviness: Floats, weights: Floats
) -> tuple[float, bool]:
    """Fills `Model.independent`, `Model.heaviness` and the fit's weights.

    Returns the unit, and whether both sides ever win.
    """
    total = squares = most = decided = lead = 0.0
    for pair in range(len(sums)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        independent[pair] = count / sums[pair, SQUARES] * count if by_importance and sums[pair, SQUARES] else count
        total, squares, most = total + count, squares + sums[pair, SQUARES], max(most, count)
        decided += (sums[pair, FIRST_AT_HOME] + sums[pair, SECOND_AT_HOME]) * (1 - sums[pair, TIES] / count)
        lead += sums[pair, HOME_LEAD]
    # Where no pair weighs as much as one comparison, the ridge would drown them all.
    unit = (squares / total if by_importance and squares else min(most, 1.0)) if total else 1.0
    unit = max(unit, 1e-200)
    for pair in range(len(sums)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        heaviness[pair], weights[pair] = min(count / independent[pair] / unit, _MOST_HEAVINESS), 1 / unit
    return unit, decided - abs(lead) > 2 * _LEAST_SIDE_SHARE * decided > 0


@compiled
def _ridge_for(strengths: Floats, information: Floats) -> float:
    """The usual ridge, unless the strengths that it gave spread two standard errors wider than it supposes."""
    determined = squares = 0.0
    for i in range(len(strengths)):
        determined, squares = determined + max(1 - USUAL_RIDGE / information[i], 0.0), squares + strengths[i] ** 2
    if USUAL_RIDGE * squares <= determined + 2 * math.sqrt(2 * determined):
        return USUAL_RIDGE
    # MacKay's update goes about half way, since the strengths were shrunk. Taking it twice saves the refits.
    return max(USUAL_RIDGE * (determined / squares / USUAL_RIDGE) ** 2, _LEAST_RIDGE)


@compiled
def _learn_prior_count(
    ends: Ends,
    sums: Floats,
    wins: Floats,
    independent: Floats,
    unit: float,
    strengths: Floats,
    information: Floats,
    curvatures: Floats,
    prior_ties: Floats,
) -> tuple[float, float]:
    """φ and K."""
    # A row sums, over pairs of a like count, 1 − leverage, and that times z² and times n − 1.
    classes, used = np.zeros((_CLASSES, 3)), 0
    ties = spread = 0.0
    for pair in range(len(ends)):
        i, j, count = ends[pair, 0], ends[pair, 1], wins[pair, FIRST_WINS] + wins[pair, SECOND_WINS]
        added = prior_ties[pair] * unit if len(prior_ties) else 0.0
        curvature = curvatures[pair] * (count / (count + added))
        ties, spread = ties + sums[pair, TIES] / unit, spread + curvature
        if independent[pair] <= 1 or curvature <= 0:
            continue
        free = 1 - min(_MOST_LEVERAGE, curvatures[pair] * (1 / information[i] + 1 / information[j]))
        miss = (wins[pair, FIRST_WINS] + added / 2) / (count + added) - 1 / (1 + math.exp(strengths[j] - strengths[i]))
        number = min(int(math.log2(independent[pair]) * _CLASSES_PER_DOUBLING), _CLASSES - 1)
        row, used = classes[number], max(used, number + 1)
        row[0] += free
        row[1] += miss * miss * independent[pair] * (count / unit / curvature)
        row[2] += free * (independent[pair] - 1)
    # As if four more comparisons had been decided, so that a few ties do not pass for certainty.
    dispersion = max(_LEAST_DISPERSION, 1 - ties / (4 * spread + 4))

    best, least = 0.0, _deviance(classes[:used], dispersion, 0.0) - 2 * _LEAST_GAIN
    for correlation in _CORRELATIONS:
        deviance = _deviance(classes[:used], dispersion, correlation) + 2 * _GAIN_PER_CORRELATION * correlation
        if deviance < least:
            best, least = correlation, deviance
    return dispersion, dispersion * (1 - best) / best if best else math.inf


@inlined
def _deviance(classes: Floats, dispersion: float, correlation: float) -> float:
    total = 0.0
    for row in range(len(classes)):
        if classes[row, 0]:
            variance = dispersion + correlation * classes[row, 2] / classes[row, 0]
            total += classes[row, 0] * math.log(variance) + classes[row, 1] / variance
    return total


@compiled
def _home_surplus(ends: Ends, sums: Floats, independent: Floats, strengths: Floats) -> tuple[float, float]:
    """How many more comparisons side a won than the strengths expect, and the variance of that."""
    surplus = variance = 0.0
    for pair in range(len(ends)):
        first, second = sums[pair, FIRST_AT_HOME], sums[pair, SECOND_AT_HOME]
        if first + second:
            worth = independent[pair] / (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS])
            chance = 1 / (1 + math.exp(strengths[ends[pair, 1]] - strengths[ends[pair, 0]]))
            surplus += worth * (sums[pair, HOME_LEAD] / 2 - (first - second) * (chance - 0.5))
            variance += worth * (first + second) * chance * (1 - chance)
    return surplus, variance
