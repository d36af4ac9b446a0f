"""How far sampling noise can have moved the distortion of a bucket order.

It is a first-order (delta method) formula, so it costs a few passes over the pairs and no resampling.
All matrices here are in median order.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints, inverse
from streamer.maths.buckets import BucketOrder, Ranked, edges_of, numbers_between
from streamer.maths.compiled import compiled, inlined
from streamer.maths.factored import Factored
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, Ends
from streamer.maths.scores import Scores
from streamer.maths.steady.chances import TOP_UP_RIDGE, PairChances
from streamer.maths.steady.covariance import variance_along
from streamer.maths.steady.fit import SteadyFit

_Z = 1.96
# The rows of the work array, with a value for each item.
_VALUE, _VARIANCE, _INFORMATION, _PULL, _CONTESTED, _RIVALS = range(6)


class _Noise(NamedTuple):
    deviation: float
    optimism: float
    slopes: Floats
    """In median order, how fast the distortion falls with each strength."""


def distortion_interval(
    steady: SteadyFit, chances: PairChances, scores: Scores, ranked: Ranked, order: Ints, buckets: BucketOrder
) -> tuple[float, float]:
    """A 95% interval for the true distortion of `buckets`, which cut the median `order`.

    It reaches further up than down, because an order flatters the sample that it was fitted to.
    """
    edges = edges_of(buckets.shape)
    if len(edges) < 3:
        return 0.0, 0.0
    numbers, distortion = numbers_between(edges), buckets.distortion
    if isinstance(ranked, Factored):
        noise = _sampled_noise(steady, chances, scores.inflation, order, numbers)
    else:
        noise = _exact_noise(steady, chances, ranked, order, numbers)
    deviation, optimism, least_bias = noise.deviation, noise.optimism, 0.0
    if chances.method == "shrunk" or isinstance(ranked, Factored):
        gradient, fit = noise.slopes[inverse(order)], steady.fit
        deviation = max(deviation, math.sqrt(max(variance_along(steady, scores, gradient), 0.0)))
        least_bias, most_bias = _ridge_bias(
            fit.deviations(), fit.information, fit.prior.ridge, scores.inflation, gradient
        )
        optimism = max(optimism, most_bias)
    low, high = distortion + least_bias - _Z * deviation, distortion + optimism + _Z * deviation
    pairs = float((edges[:-1] * (edges[1:] - edges[:-1])).sum())
    return max(low, 0.0), min(high, max(pairs, distortion))


def _exact_noise(steady: SteadyFit, chances: PairChances, ranked: Floats, order: Ints, numbers: Ints) -> _Noise:
    size = len(order)
    counts, work = np.zeros((size, size)), np.zeros((6, size))
    inflation = _fill_counts(steady.pairs.ends, steady.pairs.sums, steady.effective_counts, inverse(order), counts)
    prior_count, ridge, inflation = 0.0, TOP_UP_RIDGE, inflation * steady.design_effect
    if chances.method == "shrunk":
        prior_count, ridge, inflation = steady.prior_count, steady.fit.prior.ridge, inflation * steady.dispersion
    top_up_to = float(chances.top_up_to)
    deviation, optimism = _distortion_noise(ranked, counts, top_up_to, prior_count, ridge, inflation, numbers, work)
    return _Noise(deviation, optimism, work[_PULL] * work[_INFORMATION])


def _sampled_noise(steady: SteadyFit, chances: PairChances, inflation: float, order: Ints, numbers: Ints) -> _Noise:
    """On a large board nearly every pair leans on the strengths, whose errors outweigh those of single pairs."""
    slopes, moderation = chances.logistic.of_items(order).sampled_slopes(numbers)
    own_variance = 0.0
    if chances.own is not None:
        basis = steady.effective_counts + steady.prior_count if chances.method == "shrunk" else steady.effective_counts
        own_variance = (
            inflation * float((steady.effective_counts / np.maximum(basis, chances.top_up_to) ** 2).sum()) / 4
        )
    # Moderation is a rough correction, and over so many pairs its error does not average out.
    return _Noise(math.sqrt(own_variance) + abs(moderation) / 2, math.sqrt(len(order) * own_variance), slopes)


@compiled
def _ridge_bias(
    strengths: Floats, information: Floats, ridge: float, inflation: float, gradient: Floats
) -> tuple[float, float]:
    """How much lower or higher the distortion is if the true strengths spread more or less than the ridge supposes.

    Their spread is estimated by moments, give or take a standard error.
    """
    signal = weight = noise = 0.0
    for i in range(len(strengths)):
        kept = max(1 - ridge / information[i], 0.0)
        signal += strengths[i] ** 2 - inflation * kept / information[i]
        weight, noise = weight + kept**2, noise + strengths[i] ** 4
    least = most = 0.0
    for sign in (-1, 1):
        spread, bias = max(signal + sign * math.sqrt(2 / 3 * noise), 0.0) / max(weight, 1e-9), 0.0
        for i in range(len(strengths)):
            fitting = spread * information[i] / (spread * max(information[i] - ridge, 0.0) + inflation)
            bias += gradient[i] * strengths[i] * (1 - fitting)
        least, most = min(least, bias), max(most, bias)
    return least, most


@compiled
def _fill_counts(ends: Ends, sums: Floats, effective_counts: Floats, places: Ints, counts: Floats) -> float:
    """Returns the factor by which rankings inflate a variance."""
    total = overlap = 0.0
    for pair in range(len(ends)):
        i, j = places[ends[pair, 0]], places[ends[pair, 1]]
        counts[i, j] = counts[j, i] = effective_counts[pair]
        total, overlap = total + sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS], overlap + sums[pair, OVERLAP]
    return overlap / total if total else 1.0


@inlined
def _pair(probability: float, count: float, top_up_to: float, prior_count: float) -> tuple[float, float, float]:
    """The variance of one outcome, the effect of one win on the estimate, and the fitted model's share in it."""
    if prior_count:
        return probability * (1 - probability), 1 / (count + prior_count), 1 / (1 + count / prior_count)
    basis = count if count > top_up_to else top_up_to
    # One win and one loss more, so that a clean sweep does not pass for certainty.
    smoothed = (probability * basis + 1) / (basis + 2)
    if basis < 1e-100:
        return 0.25, 0.0, 1.0
    return smoothed * (1 - smoothed), 1 / basis, 1 - count / basis


@inlined
def _fill_scores(
    probabilities: Floats,
    counts: Floats,
    top_up_to: float,
    prior_count: float,
    prior: float,
    overlap: float,
    table: Floats,
) -> None:
    """Each item's mean win probability on the arcsine scale, its variance, and the information on its strength."""
    size = len(counts)
    for i in range(size):
        total = comparisons = information = slope = direct = shared = level = 0.0
        for j in range(size):
            if j != i:
                count = counts[i, j]
                spread, effect, fitted = _pair(probabilities[i, j], count, top_up_to, prior_count)
                total += probabilities[i, j]
                comparisons += count
                information += count * spread
                slope += fitted * spread
                direct += count * spread * effect * effect
                shared += count * spread * effect
                level += spread
        # A win moves the score directly, and again through the fit, which speaks for the thin pairs.
        through_fit = slope / (information + prior)
        variance = direct + 2 * shared * through_fit + slope * through_fit
        share = (total / (size - 1) * comparisons + 1) / (comparisons + 2)
        # By concavity the second term exceeds the first only through smoothing, near a clean sweep.
        scale = max(share * (1 - share), level / (size - 1), 1e-30)
        table[_VALUE, i] = 2 * math.asin(math.sqrt(min(share, 1.0)))
        table[_VARIANCE, i] = min(max(overlap * variance / ((size - 1) * (size - 1) * scale), 1e-18), 1e6)
        table[_INFORMATION, i] = information + prior


@compiled
def _distortion_noise(
    probabilities: Floats,
    counts: Floats,
    top_up_to: float,
    prior_count: float,
    prior: float,
    overlap: float,
    numbers: Ints,
    work: Floats,
) -> tuple[float, float]:
    """The standard deviation and the optimism."""
    size = len(counts)
    _fill_scores(probabilities, counts, top_up_to, prior_count, prior, overlap, work)
    values, variances, information = work[_VALUE], work[_VARIANCE], work[_INFORMATION]
    variance = optimism = 0.0
    for i in range(size):
        for j in range(i + 1, size):
            if numbers[i] == numbers[j]:
                continue
            count = counts[i, j]
            spread, effect, fitted = _pair(probabilities[i, j], count, top_up_to, prior_count)
            work[_PULL, i] += fitted * spread / information[i]
            work[_PULL, j] -= fitted * spread / information[j]
            # Only where the scores are close can noise have chosen which of the two comes first.
            distance = (values[i] - values[j]) * (values[i] - values[j]) / (variances[i] + variances[j])
            if distance < 16:
                closeness = math.exp(-distance / 2)
                work[_RIVALS, i] += closeness
                work[_RIVALS, j] += closeness
                work[_CONTESTED, i] += closeness * count * spread * effect * effect
                work[_CONTESTED, j] += closeness * count * spread * effect * effect
                optimism += closeness * fitted * spread * math.sqrt(1 / information[i] + 1 / information[j])
    for i in range(size):
        # An item that could go anywhere gains about twice as much as a single pair; set by simulation.
        optimism += (0.8 + 1.15 * work[_RIVALS, i] / size) * math.sqrt(work[_CONTESTED, i])
        variance += prior * work[_PULL, i] * work[_PULL, i]
        for j in range(i + 1, size):
            count = counts[i, j]
            spread, effect, _ = _pair(probabilities[i, j], count, top_up_to, prior_count)
            response = work[_PULL, i] - work[_PULL, j] + (effect if numbers[i] != numbers[j] else 0.0)
            variance += count * spread * response * response
    # 0.8 is the mean size of a standard normal variable: what picking its sign afterwards gains.
    return math.sqrt(overlap * variance), 0.8 * math.sqrt(overlap) * optimism
