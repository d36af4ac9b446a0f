"""The compiled pass over events: compare each with the reference, settle the bets, then learn from it.

`docs/drift.md` gives the method. The arrays, all float64:

- `pairs[hi * (hi - 1) // 2 + lo]`: for items lo < hi, the comparisons seen, their total say, and lo's share of it.
- `compass[item]`: a strength in log-odds, and the information behind it.
- a bank of bets, `bank[bet]`: its wealth, the wealth since its best start, and the event of that start.
  Even bets are on a rise of the residual and odd ones on a fall.
- `scales`: see the indices below.
"""

import math

import numpy as np

from streamer.engine.compiled import compiled
from streamer.engine.events import GONE, UNRANKED
from streamer.maths.arrays import Floats, Ints

SEEN, SAY, WON = range(3)
STRENGTH, INFORMATION = range(2)
WEALTH, RUN, START = range(3)
TYPICAL_WEIGHT, TOTAL_SAY, TOTAL_COMPARISONS = range(3)

# The changes that the bets look for: an item's shift in log-odds, and the share by which all log-odds scale.
ITEM_STAKES = (0.35, 1.0, 2.5)
BOARD_STAKES = (0.07, 0.18, 0.4, 1.0)
BOARD = -1

_BOARD_SHARE = 0.5
_MOST_AT_RISK = 0.9
# Added to the worst case, so that the size of a bet depends little on the reference's own error.
_CAUTION = 2.0
_WIDEST_GAP = 3.0
# A say is a multiple of this, so that sums of says are exact and can be taken back.
_SAY_UNIT = 2.0**-20


@compiled
def trains_compass(index: int) -> bool:
    """One event in eight, picked by the golden ratio so that no period of the stream lines up with it."""
    return (index * 2654435769) & 0xFFFFFFFF < 1 << 29


@compiled
def settle(
    bank: Floats,
    stakes: tuple[float, ...],
    residual: float,
    most_below: float,
    most_above: float,
    income: float,
    index: int,
) -> float:
    """Pay every bet `income`, stake its wealth on `residual`, and return the greatest wealth.

    The residual could have been anything from `-most_below` to `most_above`. If its mean is zero the
    bets are fair, and wealth grows by the income alone.
    """
    limit_on_rise, limit_on_fall = _MOST_AT_RISK / most_below, _MOST_AT_RISK / most_above
    richest = 0.0
    for bet in range(2 * len(stakes)):
        stake = stakes[bet // 2]
        factor = 1 + residual * (-min(stake, limit_on_fall) if bet % 2 else min(stake, limit_on_rise))
        fresh = bank[bet, RUN] <= 1
        bank[bet, START] = index if fresh else bank[bet, START]
        bank[bet, RUN] = max(bank[bet, RUN], 1.0) * factor
        bank[bet, WEALTH] = (bank[bet, WEALTH] + income) * factor
        richest = max(richest, bank[bet, WEALTH])
    return richest


@compiled
def _say(scales: Floats, weight: float, length: int, index: int) -> float:
    """How much each comparison of an event counts: its weight up to the typical one, less in a long ranking."""
    typical = scales[TYPICAL_WEIGHT] or weight
    # Faster up than down, which settles near the 80th percentile whatever the outliers.
    pace = max(0.005, 2 / (index + 1))
    if weight > typical:
        scales[TYPICAL_WEIGHT] = min(weight, typical * (1 + 4 * pace))
    else:
        scales[TYPICAL_WEIGHT] = max(weight, typical / (1 + pace))
    # The pairs of a ranking overlap: Kendall's distance varies (length + 1) / 3 times more than if they did not.
    return math.ceil(min(weight / typical, 1.0) * 3 / (length + 1) / _SAY_UNIT) * _SAY_UNIT


@compiled
def learn(pairs: Floats, items: Ints, levels: Ints, start: int, stop: int, say: float) -> None:
    for first in range(start, stop):
        i = items[first]
        if levels[first] == UNRANKED or i == GONE:
            continue
        for second in range(first + 1, stop):
            j = items[second]
            if j != GONE:
                lo, hi = min(i, j), max(i, j)
                cell = hi * (hi - 1) // 2 + lo
                pairs[cell, SEEN] += 1
                pairs[cell, SAY] += say
                pairs[cell, WON] += say * (0.5 if levels[first] == levels[second] else 1.0 * (i < j))


@compiled
def learn_all(
    pairs: Floats, starts: Ints, items: Ints, levels: Ints, says: Floats, first_index: int, compass_too: bool
) -> None:
    for event in range(len(says)):
        if compass_too or not trains_compass(first_index + event):
            learn(pairs, items, levels, starts[event], starts[event + 1], says[event])


@compiled
def _train_compass(
    compass: Floats, items: Ints, levels: Ints, start: int, stop: int, say: float, surprise: Floats
) -> None:
    """One step of online Bradley-Terry, on a logistic-like curve that needs no `exp`."""
    surprise[: stop - start] = 0.0
    for first in range(start, stop):
        if levels[first] == UNRANKED:
            break
        i = items[first]
        for second in range(first + 1, stop):
            j = items[second]
            gap = compass[i, STRENGTH] - compass[j, STRENGTH]
            expected = 0.5 + 0.5 * gap / math.sqrt(4 + gap * gap)
            error = (0.5 if levels[first] == levels[second] else 1.0) - expected
            surprise[first - start] += error
            surprise[second - start] -= error
            compass[i, INFORMATION] += say * expected * (1 - expected)
            compass[j, INFORMATION] += say * expected * (1 - expected)
    for place in range(start, stop):
        item = items[place]
        compass[item, STRENGTH] += say * surprise[place - start] / (1 + compass[item, INFORMATION])


@compiled
def scan(
    starts: Ints,
    items: Ints,
    levels: Ints,
    weights: Floats,
    first_index: int,
    pairs: Floats,
    compass: Floats,
    scales: Floats,
    board_bank: Floats,
    item_banks: Floats,
    threshold: float,
    says: Floats,
    residuals: Floats,
) -> tuple[int, int]:
    """Take events until a bet's wealth reaches `threshold`; with a threshold of 0 no bets are made.

    Returns how many events were taken, and whose bet it was: an item, BOARD, or BOARD - 1 for nobody's.
    Fills `says`, and `residuals` with each event's distortion less the expected, per comparison.
    """
    # For each item of an event: its residual, and how far below and above zero that could have been.
    surplus, below, above = np.empty(len(compass)), np.empty(len(compass)), np.empty(len(compass))
    for event in range(len(weights)):
        start, stop, index = starts[event], starts[event + 1], first_index + event
        length = stop - start
        say = says[event] = _say(scales, weights[event], length, index)
        residuals[event] = 0.0
        if length < 2:
            continue
        comparisons = length * (length - 1) / 2
        scales[TOTAL_SAY] += say * comparisons
        scales[TOTAL_COMPARISONS] += comparisons
        usual_say = scales[TOTAL_SAY] / scales[TOTAL_COMPARISONS]
        caution, unit = _CAUTION * usual_say, say / usual_say
        for place in range(length):
            surplus[place] = below[place] = above[place] = 0.0
        against = against_below = against_above = distortion = 0.0

        for first in range(length):
            i, level = items[start + first], levels[start + first]
            for second in range(first + 1, length):
                j = items[start + second]
                lo, hi = min(i, j), max(i, j)
                cell = hi * (hi - 1) // 2 + lo
                total, won = pairs[cell, SAY], pairs[cell, WON]
                won = won if i < j else total - won
                scale = unit / (pairs[cell, SEEN] + 0.5)
                outcome = 0.5 if level == levels[start + second] else 1.0
                # Two unranked items have no outcome, but could have had one: they stay in the bounds.
                residual = 0.0 if level == UNRANKED else (outcome * total - won) * scale
                if_lost, if_won = min(won + caution, total) * scale, min(total - won + caution, total) * scale
                surplus[first] += residual
                below[first] += if_lost
                above[first] += if_won
                surplus[second] -= residual
                below[second] += if_won
                above[second] += if_lost
                gap = min(max(compass[i, STRENGTH] - compass[j, STRENGTH], -_WIDEST_GAP), _WIDEST_GAP)
                against -= gap * residual
                against_below += abs(gap) * (if_won if gap > 0 else if_lost)
                against_above += abs(gap) * (if_lost if gap > 0 else if_won)
                distortion -= np.sign(gap) * residual
        residuals[event] = distortion * (length + 1) / 3 / comparisons

        winner, richest = BOARD - 1, threshold
        if threshold > 0:
            income = _BOARD_SHARE / (2 * len(BOARD_STAKES))
            wealth = settle(board_bank, BOARD_STAKES, against, against_below, against_above, income, index)
            if wealth >= richest:
                winner, richest = BOARD, wealth
            income = (1 - _BOARD_SHARE) / (2 * len(ITEM_STAKES) * length)
            for place in range(length):
                item = items[start + place]
                wealth = settle(
                    item_banks[item], ITEM_STAKES, surplus[place], below[place], above[place], income, index
                )
                if wealth > richest:
                    winner, richest = item, wealth

        # The compass and the reference never learn from the same event. If they did, the order would lean
        # towards the reference's errors, and distortion would seem to rise as those errors faded.
        if trains_compass(index):
            _train_compass(compass, items, levels, start, stop, say, surplus)
        else:
            learn(pairs, items, levels, start, stop, say)
        if winner >= BOARD:
            return event + 1, winner
    return len(weights), BOARD - 1
