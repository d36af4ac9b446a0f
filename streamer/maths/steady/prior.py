"""Learning the prior on strengths from the results, by empirical Bayes.

Where rivals are drawn at random, an item is best pulled towards the board's mean. On a ladder, in divisions or under
matchmaking that would flatten the board, because few results hold its distant ends apart. There an item is pulled
towards its own rivals. One autoregressive prior spans both cases, so nothing has to choose between them.
"""

import math

import numpy as np

from streamer.maths.arrays import Floats
from streamer.maths.compiled import compiled
from streamer.maths.pairs import Ends, Pairs
from streamer.maths.steady.bradley_terry import Fit, Prior, fit_strengths
from streamer.maths.steady.newton import prior_times
from streamer.maths.steady.schedule import most_autocorrelation

# The first fit has a weak pull towards rivals, which flattens nothing, so that it can show the board's shape.
_FIRST_RIDGE = 0.15
# A fixed number of rounds is a smooth function of the results. Running to convergence could jump between two optima.
_ROUNDS = 4
# The variance is estimated as if this many more items had been seen, each 1 in log-odds from where it was expected.
_PSEUDO_ITEMS = 5.0
_LEAST_RIDGE, MOST_LEARNED_RIDGE = 0.01, 1.5
# The slopes of strengths on rivals' strengths that give an autocorrelation of 0 and of 1. Noise alone gives a small
# slope, and on a ladder anything short of 1 flattens the board.
_UNMATCHED_SLOPE, _MATCHED_SLOPE = 0.15, 0.92
# Added to the squares of the rivals' strengths, so that there is no slope where those hardly differ.
_SLOPE_PENALTY, _RELATIVE_SLOPE_PENALTY = 2.0, 0.03
# A pull towards rivals hardly holds a league that won its only game against the rest. So the whole board is also
# pulled towards its mean, with a penalty of about this many squared standard deviations in all.
_CENTRE_PENALTY = 2.0


def fit_with_learned_prior(pairs: Pairs, weights: Floats, advantage: float | None) -> Fit:
    """Its strengths are close to the posterior's means. The mode would understate wide gaps where results are few."""
    limit = most_autocorrelation(pairs, weights)
    first = Prior(_FIRST_RIDGE, limit, _CENTRE_PENALTY * _FIRST_RIDGE / max(pairs.size, 1))
    fit = fit_strengths(pairs, weights, first, advantage, roughly=True)
    for turn in range(1, _ROUNDS + 1):
        prior = Prior(*_reestimated(fit.strengths, fit.rival_means, fit.information, fit.prior.ridge, limit))
        start = fit._replace(attenuation=_attenuation(pairs.ends, fit.information, prior.autocorrelation))
        fit = fit_strengths(pairs, weights, prior, advantage, start, roughly=turn < _ROUNDS)
    return fit


def errors_from_learning(fit: Fit) -> Floats:
    """How far each strength would move with the ridge off by a standard error, and no pull towards the centre."""
    ridge, autocorrelation, centre_ridge = fit.prior
    error = _relative_error_of_ridge(fit.information, ridge)
    change = Prior(error * ridge, autocorrelation, (error + 1) * centre_ridge)
    return fit.solve(prior_times(fit.graph[:], change[:], fit.strengths[:, None]).ravel(), 1e-4)


@compiled
def _relative_error_of_ridge(information: Floats, ridge: float) -> float:
    weight = _PSEUDO_ITEMS
    for each in information:
        weight += (1 - ridge / each) ** 2
    # Twice the variance that known reliabilities would leave, since a wider board also makes them lower.
    return math.sqrt(4 / weight)


@compiled
def _reestimated(
    strengths: Floats, rivals: Floats, information: Floats, ridge: float, limit: float
) -> tuple[float, float, float]:
    """The fields of the next prior, from a fit with this `ridge`. The autocorrelation is at most `limit`."""
    squares = products = rival_squares = 0.0
    for i in range(len(strengths)):
        squares += strengths[i] * strengths[i]
        products += strengths[i] * rivals[i]
        rival_squares += rivals[i] * rivals[i]
    slope = products / (rival_squares + _SLOPE_PENALTY + _RELATIVE_SLOPE_PENALTY * squares)
    autocorrelation = (slope - _UNMATCHED_SLOPE) / (_MATCHED_SLOPE - _UNMATCHED_SLOPE)
    autocorrelation = min(max(autocorrelation, 0.0), limit)

    # One step of Fisher scoring for the variance of the deviations. `excess` is the score and `weight` the
    # Fisher information, both times twice the squared variance.
    variance = 1 / ridge
    excess, weight = _PSEUDO_ITEMS * (1 - variance), _PSEUDO_ITEMS
    for i in range(len(strengths)):
        deviation = strengths[i] - autocorrelation * rivals[i]
        # The share of an item's information that does not come from its own prior.
        reliability = 1 - ridge / information[i]
        excess += deviation * deviation - variance * reliability
        weight += reliability * reliability
    variance = min(max(variance + excess / weight, 1 / MOST_LEARNED_RIDGE), 1 / _LEAST_RIDGE)

    # The penalty is spread over the board's sum of squares. At an autocorrelation of 0 the ridge already centres.
    centre_ridge = autocorrelation * _CENTRE_PENALTY / (squares + variance * max(len(strengths), 1))
    return 1 / variance, autocorrelation, centre_ridge


@compiled
def _attenuation(ends: Ends, information: Floats, autocorrelation: float) -> Floats:
    """Averaging a chance over a normal error in the gap shortens the gap by this, in the probit approximation."""
    # Matched rivals share part of their error, which then does not blur the gap between them.
    unshared, factors = 1 - autocorrelation / 2, np.empty(len(ends))
    for pair in range(len(ends)):
        variance = unshared / information[ends[pair, 0]] + unshared / information[ends[pair, 1]]
        factors[pair] = 1 / math.sqrt(1 + math.pi / 8 * variance)
    return factors
