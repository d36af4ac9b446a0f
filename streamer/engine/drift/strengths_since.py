"""Strengths since a change, from a stretch that is far too short to fit them afresh.

An item that was not named keeps its old strength, times a scale that all share, plus a scatter. Both are learned from
the stretch. A mover may also have a shift of its own. All is in log-odds, and no step visits a pair that never met.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.engine.drift.timeline import Record
from streamer.maths.arrays import Bools, Floats, Ints

# Standard deviations before the stretch is seen: of the scale around 1, and of a mover's shift.
_SCALE_DOUBT, _SHIFT_DOUBT = 0.3, 2.5
# The stretch ends at the alarm, which comes sooner with luck. So a mover's shift is taken to be this many standard
# errors smaller, and this much less sure. Both were set on simulated changes.
_LUCK, _LUCK_SPREAD = 0.15, 1.05
_MOST_STEPS, _CONVERGED = 60, 1e-3
# Around the best fit: fine enough for millions of comparisons, and wide enough for an unbeaten run.
_OFFSETS = np.r_[-np.geomspace(10, 2e-3, 60), 0.0, np.geomspace(2e-3, 10, 60)]
_DEVIATIONS = np.linspace(-6, 6, 25)
_LEAST_VARIANCE = 1e-12
# Two Fibonacci numbers, which pair draws off as evenly as can be.
_DRAWS, _STRIDE = 89, 55
# With this start the two orders are uncorrelated.
_FIRST = 27
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf((draw + 0.5) / _DRAWS) for draw in range(_DRAWS)])


class Beliefs(NamedTuple):
    means: Floats
    variances: Floats

    def draws(self, item: int) -> Floats:
        """Equally likely strengths of `item`."""
        return np.asarray(self.means[item] + math.sqrt(self.variances[item]) * _NORMAL_QUANTILES)


class Stretch(NamedTuple):
    """A row for each pair that met, in each order. The counts are what they are worth in independent comparisons."""

    items: Ints
    rivals: Ints
    wins: Floats
    counts: Floats

    def where(self, rows: Bools) -> "Stretch":
        return Stretch(self.items[rows], self.rivals[rows], self.wins[rows], self.counts[rows])

    def slopes(self, strengths: Floats) -> tuple[Floats, Floats]:
        """For each row the wins beyond those expected, and their variance."""
        chances = chance(strengths[self.items] - strengths[self.rivals])
        return self.wins - self.counts * chances, self.counts * chances * (1 - chances)

    def by_item(self, values: Floats, size: int) -> Floats:
        return np.asarray(np.bincount(self.items, values, size), dtype=np.float64)


class StrengthsSince:
    def __init__(self, old: Beliefs, stretch: Stretch, moved: Bools) -> None:
        self._old, self._stretch = old, stretch
        rest = stretch.where(~moved[stretch.items] & ~moved[stretch.rivals])
        scale, self._scale_variance = _fit_scale(old.means, rest)
        carried = Beliefs(scale * old.means, scale**2 * old.variances)
        scatter, self._scatter_doubt = _scatter(carried, rest)
        self._as_rest = Beliefs(carried.means, carried.variances + scatter + _LEAST_VARIANCE)
        self._moved_share = min(float(moved.mean()), 0.5)
        self.beliefs = _updated(Beliefs(carried.means, self._as_rest.variances + moved * _SHIFT_DOUBT**2), stretch)

    def draws(self, mover: int, rose: bool, record: Record, shared_variance: float) -> Floats:
        """Equally likely strengths of `mover`. `shared_variance` is the error that its rivals have in common.

        They follow the likelihood itself, and no normal curve: a winning streak bounds a strength on one side only.
        """
        own, (means, variances) = self._stretch.where(self._stretch.items == mover), self.beliefs
        centre, deviation = self._as_rest.means[mover], math.sqrt(self._as_rest.variances[mover] + self._scatter_doubt)
        grid = np.sort(np.r_[means[mover] + _OFFSETS, centre + deviation * _DEVIATIONS])
        # Among many items some will look extreme, so one that was named may yet have changed only as the rest did.
        densities = self._log_likelihoods(mover, record, grid) + np.logaddexp(
            math.log(1 - self._moved_share) + _log_normal(grid - centre, deviation),
            math.log(self._moved_share) + _log_normal(grid - centre, math.hypot(deviation, _SHIFT_DOUBT)),
        )
        densities = np.exp(densities - densities.max())
        below = np.r_[0.0, np.cumsum(np.diff(grid) * (densities[1:] + densities[:-1]))]

        # The rivals are the yardstick, so the doubt in them is the mover's too.
        shares = own.slopes(means)[1] * variances[mover]
        lever = shares @ (means[mover] - self._old.means[own.rivals])
        yardstick = shares**2 @ variances[own.rivals] + shared_variance + self._scale_variance * lever**2
        deviations = _LUCK_SPREAD * _NORMAL_QUANTILES - (_LUCK if rose else -_LUCK)
        draws = np.interp([NormalDist().cdf(each) for each in deviations], below / below[-1], grid)
        return np.sort(draws + math.sqrt(yardstick) * shuffled(_NORMAL_QUANTILES))

    def _log_likelihoods(self, mover: int, record: Record, grid: Floats) -> Floats:
        """Of each new strength, summed over the moments at which it may have set in.

        The detector's own date will not do. It is the one that makes the change look surest, which overstates a small
        shift. Or it reaches back over earlier luck, which waters down a large one.
        """
        if not len(record.rivals):
            return np.zeros(len(grid))

        def tails(gaps: Floats) -> Floats:
            terms = record.worth * (record.outcomes * gaps - np.logaddexp(0, gaps))
            return np.asarray(np.bincount(record.appearances, terms)[::-1].cumsum())

        unchanged = tails(self._old.means[mover] - self._old.means[record.rivals])
        rivals = self.beliefs.means[record.rivals]
        return np.array([np.logaddexp.reduce(tails(strength - rivals) - unchanged) for strength in grid])


def shuffled(draws: Floats) -> Floats:
    """In a fixed order that is unrelated to their own, so that adding them to other draws adds independent errors."""
    return np.asarray(draws[(np.arange(_DRAWS) * _STRIDE + _FIRST) % _DRAWS])


def chance(log_odds: Floats) -> Floats:
    # By hand, because importing scipy.special would add a sixth to the start of every command.
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


def _log_normal(offsets: Floats, deviation: float) -> Floats:
    return np.asarray(-((offsets / deviation) ** 2) / 2 - math.log(deviation))


def _fit_scale(strengths: Floats, rest: Stretch) -> tuple[float, float]:
    """The factor by which all strengths have grown, and its variance."""
    gaps = strengths[rest.items] - strengths[rest.rivals]
    # From zero, where the curvature is greatest, Newton's steps cannot overshoot.
    scale, information = 0.0, _SCALE_DOUBT**-2
    for _ in range(_MOST_STEPS):
        surprises, curvatures = rest.slopes(scale * strengths)
        # Halved, since each pair has two rows.
        information = float(curvatures @ gaps**2) / 2 + _SCALE_DOUBT**-2
        step = (float(surprises @ gaps) / 2 + (1 - scale) * _SCALE_DOUBT**-2) / information
        scale += step
        if abs(step) < _CONVERGED:
            break
    return scale, 1 / information


def _scatter(carried: Beliefs, rest: Stretch) -> tuple[float, float]:
    """The variance of the shifts of items that were not named, by the method of moments, and its standard error."""
    surprises, information = (rest.by_item(each, len(carried.means)) for each in rest.slopes(carried.means))
    weight = float(information @ information)
    if not weight:
        return 0.0, 0.0
    expected = information + information**2 * carried.variances
    scatter = min(max(float((surprises**2 - expected).sum()) / weight, 0.0), _SHIFT_DOUBT**2)
    return scatter, min(math.sqrt(2 * float(expected @ expected)) / weight, _SHIFT_DOUBT**2)


def _updated(prior: Beliefs, stretch: Stretch) -> Beliefs:
    means, precisions = prior.means.copy(), 1 / prior.variances
    information = precisions
    for _ in range(_MOST_STEPS):
        surprises, curvatures = (stretch.by_item(each, len(means)) for each in stretch.slopes(means))
        information = curvatures + precisions
        # Half steps, since two items that met each other would otherwise both correct the same error.
        steps = np.clip((surprises - precisions * (means - prior.means)) / information, -2, 2) / 2
        means += steps
        if np.abs(steps).max() < _CONVERGED:
            break
    return Beliefs(means, 1 / information)
