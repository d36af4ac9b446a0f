"""How far sampling noise can have moved the scores, the ranks and the distortion.

Everything is a first-order (delta method) formula, so it costs a few passes over the pairs and no resampling.
All matrices here are in median order.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.estimate import RIDGE

# Worth fewer independent comparisons than this, an item's place is provisional.
SETTLED_COMPARISONS = 30


class Evidence(NamedTuple):
    probabilities: Floats
    wins: Floats
    top_up_to: float
    """Pairs seen less often than this lean on the fitted model."""
    overlap: float
    """How much the comparisons of one event vary together; see `overlap_of`."""


class Scores(NamedTuple):
    values: Floats
    """Each item's mean win probability, on the arcsine scale, where noise hardly depends on the level."""
    variances: Floats
    comparisons: Floats
    information: Floats
    """The inverse variance of the item's fitted log-strength."""


def overlap_of(pairs_per_event: float, size: int) -> float:
    """The factor by which rankings inflate the variance of an item's wins, against independent pairs.

    In a random ranking of L items that factor is (L + 1) / 3.

    >>> overlap_of(1, 20), overlap_of(28, 20)
    (1.0, 3.0)
    """
    length = (1 + math.sqrt(1 + 8 * pairs_per_event)) / 2
    return (max(min(length, size), 2) + 1) / 3


def item_scores(evidence: Evidence) -> Scores:
    table = np.zeros((4, len(evidence.wins)))
    _fill_scores(*evidence, RIDGE, table)
    return Scores(table[0], table[1], table[2], table[3])


def rank_intervals(scores: Scores) -> Ints:
    """For each item the best and the worst rank, from 1, that the data leave open at 95%.

    An item is surely ahead of a later one of the median when its score is significantly higher.
    """
    intervals = np.zeros((len(scores.values), 2), dtype=np.int64)
    _fill_rank_intervals(scores.values, scores.variances, intervals)
    return intervals


def distortion_interval(evidence: Evidence, scores: Scores, numbers: Ints, distortion: float) -> tuple[float, float]:
    """A 95% interval for the true distortion of the segmentation that gives position i the bucket `numbers[i]`.

    It reaches further up than down, because an order flatters the sample that it was fitted to.
    """
    work = np.zeros((3, len(numbers)))
    deviation, optimism, pairs = _distortion_noise(
        *evidence, RIDGE, scores.values, scores.variances, scores.information, numbers, work
    )
    return max(distortion - 1.96 * deviation, 0.0), min(
        distortion + optimism + 1.96 * deviation, max(pairs, distortion)
    )


@compiled
def _pair(probability: float, count: float, top_up_to: float) -> tuple[float, float, float]:
    """The variance of one outcome, the effect of one win on the estimate, and the fitted model's share in it."""
    basis = count if count > top_up_to else top_up_to
    # One win and one loss more, so that a clean sweep does not pass for certainty.
    smoothed = (probability * basis + 1) / (basis + 2)
    if basis < 1e-100:
        return 0.25, 0.0, 1.0
    effect = 1 / basis
    return smoothed * (1 - smoothed), effect, 1 - count / basis


@compiled
def _fill_scores(
    probabilities: Floats, wins: Floats, top_up_to: float, overlap: float, prior: float, table: Floats
) -> None:
    size = len(wins)
    for i in range(size):
        total = comparisons = information = slope = direct = shared = level = 0.0
        for j in range(size):
            if j != i:
                count = wins[i, j] + wins[j, i]
                spread, effect, fitted = _pair(probabilities[i, j], count, top_up_to)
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
        table[0, i] = 2 * math.asin(math.sqrt(min(share, 1.0)))
        table[1, i] = min(max(overlap * variance / ((size - 1) * (size - 1) * scale), 1e-18), 1e6)
        table[2, i] = comparisons
        table[3, i] = information + prior


@compiled
def _fill_rank_intervals(values: Floats, variances: Floats, intervals: Ints) -> None:
    size = len(values)
    for i in range(size):
        intervals[i, 0] += 1
        intervals[i, 1] += size
        for j in range(i + 1, size):
            lead = values[i] - values[j]
            # One item's win is another's loss, which widens a difference by size / (size − 1).
            if lead > 0 and lead * lead * (size - 1) > 1.96 * 1.96 * (variances[i] + variances[j]) * size:
                intervals[i, 1] -= 1
                intervals[j, 0] += 1


@compiled
def _distortion_noise(
    probabilities: Floats,
    wins: Floats,
    top_up_to: float,
    overlap: float,
    prior: float,
    values: Floats,
    variances: Floats,
    information: Floats,
    numbers: Ints,
    work: Floats,
) -> tuple[float, float, float]:
    """The standard deviation, the optimism, and the number of pairs that span two buckets."""
    size = len(wins)
    pull, contested, rivals = 0, 1, 2
    variance = optimism = pairs = 0.0
    for i in range(size):
        for j in range(i + 1, size):
            if numbers[i] == numbers[j]:
                continue
            count = wins[i, j] + wins[j, i]
            spread, effect, fitted = _pair(probabilities[i, j], count, top_up_to)
            pairs += 1
            work[pull, i] += fitted * spread / information[i]
            work[pull, j] -= fitted * spread / information[j]
            # Only where the scores are close can noise have chosen which of the two comes first.
            distance = (values[i] - values[j]) * (values[i] - values[j]) / (variances[i] + variances[j])
            if distance < 16:
                doubt = math.exp(-distance / 2)
                work[rivals, i] += doubt
                work[rivals, j] += doubt
                work[contested, i] += doubt * count * spread * effect * effect
                work[contested, j] += doubt * count * spread * effect * effect
                optimism += doubt * fitted * spread * math.sqrt(1 / information[i] + 1 / information[j])
    for i in range(size):
        # An item that could go anywhere gains about twice as much as a single pair; set by simulation.
        optimism += (0.8 + 1.15 * work[rivals, i] / size) * math.sqrt(work[contested, i])
        variance += prior * work[pull, i] * work[pull, i]
        for j in range(i + 1, size):
            count = wins[i, j] + wins[j, i]
            spread, effect, _ = _pair(probabilities[i, j], count, top_up_to)
            response = work[pull, i] - work[pull, j] + (effect if numbers[i] != numbers[j] else 0.0)
            variance += count * spread * response * response
    # 0.8 is the mean size of a standard normal variable: what picking its sign afterwards gains.
    return math.sqrt(overlap * variance), 0.8 * math.sqrt(overlap) * optimism, pairs
