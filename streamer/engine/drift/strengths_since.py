"""Strengths since a change, from far too few comparisons to fit them afresh.

The model, in log-odds: new strength = scale × old strength + noise. The scale and the variance of the noise are the
same for all items, and are estimated from the comparisons among those that are not movers. A mover may also have a
shift of its own. No step visits a pair that never met.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.engine.drift.timeline import ItemResults
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.logistic import sigmoid

# Prior standard deviations: of the scale around 1, and of a mover's shift around 0.
_SCALE_PRIOR_SD = 0.3
_SHIFT_PRIOR_SD = 2.5
# The data stop at the alarm, which comes sooner when noise exaggerates a shift. So a mover's shift is reduced by this
# many standard errors, and its standard error is multiplied by this factor. Both were set on simulated changes.
_STOPPING_BIAS = 0.15
_STOPPING_SD_FACTOR = 1.05
_MAX_STEPS = 60
_TOLERANCE = 1e-3
_MIN_VARIANCE = 1e-12
# The grid for a mover's posterior has two parts. Offsets from its best fit are fine enough for millions of
# comparisons, and wide enough for an unbeaten run. Z-scores cover the strength that it would have without a shift.
_GRID_OFFSETS = np.r_[-np.geomspace(10, 2e-3, 60), 0.0, np.geomspace(2e-3, 10, 60)]
_GRID_Z_SCORES = np.linspace(-6, 6, 25)
# A distribution is represented by evenly spaced quantiles, here called samples. Two sets of them are paired on a
# Fibonacci lattice, which covers the plane evenly. Its offset is the one that leaves the two sets uncorrelated.
_SAMPLES = 89
_LATTICE = (np.arange(_SAMPLES) * 55 + 27) % _SAMPLES
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((index + 0.5) / _SAMPLES) for index in range(_SAMPLES)])


class NormalStrengths(NamedTuple):
    """An independent normal distribution for each item's strength."""

    means: Floats
    variances: Floats

    def samples(self, item: int) -> Floats:
        """Equally likely strengths of `item`."""
        return np.asarray(self.means[item] + math.sqrt(self.variances[item]) * _NORMAL_QUANTILES)


class PairTotals(NamedTuple):
    """Two rows for each pair that met, one in each order. Wins and counts are in independent comparisons."""

    items: Ints
    rivals: Ints
    wins: Floats
    counts: Floats

    def where(self, rows: Bools) -> "PairTotals":
        return PairTotals(self.items[rows], self.rivals[rows], self.wins[rows], self.counts[rows])

    def residuals_and_information(self, strengths: Floats) -> tuple[Floats, Floats]:
        """For each row: its wins less those that the strengths expect, and the Fisher information."""
        chances = sigmoid(strengths[self.items] - strengths[self.rivals])
        return self.wins - self.counts * chances, self.counts * chances * (1 - chances)

    def sum_by_item(self, values: Floats, size: int) -> Floats:
        return np.asarray(np.bincount(self.items, values, size), dtype=np.float64)


class StrengthsSince:
    """`posterior` is a normal approximation for every item. `samples` describes one mover more exactly."""

    def __init__(self, old: NormalStrengths, totals: PairTotals, moved: Bools) -> None:
        self._old, self._totals = old, totals
        without_movers = totals.where(~moved[totals.items] & ~moved[totals.rivals])
        scale, self._scale_variance = _fit_scale(old.means, without_movers)
        scaled = NormalStrengths(scale * old.means, scale**2 * old.variances)
        noise_variance, self._noise_variance_error = _fit_noise_variance(scaled, without_movers)
        self._unshifted = NormalStrengths(scaled.means, scaled.variances + noise_variance + _MIN_VARIANCE)
        self._shift_probability = min(float(moved.mean()), 0.5)
        prior_variances = self._unshifted.variances + np.where(moved, _SHIFT_PRIOR_SD**2, 0.0)
        self.posterior = _posterior(NormalStrengths(scaled.means, prior_variances), totals)

    def samples(self, mover: int, rose: bool, results: ItemResults, shared_variance: float) -> Floats:
        """Equally likely strengths of `mover`. `shared_variance` is that of the error common to all its rivals.

        The posterior is taken on a grid, since it is far from normal: a winning streak gives only a lower bound.
        """
        unshifted_mean = self._unshifted.means[mover]
        unshifted_sd = math.sqrt(self._unshifted.variances[mover] + self._noise_variance_error)
        shifted_sd = math.hypot(unshifted_sd, _SHIFT_PRIOR_SD)
        around_fit = self.posterior.means[mover] + _GRID_OFFSETS
        grid = np.sort(np.r_[around_fit, unshifted_mean + unshifted_sd * _GRID_Z_SCORES])
        # The prior is a mixture: among many items some look extreme by chance, so a mover may have no shift after all.
        log_prior = np.logaddexp(
            math.log(1 - self._shift_probability) + _normal_log_density(grid - unshifted_mean, unshifted_sd),
            math.log(self._shift_probability) + _normal_log_density(grid - unshifted_mean, shifted_sd),
        )
        log_densities = self._log_likelihoods(mover, results, grid) + log_prior
        densities = np.exp(log_densities - log_densities.max())
        cumulative = np.r_[0.0, np.cumsum(np.diff(grid) * (densities[1:] + densities[:-1]))]

        z_scores = _STOPPING_SD_FACTOR * _NORMAL_QUANTILES - (_STOPPING_BIAS if rose else -_STOPPING_BIAS)
        samples = np.interp([NormalDist().cdf(z) for z in z_scores], cumulative / cumulative[-1], grid)
        rivals_sd = math.sqrt(self._variance_from_rivals(mover, shared_variance))
        return np.sort(samples + rivals_sd * shuffled(_NORMAL_QUANTILES))

    def _variance_from_rivals(self, mover: int, shared_variance: float) -> float:
        """A mover is measured against its rivals, so it inherits the errors in their strengths and in the scale."""
        means, variances = self.posterior
        own = self._totals.where(self._totals.items == mover)
        _, information = own.residuals_and_information(means)
        influences = information * variances[mover]
        scale_influence = influences @ (means[mover] - self._old.means[own.rivals])
        from_strengths = influences**2 @ variances[own.rivals]
        return float(from_strengths + shared_variance + self._scale_variance * scale_influence**2)

    def _log_likelihoods(self, mover: int, results: ItemResults, grid: Floats) -> Floats:
        """For each new strength in `grid`, the log of its likelihood ratio summed over all possible change points.

        The detector's own change point is biased. It is chosen to make the change look most certain, which overstates
        a small shift, and it may take in a run of chance results before the change, which understates a large one.
        """
        if not len(results.rivals):
            return np.zeros(len(grid))

        def from_each_start(gaps: Floats) -> Floats:
            """The log-likelihood of the mover's last event, of its last two, and so on."""
            terms = results.weights * (results.outcomes * gaps - np.logaddexp(0, gaps))
            return np.asarray(np.bincount(results.appearances, terms)[::-1].cumsum())

        unchanged = from_each_start(self._old.means[mover] - self._old.means[results.rivals])
        rivals = self.posterior.means[results.rivals]
        return np.array([np.logaddexp.reduce(from_each_start(strength - rivals) - unchanged) for strength in grid])


def shuffled(samples: Floats) -> Floats:
    """Sorted samples in a fixed, unrelated order. Adding them to other sorted samples then adds independent errors."""
    return np.asarray(samples[_LATTICE])


def _normal_log_density(offsets: Floats, deviation: float) -> Floats:
    """Up to a constant."""
    return np.asarray(-((offsets / deviation) ** 2) / 2 - math.log(deviation))


def _fit_scale(strengths: Floats, totals: PairTotals) -> tuple[float, float]:
    """The factor by which all strengths have grown, and its variance."""
    gaps = strengths[totals.items] - strengths[totals.rivals]
    prior_precision = _SCALE_PRIOR_SD**-2
    # Newton's method starts at zero, where the curvature is greatest, so that no step overshoots.
    scale, precision = 0.0, prior_precision
    for _ in range(_MAX_STEPS):
        residuals, information = totals.residuals_and_information(scale * strengths)
        # The sums are halved, since each pair has two rows.
        precision = float(information @ gaps**2) / 2 + prior_precision
        step = (float(residuals @ gaps) / 2 + (1 - scale) * prior_precision) / precision
        scale += step
        if abs(step) < _TOLERANCE:
            break
    return scale, 1 / precision


def _fit_noise_variance(scaled: NormalStrengths, totals: PairTotals) -> tuple[float, float]:
    """The variance of new strengths around the scaled old ones, by the method of moments, and its standard error."""
    residuals, information = _item_residuals_and_information(totals, scaled.means)
    weight = float(information @ information)
    if weight == 0:
        return 0.0, 0.0
    expected_squares = information + information**2 * scaled.variances
    variance = max(float((residuals**2 - expected_squares).sum()) / weight, 0.0)
    standard_error = math.sqrt(2 * float(expected_squares @ expected_squares)) / weight
    return min(variance, _SHIFT_PRIOR_SD**2), min(standard_error, _SHIFT_PRIOR_SD**2)


def _posterior(prior: NormalStrengths, totals: PairTotals) -> NormalStrengths:
    """The Laplace approximation, by Newton steps on each item separately."""
    means = prior.means.copy()
    precisions = prior_precisions = 1 / prior.variances
    for _ in range(_MAX_STEPS):
        residuals, information = _item_residuals_and_information(totals, means)
        precisions = information + prior_precisions
        # Half steps, since two items that met each other would otherwise both correct the same error.
        steps = np.clip((residuals - prior_precisions * (means - prior.means)) / precisions, -2, 2) / 2
        means += steps
        if np.abs(steps).max() < _TOLERANCE:
            break
    return NormalStrengths(means, 1 / precisions)


def _item_residuals_and_information(totals: PairTotals, strengths: Floats) -> tuple[Floats, Floats]:
    residuals, information = totals.residuals_and_information(strengths)
    return totals.sum_by_item(residuals, len(strengths)), totals.sum_by_item(information, len(strengths))
