"""How sure the Bradley-Terry strengths are, and the ranks that they leave open.

The covariance is the sandwich H⁻¹JH⁻¹. H is the fit's Hessian, and J the variance of its gradient. J differs from H
where there are ties, rankings, weights of importance or pair effects, and where the true strengths spread wider than
the ridge supposes. Both are graph Laplacians plus a diagonal, so a large board needs only passes over its pairs.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.bradley_terry import dot, side_response, solve
from streamer.maths.compiled import compiled, inlined
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, TIES, Ends
from streamer.maths.shrinkage import Model

# A little over 1.96, since the variances are themselves estimates.
Z_95 = 2.0
# Elo's scale: 400 points are odds of 10 to 1.
POINTS_PER_LOG_ODDS = 400 / math.log(10)
MEAN_SCORE = 1000.0

# Up to here the covariance is exact. Beyond, it is sampled.
MOST_EXACT_ITEMS = 400
_FEWEST_PROBES, _MOST_PROBES, _PROBE_WORK = 8, 64, 4_000_000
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

    def among(self, items: Ints) -> "Scores":
        return self._replace(
            strengths=self.strengths[items],
            variances=self.variances[items],
            own_variances=self.own_variances[items],
            covariance=None if self.covariance is None else reordered(self.covariance, items),
            comparisons=self.comparisons[items],
            independent=self.independent[items],
            net_wins=self.net_wins[items],
        )


def compute_scores(model: Model) -> Scores:
    return exact_scores(model) if model.pairs.size <= MOST_EXACT_ITEMS else _sampled_scores(model)


def exact_scores(model: Model) -> Scores:
    pairs, fit, noise = model.pairs, model.fit, _noise_of(model)
    covariance = _sandwich(pairs.ends, fit.curvatures, noise.of_pairs, fit.ridge, noise.of_ridge, model.groups)
    if model.sided:
        covariance += noise.of_advantage * (noise.response.reshape((-1, 1)) * noise.response)
    variances, own_variances = np.empty(pairs.size), np.empty(pairs.size)
    _read_variances(covariance, fit.information, variances, own_variances)
    comparisons, independent, net_wins = noise.totals
    return Scores(
        fit.strengths,
        variances,
        own_variances,
        covariance,
        noise.of_advantage,
        noise.ratio,
        comparisons,
        independent,
        net_wins,
    )


def _sampled_scores(model: Model) -> Scores:
    noise = _noise_of(model)
    variances, own_variances = _sample_variances(model, noise.of_pairs, noise.of_ridge)
    if model.sided:
        variances += noise.of_advantage * noise.response**2
        own_variances += noise.of_advantage * noise.response**2
    return Scores(model.fit.strengths, variances, own_variances, None, noise.of_advantage, noise.ratio, *noise.totals)


class _Noise(NamedTuple):
    """J, and what else one pass over the pairs tells."""

    of_pairs: Floats
    of_ridge: float
    ratio: float
    of_advantage: float
    response: Floats
    """How far each strength falls when the advantage rises. Empty without one."""
    totals: tuple[Floats, Floats, Floats]
    """The last three fields of `Scores`."""


def _noise_of(model: Model) -> _Noise:
    pairs, fit = model.pairs, model.fit
    noises, totals = np.empty(len(pairs.ends)), np.zeros((8, pairs.size))
    of_ridge, ratio = _fill_noises(
        (pairs.ends, pairs.sums, model.independent, model.heaviness, fit.curvatures, fit.prior_ties),
        (fit.strengths, fit.information, fit.ridge),
        (model.unit, model.dispersion, model.prior_count),
        noises,
        totals,
    )
    of_advantage, response = 0.0, np.empty(0)
    if model.sided:
        # What the strengths could equally explain is no evidence of an advantage, and the doubt in it is theirs too.
        response, information = side_response(pairs.ends, fit)
        of_advantage = min(ratio / information, _MOST_VARIANCE)
    return _Noise(noises, of_ridge, ratio, of_advantage, response, (totals[0], totals[1], totals[2]))


def variance_along(model: Model, scores: Scores, gradient: Floats) -> float:
    """The variance of the strengths' weighted sum, for weights that add up to zero."""
    if scores.covariance is not None:
        return _quadratic_form(scores.covariance, gradient)
    return scores.inflation * dot(gradient, solve(model.pairs.ends, model.fit, gradient.reshape((-1, 1)), 1e-5).ravel())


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
        return exact_rank_intervals(scores.strengths, scores.covariance, groups)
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
def _fill_noises(
    of_pairs: tuple[Ends, Floats, Floats, Floats, Floats, Floats],
    of_fit: tuple[Floats, Floats, float],
    of_model: tuple[float, float, float],
    noises: Floats,
    totals: Floats,
) -> tuple[float, float]:
    """Each pair's entry of J. Returns J's own diagonal, and the mean ratio of J to H.

    The first three rows of `totals` become `Scores.comparisons`, `independent` and `net_wins`.
    """
    ends, sums, worths, heaviness, curvatures, prior_ties = of_pairs
    (strengths, information, ridge), (unit, dispersion, prior_count) = of_fit, of_model
    comparisons, independent, net_wins, ties = totals[0], totals[1], totals[2], totals[3]
    spread, dispersions, weights, squares = totals[4], totals[5], totals[6], totals[7]
    size = len(comparisons)
    for pair in range(len(ends)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        kept = 1 / (1 + worths[pair] / prior_count)
        weight = worths[pair] * kept
        # For now, the part of the pair's curvature that comes from its comparisons.
        noises[pair] = curvatures[pair] / (1 + prior_ties[pair] * unit / (count * kept) if len(prior_ties) else 1.0)
        net_wins[ends[pair, 0]] += sums[pair, FIRST_WINS] - sums[pair, SECOND_WINS]
        net_wins[ends[pair, 1]] -= sums[pair, FIRST_WINS] - sums[pair, SECOND_WINS]
        for item in (ends[pair, 0], ends[pair, 1]):
            comparisons[item] += count
            independent[item] += worths[pair] * (count / sums[pair, OVERLAP])
            ties[item] += sums[pair, TIES] / unit
            spread[item] += 4 * noises[pair] / kept
            weights[item] += weight
            squares[item] += weight * weight

    true_variance = 0.0
    for i in range(size):
        tie_share = (ties[i] + _TIE_PRIOR * (1 - dispersion)) / (spread[i] + _TIE_PRIOR)
        dispersions[i] = max(1 - tie_share, dispersion / 2)
        # Pair effects blur a strength only as far as the item has not met the whole field evenly.
        weights[i] = max(1 - weights[i] / squares[i] * weights[i] / (size - 1), 0.0) if squares[i] else 1.0
        true_variance += (strengths[i] ** 2 + 1 / information[i]) / size

    all_noise = all_curvature = 0.0
    for pair in range(len(ends)):
        i, j, count = ends[pair, 0], ends[pair, 1], sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        kept = 1 / (1 + worths[pair] / prior_count)
        inflation = kept * sums[pair, OVERLAP] / count + (1 - kept) * (weights[i] + weights[j]) / 2
        from_prior = curvatures[pair] - noises[pair]
        noises[pair] = from_prior + noises[pair] * heaviness[pair] * inflation * (dispersions[i] + dispersions[j]) / 2
        all_noise, all_curvature = all_noise + noises[pair], all_curvature + curvatures[pair]
    # The ridge pulls each strength towards the mean, which is an error as large as the true strengths are spread.
    return ridge * max(1.0, ridge * true_variance), (all_noise + ridge) / (all_curvature + ridge)


@compiled
def _sandwich(ends: Ends, curvatures: Floats, noises: Floats, ridge: float, ridge_noise: float, groups: Ints) -> Floats:
    """H⁻¹JH⁻¹ for strengths that are centred in each group."""
    size, scale = len(groups), ridge
    for pair in range(len(ends)):
        scale = max(scale, curvatures[pair])
    sizes, inverse = np.zeros(size), np.empty((size, size))
    for group in groups:
        sizes[group] += 1
    for i in range(size):
        # Nothing varies along a group's common level, so any stiffness may stand there, and this keeps H regular.
        for j in range(size):
            inverse[i, j] = (groups[i] == groups[j]) / sizes[groups[i]]
        inverse[i, i] += ridge / scale
    for pair in range(len(ends)):
        i, j, entry = ends[pair, 0], ends[pair, 1], curvatures[pair] / scale
        inverse[i, i] += entry
        inverse[j, j] += entry
        inverse[i, j] -= entry
        inverse[j, i] -= entry
    _invert(inverse)

    product, covariance = np.empty((size, size)), np.zeros((size, size))
    for i in range(size):
        for k in range(size):
            level = (groups[i] == groups[k]) / sizes[groups[i]] / (1 + ridge / scale)
            product[i, k] = ridge_noise / scale * (inverse[i, k] - level)
    for pair in range(len(ends)):
        i, j, entry = ends[pair, 0], ends[pair, 1], noises[pair] / scale
        for k in range(size):
            pull = entry * (inverse[i, k] - inverse[j, k])
            product[i, k] += pull
            product[j, k] -= pull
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
def _read_variances(covariance: Floats, information: Floats, variances: Floats, own_variances: Floats) -> None:
    """An own variance is measured from the mean of the well-known items, which a newcomer does not shake."""
    size, total, common = len(covariance), 0.0, 0.0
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


@compiled
def exact_rank_intervals(strengths: Floats, covariance: Floats, groups: Ints) -> Ints:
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


def _sample_variances(model: Model, noises: Floats, ridge_noise: float) -> list[Floats]:
    """Both kinds of variance.

    An item's error is its own noise, which is known exactly, plus the mean error of its rivals. Only that second
    part is sampled, by solving H for gradients drawn with the variance J.
    """
    ends, fit = model.pairs.ends, model.fit
    probes = min(max(_PROBE_WORK // len(ends), _FEWEST_PROBES), _MOST_PROBES)
    draws = np.zeros((model.pairs.size, probes))
    own = _draw_gradients(ends, noises, ridge_noise, draws) / fit.information / fit.information
    # A group's common level is no part of any score, and would be the slowest to solve for.
    sizes = np.bincount(model.groups)[model.groups]
    for column in draws.T:
        column -= np.bincount(model.groups, column)[model.groups] / sizes
    errors = solve(model.pairs.ends, model.fit, draws)
    from_rivals = errors - draws / fit.information[:, None]
    centred = (from_rivals - np.average(errors, axis=0, weights=weights) for weights in (None, fit.information))
    return [np.clip(own + (each**2).mean(axis=1), _LEAST_VARIANCE, _MOST_VARIANCE) for each in centred]


@compiled
def _draw_gradients(ends: Ends, noises: Floats, ridge_noise: float, draws: Floats) -> Floats:
    """Each column of `draws` gets a gradient with the variance J. Returns J's diagonal."""
    size, probes = draws.shape
    diagonal = np.full(size, ridge_noise)
    for term in range(len(ends) + size):
        # SplitMix64, spelled out so that no library can change the signs.
        bits = np.uint64(term + 1) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        is_pair = term < len(ends)
        i, j = (np.int64(ends[term, 0]), np.int64(ends[term, 1])) if is_pair else (term - len(ends), np.int64(0))
        deviation = math.sqrt(noises[term] if is_pair else ridge_noise)
        for probe in range(probes):
            signed = deviation * (2 * np.int64(bits >> np.uint64(probe) & np.uint64(1)) - 1)
            draws[i, probe] += signed
            draws[j, probe] -= is_pair * signed
        if is_pair:
            diagonal[i] += noises[term]
            diagonal[j] += noises[term]
    return diagonal
