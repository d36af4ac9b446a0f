"""Learning the prior on strengths from the results, by empirical Bayes.

Where rivals are drawn at random, an item is best pulled towards the board's mean. On a ladder, in divisions or under
matchmaking that would flatten the board, because few results hold its distant ends apart. There an item is pulled
towards its own rivals. One autoregressive prior spans both cases, so nothing has to choose between them.
"""

import math

import numpy as np

from streamer.maths.arrays import Floats, ramp
from streamer.maths.bradley_terry import Fit, Prior, dot, fit_strengths
from streamer.maths.compiled import compiled
from streamer.maths.pairs import Ends, Pairs

# The first fit has a weak pull towards rivals, which flattens nothing, so that it can show the board's shape.
_FIRST_RIDGE = 0.15
# A fixed number of rounds is a smooth function of the results. Running to convergence could jump between two optima.
_ROUNDS = 4
# The variance is estimated as if this many more items had been seen, each 1 in log-odds from where it was expected.
_PSEUDO_ITEMS = 5.0
_LEAST_RIDGE, MOST_LEARNED_RIDGE = 0.01, 1.5
# The slopes of strengths on rivals' strengths that give an autocorrelation of 0 and of 1. Noise alone gives a small
# slope, and on a ladder anything short of 1 flattens the board.
_UNMATCHED_SLOPE, _MATCHED_SLOPE = 0.15, 0.95
# Added to the squares of the rivals' strengths, so that there is no slope where those hardly differ.
_SLOPE_PENALTY = 2.0
# A pull towards rivals hardly holds a league that won its only game against the rest. So the whole board is also
# pulled towards its mean, with a penalty of about this many squared standard deviations in all.
_CENTRE_PENALTY = 2.0


def fit_with_learned_prior(pairs: Pairs, weights: Floats, advantage: float | None) -> Fit:
    """Its strengths are close to the posterior's means. The mode would understate wide gaps where results are few."""
    first = Prior(_FIRST_RIDGE, 1.0, _CENTRE_PENALTY * _FIRST_RIDGE / max(pairs.size, 1))
    fit = fit_strengths(pairs, weights, first, advantage, roughly=True)
    for turn in range(1, _ROUNDS + 1):
        prior = _reestimated(fit)
        # Matched rivals share part of their error, which then does not blur the gap between them.
        attenuation = _attenuation(pairs.ends, (1 - prior.autocorrelation / 2) / fit.information)
        fit = fit_strengths(
            pairs, weights, prior, advantage, start=fit, attenuation=attenuation, roughly=turn < _ROUNDS
        )
    return fit


def errors_from_learning(fit: Fit) -> Floats:
    """How far each strength would move with the ridge off by a standard error, and no pull towards the centre."""
    reliabilities = 1 - fit.prior.ridge / fit.information
    # Twice the variance that known reliabilities would leave, since a wider board also makes them lower.
    log_ridge_variance = 4 / (dot(reliabilities, reliabilities) + _PSEUDO_ITEMS)
    strengths = fit.strengths.reshape(-1, 1)
    pull = math.sqrt(log_ridge_variance) * fit.prior_times(strengths) + fit.prior.centre_ridge * strengths
    return fit.solve(pull, 1e-7).ravel()


def _reestimated(fit: Fit) -> Prior:
    rivals = fit.graph.rival_means(fit.strengths)
    slope = dot(fit.strengths, rivals) / (dot(rivals, rivals) + _SLOPE_PENALTY)
    autocorrelation = ramp(slope, _UNMATCHED_SLOPE, _MATCHED_SLOPE)
    variance = _variance(fit.strengths - autocorrelation * rivals, fit.information, 1 / fit.prior.ridge)
    variance = min(max(variance, 1 / MOST_LEARNED_RIDGE), 1 / _LEAST_RIDGE)
    squares = dot(fit.strengths, fit.strengths) + variance * max(len(rivals), 1)
    return Prior(1 / variance, autocorrelation, autocorrelation * _CENTRE_PENALTY / squares)


@compiled
def _variance(deviations: Floats, information: Floats, variance: float) -> float:
    """One step of Fisher scoring from the `variance` that gave these deviations."""
    excess, weight = _PSEUDO_ITEMS * (1 - variance), _PSEUDO_ITEMS
    for i in range(len(deviations)):
        # The share of an item's information that does not come from its own prior.
        reliability = 1 - 1 / (variance * information[i])
        excess += deviations[i] ** 2 - variance * reliability
        weight += reliability**2
    return variance + excess / weight


@compiled
def _attenuation(ends: Ends, variances: Floats) -> Floats:
    """Averaging a chance over a normal error in the gap shortens the gap by this, in the probit approximation."""
    factors = np.empty(len(ends))
    for pair in range(len(ends)):
        variance = variances[ends[pair, 0]] + variances[ends[pair, 1]]
        factors[pair] = 1 / math.sqrt(1 + math.pi / 8 * variance)
    return factors
