"""Learning the prior on strengths from the results, by empirical Bayes.

Where rivals are drawn at random, an item is best pulled towards the board's mean. On a ladder, in divisions or under
matchmaking that would flatten the board, because few results hold its distant ends apart. There an item is pulled
towards its own rivals. One autoregressive prior spans both cases, so nothing has to choose between them.
"""

import math

import numpy as np

from streamer.maths.arrays import Floats, ramp
from streamer.maths.compiled import compiled
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS, Ends, Pairs
from streamer.maths.steady.bradley_terry import Fit, Prior, dot, fit_strengths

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
# Where rivals have hardly played anyone else, any results look matched. So the autocorrelation is held to 0 at the
# first of these numbers of other comparisons, and is free from the second.
_OTHER_COMPARISONS = 1.5, 4.5
# A pull towards rivals hardly holds a league that won its only game against the rest. So the whole board is also
# pulled towards its mean, with a penalty of about this many squared standard deviations in all.
_CENTRE_PENALTY = 2.0


def fit_with_learned_prior(pairs: Pairs, weights: Floats, advantage: float | None) -> Fit:
    """Its strengths are close to the posterior's means. The mode would understate wide gaps where results are few."""
    most_autocorrelation = ramp(_other_comparisons(pairs.ends, pairs.sums, weights, pairs.size), *_OTHER_COMPARISONS)
    first = Prior(_FIRST_RIDGE, most_autocorrelation, _CENTRE_PENALTY * _FIRST_RIDGE / max(pairs.size, 1))
    fit = fit_strengths(pairs, weights, first, advantage, roughly=True)
    for turn in range(1, _ROUNDS + 1):
        rivals = fit.graph.rival_means(fit.strengths)
        prior = Prior(*_reestimated(fit.strengths, rivals, fit.information, fit.prior.ridge, most_autocorrelation))
        attenuation = _attenuation(pairs.ends, fit.information, prior.autocorrelation)
        roughly = turn < _ROUNDS
        fit = fit_strengths(pairs, weights, prior, advantage, start=fit, attenuation=attenuation, roughly=roughly)
    return fit


def errors_from_learning(fit: Fit) -> Floats:
    """How far each strength would move with the ridge off by a standard error, and no pull towards the centre."""
    reliabilities = 1 - fit.prior.ridge / fit.information
    # Twice the variance that known reliabilities would leave, since a wider board also makes them lower.
    log_ridge_variance = 4 / (dot(reliabilities, reliabilities) + _PSEUDO_ITEMS)
    strengths = fit.strengths.reshape(-1, 1)
    pull = math.sqrt(log_ridge_variance) * fit.prior_times(strengths) + fit.prior.centre_ridge * strengths
    return fit.solve(pull, 1e-4).ravel()


@compiled
def _other_comparisons(ends: Ends, sums: Floats, weights: Floats, size: int) -> float:
    """How many more comparisons an item has, on average over the comparisons that it takes part in."""
    counts, total = np.zeros(size), 0.0
    for pair in range(len(ends)):
        count = weights[pair] * (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS])
        counts[ends[pair, 0]] += count
        counts[ends[pair, 1]] += count
        total += 2 * count
    mean = 0.0
    for count in counts:
        mean += count * (count / total)
    return mean - 1


@compiled
def _reestimated(
    strengths: Floats, rivals: Floats, information: Floats, ridge: float, most_autocorrelation: float
) -> tuple[float, float, float]:
    """The fields of the next prior, from a fit with this `ridge`. `rivals` has each item's rivals' mean strength."""
    squares = products = rival_squares = 0.0
    for i in range(len(strengths)):
        squares += strengths[i] * strengths[i]
        products += strengths[i] * rivals[i]
        rival_squares += rivals[i] * rivals[i]
    slope = products / (rival_squares + _SLOPE_PENALTY + _RELATIVE_SLOPE_PENALTY * squares)
    autocorrelation = (slope - _UNMATCHED_SLOPE) / (_MATCHED_SLOPE - _UNMATCHED_SLOPE)
    autocorrelation = min(max(autocorrelation, 0.0), most_autocorrelation)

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
