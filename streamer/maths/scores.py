"""A model's strengths with their variances, and the ranks that they leave open."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.compiled import compiled

# A little over 1.96, since the variances are themselves estimates.
Z_95 = 2.0
# Elo's scale: 400 points are odds of 10 to 1.
POINTS_PER_LOG_ODDS = 400 / math.log(10)
MEAN_SCORE = 1000.0

LEAST_VARIANCE = 1e-18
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
    coefficient_variances: Mapping[str, float]
    """By covariate."""
    inflation: float
    """The mean factor by which ties, rankings, weights and voters change the variances."""
    comparisons: Floats
    independent: Floats
    """How many independent comparisons of weight 1 the item's own are worth."""
    net_wins: Floats
    shared_errors: Sequence[Floats] = ()
    """Sources of error that move all strengths at once, each at its standard size. The variances include them."""
    noise_share: float = 1.0
    """The share of the own variances by which the strengths of equal items would scatter."""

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
            if starts[own] == starts[own + 1]:
                continue
            for other in range(count):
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
def _exact_rank_intervals(strengths: Floats, covariance: Floats, groups: Ints) -> Ints:
    size = len(strengths)
    intervals = np.empty((size, 2), dtype=np.int64)
    for i in range(size):
        intervals[i, 0], intervals[i, 1] = 1, size
        for j in range(size):
            lead = strengths[i] - strengths[j]
            variance = max(covariance[i, i] + covariance[j, j] - 2 * covariance[i, j], LEAST_VARIANCE)
            if groups[i] == groups[j] and lead * lead > Z_95 * Z_95 * variance:
                if lead < 0:
                    intervals[i, 0] += 1
                else:
                    intervals[i, 1] -= 1
    return intervals
