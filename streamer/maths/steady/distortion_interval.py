"""How far sampling noise can have moved the distortion of a bucket order.

It is a first-order (delta method) formula, so it costs a few passes over the pairs and no resampling.
All matrices here are in median order.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints, inverse
from streamer.maths.buckets import BucketOrder, Ranked
from streamer.maths.compiled import compiled, inlined
from streamer.maths.factored import Factored
from streamer.maths.pairs import Ends
from streamer.maths.scores import Scores
from streamer.maths.steady.chances import TOP_UP_RIDGE, PairChances
from streamer.maths.steady.covariance import variance_along
from streamer.maths.steady.fit import SteadyFit

_Z = 1.96
# The mean size of a standard normal variable: what is gained by choosing its sign after seeing it.
_MEAN_ABSOLUTE_NORMAL = 0.8
# An item that could stand anywhere gains this much more from the choice of its place. It was set by simulation.
_GAIN_OF_A_FREE_ITEM = 1.15
_SmoothingFields = tuple[float, float, float, float]


class _Noise(NamedTuple):
    deviation: float
    """The standard deviation of the distortion."""
    optimism: float
    """How far the distortion is too low, because the order was fitted to the same results."""
    slopes: Floats
    """In median order, how fast the distortion falls with each strength."""


class _Smoothing(NamedTuple):
    """How a pair's estimate leans on the fit."""

    top_up_to: float
    prior_count: float
    """0 for plain shares, which are topped up instead."""
    ridge: float
    inflation: float
    """The factor by which ties, rankings and voters change a variance."""


def distortion_interval(
    steady: SteadyFit, chances: PairChances, scores: Scores, ranked: Ranked, order: Ints, buckets: BucketOrder
) -> tuple[float, float]:
    """A 95% interval for the true distortion of `buckets`, which cut the median `order`.

    It reaches further up than down, because an order flatters the sample that it was fitted to.
    """
    shape, distortion = buckets.shape, buckets.distortion
    if len(shape) < 2:
        return 0.0, 0.0
    numbers, places = np.arange(len(shape)).repeat(shape), inverse(order)
    if isinstance(ranked, Factored):
        deviation, optimism, slopes = _sampled_noise(steady, chances, scores.inflation, order, numbers)
    else:
        deviation, optimism, slopes = _exact_noise(steady, chances, ranked, places, numbers)
    least_bias = 0.0
    if chances.method == "shrunk" or isinstance(ranked, Factored):
        gradient, fit = slopes[places], steady.fit
        deviation = max(deviation, math.sqrt(max(variance_along(steady, scores, gradient), 0.0)))
        least_bias, most_bias = _ridge_bias(
            fit.deviations(), fit.information, fit.prior.ridge, scores.inflation, gradient
        )
        optimism = max(optimism, most_bias)
    low, high = distortion + least_bias - _Z * deviation, distortion + optimism + _Z * deviation
    parted_pairs = (len(order) ** 2 - sum(size * size for size in shape)) / 2
    return max(low, 0.0), min(high, max(parted_pairs, distortion))


def _exact_noise(steady: SteadyFit, chances: PairChances, ranked: Floats, places: Ints, numbers: Ints) -> _Noise:
    inflation = steady.overlap * steady.design_effect
    if chances.method == "shrunk":
        smoothing = _Smoothing(0.0, steady.prior_count, steady.fit.prior.ridge, inflation * steady.dispersion)
    else:
        smoothing = _Smoothing(float(chances.top_up_to), 0.0, TOP_UP_RIDGE, inflation)
    met = steady.pairs.ends, steady.effective_counts
    return _Noise(*_delta_method(ranked, met, places, numbers, smoothing[:]))


def _sampled_noise(steady: SteadyFit, chances: PairChances, inflation: float, order: Ints, numbers: Ints) -> _Noise:
    """On a large board nearly every pair leans on the strengths, whose errors outweigh those of single pairs."""
    slopes, moderation = chances.logistic.of_items(order).sampled_slopes(numbers)
    own_variance = 0.0
    if chances.own is not None:
        counts = steady.effective_counts
        denominators = counts + steady.prior_count if chances.method == "shrunk" else counts
        own_variance = inflation * float((counts / np.maximum(denominators, chances.top_up_to) ** 2).sum()) / 4
    # Moderation is a rough correction, and over so many pairs its error does not average out.
    return _Noise(math.sqrt(own_variance) + abs(moderation) / 2, math.sqrt(len(order) * own_variance), slopes)


@compiled
def _ridge_bias(
    deviations: Floats, information: Floats, ridge: float, inflation: float, gradient: Floats
) -> tuple[float, float]:
    """How much lower or higher the distortion is if the true strengths spread more or less than the ridge supposes.

    Their variance is estimated by moments, give or take a standard error.
    """
    signal = weight = fourth_powers = 0.0
    for i in range(len(deviations)):
        reliability = max(1 - ridge / information[i], 0.0)
        signal += deviations[i] ** 2 - inflation * reliability / information[i]
        weight += reliability**2
        fourth_powers += deviations[i] ** 4
    least = most = 0.0
    for sign in (-1, 1):
        true_variance = max(signal + sign * math.sqrt(2 / 3 * fourth_powers), 0.0) / max(weight, 1e-9)
        bias = 0.0
        for i in range(len(deviations)):
            # The factor that would have given the best estimate, had this variance been known.
            from_results = max(information[i] - ridge, 0.0)
            rescaling = true_variance * information[i] / (true_variance * from_results + inflation)
            bias += gradient[i] * deviations[i] * (1 - rescaling)
        least, most = min(least, bias), max(most, bias)
    return least, most


@inlined
def _sensitivities(probability: float, count: float, smoothing: _Smoothing) -> tuple[float, float, float]:
    """For one pair: the variance of an outcome, the effect of one win on its estimate, and the fit's share in that."""
    if smoothing.prior_count > 0:
        prior_count = smoothing.prior_count
        return probability * (1 - probability), 1 / (count + prior_count), 1 / (1 + count / prior_count)
    topped_up = max(count, smoothing.top_up_to)
    if topped_up < 1e-100:
        return 0.25, 0.0, 1.0
    # One win and one loss more, so that a clean sweep does not pass for certainty.
    smoothed = (probability * topped_up + 1) / (topped_up + 2)
    return smoothed * (1 - smoothed), 1 / topped_up, 1 - count / topped_up


@compiled
def _borda_scores(probabilities: Floats, counts: Floats, smoothing: _Smoothing) -> tuple[Floats, Floats, Floats]:
    """Each item's mean win probability on the arcsine scale, its variance, and the information on its strength."""
    size = len(counts)
    scores, variances, information = np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        total = comparisons = curvature = slope = direct_variance = covariance = outcome_variances = 0.0
        for j in range(size):
            if j == i:
                continue
            count = counts[i, j]
            outcome_variance, effect, fit_share = _sensitivities(probabilities[i, j], count, smoothing)
            total += probabilities[i, j]
            comparisons += count
            curvature += count * outcome_variance
            slope += fit_share * outcome_variance
            direct_variance += count * outcome_variance * effect * effect
            covariance += count * outcome_variance * effect
            outcome_variances += outcome_variance
        information[i] = curvature + smoothing.ridge
        # A win moves the score directly, and again through the fit, which speaks for the thin pairs.
        through_fit = slope / information[i]
        variance = direct_variance + 2 * covariance * through_fit + slope * through_fit
        share = (total / (size - 1) * comparisons + 1) / (comparisons + 2)
        # By concavity the second term exceeds the first only through smoothing, near a clean sweep.
        scale = max(share * (1 - share), outcome_variances / (size - 1), 1e-30)
        scores[i] = 2 * math.asin(math.sqrt(min(share, 1.0)))
        variances[i] = min(max(smoothing.inflation * variance / ((size - 1) * (size - 1) * scale), 1e-18), 1e6)
    return scores, variances, information


@compiled
def _delta_method(
    probabilities: Floats, met: tuple[Ends, Floats], places: Ints, buckets: Ints, smoothing_fields: _SmoothingFields
) -> tuple[float, float, Floats]:
    """The fields of `_Noise`. `met` has the pairs and their effective counts, and `buckets` each place's bucket."""
    (ends, effective_counts), smoothing, size = met, _Smoothing(*smoothing_fields), len(places)
    counts = np.zeros((size, size))
    for pair in range(len(ends)):
        i, j = places[ends[pair, 0]], places[ends[pair, 1]]
        counts[i, j] = counts[j, i] = effective_counts[pair]
    scores, score_variances, information = _borda_scores(probabilities, counts, smoothing)
    # For each item: how far one win lowers the distortion through the fit, how many rivals in other buckets it could
    # swap with, and the variance of its own results against those.
    through_fit, close_rivals, close_variances = np.zeros(size), np.zeros(size), np.zeros(size)
    optimism = 0.0
    for i in range(size):
        for j in range(i + 1, size):
            if buckets[i] == buckets[j]:
                continue
            count = counts[i, j]
            outcome_variance, effect, fit_share = _sensitivities(probabilities[i, j], count, smoothing)
            through_fit[i] += fit_share * outcome_variance / information[i]
            through_fit[j] -= fit_share * outcome_variance / information[j]
            # Only where the scores are close can noise have chosen which of the two comes first.
            gap = scores[i] - scores[j]
            squared_z = gap * gap / (score_variances[i] + score_variances[j])
            if squared_z < 16:
                closeness = math.exp(-squared_z / 2)
                for item in (i, j):
                    close_rivals[item] += closeness
                    close_variances[item] += closeness * count * outcome_variance * effect * effect
                gap_error = math.sqrt(1 / information[i] + 1 / information[j])
                optimism += closeness * fit_share * outcome_variance * gap_error

    variance, slopes = 0.0, np.empty(size)
    for i in range(size):
        gain = _MEAN_ABSOLUTE_NORMAL + _GAIN_OF_A_FREE_ITEM * close_rivals[i] / size
        optimism += gain * math.sqrt(close_variances[i])
        variance += smoothing.ridge * through_fit[i] * through_fit[i]
        slopes[i] = through_fit[i] * information[i]
        for j in range(i + 1, size):
            count = counts[i, j]
            outcome_variance, effect, _ = _sensitivities(probabilities[i, j], count, smoothing)
            response = through_fit[i] - through_fit[j] + (effect if buckets[i] != buckets[j] else 0.0)
            variance += count * outcome_variance * response * response
    inflation = smoothing.inflation
    return math.sqrt(inflation * variance), _MEAN_ABSOLUTE_NORMAL * math.sqrt(inflation) * optimism, slopes
