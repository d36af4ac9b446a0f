"""Testing, for each segment of an order, whether its items could all be equally strong.

There are three tests: a chi-squared test on the items' strengths, another on their results against each other, and one
for a single outlier. A segment is *homogeneous* at a significance level if none of them rejects it.

The segments run from one candidate edge to a later one. A *block* is the segment between two neighbouring edges.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.rivals import Rivals
from streamer.maths.scores import Scores

# The smallest significance level that a caller may use. A p-value below it is only known to be below it.
SMALLEST_ALPHA = 4e-6
# The head-to-head test takes time in proportion to a segment's length, so longer segments go without it.
_LONGEST_HEAD_TO_HEAD = 1000
_NORMAL = NormalDist()


class SegmentTests(NamedTuple):
    """Entry [a, b] is about the segment from the candidate edge a to the candidate edge b."""

    sums_of_squares: Floats
    """Of the strengths around their mean, each divided by its variance."""
    p_values: Floats
    """The least of the tests' p-values, divided by the square root of the segment's share of the order.

    Among the many short segments, this holds each to a stricter level.
    """


class _Pooled(NamedTuple):
    """A summary of some strengths, each weighted by the inverse of its variance."""

    weight: float
    mean: float
    sum_of_squares: float
    lowest_mean: float
    """With a mean below this or above `highest_mean`, one of the strengths is an outlier."""
    highest_mean: float


def segment_tests(scores: Scores, rivals: Rivals, order: Ints, edges: Ints) -> SegmentTests:
    """`edges` are rising positions in `order`, from 0 to its length."""
    outlier_z = -_NORMAL.inv_cdf(SMALLEST_ALPHA / len(order))
    variances = scores.noise_share * scores.own_variances
    sums_of_squares, p_values = _test_strengths(scores.strengths, variances, order, edges, outlier_z)
    statistics = _head_to_head_statistics(rivals, order, edges, p_values)
    # The comparisons of one ranking vary together, but here only those inside the segment count.
    inflation_per_item = (rivals.overlap - 1) / max(len(scores.strengths) - 2, 1)
    _include_head_to_head(p_values, statistics, edges, inflation_per_item)
    return SegmentTests(sums_of_squares, p_values)


@compiled
def _test_strengths(
    strengths: Floats, variances: Floats, order: Ints, edges: Ints, outlier_z: float
) -> tuple[Floats, Floats]:
    """The fields of `SegmentTests`, from the two tests on strengths."""
    empty = _Pooled(0.0, 0.0, 0.0, -math.inf, math.inf)
    blocks = []
    for start in range(len(edges) - 1):
        block = empty
        for item in order[edges[start] : edges[start + 1]]:
            strength = strengths[item]
            margin = outlier_z * math.sqrt(variances[item])
            block = _pool(block, _Pooled(1 / variances[item], strength, 0.0, strength - margin, strength + margin))
        blocks.append(block)

    sums_of_squares = np.zeros((len(edges), len(edges)))
    p_values = np.zeros((len(edges), len(edges)))
    for start in range(len(edges) - 1):
        segment = empty
        for end in range(start + 1, len(edges)):
            segment = _pool(segment, blocks[end - 1])
            sums_of_squares[start, end] = segment.sum_of_squares
            length = edges[end] - edges[start]
            if length == 1:
                p_values[start, end] = 1.0
            elif segment.lowest_mean <= segment.mean <= segment.highest_mean:
                p_values[start, end] = _p_value(segment.sum_of_squares, length, len(order))
    return sums_of_squares, p_values


@inlined
def _pool(one: _Pooled, other: _Pooled) -> _Pooled:
    """By Chan's formula, which stays accurate when the weights differ by many orders of magnitude."""
    weight = one.weight + other.weight
    share = other.weight / weight
    difference = other.mean - one.mean
    return _Pooled(
        weight,
        one.mean + difference * share,
        one.sum_of_squares + other.sum_of_squares + difference * difference * one.weight * share,
        max(one.lowest_mean, other.lowest_mean),
        min(one.highest_mean, other.highest_mean),
    )


@compiled
def _head_to_head_statistics(rivals: Rivals, order: Ints, edges: Ints, p_values: Floats) -> Floats:
    """For each segment, the sum over its items of their squared net wins inside it, each divided by its variance.

    To save time, it may stay 0 for a segment that `p_values` already reject, and does for a very long one.
    """
    blocks = len(edges) - 1
    block_of = np.full(len(rivals.starts) - 1, -1)
    last_ends = np.zeros(blocks, dtype=np.int64)
    for block in range(blocks):
        for position in range(edges[block], edges[block + 1]):
            block_of[order[position]] = block
        for end in range(block + 1, blocks + 1):
            if p_values[block, end] >= SMALLEST_ALPHA and edges[end] - edges[block] <= _LONGEST_HEAD_TO_HEAD:
                last_ends[block] = end

    statistics = np.zeros((blocks + 1, blocks + 1))
    net_wins = np.empty(blocks + 1)
    variances = np.empty(blocks + 1)
    for item in order:
        own = block_of[item]
        if edges[own + 1] - edges[own] > _LONGEST_HEAD_TO_HEAD:
            continue
        _sum_towards_edges(rivals, item, block_of, net_wins, variances)
        for start in range(own + 1):
            if last_ends[start] <= own:
                continue
            ends = slice(own + 1, last_ends[start] + 1)
            _add_squares(statistics[start, ends], net_wins[start], variances[start], net_wins[ends], variances[ends])
    return statistics


@inlined
def _sum_towards_edges(rivals: Rivals, item: int, block_of: Ints, net_wins: Floats, variances: Floats) -> None:
    """Fills in, for each edge, the item's results against the rivals between that edge and the start of its own block.

    Its results inside a segment are then the sum of the entries for the segment's two edges.
    """
    own = block_of[item]
    net_wins[:] = variances[:] = 0.0
    for entry in range(rivals.starts[item], rivals.starts[item + 1]):
        block = block_of[rivals.items[entry]]
        if block >= 0:
            far_edge = block if block < own else block + 1
            net_wins[far_edge] += rivals.net_wins[entry]
            variances[far_edge] += rivals.variances[entry]
    for edge in range(own - 1, -1, -1):
        net_wins[edge] += net_wins[edge + 1]
        variances[edge] += variances[edge + 1]
    for edge in range(own + 1, len(net_wins)):
        net_wins[edge] += net_wins[edge - 1]
        variances[edge] += variances[edge - 1]


@inlined
def _add_squares(
    statistics: Floats, net_wins_above: float, variance_above: float, net_wins_below: Floats, variances_below: Floats
) -> None:
    """Adds one item's term to the statistics of segments that have the same start."""
    for end in range(len(statistics)):
        net_wins = net_wins_above + net_wins_below[end]
        variance = variance_above + variances_below[end]
        statistics[end] += net_wins / variance * net_wins if variance > 0 else 0.0


@compiled
def _include_head_to_head(p_values: Floats, statistics: Floats, edges: Ints, inflation_per_item: float) -> None:
    """Lowers each p-value to that of the head-to-head test, where that is less."""
    for start in range(len(edges) - 1):
        for end in range(start + 1, len(edges)):
            length = edges[end] - edges[start]
            if length > 1 and statistics[start, end] > 0:
                inflation = 1 + inflation_per_item * (length - 2)
                # The net wins of a segment's items add up to zero, which takes one degree of freedom.
                chi_squared = statistics[start, end] * (length - 1) / length / inflation
                p_values[start, end] = min(p_values[start, end], _p_value(chi_squared, length, edges[-1]))


@inlined
def _p_value(chi_squared: float, length: int, size: int) -> float:
    """For a segment of `length` items in an order of `size`, by the Wilson-Hilferty approximation."""
    degrees_of_freedom = length - 1
    variance = 2 / (9 * degrees_of_freedom)
    z = (np.cbrt(chi_squared / degrees_of_freedom) - 1 + variance) / math.sqrt(variance)
    return math.erfc(z / math.sqrt(2)) / 2 * math.sqrt(size / length)
