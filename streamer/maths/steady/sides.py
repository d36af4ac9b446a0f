"""How far the results can show an advantage for side a, and what they would have been without it."""

import math

import numpy as np

from streamer.maths.arrays import Floats, ramp
from streamer.maths.compiled import compiled
from streamer.maths.pairs import FIRST_AT_HOME, FIRST_WINS, HOME_LEAD, SECOND_AT_HOME, SECOND_WINS, TIES, Ends, Pairs
from streamer.maths.steady.bradley_terry import Fit, Prior, fit_strengths
from streamer.maths.steady.newton import dot

# A side that wins less of the decided comparisons than this is the loser's column, and no side at all.
# It counts in full once it has won the second share, and a few comparisons more.
_LEAST_SIDE_SHARE, _FULL_SIDE_SHARE, _FULL_SIDE_WINS = 0.01, 0.04, 4.0
# About what eight comparisons on changing sides give. An advantage counts in full from the second figure.
_LEAST_INFORMATION, _FULL_INFORMATION = 2.0, 5.0


def trust_in_sides(pairs: Pairs, unit: float) -> float:
    """From 0, for a log that lists the winner in one place, to 1 where both sides win. `unit` weighs one comparison."""
    decided, lead = _decided_and_lead(pairs.sums)
    fewer_wins = (decided - abs(lead)) / 2
    return ramp(fewer_wins, _LEAST_SIDE_SHARE * decided, _FULL_SIDE_SHARE * decided + _FULL_SIDE_WINS * unit)


def trust_in_schedule(pairs: Pairs, weights: Floats) -> float:
    """From 0, where an item keeps to one side as a baseline does, to 1 where sides can be told from strengths.

    At 0 only the prior would divide the item's results between its strength and its side.
    """
    # It is a matter of who played where, so the results are made even.
    even = pairs.sums.copy()
    even[:, FIRST_WINS] = even[:, SECOND_WINS] = pairs.counts / 2
    even[:, HOME_LEAD] = 0
    even.flags.writeable = False
    fit = fit_strengths(pairs._replace(sums=even), weights, Prior(ridge=1.0), advantage=None, roughly=True)
    response, information = fit.side_response()
    from_prior = fit.prior.ridge * (1 + dot(response, response))
    return ramp(information - from_prior, _LEAST_INFORMATION, _FULL_INFORMATION)


def advantage_to_hold(fit: Fit, side_trust: float) -> float | None:
    """For a further fit of the same pairs. None, at full trust, lets it find an advantage of its own."""
    return None if side_trust == 1 else fit.advantage


def neutral_wins(pairs: Pairs, fit: Fit) -> Floats:
    """Both items' wins in each pair, less what the advantage accounts for."""
    if not fit.advantage:
        return pairs.sums
    wins = _without_advantage(pairs.ends, pairs.sums, fit.strengths, fit.attenuation, fit.advantage)
    # Like the sums that it stands in for, or numba would compile its readers twice.
    wins.flags.writeable = False
    return wins


@compiled
def _decided_and_lead(sums: Floats) -> tuple[float, float]:
    """The weight of the comparisons with sides that were not tied, and how much more of it side a won than lost."""
    decided = lead = 0.0
    for pair in range(len(sums)):
        count = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
        decided += (sums[pair, FIRST_AT_HOME] + sums[pair, SECOND_AT_HOME]) * (1 - sums[pair, TIES] / count)
        lead += sums[pair, HOME_LEAD]
    return decided, lead


@compiled
def _without_advantage(ends: Ends, sums: Floats, strengths: Floats, attenuation: Floats, advantage: float) -> Floats:
    both = np.empty((len(ends), 2))
    for pair in range(len(ends)):
        gap, wins = strengths[ends[pair, 0]] - strengths[ends[pair, 1]], sums[pair, FIRST_WINS]
        count, half = wins + sums[pair, SECOND_WINS], attenuation[pair] / 2
        for column, shift in ((FIRST_AT_HOME, advantage), (SECOND_AT_HOME, -advantage)):
            wins -= sums[pair, column] * (math.tanh(half * (gap + shift)) - math.tanh(half * gap)) / 2
        both[pair, FIRST_WINS] = min(max(wins, 0.0), count)
        both[pair, SECOND_WINS] = count - both[pair, FIRST_WINS]
    return both


@compiled
def home_surplus(ends: Ends, sums: Floats, effective_counts: Floats, strengths: Floats) -> tuple[float, float]:
    """How many more comparisons side a won than the strengths expect, and the variance of that."""
    surplus = variance = 0.0
    for pair in range(len(ends)):
        first, second = sums[pair, FIRST_AT_HOME], sums[pair, SECOND_AT_HOME]
        if first + second > 0:
            per_weight = effective_counts[pair] / (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS])
            chance = 1 / (1 + math.exp(strengths[ends[pair, 1]] - strengths[ends[pair, 0]]))
            surplus += per_weight * (sums[pair, HOME_LEAD] / 2 - (first - second) * (chance - 0.5))
            variance += per_weight * (first + second) * chance * (1 - chance)
    return surplus, variance
