"""The compiled pass over events: compare each with the reference, settle the bets, then learn from it.

`docs/drift.md` gives the method. The arrays, all float64:

- `pairs[hi * (hi - 1) // 2 + lo]`: for items lo < hi, the comparisons seen, their total say, and lo's share of it.
- `compass[item]`: a strength in log-odds, the information behind it, a fading sum of its last residuals,
  the event of the last one, and the event, from 1, at which its reference began.
- a bank of bets, `bank[bet]`: its wealth, the wealth since its best start, and the event of that start.
  Even bets are on a rise of the residual and odd ones on a fall.
- `scales`: see the indices below.
"""

import math

import numpy as np

from streamer.engine.events import GONE, UNRANKED
from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined

SEEN, SAY, WON = range(3)
STRENGTH, INFORMATION, STREAK, LAST_SEEN, BORN = range(5)
WEALTH, RUN, START = range(3)
SCALES = 9
TYPICAL_WEIGHT, TOTAL_SAY, TOTAL_COMPARISONS, BOARD_BORN = range(4)
SQUARES, ECHOES, ECHO_SQUARES, NEXT_CLUMPING, CLUMPING = range(4, SCALES)

# The changes that the bets look for: an item's shift in log-odds, and the share by which all log-odds scale.
ITEM_STAKES = (0.35, 1.0, 2.5)
BOARD_STAKES = (0.07, 0.15, 0.26, 0.45, 0.9)
BOARD = -1

# The share of its wealth that a bet may lose on one event. A board's worst case is far rarer than an item's.
ITEM_RISK, BOARD_RISK = 0.8, 0.95
# A streak lasts about this many of an item's appearances or this many events, whichever ends sooner.
_STREAK_APPEARANCES, _STREAK_EVENTS = 32, 128
_CLUMPING_EVERY = 256
_CLUMPING_FADE = 1023 / 1024
_MOST_CLUMPING = 15.0
# Added to the worst case, so that the size of a bet depends little on the reference's own error.
_CAUTION = 2.0
_WIDEST_GAP = 3.0
_YOUTH_MARGIN = 10.0
_LEAST_COMPASS_SHARE, _MOST_COMPASS_SHARE = 1 / 32, 1 / 4
# A say is a multiple of this, so that sums of says are exact and can be taken back.
_SAY_UNIT = 2.0**-20


@inlined
def _compass_share(compass: Floats, items: Ints, start: int, stop: int) -> float:
    """The share of events like this one that train the compass: more while it knows little of their items."""
    information = 0.0
    for place in range(start, stop):
        information += compass[items[place], INFORMATION]
    return min(max(2 * (stop - start) / information, _LEAST_COMPASS_SHARE), _MOST_COMPASS_SHARE)


@inlined
def _lot(index: int) -> float:
    """Evenly spread from 0 to 1 by the golden ratio, so that no period of the stream lines up with it."""
    return ((index * 2654435769) & 0xFFFFFFFF) / 2**32


@inlined
def settle(
    bank: Floats,
    stakes: tuple[float, ...],
    risk: float,
    residual: float,
    most_below: float,
    most_above: float,
    income: float,
    index: int,
) -> float:
    """Share `income` among the bets, stake their wealth on `residual`, and return the bank's total wealth.

    The residual could have been anything from `-most_below` to `most_above`. If its mean is zero the
    bets are fair, and wealth grows by the income alone.
    """
    if most_below + most_above == 0:
        return 0.0
    limit_on_rise, limit_on_fall = risk / most_below, risk / most_above
    # More goes on the side with more room: a leader can fall much further than it can rise.
    income /= len(stakes) * (most_below + most_above)
    total = 0.0
    for bet in range(2 * len(stakes)):
        stake = stakes[bet // 2]
        factor = 1 + residual * (-min(stake, limit_on_fall) if bet % 2 else min(stake, limit_on_rise))
        bank[bet, START] += (bank[bet, RUN] <= 1) * (index - bank[bet, START])
        bank[bet, RUN] = max(bank[bet, RUN], 1.0) * factor
        bank[bet, WEALTH] = (bank[bet, WEALTH] + income * (most_below if bet % 2 else most_above)) * factor
        total += bank[bet, WEALTH]
    return total


@inlined
def _margin(bank: Floats, born: float, index: int) -> float:
    """How many times the bar a bank must reach.

    Bets are exactly fair against the truth, and only nearly so against an estimate. The error grows with
    the share of the reference's life that the winning run has taken.
    """
    richest = 0
    for bet in range(len(bank)):
        if bank[bet, WEALTH] > bank[richest, WEALTH]:
            richest = bet
    return float(1 + _YOUTH_MARGIN * (index - bank[richest, START]) / (index + 2 - born))


@inlined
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


@inlined
def _measure_clumping(scales: Floats) -> None:
    """By how much residuals surely vary more over a run of events than independent ones would.

    A measure takes effect one period late, so that a real change cannot raise the bar against itself.
    """
    surely = scales[ECHOES] - 3 * math.sqrt(scales[ECHO_SQUARES])
    scales[CLUMPING] = scales[NEXT_CLUMPING]
    scales[NEXT_CLUMPING] = min(2 * surely / scales[SQUARES], _MOST_CLUMPING) if surely > 0 else 0.0
    scales[SQUARES] *= _CLUMPING_FADE
    scales[ECHOES] *= _CLUMPING_FADE
    scales[ECHO_SQUARES] *= _CLUMPING_FADE**2


@inlined
def _cell(i: int, j: int) -> np.uint64:
    lo, hi = min(i, j), max(i, j)
    return np.uint64((hi * (hi - 1) >> 1) + lo)


@inlined
def learn(pairs: Floats, items: Ints, levels: Ints, start: int, stop: int, say: float) -> None:
    for first in range(start, stop):
        i = items[first]
        if levels[first] == UNRANKED or i == GONE:
            continue
        for second in range(first + 1, stop):
            j = items[second]
            if j != GONE:
                cell = _cell(i, j)
                pairs[cell, SEEN] += 1
                pairs[cell, SAY] += say
                pairs[cell, WON] += say * (0.5 if levels[first] == levels[second] else 1.0 * (i < j))


@compiled
def learn_all(pairs: Floats, starts: Ints, items: Ints, levels: Ints, says: Floats) -> None:
    for event in range(len(says)):
        if says[event] > 0:
            learn(pairs, items, levels, starts[event], starts[event + 1], says[event])


@inlined
def _train_compass(
    compass: Floats, items: Ints, levels: Ints, start: int, stop: int, say: float, surprise: Floats
) -> None:
    """One step of online Bradley-Terry, on a logistic-like curve that needs no `exp`."""
    for place in range(stop - start):
        surprise[place] = 0.0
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


@inlined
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
    scratch: Floats,
) -> tuple[int, int]:
    """Take events until a bank's wealth reaches `threshold`; with a threshold of 0 no bets are made.

    Returns how many events were taken, and whose bank it was: an item, BOARD, or BOARD - 1 for nobody's.
    Fills `says`, negative where the event trained the compass, and `residuals` with each event's distortion
    less the expected, per comparison.
    """
    # For each item of an event: its residual, and how far below and above zero that could have been.
    surplus, below, above = scratch[0], scratch[1], scratch[2]
    bar = threshold ** (1 + scales[CLUMPING])
    for event in range(len(weights)):
        start, stop, index = starts[event], starts[event + 1], first_index + event
        if index % _CLUMPING_EVERY == 0:
            _measure_clumping(scales)
            bar = threshold ** (1 + scales[CLUMPING])
        length = stop - start
        say = says[event] = _say(scales, weights[event], length, index)
        residuals[event] = 0.0
        if length < 2:
            continue
        # The compass and the reference never learn from the same event. If they did, the order would lean
        # towards the reference's errors, and distortion would seem to rise as those errors faded.
        compass_share = _compass_share(compass, items, start, stop)
        for_compass = _lot(index) < compass_share
        if for_compass:
            says[event] = -say
        # A bet on an event that the reference does not learn from counts its error twice. Rarely is harmless.
        if for_compass and compass_share > _LEAST_COMPASS_SHARE:
            _train_compass(compass, items, levels, start, stop, say, surplus)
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
            strength, own, own_below, own_above = compass[i, STRENGTH], surplus[first], below[first], above[first]
            # Unsigned indices spare the test for a negative one.
            for second in range(np.uint64(first + 1), np.uint64(length)):
                j, other_level = items[np.uint64(start) + second], levels[np.uint64(start) + second]
                cell = _cell(i, j)
                total, won = pairs[cell, SAY], pairs[cell, WON]
                # Arithmetic in place of branches, which no processor could predict here.
                won += (i > j) * (total - 2 * won)
                scale = unit / (pairs[cell, SEEN] + 0.5)
                outcome = 0.5 if level == other_level else 1.0
                # Two unranked items have no outcome, but could have had one: they stay in the bounds.
                residual = 0.0 if level == UNRANKED else (outcome * total - won) * scale
                if_lost, if_won = min(won + caution, total) * scale, min(total - won + caution, total) * scale
                own, own_below, own_above = own + residual, own_below + if_lost, own_above + if_won
                surplus[second] -= residual
                below[second] += if_won
                above[second] += if_lost
                gap = min(max(strength - compass[np.uint64(j), STRENGTH], -_WIDEST_GAP), _WIDEST_GAP)
                against -= gap * residual
                ahead, behind = (abs(gap) + gap) / 2, (abs(gap) - gap) / 2
                against_below += ahead * if_won + behind * if_lost
                against_above += ahead * if_lost + behind * if_won
                distortion -= (int(gap > 0) - int(gap < 0)) * residual
            surplus[first], below[first], above[first] = own, own_below, own_above
        residuals[event] = distortion * (length + 1) / 3 / comparisons

        winner, richest = BOARD - 1, bar
        if threshold > 0:
            # An event brings an income of 1. A long ranking says so much about the board that it needs less.
            share = 1.5 / length
            wealth = settle(board_bank, BOARD_STAKES, BOARD_RISK, against, against_below, against_above, share, index)
            scales[BOARD_BORN] = scales[BOARD_BORN] or index + 1
            if wealth >= bar and wealth >= bar * _margin(board_bank, scales[BOARD_BORN], index):
                winner, richest = BOARD, wealth
            share, echo = (1 - share) / length, 0.0
            for place in range(length):
                item, residual = items[start + place], surplus[place]
                bank = item_banks[item]
                wealth = settle(bank, ITEM_STAKES, ITEM_RISK, residual, below[place], above[place], share, index)
                compass[item, BORN] = compass[item, BORN] or index + 1
                if wealth > richest and wealth >= bar * _margin(bank, compass[item, BORN], index):
                    winner, richest = item, wealth
                scales[SQUARES] += residual * residual
                silence = index - compass[item, LAST_SEEN]
                streak = compass[item, STREAK] / (1 + 1 / _STREAK_APPEARANCES + silence / _STREAK_EVENTS)
                echo += residual * streak
                compass[item, STREAK], compass[item, LAST_SEEN] = streak + residual, index
            scales[ECHOES] += echo
            scales[ECHO_SQUARES] += echo * echo

        if for_compass:
            _train_compass(compass, items, levels, start, stop, say, surplus)
        else:
            learn(pairs, items, levels, start, stop, say)
        if winner >= BOARD:
            return event + 1, winner
    return len(weights), BOARD - 1
