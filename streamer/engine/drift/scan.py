"""The drift detector's compiled pass over events: a Shiryaev-Roberts e-detector on residuals of win rates.

Theory of operation
===================

The null hypothesis is that each pair of items keeps its win rate. Who meets whom may change freely. `scan`
takes events strictly in order, and tests each against the past before it learns from it.

1. Weigh (`_effective_weight`). An event counts for its weight, capped at the typical one, and for less in a
   long ranking, whose comparisons overlap, or if its voter has just voted.

2. Residuals (`_sum_residuals`). The *reference* is each pair's win rate p in its m earlier comparisons. A
   comparison's residual is (outcome - p) m / (m + 1/2), which has a mean of zero under the null. An event's
   residuals are summed once for each item, and once for the board. The board's sum weights each pair by its
   gap in Bradley-Terry strength, and is positive for upsets. Each sum has bounds, which it cannot pass.

3. Bet (`update_bets`). Each sum x feeds *bets* of several stakes, on a rise and on a fall:

       wealth = (wealth + income) * (1 + stake * x)

   The bounds cap the stake, so the factor is positive. Its mean is 1 under the null, so a product of factors
   is an e-process. Wealth is the sum of those begun at every past event: the Shiryaev-Roberts statistic. All
   incomes add up to under 1 an event, so total wealth needs over T events on average to reach T. Each bet also keeps
   the largest of its e-processes, the CUSUM statistic, whose start dates the change.

   Since p is an estimate, the mean of zero is not one given the past: where p is too low, wins exceed it. It is
   one given the pair's *pooled* record, of the m comparisons and this one, since under the null any of them was
   as likely to come last. So a stake may depend on the pooled record, and the bounds are taken from that. Bounds
   from p would allow the largest stake on a win just where p is too low, and gain about 1 / m at each event.

4. Alarm (`_bet`), when the bets on one item, or on the board, together hold the threshold T. Step 3 assumes
   independent events, and pairs that are chosen without regard to their results. Two empirical corrections make
   up for having neither: T is raised to the power of 1 + the residuals' autocorrelation, and for the board it is
   multiplied by `_estimation_penalty`.

5. Learn. A small share of events is *held out* of the reference, to fit the strengths (`_fit_strengths`). The
   rest go into it (`_add_to_reference`). If both learned from the same event, the strengths would lean towards
   the reference's errors, and upsets would seem to grow more common as those errors faded.

On a *large* board most pairs meet once, and have no past. There every event also updates its items' *ratings*
(`_update_ratings`), and an item's residual in a *thin* pair, one that has rarely met, is taken against the chance
that they give (`_against_ratings`). Ratings are biased: a young one is shrunk towards the middle, so an item that
meets only strong newcomers seems to lose too often.
So the null there allows a *tolerance* on either side of zero, which a bet pays at each event. It is wider the
younger the ratings, and the youngest are not consulted at all. The board's own sum never uses ratings: when equals
begin to meet, every gap in rating is error, and would pass for upsets.

All that passes from one event to the next is in `DetectorState`, so results do not depend on where batches are
cut. After an alarm, `monitor.py` explains it and resets that state. `docs/drift.md` has the measurements.
Indices are cast to `np.uint64` for speed alone: that spares numba's test for a negative one.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamer.engine.events import UNRANKED
from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined

Real = TypeVar("Real", float, Floats)


class EventArrays(NamedTuple):
    """The columns of `Events` that the scan reads, in a form that numba accepts."""

    starts: Ints
    items: Ints
    levels: Ints
    weights: Floats
    pair_rows: NDArray[np.int32]
    """The row in `pairs` for every two places of each event. It is negative for a pair that has none."""
    shares: Floats
    """A factor on each event's weight, below 1 if its voter has just voted. Empty without voters."""


class DetectorState(NamedTuple):
    """What the scan updates in place. The constants below index its arrays, and stored state fixes them."""

    pairs: Floats
    """The reference, which `pair_history.py` keeps."""
    strengths: Floats
    """A row for each item: its Bradley-Terry fit, and what the threshold's corrections need to know of it."""
    statistics: Floats
    """Single numbers about the whole board."""
    board_bets: Floats
    """A column for each bet. Columns 2k and 2k + 1 put stake k on a rise and on a fall."""
    item_bets: Floats
    """For each item, a table like `board_bets`."""
    ratings: Floats
    """A row for each item, or none on a board that cannot be large yet."""


class EventResults(NamedTuple):
    """What the scan writes for each event."""

    effective_weights: Floats
    """Negated where the event was held out."""
    distortion_residuals: Floats
    """The event's distortion less the expected, per comparison. river's detectors are fed with these."""


# Columns of `pairs`.
PAIR_COLUMNS = 3
COMPARISONS = 0
WEIGHT = 1  # Their total effective weight.
WEIGHT_WON = 2  # The part of it that item lo won.

# Columns of `strengths`.
STRENGTH_COLUMNS = 4
STRENGTH = 0  # In log-odds.
INFORMATION = 1  # The strength's Fisher information.
PAST_RESIDUALS = 2  # An exponentially decayed sum of the item's residuals.
LAST_SEEN = 3  # The event that gave the last of them.

# Columns of `ratings`.
RATING_COLUMNS = 2
RATING = 0  # In log-odds.
RATING_INFORMATION = 1  # Beyond the 1 of a standard normal prior.

# Entries of `statistics`.
STATISTICS = 10
TYPICAL_WEIGHT = 0  # Near the 80th percentile of the events' own weights.
TOTAL_WEIGHT = 1  # The effective weight of all comparisons tested.
TOTAL_COMPARISONS = 2  # Their number.
REFERENCE_START = 3  # The event, from 1, at which the reference began; 0 until then.
SQUARES = 4  # A decayed sum of the items' squared residuals.
LAGGED_PRODUCTS = 5  # The same of each residual times its item's PAST_RESIDUALS: the autocovariance.
LAGGED_PRODUCTS_VARIANCE = 6
NEXT_AUTOCORRELATION = 7
AUTOCORRELATION = 8  # Summed over lags in both directions, so 1 + this inflates the variance of a long sum.
IS_LARGE = 9  # 1 from the first event that names an item beyond MOST_ITEMS_UNRATED.

# Rows of a table of bets.
BET_ROWS = 3
WEALTH = 0  # The Shiryaev-Roberts statistic.
CUSUM = 1  # The largest e-process over all starts.
CUSUM_START = 2  # The event, from 0, at which that one began.

# Columns of the scratch array, which has a row for each place of an event.
SCRATCH_COLUMNS = 6
_RESIDUAL, _BELOW, _ABOVE, _TOLERANCE = 0, 1, 2, 3  # The sum of the item's `Residual`s.
_GRADIENT, _CURVATURE = 4, 5  # Of the event's log-likelihood, in the item's strength or rating.

NO_SHARES = np.zeros(0)

# What raised an alarm, where it is not an item's number.
BOARD, NO_ALARM = -1, -2

# The changes that the bets look for: an item's shift in log-odds, and the share by which all log-odds scale.
ITEM_STAKES = (0.35, 1.0, 2.5)
BOARD_STAKES = (0.07, 0.15, 0.26, 0.45, 0.9)
# The share of its wealth that a bet may lose on one event. A board's worst case is far rarer than an item's.
ITEM_MAX_LOSS, BOARD_MAX_LOSS = 0.8, 0.95
# What each event pays into the bets. An income of 1 would allow false alarms at just the rate that is set, and leave
# no margin for bets that are only nearly fair, such as those on held-out events. The margin adds 2% to a delay.
_INCOME = 0.8

MOST_ITEMS_UNRATED = 3000
# A pair with fewer comparisons than this is *thin*. Any other is judged by its own past alone.
_THIN_BELOW = 16.0
# The tolerance in log-odds: at the least, for each unit of the gap, and for each unit of the ratings' variance.
_LEAST_TOLERANCE, _TOLERANCE_PER_GAP, _TOLERANCE_PER_VARIANCE = 0.05, 0.05, 3.0
# The cap keeps a rating moving. Without it, a rating would keep the errors that its rivals' early ratings had.
_MOST_RATING_INFORMATION = 1000.0

# PAST_RESIDUALS remembers about this many of an item's appearances or this many events, whichever ends sooner.
_LAG_APPEARANCES, _LAG_EVENTS = 32, 128
_AUTOCORRELATION_PERIOD = 256
_AUTOCORRELATION_DECAY = 1023 / 1024
_MAX_AUTOCORRELATION = 15.0
# A pair that one item has always won has a bound of zero, which leaves the stake uncapped.
_LEAST_BOUND = 1e-9
_MAX_STRENGTH_GAP = 3.0
_ESTIMATION_PENALTY = 10.0
_MIN_HELD_OUT_SHARE, _MAX_HELD_OUT_SHARE = 1 / 32, 1 / 4
_MAX_TESTED_HELD_OUT_SHARE = 1 / 10
# An effective weight is a multiple of this, so that their sums are exact and can be taken back.
_WEIGHT_UNIT = 2.0**-20
_PAIRS_FETCHED_AHEAD = 256


class _Event(NamedTuple):
    items: Ints
    levels: Ints
    effective_weight: float
    pair_rows: NDArray[np.int32]
    """The row in `pairs` for every two of its places."""


class Residual(NamedTuple):
    """It could have been anything from `-below` to `above`."""

    value: float
    below: float
    above: float
    tolerance: float
    """How far from zero its mean may be when nothing has changed."""


@inlined
def scan(
    events: EventArrays,
    first_index: int,
    state: DetectorState,
    threshold: float,
    results: EventResults,
    scratch: Floats,
) -> tuple[int, int]:
    """Take events up to the first alarm, updating `state` and filling `results`.

    `first_index` is how many events the board has had before. A `threshold` of 0 makes no bets.

    Returns how many events were taken, and what raised the alarm: an item, BOARD or NO_ALARM.
    """
    statistics = state.statistics
    # A plain 0 would have numba compile the steps once more, just for that value.
    next_pair = int(np.int64(0))
    corrected_threshold = threshold ** (1 + statistics[AUTOCORRELATION])
    fetched = 0
    for row in range(len(events.weights)):
        index = first_index + row
        if index % _AUTOCORRELATION_PERIOD == 0:
            _estimate_autocorrelation(statistics)
            corrected_threshold = threshold ** (1 + statistics[AUTOCORRELATION])

        length = events.starts[row + 1] - events.starts[row]
        share = events.shares[row] if len(events.shares) else 1.0
        effective_weight = _effective_weight(statistics, events.weights[row], share, length, index)
        results.effective_weights[row], results.distortion_residuals[row] = effective_weight, 0.0
        if length < 2:
            continue
        if next_pair >= fetched:
            fetched = next_pair + _PAIRS_FETCHED_AHEAD
            _fetch(state.pairs, events.pair_rows[next_pair:fetched], scratch)
        event = _event_at(events, row, effective_weight, next_pair)
        next_pair += len(event.pair_rows)
        is_large = len(state.ratings) > 0 and _is_large(statistics, event)
        held_out_share = _held_out_share(state.strengths, event)
        held_out = _quasi_random(index) < held_out_share

        alarm = NO_ALARM
        # A held-out event does not correct the reference, so the next bet on its pair meets the same error again.
        # That is harmless only while few events are held out.
        if not held_out or held_out_share <= _MAX_TESTED_HELD_OUT_SHARE:
            board, results.distortion_residuals[row] = _sum_residuals(state, event, is_large, scratch)
            if threshold > 0:
                alarm = _bet(state, event, index, board, scratch, corrected_threshold)
                _track_autocovariance(state, event, index, scratch)

        if is_large:
            _update_ratings(state.ratings, event, scratch)
        if held_out:
            results.effective_weights[row] = -effective_weight
            _fit_strengths(state.strengths, event, scratch)
        else:
            _add_to_reference(state.pairs, event, 1.0)
        if alarm != NO_ALARM:
            return row + 1, alarm
    return len(events.weights), NO_ALARM


@inlined
def _fetch(pairs: Floats, rows: NDArray[np.int32], scratch: Floats) -> None:
    """Bring the rows into the processor's cache. A short loop waits for many at once, and the scan for each in turn."""
    total = 0.0
    for row in rows:
        if row >= 0:
            total += pairs[row, COMPARISONS] + pairs[row, WEIGHT_WON]
    # It is never read, but the compiler would drop a loop whose result is not kept.
    scratch[0, _GRADIENT] = total


@inlined
def _event_at(events: EventArrays, row: int, effective_weight: float, first_pair: int) -> _Event:
    start, stop = events.starts[row], events.starts[row + 1]
    pair_rows = events.pair_rows[first_pair : first_pair + (stop - start) * (stop - start - 1) // 2]
    return _Event(events.items[start:stop], events.levels[start:stop], effective_weight, pair_rows)


# Step 1: weigh.


@inlined
def _effective_weight(statistics: Floats, weight: float, share: float, length: int, index: int) -> float:
    """How much each comparison of an event counts. This also updates the typical weight."""
    # Skipped where it would change nothing: most logs have a single weight, and the divisions are slow.
    if weight != statistics[TYPICAL_WEIGHT]:
        typical = statistics[TYPICAL_WEIGHT] if statistics[TYPICAL_WEIGHT] != 0 else weight
        # Faster up than down, which converges near the 80th percentile whatever the outliers.
        rate = max(0.005, 2 / (index + 1))
        statistics[TYPICAL_WEIGHT] = min(max(weight, typical / (1 + rate)), typical * (1 + 4 * rate))
        share *= min(weight / typical, 1.0)
    # The pairs of a ranking overlap: Kendall's distance varies (length + 1) / 3 times more than if they did not.
    return max(float(np.ceil(share * 3 / (length + 1) / _WEIGHT_UNIT)), 1.0) * _WEIGHT_UNIT


# Step 2: residuals.


@inlined
def _sum_residuals(state: DetectorState, event: _Event, is_large: bool, sums: Floats) -> tuple[Residual, float]:
    """Compare an event with the reference. Fills the items' `sums`; returns the board's, and the distortion's."""
    statistics, length, comparisons = state.statistics, len(event.items), len(event.pair_rows)
    statistics[TOTAL_WEIGHT] += event.effective_weight * comparisons
    statistics[TOTAL_COMPARISONS] += comparisons
    relative_weight = event.effective_weight * statistics[TOTAL_COMPARISONS] / statistics[TOTAL_WEIGHT]
    for place in range(length):
        sums[place, _RESIDUAL] = sums[place, _BELOW] = sums[place, _ABOVE] = sums[place, _TOLERANCE] = 0.0

    board = board_below = board_above = distortion = 0.0
    pair = 0
    for first in range(length - 1):
        i, level = event.items[first], event.levels[first]
        strength = state.strengths[np.uint64(i), STRENGTH]
        total = total_below = total_above = 0.0
        for second in range(np.uint64(first + 1), np.uint64(length)):
            j, row = event.items[second], event.pair_rows[np.uint64(pair)]
            pair += 1
            outcome = 0.5 if level == event.levels[second] else 1.0
            met, weight, won = _record(state.pairs, row, i < j)
            scale = relative_weight / (met + 0.5)
            # The bounds are those of the pooled record, which includes this outcome; see step 3 above.
            # Two unranked items have no outcome, but could have had one: they stay in the bounds.
            own = Residual(
                value=(outcome * weight - won) * scale if level != UNRANKED else 0.0,
                below=min(won + outcome * event.effective_weight, weight) * scale,
                above=min(weight - won + (1 - outcome) * event.effective_weight, weight) * scale,
                tolerance=0.0,
            )
            # The board's sum is positive for an upset, in proportion to the gap.
            gap = strength - state.strengths[np.uint64(j), STRENGTH]
            gap = min(max(gap, -_MAX_STRENGTH_GAP), _MAX_STRENGTH_GAP)
            ahead, behind = max(gap, 0.0), max(-gap, 0.0)
            board -= gap * own.value
            board_below += ahead * own.above + behind * own.below
            board_above += ahead * own.below + behind * own.above
            distortion -= math.copysign(1.0, gap) * own.value if gap != 0 else 0.0
            if is_large:
                own = _against_ratings(state.ratings, event, first, second, met, own)
                sums[first, _TOLERANCE] += own.tolerance
                sums[second, _TOLERANCE] += own.tolerance
            total, total_below, total_above = total + own.value, total_below + own.below, total_above + own.above
            sums[second, _RESIDUAL] -= own.value
            sums[second, _BELOW] += own.above
            sums[second, _ABOVE] += own.below
        sums[first, _RESIDUAL] += total
        sums[first, _BELOW] += total_below
        sums[first, _ABOVE] += total_above
    return Residual(board, board_below, board_above, 0.0), distortion * ((length + 1) / (3 * comparisons))


@inlined
def _record(pairs: Floats, row: int, is_lo: bool) -> tuple[float, float, float]:
    """A pair's comparisons, their weight, and the part of it that one of its items won."""
    if row < 0:
        return 0.0, 0.0, 0.0
    weight, won_by_lo = pairs[row, WEIGHT], pairs[row, WEIGHT_WON]
    # Arithmetic in place of a branch, which no processor could predict here.
    return pairs[row, COMPARISONS], weight, won_by_lo + (1 - int(is_lo)) * (weight - 2 * won_by_lo)


# Step 3: bet.


def new_bets(stakes: tuple[float, ...]) -> Floats:
    return np.zeros((BET_ROWS, 2 * len(stakes)))


@inlined
def update_bets(
    bets: Floats, stakes: tuple[float, ...], max_loss: float, residual: Residual, income: float, index: int
) -> float:
    """Share `income` among the bets, stake their wealth on `residual`, and return their total wealth.

    While its mean is within its tolerance no bet is favourable, and on average wealth grows by the income at most.
    """
    value, below, above, tolerance = residual
    if below + above == 0:
        return 0.0
    total = 0.0
    for side, gain, worst_loss, best_gain in ((0, value, below, above), (1, -value, above, below)):
        max_stake = max_loss / max(worst_loss + tolerance, _LEAST_BOUND)
        # More income goes to the side that can gain more: a leader can fall much further than it can rise.
        own_income = income / (len(stakes) * (below + above)) * best_gain
        for size in range(len(stakes)):
            bet = 2 * size + side
            factor = 1 + (gain - tolerance) * min(stakes[size], max_stake)
            wealth, cusum, start = (bets[WEALTH, bet] + own_income) * factor, bets[CUSUM, bet], bets[CUSUM_START, bet]
            # A CUSUM that has fallen to 1 starts again here. With `max` that needs no branch.
            bets[CUSUM_START, bet] = max(start, index if cusum <= 1 else 0)
            bets[WEALTH, bet], bets[CUSUM, bet] = wealth, max(cusum, 1.0) * factor
            total += wealth
    return total


def change_point(bets: Floats) -> int:
    """The event, from 0, at which the change began: the latest start among the CUSUMs that are nearly the largest.

    The CUSUM of a small stake tends to start too early, at a run of chance results before the change.
    """
    cusums = bets[CUSUM]
    return int(bets[CUSUM_START, cusums >= min(cusums.max(), cusums.max() ** 0.7)].max())


# Step 4: alarm.


@inlined
def _bet(state: DetectorState, event: _Event, index: int, board: Residual, sums: Floats, threshold: float) -> int:
    """Update the bets on the board and on the event's items. Returns the wealthiest past the threshold, or NO_ALARM."""
    statistics, length = state.statistics, len(event.items)
    # A long ranking tells so much about the board that it needs less of the income.
    board_income = _INCOME * 1.5 / length
    item_income = (_INCOME - board_income) / length
    alarm, wealth_to_beat = NO_ALARM, threshold

    bets = state.board_bets
    wealth = update_bets(bets, BOARD_STAKES, BOARD_MAX_LOSS, board, board_income, index)
    if statistics[REFERENCE_START] == 0:
        statistics[REFERENCE_START] = index + 1
    reference_start = statistics[REFERENCE_START]
    if wealth >= threshold and wealth >= threshold * _estimation_penalty(bets, reference_start, index):
        alarm, wealth_to_beat = BOARD, wealth

    for place in range(length):
        bets = state.item_bets[np.uint64(event.items[place])]
        own = Residual(sums[place, _RESIDUAL], sums[place, _BELOW], sums[place, _ABOVE], sums[place, _TOLERANCE])
        wealth = update_bets(bets, ITEM_STAKES, ITEM_MAX_LOSS, own, item_income, index)
        if wealth > wealth_to_beat:
            alarm, wealth_to_beat = event.items[place], wealth
    return alarm


@inlined
def _estimation_penalty(bets: Floats, reference_start: float, index: int) -> float:
    """How many times the threshold the board's bets must hold.

    Where results decide who meets whom, as on a ladder, the errors of all pairs lean one way along the order. Their
    effect grows with the share of the reference's life that the wealthiest bet's CUSUM spans.
    """
    wealthiest = 0
    for bet in range(bets.shape[1]):
        if bets[WEALTH, bet] > bets[WEALTH, wealthiest]:
            wealthiest = bet
    return float(1 + _ESTIMATION_PENALTY * (index - bets[CUSUM_START, wealthiest]) / (index + 2 - reference_start))


@inlined
def _track_autocovariance(state: DetectorState, event: _Event, index: int, sums: Floats) -> None:
    """Multiply each item's residual by its earlier ones. For independent events the products have a mean of zero."""
    strengths, statistics = state.strengths, state.statistics
    products = 0.0
    for place in range(len(event.items)):
        item, residual = np.uint64(event.items[place]), sums[place, _RESIDUAL]
        statistics[SQUARES] += residual * residual
        elapsed = index - strengths[item, LAST_SEEN]
        past = strengths[item, PAST_RESIDUALS] / (1 + 1 / _LAG_APPEARANCES + elapsed / _LAG_EVENTS)
        products += residual * past
        strengths[item, PAST_RESIDUALS], strengths[item, LAST_SEEN] = past + residual, index
    statistics[LAGGED_PRODUCTS] += products
    statistics[LAGGED_PRODUCTS_VARIANCE] += products * products


@inlined
def _estimate_autocorrelation(statistics: Floats) -> None:
    """Take a lower confidence bound, so that independent events almost never raise the threshold.

    An estimate takes effect one period late, so that a real change cannot raise the threshold against itself.
    """
    lower = statistics[LAGGED_PRODUCTS] - 3 * math.sqrt(statistics[LAGGED_PRODUCTS_VARIANCE])
    statistics[AUTOCORRELATION] = statistics[NEXT_AUTOCORRELATION]
    statistics[NEXT_AUTOCORRELATION] = min(2 * lower / statistics[SQUARES], _MAX_AUTOCORRELATION) if lower > 0 else 0.0
    statistics[SQUARES] *= _AUTOCORRELATION_DECAY
    statistics[LAGGED_PRODUCTS] *= _AUTOCORRELATION_DECAY
    statistics[LAGGED_PRODUCTS_VARIANCE] *= _AUTOCORRELATION_DECAY**2


# Step 5: learn.


@inlined
def _held_out_share(strengths: Floats, event: _Event) -> float:
    """The share of events like this one that fit the strengths: more while little is known of their items."""
    information = 0.0
    for place in range(len(event.items)):
        information += strengths[np.uint64(event.items[place]), INFORMATION]
    return min(max(2 * len(event.items) / information, _MIN_HELD_OUT_SHARE), _MAX_HELD_OUT_SHARE)


@inlined
def _quasi_random(index: int) -> float:
    """Evenly spread from 0 to 1 by the golden ratio, so that no period of the stream lines up with it."""
    return ((index * 2654435769) & 0xFFFFFFFF) / 2**32


@inlined
def _fit_strengths(strengths: Floats, event: _Event, steps: Floats) -> None:
    """One step of online Bradley-Terry, on a logistic-like curve that needs no `exp`."""
    items, levels, effective_weight = event.items, event.levels, event.effective_weight
    steps[: len(items), _GRADIENT] = 0.0
    for first in range(len(items)):
        if levels[first] == UNRANKED:
            break
        i = items[first]
        for second in range(first + 1, len(items)):
            j = items[second]
            gap = strengths[i, STRENGTH] - strengths[j, STRENGTH]
            expected = 0.5 + 0.5 * gap / math.sqrt(4 + gap * gap)
            error = (0.5 if levels[first] == levels[second] else 1.0) - expected
            steps[first, _GRADIENT] += error
            steps[second, _GRADIENT] -= error
            strengths[i, INFORMATION] += effective_weight * expected * (1 - expected)
            strengths[j, INFORMATION] += effective_weight * expected * (1 - expected)
    for place in range(len(items)):
        item = items[place]
        strengths[item, STRENGTH] += effective_weight * steps[place, _GRADIENT] / (1 + strengths[item, INFORMATION])


@inlined
def _add_to_reference(pairs: Floats, event: _Event, sign: float) -> None:
    items, levels, weight = event.items, event.levels, sign * event.effective_weight
    pair = 0
    for first in range(len(items) - 1):
        i, level = items[first], levels[first]
        if level == UNRANKED:
            break
        for second in range(np.uint64(first + 1), np.uint64(len(items))):
            row = event.pair_rows[np.uint64(pair)]
            pair += 1
            if row >= 0:
                won_by_lo = 0.5 if levels[second] == level else int(i < items[second])
                pairs[row, COMPARISONS] += sign
                pairs[row, WEIGHT] += weight
                pairs[row, WEIGHT_WON] += weight * won_by_lo


@inlined
def count_in_reference(pairs: Floats, events: EventArrays, sign: float) -> None:
    """Add the events of positive weight `sign` times, as `scan` adds them. Their weights are effective ones."""
    next_pair = int(np.int64(0))
    for row in range(len(events.weights)):
        event = _event_at(events, row, events.weights[row], next_pair)
        next_pair += len(event.pair_rows)
        if event.effective_weight > 0:
            _add_to_reference(pairs, event, sign)


# Large boards: ratings.


@inlined
def _is_large(statistics: Floats, event: _Event) -> bool:
    """Decided by item numbers, which follow the order of arrival. The arrays' sizes would depend on the batches."""
    if not statistics[IS_LARGE]:
        for place in range(len(event.items)):
            if event.items[place] >= MOST_ITEMS_UNRATED:
                statistics[IS_LARGE] = 1.0
    return bool(statistics[IS_LARGE])


@compiled
def trust_in_strengths(gap: Real, variance: Real, comparisons: Real) -> tuple[Real, Real]:
    """The share of a pair's residual that is taken against the ratings, and the tolerance on it in log-odds.

    It also takes arrays, so that a diagnosis leans on strengths as far as the scan does.
    """
    tolerance = _LEAST_TOLERANCE + _TOLERANCE_PER_GAP * np.abs(gap) + _TOLERANCE_PER_VARIANCE * variance
    return np.maximum(1 - tolerance, 0.0) * np.maximum(1 - comparisons / _THIN_BELOW, 0.0), tolerance


@inlined
def _forecast(ratings: Floats, i: int, j: int) -> tuple[float, float, float, float]:
    """The gap between two ratings, its variance, the factor by which that moderates it, and the first item's chance."""
    gap = ratings[i, RATING] - ratings[j, RATING]
    variance = 1 / (1 + ratings[i, RATING_INFORMATION]) + 1 / (1 + ratings[j, RATING_INFORMATION])
    moderation = 1 / math.sqrt(1 + math.pi / 8 * variance)
    return gap, variance, moderation, 1 / (1 + math.exp(-moderation * gap))


@inlined
def _against_ratings(ratings: Floats, event: _Event, first: int, second: int, met: float, own: Residual) -> Residual:
    """`own` is against the past of a pair that has `met` so often. Takes a share of it against the ratings instead."""
    gap, variance, _, chance = _forecast(ratings, event.items[first], event.items[second])
    share, tolerance = trust_in_strengths(gap, variance, met)
    weight, level = event.effective_weight, event.levels[first]
    outcome = 0.5 if level == event.levels[second] else 1.0
    error = outcome - chance if level != UNRANKED else 0.0
    return Residual(
        value=own.value + share * (weight * error - own.value),
        below=own.below + share * (weight * chance - own.below),
        above=own.above + share * (weight * (1 - chance) - own.above),
        tolerance=share * weight * chance * (1 - chance) * tolerance,
    )


@inlined
def _update_ratings(ratings: Floats, event: _Event, steps: Floats) -> None:
    """One Newton step for each item, as in Glicko."""
    items, levels = event.items, event.levels
    steps[: len(items), _GRADIENT] = steps[: len(items), _CURVATURE] = 0.0
    for first in range(len(items)):
        if levels[first] == UNRANKED:
            break
        for second in range(first + 1, len(items)):
            _, _, moderation, chance = _forecast(ratings, items[first], items[second])
            error = (0.5 if levels[first] == levels[second] else 1.0) - chance
            steps[first, _GRADIENT] += moderation * error
            steps[second, _GRADIENT] -= moderation * error
            steps[first, _CURVATURE] += moderation**2 * chance * (1 - chance)
            steps[second, _CURVATURE] += moderation**2 * chance * (1 - chance)
    for place, item in enumerate(items):
        information = ratings[item, RATING_INFORMATION] + event.effective_weight * steps[place, _CURVATURE]
        information = min(information, _MOST_RATING_INFORMATION)
        ratings[item, RATING_INFORMATION] = information
        ratings[item, RATING] += event.effective_weight * steps[place, _GRADIENT] / (1 + information)
