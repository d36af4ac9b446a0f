"""How sure the Bradley-Terry strengths are, and the ranks that they leave open.

The covariance is the sandwich H⁻¹JH⁻¹. H is the fit's Hessian, and J the variance of its gradient. J differs from H
where there are ties, rankings, weights of importance or pair effects, and where the true strengths spread wider than
the prior supposes. Both are sums over the pairs that met, so a large board needs only passes over its pairs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.bradley_terry import Fit, dot
from streamer.maths.compiled import compiled, inlined
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, TIES, Ends
from streamer.maths.prior import errors_from_learning
from streamer.maths.shrinkage import Model

# A little over 1.96, since the variances are themselves estimates.
Z_95 = 2.0
# Elo's scale: 400 points are odds of 10 to 1.
POINTS_PER_LOG_ODDS = 400 / math.log(10)
MEAN_SCORE = 1000.0

# Up to here the covariance is exact. Beyond, it is sampled.
MOST_EXACT_ITEMS = 400
_FEWEST_PROBES, _MOST_PROBES, _PROBE_WORK = 8, 64, 4_000_000
# Tight, because the errors that tilt a whole ladder are the largest, and the last that the solver finds.
_PROBE_TOLERANCE = 1e-8
# An item's own share of ties outweighs the board's after this many comparisons.
_TIE_PRIOR = 20.0
_LEAST_VARIANCE, _MOST_VARIANCE = 1e-18, 400.0
_VARIANCE_CLASSES_PER_DOUBLING = 4


class Scores(NamedTuple):
    """All in log-odds, by item."""

    strengths: Floats
    variances: Floats
    """Of the strength less the mean of its group."""
    own_variances: Floats
    """Without what all items share, so that two of them add up to about the variance of a difference."""
    covariance: Floats | None
    """None on a large board."""
    advantage_variance: float
    inflation: float
    """The mean ratio of J to H."""
    comparisons: Floats
    independent: Floats
    """How many independent comparisons of weight 1 the item's own are worth."""
    net_wins: Floats
    shared_errors: Sequence[Floats] = ()
    """Sources of error that move all strengths at once, each at its standard size. The variances include them."""

    def among(self, items: Ints) -> "Scores":
        return self._replace(
            strengths=self.strengths[items],
            variances=self.variances[items],
            own_variances=self.own_variances[items],
            covariance=None if self.covariance is None else reordered(self.covariance, items),
            comparisons=self.comparisons[items],
            independent=self.independent[items],
            net_wins=self.net_wins[items],
            shared_errors=[errors[items] for errors in self.shared_errors],
        )


def compute_scores(model: Model) -> Scores:
    pairs, fit = model.pairs, model.fit
    totals = np.zeros((3, pairs.size))
    noises = _pair_noises(
        (pairs.ends, pairs.sums, model.independent, model.heaviness, fit.curvatures),
        (model.unit, model.dispersion, model.prior_count),
        totals,
    )
    ridge, deviations = fit.prior.ridge, fit.deviations()
    inflation = (float(noises.sum()) + ridge) / (float(fit.curvatures.sum()) + ridge)
    # The prior's pull is an error, which is larger than it allows for if the true strengths spread wider.
    true_variance = (dot(deviations, deviations) + float((1 / fit.information).sum())) / max(pairs.size, 1)
    prior_inflation = max(1.0, ridge * true_variance)

    shared_errors = [errors_from_learning(fit)] if model.learned_prior else []
    advantage_variance = 0.0
    if model.sided:
        # What the strengths could equally explain is no evidence of an advantage, and its error is theirs too.
        response, information = fit.side_response()
        advantage_variance = min(inflation / information, _MOST_VARIANCE)
        shared_errors.append(model.side_trust * math.sqrt(advantage_variance) * response)

    covariance = None
    if pairs.size <= MOST_EXACT_ITEMS:
        prior = fit.prior_times(np.eye(pairs.size))
        covariance = _sandwich(pairs.ends, fit.curvatures, noises, prior, prior_inflation, model.groups)
        for errors in shared_errors:
            covariance += errors[:, None] * errors
        variances, own_variances = _read_variances(covariance, fit.information)
    else:
        shared = sum(errors**2 for errors in shared_errors)
        variances, own_variances = (each + shared for each in _sampled_variances(fit, noises, prior_inflation))
    return Scores(
        strengths=fit.strengths,
        variances=variances,
        own_variances=own_variances,
        covariance=covariance,
        advantage_variance=advantage_variance,
        inflation=inflation,
        comparisons=totals[0],
        independent=totals[1],
        net_wins=totals[2],
        shared_errors=shared_errors,
    )


def variance_along(model: Model, scores: Scores, gradient: Floats) -> float:
    """The variance of the strengths' weighted sum, for weights that add up to zero."""
    if scores.covariance is not None:
        return _quadratic_form(scores.covariance, gradient)
    shared = sum(dot(errors, gradient) ** 2 for errors in scores.shared_errors)
    return shared + scores.inflation * dot(gradient, model.fit.solve(gradient.reshape(-1, 1), 1e-5).ravel())


@compiled
def _quadratic_form(matrix: Floats, vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        for j in range(len(vector)):
            total += vector[i] * matrix[i, j] * vector[j]
    return total


def rank_intervals(scores: Scores, groups: Ints) -> Ints:
    """For each item the best and the worst rank, from 1, that the fit leaves open at 95%.

    An item is surely ahead of another when its strength is significantly higher, and comparisons link the two.
    """
    if scores.covariance is not None:
        return _exact_rank_intervals(scores.strengths, scores.covariance, groups)
    intervals = np.empty((len(groups), 2), dtype=np.int64)
    order = np.lexsort([scores.strengths, groups])
    classes = np.ceil(np.log2(scores.own_variances[order]) * _VARIANCE_CLASSES_PER_DOUBLING)
    distinct, classes = np.unique(classes, return_inverse=True)
    greatest = np.exp2(distinct / _VARIANCE_CLASSES_PER_DOUBLING)
    intervals[order] = _count_sure_rivals(scores.strengths[order], groups[order], classes, greatest)
    return intervals


@compiled
def _count_sure_rivals(strengths: Floats, groups: Ints, classes: Ints, greatest: Floats) -> Ints:
    """Rank intervals for items sorted by group and strength.

    Each item is taken to have the `greatest` variance of its class. Then for any two classes the line between sure
    and unsure rivals only moves up, and is found in one sweep.
    """
    size, count = len(strengths), len(greatest)
    intervals, members, starts = np.empty((size, 2), np.int64), np.empty(size, np.int64), np.empty(count + 1, np.int64)
    start = 0
    while start < size:
        stop = start + 1
        while stop < size and groups[stop] == groups[start]:
            stop += 1
        filled = 0
        for each in range(count):
            starts[each] = filled
            for item in range(start, stop):
                if classes[item] == each:
                    members[filled], intervals[item, 0], intervals[item, 1] = item, 1, size
                    filled += 1
        starts[count] = filled
        for own in range(count):
            for other in range(count if starts[own] < starts[own + 1] else 0):
                margin = Z_95 * math.sqrt(greatest[own] + greatest[other])
                below = within = starts[other]
                for item in members[starts[own] : starts[own + 1]]:
                    while below < starts[other + 1] and strengths[members[below]] < strengths[item] - margin:
                        below += 1
                    while within < starts[other + 1] and strengths[members[within]] <= strengths[item] + margin:
                        within += 1
                    intervals[item, 0] += starts[other + 1] - within
                    intervals[item, 1] -= below - starts[other]
        start = stop
    return intervals


@compiled
def _pair_noises(
    of_pairs: tuple[Ends, Floats, Floats, Floats, Floats], of_model: tuple[float, float, float], totals: Floats
) -> Floats:
    """Each pair's entry of J. The rows of `totals` become `Scores.comparisons`, `independent` and `net_wins`."""
    ends, sums, effective_counts, heaviness, curvatures = of_pairs
    unit, dispersion, prior_count = of_model
    comparisons, independent, net_wins = totals[0], totals[1], totals[2]
    size = len(comparisons)
    ties, most_ties, weights, squared_weights = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    for pair in range(len(ends)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        # The share of the pair's weight that the fit kept, given that the pair has an effect of its own.
        kept = 1 / (1 + effective_counts[pair] / prior_count)
        weight = effective_counts[pair] * kept
        net_wins[ends[pair, 0]] += sums[pair, FIRST_WINS] - sums[pair, SECOND_WINS]
        net_wins[ends[pair, 1]] -= sums[pair, FIRST_WINS] - sums[pair, SECOND_WINS]
        for item in (ends[pair, 0], ends[pair, 1]):
            comparisons[item] += count
            independent[item] += effective_counts[pair] * (count / sums[pair, OVERLAP])
            ties[item] += sums[pair, TIES] / unit
            most_ties[item] += 4 * curvatures[pair] / kept
            weights[item] += weight
            squared_weights[item] += weight * weight

    dispersions, unevenness = np.empty(size), np.ones(size)
    for i in range(size):
        tie_share = (ties[i] + _TIE_PRIOR * (1 - dispersion)) / (most_ties[i] + _TIE_PRIOR)
        dispersions[i] = max(1 - tie_share, dispersion / 2)
        # Pair effects blur a strength only as far as the item has not met the whole field evenly.
        if squared_weights[i] > 0:
            unevenness[i] = max(1 - weights[i] / squared_weights[i] * weights[i] / (size - 1), 0.0)

    noises = np.empty(len(ends))
    for pair in range(len(ends)):
        i, j, count = ends[pair, 0], ends[pair, 1], sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        kept = 1 / (1 + effective_counts[pair] / prior_count)
        inflation = kept * sums[pair, OVERLAP] / count + (1 - kept) * (unevenness[i] + unevenness[j]) / 2
        noises[pair] = curvatures[pair] * heaviness[pair] * inflation * (dispersions[i] + dispersions[j]) / 2
    return noises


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
        own_variances[i] = min(max(own, _LEAST_VARIANCE), _MOST_VARIANCE)
        variances[i] = min(max(covariance[i, i], _LEAST_VARIANCE), _MOST_VARIANCE)
    return variances, own_variances


@compiled
def _exact_rank_intervals(strengths: Floats, covariance: Floats, groups: Ints) -> Ints:
    size = len(strengths)
    intervals = np.empty((size, 2), dtype=np.int64)
    for i in range(size):
        intervals[i, 0], intervals[i, 1] = 1, size
        for j in range(size):
            lead = strengths[i] - strengths[j]
            variance = max(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j], _LEAST_VARIANCE)
            if groups[i] == groups[j] and lead * lead > Z_95 * Z_95 * variance:
                intervals[i, 0] += lead < 0
                intervals[i, 1] -= lead > 0
    return intervals


def _sampled_variances(fit: Fit, noises: Floats, prior_inflation: float) -> list[Floats]:
    """Both kinds of variance.

    An item's error is its own noise, which is known exactly, plus the mean error of its rivals. Only that second
    part is sampled, by solving H for gradients drawn with the variance J.
    """
    graph, size = fit.graph, len(fit.strengths)
    probes = min(max(_PROBE_WORK // (len(graph.ends) + 2 * size), _FEWEST_PROBES), _MOST_PROBES)
    from_pairs, signs = _draw_noise(graph.ends, noises, size, probes)
    ridge, autocorrelation, centre_ridge = fit.prior
    deviations, pulls = (
        math.sqrt(ridge) * graph.centred(signs[:size]),
        math.sqrt(centre_ridge) * graph.centred(signs[size:]),
    )
    from_prior = deviations - autocorrelation * graph.spread_to_rivals(deviations) + pulls
    gradients = from_pairs + math.sqrt(prior_inflation) * from_prior
    errors = fit.solve(gradients, _PROBE_TOLERANCE)
    from_rivals = errors - gradients / fit.information[:, None]

    excess = noises - prior_inflation * fit.curvatures
    own_noise = prior_inflation * fit.information + sum(np.bincount(end, excess, size) for end in graph.ends.T)
    own = own_noise / fit.information / fit.information
    centred = (from_rivals - np.average(errors, axis=0, weights=weights) for weights in (None, fit.information))
    return [np.clip(own + (each**2).mean(axis=1), _LEAST_VARIANCE, _MOST_VARIANCE) for each in centred]


@compiled
def _draw_noise(ends: Ends, noises: Floats, size: int, probes: int) -> tuple[Floats, Floats]:
    """A column for each probe: gradients with the pairs' part of J for their variance, and two signs for each item."""
    gradients, signs = np.zeros((size, probes)), np.empty((2 * size, probes))
    for pair in range(len(ends)):
        bits, deviation = _random_bits(2 * pair), math.sqrt(noises[pair])
        for probe in range(probes):
            gradients[ends[pair, 0], probe] += deviation * _sign(bits, probe)
            gradients[ends[pair, 1], probe] -= deviation * _sign(bits, probe)
    for row in range(2 * size):
        bits = _random_bits(2 * row + 1)
        for probe in range(probes):
            signs[row, probe] = _sign(bits, probe)
    return gradients, signs


@inlined
def _random_bits(seed: int) -> np.uint64:
    """SplitMix64, spelled out so that no library can change them."""
    bits = np.uint64(seed + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@inlined
def _sign(bits: np.uint64, place: int) -> float:
    return 2.0 * np.int64(bits >> np.uint64(place) & np.uint64(1)) - 1.0
