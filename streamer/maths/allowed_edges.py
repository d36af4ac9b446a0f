"""Where an order may be cut into tiers without contradicting the evidence.

Two tests compare a pair of items: one on their strengths, and one on their results against each other. An item *beats*
another if one test is significant in its favour and neither is significant against it. Two items have *the same
record* if their strengths are equal and neither beats the other. No edge may put an item below one that it beats, or
part two with the same record.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.rivals import Rivals
from streamer.maths.scores import Z_95, Scores

# Two-sided. It is divided among an item's possible rivals, or chance alone would forbid every edge of a large board.
HEAD_TO_HEAD_ALPHA = 0.05
# In log-odds. Strengths that are closer than this differ only by the fit's rounding.
EQUAL_STRENGTHS = 1e-6
_LEAST_VARIANCE = 1e-18
_NO_COVARIANCE = np.zeros((0, 0))


class _StrengthTest(NamedTuple):
    """The test that rank intervals use for a difference of two strengths."""

    strengths: Floats
    own_variances: Floats
    covariance: Floats
    """Empty on a large board, where two strengths are taken as independent."""
    critical_z: float


def allowed_edges(scores: Scores, rivals: Rivals, order: Ints, included: Bools) -> Bools:
    """For each position from 0 to `len(order)`, whether an edge may lie just before it.

    Only pairs of items whose positions are `included` can forbid an edge.
    """
    possible_rivals = max(int(np.count_nonzero(included)) - 1, 1)
    head_to_head_z = -NormalDist().inv_cdf(HEAD_TO_HEAD_ALPHA / 2 / possible_rivals)
    covariance = _NO_COVARIANCE if scores.covariance is None else scores.covariance
    test = _StrengthTest(scores.strengths, scores.own_variances, covariance, Z_95)
    return _find_allowed(order, included, rivals, head_to_head_z, test)


@compiled
def _find_allowed(order: Ints, included: Bools, rivals: Rivals, head_to_head_z: float, test: _StrengthTest) -> Bools:
    """Goes down the order, and finds for each item the last one below it that must share its tier."""
    size = len(order)
    strengths = test.strengths
    positions = np.full(len(strengths), -1)
    # The greatest strength at each position or below it.
    strongest_from = np.full(size + 1, -np.inf)
    for position in range(size - 1, -1, -1):
        strongest_from[position] = strongest_from[position + 1]
        if included[position]:
            positions[order[position]] = position
            strongest_from[position] = max(strongest_from[position], strengths[order[position]])

    allowed = np.ones(size + 1, dtype=np.bool_)
    # For each position, the latest upper position whose item significantly won their head-to-head results.
    lost_to = np.full(size, -1)
    # The last position that must share a tier with one of the upper positions so far.
    joined_until = -1
    for upper in range(size):
        allowed[upper] = joined_until < upper
        if not included[upper]:
            continue
        item = order[upper]

        # Find the lower items that beat this one head to head.
        for entry in range(rivals.starts[item], rivals.starts[item + 1]):
            rival = rivals.items[entry]
            lower = positions[rival]
            if lower < upper or rivals.variances[entry] == 0:
                continue
            z = rivals.net_wins[entry] / np.sqrt(rivals.variances[entry])
            if z > head_to_head_z:
                lost_to[lower] = upper
            elif z < -head_to_head_z and _strength_z(test, item, rival) <= test.critical_z:
                joined_until = max(joined_until, lower)

        # Find those that beat it on strength, or have the same record. Neither can be weaker, which ends the search.
        for lower in range(max(upper, joined_until) + 1, size):
            if strengths[item] - strongest_from[lower] > EQUAL_STRENGTHS:
                break
            lead = strengths[item] - strengths[order[lower]]
            if lead > EQUAL_STRENGTHS or not included[lower] or lost_to[lower] == upper:
                continue
            z = _strength_z(test, item, order[lower])
            is_equal = abs(lead) <= EQUAL_STRENGTHS
            if z < -test.critical_z or (is_equal and z <= test.critical_z):
                joined_until = lower
    return allowed


@inlined
def _strength_z(test: _StrengthTest, first: int, second: int) -> float:
    """By how many standard errors the first item is the stronger."""
    covariance = test.covariance
    if len(covariance) > 0:
        variance = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
    else:
        variance = test.own_variances[first] + test.own_variances[second]
    return float((test.strengths[first] - test.strengths[second]) / np.sqrt(max(variance, _LEAST_VARIANCE)))
