"""How sure the Bradley-Terry strengths are.

The covariance is the sandwich H⁻¹JH⁻¹. H is the fit's Hessian, and J the variance of its gradient. J differs from H
where there are ties, rankings, weights of importance or pair effects, and where the true strengths spread wider than
the prior supposes. Both are sums over the pairs that met, so a large board needs only passes over its pairs.
"""

import math

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.model import SIDE
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, TIES, Ends
from streamer.maths.scores import LEAST_VARIANCE, Scores
from streamer.maths.steady.bradley_terry import Fit
from streamer.maths.steady.fit import SteadyFit
from streamer.maths.steady.newton import add_neighbours, centred, dot, prior_times
from streamer.maths.steady.prior import errors_from_learning

# Up to here the covariance is exact. Beyond, it is sampled.
MOST_EXACT_ITEMS = 400
_FEWEST_PROBES, _MOST_PROBES, _PROBE_WORK = 8, 64, 4_000_000
# The solver's tolerance at an autocorrelation of 0 and of 1. The errors that tilt a whole ladder are its largest, and
# the last that the solver finds.
_PROBE_TOLERANCE, _LADDER_TOLERANCE = 1e-5, 1e-8
# An item's own share of ties outweighs the board's after this many comparisons.
_TIE_PRIOR = 20.0
_MOST_VARIANCE = 400.0


def compute_scores(steady: SteadyFit) -> Scores:
    pairs, fit = steady.pairs, steady.fit
    noises, comparisons, independent, net_wins = _noises_and_totals(
        (pairs.ends, pairs.sums, steady.effective_counts, steady.variance_inflation, fit.curvatures),
        (pairs.size, steady.unit, steady.dispersion, steady.prior_count),
    )
    inflation, prior_inflation = _inflations(noises, fit.curvatures, fit.deviations(), fit.information, fit.prior.ridge)
    covariance = None
    if pairs.size <= MOST_EXACT_ITEMS:
        prior = prior_times(fit.graph[:], fit.prior[:], np.eye(pairs.size))
        covariance = _sandwich(pairs.ends, fit.curvatures, noises, prior, prior_inflation, steady.groups)
        variances, own_variances = _read_variances(covariance, fit.information)
    else:
        variances, own_variances = _sampled_variances(fit, noises, prior_inflation)

    shared_errors, coefficient_variances = [], {}
    if steady.sided:
        # What the strengths could equally explain is no evidence of an advantage, and its error is theirs too.
        response, information = fit.side_response()
        coefficient_variances[SIDE] = min(inflation / information, _MOST_VARIANCE)
        shared_errors.append(steady.side_trust * math.sqrt(coefficient_variances[SIDE]) * response)
        own_variances += shared_errors[0] ** 2
    if steady.learned_prior:
        # This error stretches the whole board, and hardly parts neighbours, so it is no part of the own variances.
        shared_errors.append(errors_from_learning(fit))
    for errors in shared_errors:
        variances += errors * errors
        if covariance is not None:
            covariance += errors[:, None] * errors
    return Scores(
        strengths=fit.strengths,
        variances=variances,
        own_variances=own_variances,
        covariance=covariance,
        coefficient_variances=coefficient_variances,
        inflation=inflation,
        comparisons=comparisons,
        independent=independent,
        net_wins=net_wins,
        shared_errors=shared_errors,
    )


def variance_along(steady: SteadyFit, scores: Scores, gradient: Floats) -> float:
    """The variance of the strengths' weighted sum, for weights that add up to zero."""
    if scores.covariance is not None:
        return dot(scores.covariance.ravel(), (gradient[:, None] * gradient).ravel())
    shared = sum(dot(errors, gradient) ** 2 for errors in scores.shared_errors)
    return shared + scores.inflation * dot(gradient, steady.fit.solve(gradient, 1e-5))


@compiled
def _noises_and_totals(
    of_pairs: tuple[Ends, Floats, Floats, Floats, Floats], of_board: tuple[int, float, float, float]
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each pair's entry of J, and `Scores.comparisons`, `independent` and `net_wins`. `SteadyFit` explains the rest."""
    ends, sums, effective_counts, variance_inflation, curvatures = of_pairs
    size, unit, dispersion, prior_count = of_board
    comparisons, independent, net_wins = np.zeros(size), np.zeros(size), np.zeros(size)
    ties, most_ties, weights, squared_weights = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for pair in range(len(ends)):
        won, lost = sums[pair, FIRST_WINS], sums[pair, SECOND_WINS]
        # The share of the pair's weight that the fit kept, given that the pair has an effect of its own.
        kept = 1 / (1 + effective_counts[pair] / prior_count)
        for item, lead in ((ends[pair, 0], won - lost), (ends[pair, 1], lost - won)):
            net_wins[item] += lead
            comparisons[item] += won + lost
            independent[item] += effective_counts[pair] * ((won + lost) / sums[pair, OVERLAP])
            ties[item] += sums[pair, TIES] / unit
            # A tie takes a quarter from the outcomes' variance Σq(1 − q), so this many ties would take it all.
            most_ties[item] += 4 * curvatures[pair] / kept
            weights[item] += effective_counts[pair] * kept
            squared_weights[item] += (effective_counts[pair] * kept) ** 2

    dispersions, unevenness = np.empty(size), np.ones(size)
    for i in range(size):
        tie_share = (ties[i] + _TIE_PRIOR * (1 - dispersion)) / (most_ties[i] + _TIE_PRIOR)
        # An item that has mostly tied keeps half of the board's variance, so that it does not pass for certain.
        dispersions[i] = max(1 - tie_share, dispersion / 2)
        # Pair effects blur a strength only as far as the item has not met the whole field evenly. That is 1
        # less its effective number of rivals, as a share of all other items.
        if squared_weights[i] > 0:
            unevenness[i] = max(1 - weights[i] / squared_weights[i] * weights[i] / (size - 1), 0.0)

    noises = np.empty(len(ends))
    for pair in range(len(ends)):
        i, j, count = ends[pair, 0], ends[pair, 1], sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        kept = 1 / (1 + effective_counts[pair] / prior_count)
        # That share of the pair's variance is sampling noise, which rankings inflate. The rest is its own effect.
        mixture = kept * sums[pair, OVERLAP] / count + (1 - kept) * (unevenness[i] + unevenness[j]) / 2
        noises[pair] = curvatures[pair] * variance_inflation[pair] * mixture * (dispersions[i] + dispersions[j]) / 2
    return noises, comparisons, independent, net_wins


@compiled
def _inflations(
    noises: Floats, curvatures: Floats, deviations: Floats, information: Floats, ridge: float
) -> tuple[float, float]:
    """The ratio of J to H: for the pairs on average, and for the prior."""
    total_noise = total_curvature = ridge
    for pair in range(len(noises)):
        total_noise += noises[pair]
        total_curvature += curvatures[pair]
    # The prior's pull is an error, which is larger than it allows for if the true strengths spread wider.
    true_variance = 0.0
    for i in range(len(deviations)):
        true_variance += (deviations[i] ** 2 + 1 / information[i]) / len(deviations)
    return total_noise / total_curvature, max(1.0, ridge * true_variance)


@compiled
def _sandwich(
    ends: Ends, curvatures: Floats, noises: Floats, prior: Floats, prior_inflation: float, groups: Ints
) -> Floats:
    """H⁻¹JH⁻¹ for strengths that are centred in each group. `prior` is the prior's part of H."""
    size, scale = len(groups), 0.0
    sizes = np.zeros(size)
    for i in range(size):
        sizes[groups[i]] += 1
        scale = max(scale, prior[i, i])
    for pair in range(len(ends)):
        scale = max(scale, curvatures[pair])

    # `inverse` holds H / scale, whose entries are at most about 1, until it is inverted. `product` becomes JH⁻¹.
    inverse, product = np.empty((size, size)), np.empty((size, size))
    for i in range(size):
        for j in range(size):
            mean_weight = 1 / sizes[groups[i]] if groups[i] == groups[j] else 0.0
            # No result depends on a group's mean, so any curvature may stand there. This one keeps H well conditioned.
            inverse[i, j] = prior[i, j] / scale + mean_weight
            # J is `prior_inflation` times H, plus what the pairs differ by. The first part times H⁻¹ only centres.
            product[i, j] = prior_inflation * ((1.0 if i == j else 0.0) - mean_weight)
    for pair in range(len(ends)):
        i, j, entry = ends[pair, 0], ends[pair, 1], curvatures[pair] / scale
        inverse[i, i] += entry
        inverse[j, j] += entry
        inverse[i, j] -= entry
        inverse[j, i] -= entry
    _invert(inverse)

    for pair in range(len(ends)):
        i, j, entry = ends[pair, 0], ends[pair, 1], (noises[pair] - prior_inflation * curvatures[pair]) / scale
        for k in range(size):
            pull = entry * (inverse[i, k] - inverse[j, k])
            product[i, k] += pull
            product[j, k] -= pull
    covariance = np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            _add_multiple(covariance[i, : i + 1], inverse[i, j] / scale, product[j, : i + 1])
        for j in range(i):
            covariance[j, i] = covariance[i, j]
    return covariance


@inlined
def _invert(matrix: Floats) -> None:
    """Gauss-Jordan in place, which needs no pivoting on a positive definite matrix.

    By hand, since a library's result depends on its threads, and its overhead exceeds a small board's work.
    """
    for k in range(len(matrix)):
        pivot, matrix[k, k] = matrix[k, k], 1.0
        for j in range(len(matrix)):
            matrix[k, j] /= pivot
        for i in range(len(matrix)):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                _add_multiple(matrix[i], -factor, matrix[k])


@inlined
def _add_multiple(row: Floats, factor: float, other: Floats) -> None:
    for column in range(len(row)):
        row[column] += factor * other[column]


@compiled
def _read_variances(covariance: Floats, information: Floats) -> tuple[Floats, Floats]:
    """Both kinds. An own variance is measured from the well-known items, which a newcomer does not shake."""
    size, total, common = len(covariance), 0.0, 0.0
    variances, own_variances = np.empty(size), np.empty(size)
    for i in range(size):
        total += information[i]
    for i in range(size):
        own_variances[i] = 0.0
        for j in range(size):
            own_variances[i] += covariance[i, j] * (information[j] / total)
        common += own_variances[i] * (information[i] / total)
    for i in range(size):
        own = (covariance[i, i] - 2 * own_variances[i] + common) / (1 - information[i] / total)
        own_variances[i] = min(max(own, LEAST_VARIANCE), _MOST_VARIANCE)
        variances[i] = min(max(covariance[i, i], LEAST_VARIANCE), _MOST_VARIANCE)
    return variances, own_variances


def _sampled_variances(fit: Fit, noises: Floats, prior_inflation: float) -> tuple[Floats, Floats]:
    """Both kinds of variance.

    An item's error is its own noise, which is known exactly, plus the mean error of its rivals. Only that second
    part is sampled, by solving H for gradients drawn with the variance J.
    """
    (ends, shares, groups), (ridge, autocorrelation, centre_ridge), size = fit.graph, fit.prior, len(fit.strengths)
    probes = min(max(_PROBE_WORK // (len(ends) + 2 * size), _FEWEST_PROBES), _MOST_PROBES)

    def item_noise(first_draw: int, variance: float) -> Floats:
        bits = _random_bits(2 * np.arange(first_draw, first_draw + size) + 1)[:, None] >> np.arange(probes) & 1
        return centred(groups, np.where(bits, 1.0, -1.0)) * math.sqrt(prior_inflation * variance)

    gradients = _pair_noise(ends, noises, _random_bits(2 * np.arange(len(ends))), size, probes)
    deviations = item_noise(0, ridge)
    gradients += deviations + item_noise(size, centre_ridge)
    add_neighbours(ends, shares[1], shares[0], -autocorrelation, deviations, gradients)
    errors = fit.solve(gradients, _PROBE_TOLERANCE ** (1 - autocorrelation) * _LADDER_TOLERANCE**autocorrelation)
    from_rivals = errors - gradients / fit.information[:, None]

    excess = noises - prior_inflation * fit.curvatures
    own_noise = prior_inflation * fit.information + sum(np.bincount(end, excess, size) for end in ends.T)

    def measured_from(weights: Floats | None) -> Floats:
        sampled = ((from_rivals - np.average(errors, axis=0, weights=weights)) ** 2).mean(axis=1)
        return np.asarray(own_noise / fit.information / fit.information + sampled).clip(LEAST_VARIANCE, _MOST_VARIANCE)

    return measured_from(None), measured_from(fit.information)


def _random_bits(seeds: Ints) -> Ints:
    """SplitMix64, spelled out so that no library can change them."""
    bits = (seeds + 1).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return (bits ^ bits >> np.uint64(31)).astype(np.int64)


@compiled
def _pair_noise(ends: Ends, noises: Floats, bits: Ints, size: int, probes: int) -> Floats:
    """A column for each probe, with the pairs' part of J for its variance. A pair's bits are its signs."""
    gradients = np.zeros((size, probes))
    for pair in range(len(ends)):
        deviation = math.sqrt(noises[pair])
        for probe in range(probes):
            noise = deviation * (2 * (bits[pair] >> probe & 1) - 1)
            gradients[ends[pair, 0], probe] += noise
            gradients[ends[pair, 1], probe] -= noise
    return gradients
