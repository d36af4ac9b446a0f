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
that they give (`_consult_ratings`). Ratings are biased: a young one is shrunk towards the middle, so an item that
meets only strong newcomers seems to lose too often.
So the null there allows a *tolerance* on either side of zero, which a bet pays at each event. It is wider the
younger the ratings, and the youngest are not consulted at all. The board's own sum never uses ratings: when equals
begin to meet, every gap in rating is error, and would pass for upsets.

All that passes from one event to the next is in `DetectorState`, so results do not depend on where batches are
cut. After an alarm, `monitor.py` explains it and resets that state. `docs/drift.md` has the measurements.
Indices are cast to `np.uint64` for speed alone: that spares numba's test for a negative one. Lanes cannot
branch, so code that runs on them multiplies by masks of 0.0 and 1.0 instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.engine.events import GONE, UNRANKED
from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined, prefetch
from streamer.maths.lanes import Real, lanes, least, load, most, store, tiled, total
from streamer.maths.pairs import Ends


class EventArrays(NamedTuple):
    """The columns of `Events` that the scan reads, in a form that numba accepts."""

    starts: Ints
    items: Ints
    levels: Ints
    weights: Floats
    pair_rows: NDArray[np.int32]
    """The row in `pairs` for every two places of each event. Empty where `pairs` has a row for every pair."""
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

# Rows of the scratch array, which has a column for each place of an event.
_SCRATCH_ROWS = 9
_RESIDUAL, _BELOW, _ABOVE, _TOLERANCE = 0, 1, 2, 3  # `_ItemSums`.
_GRADIENT, _CURVATURE = 4, 5  # `_RatingSteps`.
_ITEMS, _LEVELS, _STRENGTHS = 6, 7, 8  # Copies as floats, for `_sum_over_ranking`.

_LANES = 4
NO_SHARES = np.zeros(0)

# What raised an alarm, where it is not an item's number.
BOARD, NO_ALARM = -1, -2

# The changes that the bets look for: an item's shift in log-odds, and the share by which all log-odds scale.
ITEM_STAKES = (0.35, 1.0, 2.5)
BOARD_STAKES = (0.07, 0.15, 0.26, 0.45, 0.9)
# The stake of each column in a table of bets.
ITEM_BETS = tuple(np.repeat(ITEM_STAKES, 2).tolist())
BOARD_BETS = tuple(np.repeat(BOARD_STAKES, 2).tolist())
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
_MOST_ITEMS_IN_CACHE, _PLACES_AHEAD = 256, 8


class _Event(NamedTuple):
    items: Ints
    levels: Ints
    effective_weight: float
    pair_rows: NDArray[np.int32]
    """The row in `pairs` for every two of its places."""


class _BoardSum(NamedTuple):
    """An event's residual for the board, which could have been anything from `-below` to `above`."""

    residual: float
    below: float
    above: float


class _ItemSums(NamedTuple):
    """The same for each item of an event, by its place in the event."""

    residual: Floats
    below: Floats
    above: Floats
    tolerance: Floats
    """How far from zero the residual's mean may be when nothing has changed."""


class _RatingSteps(NamedTuple):
    """The derivatives of an event's log-likelihood in each item's rating, by its place in the event."""

    gradient: Floats
    curvature: Floats


@inlined
def scan(
    events: EventArrays,
    first_index: int,
    state: DetectorState,
    threshold: float,
    results: EventResults,
    scratch: Floats,
    spare_rows: NDArray[np.int32],
) -> tuple[int, int]:
    """Take events up to the first alarm, updating `state` and filling `results`.

    `first_index` is how many events the board has had before. A `threshold` of 0 makes no bets. `scratch` is
    from `new_scratch`, and `spare_rows` has room for the pairs of any one event if `events` has no `pair_rows`.

    Returns how many events were taken, and what raised the alarm: an item, BOARD or NO_ALARM.
    """
    statistics = state.statistics
    item_sums = _ItemSums(scratch[_RESIDUAL], scratch[_BELOW], scratch[_ABOVE], scratch[_TOLERANCE])
    rating_steps = _RatingSteps(scratch[_GRADIENT], scratch[_CURVATURE])
    # A plain 0 would have numba compile the steps once more, just for that value.
    next_pair = int(np.int64(0))
    corrected_threshold = threshold ** (1 + statistics[AUTOCORRELATION])
    for row in range(len(events.weights)):
        index = first_index + row
        if index % _AUTOCORRELATION_PERIOD == 0:
            _estimate_autocorrelation(statistics)
            corrected_threshold = threshold ** (1 + statistics[AUTOCORRELATION])

        start, stop = events.starts[row], events.starts[row + 1]
        share = events.shares[row] if len(events.shares) else 1.0
        effective_weight = _effective_weight(statistics, events.weights[row], share, stop - start, index)
        results.effective_weights[row], results.distortion_residuals[row] = effective_weight, 0.0
        if stop - start < 2:
            continue
        event = _event_at(events, row, effective_weight, next_pair, spare_rows)
        next_pair += len(event.pair_rows)
        if len(state.strengths) > _MOST_ITEMS_IN_CACHE and stop + _PLACES_AHEAD <= len(events.items):
            _fetch_ahead(state, events, start + _PLACES_AHEAD, stop + _PLACES_AHEAD, next_pair)
        is_large = len(state.ratings) > 0 and _is_large(statistics, event)
        held_out_share = _held_out_share(state.strengths, event)
        held_out = _quasi_random(index) < held_out_share

        alarm, board_sum = NO_ALARM, _BoardSum(0.0, 0.0, 0.0)
        # A held-out event does not correct the reference, so the next bet on its pair meets the same error again.
        # That is harmless only while few events are held out.
        is_tested = not (held_out and held_out_share > _MAX_TESTED_HELD_OUT_SHARE)
        if is_tested:
            board_sum, results.distortion_residuals[row] = _sum_residuals(state, event, item_sums, scratch)
        if is_large:
            _consult_ratings(state, event, is_tested, item_sums, rating_steps)
            _update_ratings(state.ratings, event, rating_steps)
        if is_tested and threshold > 0:
            alarm = _bet(state, event, index, board_sum, item_sums, corrected_threshold)
            _track_autocovariance(state, event, index, item_sums.residual)

        if held_out:
            results.effective_weights[row] = -effective_weight
            _fit_strengths(state.strengths, event, scratch[_GRADIENT])
        else:
            _add_to_reference(state.pairs, event, 1.0)
        if alarm != NO_ALARM:
            return row + 1, alarm
    return len(events.weights), NO_ALARM


@inlined
def scan_plain_tuples(
    events: tuple[Any, ...],
    first_index: int,
    state: tuple[Any, ...],
    threshold: float,
    results: tuple[Any, ...],
    scratch: Floats,
    spare_rows: NDArray[np.int32],
) -> tuple[int, int]:
    """`scan`, for calls from Python: numba takes longer to recognise a named tuple than to scan ten pairs."""
    named, outputs = EventArrays(*events), EventResults(*results)
    return scan(named, first_index, DetectorState(*state), threshold, outputs, scratch, spare_rows)


def new_scratch(longest: int) -> Floats:
    """For events of up to so many items."""
    return np.empty((_SCRATCH_ROWS, longest + _LANES))


@inlined
def _event_at(
    events: EventArrays, row: int, effective_weight: float, first_pair: int, spare_rows: NDArray[np.int32]
) -> _Event:
    start, stop = events.starts[row], events.starts[row + 1]
    items = events.items[start:stop]
    pairs = ((stop - start) * (stop - start - 1)) >> 1
    if len(events.pair_rows):
        return _Event(items, events.levels[start:stop], effective_weight, events.pair_rows[first_pair:][:pairs])
    at = 0
    for first in range(len(items)):
        i = items[first]
        for second in range(first + 1, len(items)):
            spare_rows[np.uint64(at + second - first - 1)] = _pair_row(i, items[np.uint64(second)])
        at += len(items) - first - 1
    return _Event(items, events.levels[start:stop], effective_weight, spare_rows[:pairs])


@inlined
def _fetch_ahead(state: DetectorState, events: EventArrays, start: int, stop: int, next_pair: int) -> None:
    """Ask for the rows that the items from `start` to `stop` will need. Waiting for them takes longer than the bets."""
    bets = 2 * len(ITEM_STAKES) * BET_ROWS
    for place in range(start, stop):
        item = events.items[np.uint64(place)]
        prefetch(state.strengths, item * STRENGTH_COLUMNS)
        prefetch(state.strengths, item * STRENGTH_COLUMNS + STRENGTH_COLUMNS - 1)
        for column in (0, bets // 2, bets - 1):
            prefetch(state.item_bets, item * bets + column)
        if len(state.ratings):
            prefetch(state.ratings, item * RATING_COLUMNS)
    # This is the right pair in a stream of pairs, and harmless in any other.
    if not len(events.pair_rows):
        prefetch(state.pairs, int(_pair_row(events.items[start], events.items[start + 1])) * PAIR_COLUMNS)
    elif next_pair + _PLACES_AHEAD // 2 < len(events.pair_rows):
        prefetch(state.pairs, events.pair_rows[next_pair + _PLACES_AHEAD // 2] * PAIR_COLUMNS)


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
def _sum_residuals(
    state: DetectorState, event: _Event, item_sums: _ItemSums, scratch: Floats
) -> tuple[_BoardSum, float]:
    """Compare an event with the reference. Fills `item_sums`; returns the board's sum and the distortion residual."""
    statistics, length, comparisons = state.statistics, len(event.items), len(event.pair_rows)
    statistics[TOTAL_WEIGHT] += event.effective_weight * comparisons
    statistics[TOTAL_COMPARISONS] += comparisons
    relative_weight = _relative_weight(statistics, event)
    if length == 2:
        board, below, above, distortion = _sum_over_pair(state, event, item_sums, relative_weight)
    else:
        board, below, above, distortion = _sum_over_ranking(state, event, item_sums, scratch, relative_weight)
    return _BoardSum(board, below, above), distortion * ((length + 1) / (3 * comparisons))


@inlined
def _relative_weight(statistics: Floats, event: _Event) -> float:
    """The event's weight as a multiple of the mean."""
    return float(event.effective_weight * statistics[TOTAL_COMPARISONS] / statistics[TOTAL_WEIGHT])


@inlined
def _sum_over_pair(
    state: DetectorState, event: _Event, sums: _ItemSums, relative_weight: float
) -> tuple[float, float, float, float]:
    """Fills `sums`, and returns the event's `_board_terms`."""
    residual, if_lost, if_won = _residual_at(state.pairs, event, 0, 1, 0, relative_weight)
    sums.residual[0], sums.below[0], sums.above[0], sums.tolerance[0] = residual, if_lost, if_won, 0.0
    sums.residual[1], sums.below[1], sums.above[1], sums.tolerance[1] = -residual, if_won, if_lost, 0.0
    i, j = np.uint64(event.items[0]), np.uint64(event.items[1])
    return _board_terms(state.strengths[i, STRENGTH] - state.strengths[j, STRENGTH], residual, if_lost, if_won)


@inlined
def _sum_over_ranking(
    state: DetectorState, event: _Event, sums: _ItemSums, scratch: Floats, relative_weight: float
) -> tuple[float, float, float, float]:
    """`_sum_over_pair` for every two places. Each place is compared with the later ones four at a time, in lanes.

    Blocks of lanes start at multiples of four, so some lanes hold an earlier place or none. Those get zero weight.
    """
    pairs, length = state.pairs, len(event.items)
    items, levels, strengths = scratch[_ITEMS], scratch[_LEVELS], scratch[_STRENGTHS]
    offsets, zeros = lanes((0.0, 1.0, 2.0, 3.0)), lanes((0.0, 0.0, 0.0, 0.0))
    for block in range(0, length, _LANES):
        for row in (sums.residual, sums.below, sums.above, sums.tolerance, items, levels, strengths):
            store(row, block, zeros)
    for place in range(length):
        items[place], levels[place] = event.items[place], event.levels[place]
        strengths[place] = state.strengths[np.uint64(event.items[place]), STRENGTH]

    board = board_below = board_above = distortion = zeros
    # Where the pair of `first` with place 0 would stand in `pair_rows`.
    origin = -1
    for first in range(length - 1):
        own = own_below = own_above = zeros
        is_ranked = 0.0 if levels[first] == UNRANKED else 1.0
        for block in range((first + 1) // _LANES * _LANES, length, _LANES):
            at, places = origin + block, offsets + block
            a, b = _row_near(event, at), _row_near(event, at + 1)
            c, d = _row_near(event, at + 2), _row_near(event, at + 3)
            counts = lanes((pairs[a, COMPARISONS], pairs[b, COMPARISONS], pairs[c, COMPARISONS], pairs[d, COMPARISONS]))
            weights = lanes((pairs[a, WEIGHT], pairs[b, WEIGHT], pairs[c, WEIGHT], pairs[d, WEIGHT]))
            won = lanes((pairs[a, WEIGHT_WON], pairs[b, WEIGHT_WON], pairs[c, WEIGHT_WON], pairs[d, WEIGHT_WON]))
            is_hi = 1.0 * (load(items, block, offsets) < items[first])
            is_decided = 1.0 * (load(levels, block, offsets) > levels[first])
            lane_weights = relative_weight * (places > first) * (places < length)
            residual, if_lost, if_won = _pair_residual(
                counts, weights, won, is_hi, is_decided, is_ranked, lane_weights, event.effective_weight
            )
            own, own_below, own_above = own + residual, own_below + if_lost, own_above + if_won
            store(sums.residual, block, load(sums.residual, block, offsets) - residual)
            store(sums.below, block, load(sums.below, block, offsets) + if_won)
            store(sums.above, block, load(sums.above, block, offsets) + if_lost)
            gaps = strengths[first] - load(strengths, block, offsets)
            term, term_below, term_above, term_distortion = _board_terms(gaps, residual, if_lost, if_won)
            board, board_below = board + term, board_below + term_below
            board_above, distortion = board_above + term_above, distortion + term_distortion
        # These totals join `sums` only at the end, since loading lanes just after storing one of them is slow.
        # Until then they overwrite this place's item, level and strength, which are no longer needed.
        items[first], levels[first], strengths[first] = total(own), total(own_below), total(own_above)
        origin += length - first - 2
    for place in range(length - 1):
        _add_to_sums(sums, place, items[place], levels[place], strengths[place], 0.0)
    return total(board), total(board_below), total(board_above), total(distortion)


@inlined
def _residual_at(
    pairs: Floats, event: _Event, first: int, second: int, at: int, relative_weight: float
) -> tuple[float, float, float]:
    """`_pair_residual` for two places of an event. `at` is their pair's index in `event.pair_rows`."""
    pair, level = _row(event, np.uint64(at)), event.levels[first]
    # Arithmetic in place of a branch, which no processor could predict here.
    is_hi = 0.5 + math.copysign(0.5, event.items[first] - event.items[second])
    is_decided = 1.0 * (level != event.levels[second])
    is_ranked = 1.0 * (level != UNRANKED)
    comparisons, weight, won = pairs[pair, COMPARISONS], pairs[pair, WEIGHT], pairs[pair, WEIGHT_WON]
    return _pair_residual(
        comparisons, weight, won, is_hi, is_decided, is_ranked, relative_weight, event.effective_weight
    )


@inlined
def _pair_residual(
    comparisons: Real,
    weight: Real,
    won_by_lo: Real,
    is_hi: Real,
    is_decided: Real,
    is_ranked: float,
    relative_weight: Real,
    effective_weight: float,
) -> tuple[Real, Real, Real]:
    """Against a pair's own past: the residual of the item placed first, and the most it could have lost and won.

    The bounds are those of the pooled record, which includes this outcome; see step 3 above. Two unranked items
    have no outcome, but could have had one: they stay in the bounds. The `is_` arguments are masks, which say that
    the first item has the higher number, that the two are not tied, and that the first is ranked.
    """
    won = won_by_lo + is_hi * (weight - 2 * won_by_lo)
    scale = relative_weight / (comparisons + 0.5)
    outcome = 0.5 + 0.5 * is_decided
    residual = is_ranked * (outcome * weight - won) * scale
    pooled_won = won + outcome * effective_weight
    pooled_lost = weight - won + (1 - outcome) * effective_weight
    return residual, least(pooled_won, weight) * scale, least(pooled_lost, weight) * scale


@inlined
def _board_terms(gap: Real, residual: Real, if_lost: Real, if_won: Real) -> tuple[Real, Real, Real, Real]:
    """What a pair with this gap in strength adds to the board's sum, to its two bounds, and to the distortion."""
    gap = least(most(gap, -_MAX_STRENGTH_GAP), _MAX_STRENGTH_GAP)
    ahead = most(gap, 0.0)
    behind = ahead - gap
    upset_sign = 1.0 * (gap < 0.0) - 1.0 * (gap > 0.0)
    below, above = ahead * if_won + behind * if_lost, ahead * if_lost + behind * if_won
    return (behind - ahead) * residual, below, above, upset_sign * residual


@inlined
def _row(event: _Event, at: np.uint64) -> np.uint64:
    return np.uint64(np.uint32(event.pair_rows[at]))


@inlined
def _row_near(event: _Event, at: int) -> np.uint64:
    """`_row` with `at` clamped. A lane outside the event has zero weight, so any valid row will do for it."""
    return _row(event, np.uint64(min(max(at, 0), len(event.pair_rows) - 1)))


@inlined
def _pair_row(i: int, j: int) -> np.uint64:
    """A pair's row in the dense layout: hi (hi − 1) / 2 + lo. The even factor is halved first, to fit in 32 bits."""
    lo, hi = min(i, j), max(i, j)
    odd_factor = (hi - 1) | 1
    return np.uint64((hi >> 1) * odd_factor + lo)


# Step 3: bet.


def new_bets(stakes: tuple[float, ...]) -> Floats:
    return np.zeros((BET_ROWS, 2 * len(stakes)))


@inlined
def update_bets(
    bets: Floats,
    stakes: tuple[float, ...],
    max_loss: float,
    residual: float,
    below: float,
    above: float,
    tolerance: float,
    income: float,
    index: int,
) -> float:
    """Share `income` among the bets, stake their wealth on `residual`, and return their total wealth.

    The residual could have been anything from `-below` to `above`. If its mean is within `tolerance` of zero no bet
    is favourable, and on average wealth grows by the income at most.
    """
    if below + above == 0:
        return 0.0
    # Lanes take turns, as the columns do: a bet on a rise, and one on a fall.
    stake = lanes(stakes)
    worst_loss, best_gain = lanes((below, above)), lanes((above, below))
    max_stake = max_loss / most(worst_loss + tolerance, _LEAST_BOUND)
    gain = lanes((residual, -residual)) - tolerance
    factor = 1 + tiled(gain, stake) * least(stake, tiled(max_stake, stake))
    # More income goes to the side that can gain more: a leader can fall much further than it can rise.
    incomes = tiled(income / (len(stakes) // 2 * (below + above)) * best_gain, stake)
    cusum, start = load(bets, CUSUM * len(stakes), stake), load(bets, CUSUM_START * len(stakes), stake)
    wealth = (load(bets, WEALTH * len(stakes), stake) + incomes) * factor
    # A CUSUM that has fallen to 1 starts again here.
    store(bets, CUSUM_START * len(stakes), start + (cusum <= 1) * (index - start))
    store(bets, CUSUM * len(stakes), most(cusum, 1.0) * factor)
    store(bets, WEALTH * len(stakes), wealth)
    return total(wealth)


def change_point(bets: Floats) -> int:
    """The event, from 0, at which the change began: the latest start among the CUSUMs that are nearly the largest.

    The CUSUM of a small stake tends to start too early, at a run of chance results before the change.
    """
    cusums = bets[CUSUM]
    return int(bets[CUSUM_START, cusums >= min(cusums.max(), cusums.max() ** 0.7)].max())


# Step 4: alarm.


@inlined
def _bet(
    state: DetectorState, event: _Event, index: int, board_sum: _BoardSum, item_sums: _ItemSums, threshold: float
) -> int:
    """Update the bets on the board and on the event's items. Returns the wealthiest past the threshold, or NO_ALARM."""
    statistics, length = state.statistics, len(event.items)
    # A long ranking tells so much about the board that it needs less of the income.
    board_income = _INCOME * 1.5 / length
    item_income = (_INCOME - board_income) / length
    alarm, wealth_to_beat = NO_ALARM, threshold

    bets = state.board_bets
    residual, below, above = board_sum
    wealth = update_bets(bets, BOARD_BETS, BOARD_MAX_LOSS, residual, below, above, 0.0, board_income, index)
    if statistics[REFERENCE_START] == 0:
        statistics[REFERENCE_START] = index + 1
    reference_start = statistics[REFERENCE_START]
    if wealth >= threshold and wealth >= threshold * _estimation_penalty(bets, reference_start, index):
        alarm, wealth_to_beat = BOARD, wealth

    for place in range(length):
        item = np.uint64(event.items[place])
        bets = state.item_bets[item]
        residual, below, above = item_sums.residual[place], item_sums.below[place], item_sums.above[place]
        tolerance = item_sums.tolerance[place]
        wealth = update_bets(bets, ITEM_BETS, ITEM_MAX_LOSS, residual, below, above, tolerance, item_income, index)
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
def _track_autocovariance(state: DetectorState, event: _Event, index: int, residuals: Floats) -> None:
    """Multiply each item's residual by its earlier ones. For independent events the products have a mean of zero."""
    strengths, statistics = state.strengths, state.statistics
    products = 0.0
    for place in range(len(event.items)):
        item, residual = np.uint64(event.items[place]), residuals[place]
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
def _fit_strengths(strengths: Floats, event: _Event, gradient: Floats) -> None:
    """One step of online Bradley-Terry, on a logistic-like curve that needs no `exp`. `gradient` is scratch space."""
    items, levels, effective_weight = event.items, event.levels, event.effective_weight
    for place in range(len(items)):
        gradient[place] = 0.0
    for first in range(len(items)):
        if levels[first] == UNRANKED:
            break
        i = items[first]
        for second in range(first + 1, len(items)):
            j = items[second]
            gap = strengths[i, STRENGTH] - strengths[j, STRENGTH]
            expected = 0.5 + 0.5 * gap / math.sqrt(4 + gap * gap)
            error = (0.5 if levels[first] == levels[second] else 1.0) - expected
            gradient[first] += error
            gradient[second] -= error
            strengths[i, INFORMATION] += effective_weight * expected * (1 - expected)
            strengths[j, INFORMATION] += effective_weight * expected * (1 - expected)
    for place in range(len(items)):
        item = items[place]
        strengths[item, STRENGTH] += effective_weight * gradient[place] / (1 + strengths[item, INFORMATION])


@inlined
def _add_to_reference(pairs: Floats, event: _Event, sign: float) -> None:
    items, levels = event.items, event.levels
    half_weight = sign * event.effective_weight / 2
    at = 0
    for first in range(len(items)):
        i, level = items[first], levels[first]
        if level != UNRANKED and i != GONE:
            for second in range(first + 1, len(items)):
                j, pair = items[np.uint64(second)], _row(event, np.uint64(at + second - first - 1))
                if j != GONE:
                    # The sign bit gives 1 or −1 with no branch. Item lo's lead is that, or 0 for a tie.
                    sign_of_difference = ((j - i) >> 63) | 1
                    lo_lead = 0 if levels[np.uint64(second)] == level else sign_of_difference
                    pairs[pair, COMPARISONS] += sign
                    pairs[pair, WEIGHT] += 2 * half_weight
                    pairs[pair, WEIGHT_WON] += half_weight * (1 + lo_lead)
        at += len(items) - first - 1


# Large boards: ratings.


@inlined
def _is_large(statistics: Floats, event: _Event) -> bool:
    """Decided by item numbers, which follow the order of arrival. The arrays' sizes would depend on the batches."""
    if not statistics[IS_LARGE]:
        for place in range(len(event.items)):
            if event.items[place] >= MOST_ITEMS_UNRATED:
                statistics[IS_LARGE] = 1.0
    return bool(statistics[IS_LARGE])


@inlined
def _trust(gap: float, variance: float, comparisons: float) -> tuple[float, float]:
    """The share of a pair's residual that is taken against the ratings, and the tolerance on it in log-odds."""
    tolerance = _LEAST_TOLERANCE + _TOLERANCE_PER_GAP * abs(gap) + _TOLERANCE_PER_VARIANCE * variance
    return max(1 - tolerance, 0.0) * max(1 - comparisons / _THIN_BELOW, 0.0), tolerance


@compiled
def trust_in_strengths(gaps: Floats, variances: Floats, comparisons: Floats) -> tuple[Floats, Floats]:
    """`_trust` for many pairs, so that a diagnosis leans on strengths as far as the scan does."""
    shares, tolerances = np.empty(len(gaps)), np.empty(len(gaps))
    for pair in range(len(gaps)):
        shares[pair], tolerances[pair] = _trust(gaps[pair], variances[pair], comparisons[pair])
    return shares, tolerances


@inlined
def _consult_ratings(
    state: DetectorState, event: _Event, is_tested: bool, item_sums: _ItemSums, steps: _RatingSteps
) -> None:
    """Compare an event with the ratings, and fill `steps`.

    If it is tested, also replace a share of each thin pair's residual in `item_sums` by that against the ratings.
    """
    pairs, ratings, weight = state.pairs, state.ratings, event.effective_weight
    at = int(np.int64(-1))
    relative_weight = _relative_weight(state.statistics, event) if is_tested else 0.0
    length = len(event.items)
    for place in range(length):
        steps.gradient[place] = steps.curvature[place] = 0.0
    for first in range(length):
        i, level = np.uint64(event.items[first]), event.levels[first]
        for second in range(first + 1, length):
            j, other_level = np.uint64(event.items[second]), event.levels[second]
            at += 1
            gap = ratings[i, RATING] - ratings[j, RATING]
            variance = 1 / (1 + ratings[i, RATING_INFORMATION]) + 1 / (1 + ratings[j, RATING_INFORMATION])
            # The variance of both ratings draws the chance towards a half.
            moderation = 1 / math.sqrt(1 + math.pi / 8 * variance)
            chance = 1 / (1 + math.exp(-moderation * gap))
            error = 0.0
            if level != UNRANKED:
                error = (0.5 if level == other_level else 1.0) - chance
                steps.gradient[first] += moderation * error
                steps.gradient[second] -= moderation * error
                steps.curvature[first] += moderation**2 * chance * (1 - chance)
                steps.curvature[second] += moderation**2 * chance * (1 - chance)
            if not is_tested:
                continue

            share, tolerance = _trust(gap, variance, pairs[_row(event, np.uint64(at)), COMPARISONS])
            own, if_lost, if_won = _residual_at(pairs, event, first, second, at, relative_weight)
            residual = share * (weight * error - own)
            tolerance = share * weight * chance * (1 - chance) * tolerance
            if_lost, if_won = share * (weight * chance - if_lost), share * (weight * (1 - chance) - if_won)
            _add_to_sums(item_sums, first, residual, if_lost, if_won, tolerance)
            _add_to_sums(item_sums, second, -residual, if_won, if_lost, tolerance)


@inlined
def _add_to_sums(sums: _ItemSums, place: int, residual: float, below: float, above: float, tolerance: float) -> None:
    sums.residual[place] += residual
    sums.below[place] += below
    sums.above[place] += above
    sums.tolerance[place] += tolerance


@inlined
def _update_ratings(ratings: Floats, event: _Event, steps: _RatingSteps) -> None:
    """One Newton step for each item, as in Glicko."""
    for place in range(len(event.items)):
        item = np.uint64(event.items[place])
        information = ratings[item, RATING_INFORMATION] + event.effective_weight * steps.curvature[place]
        information = min(information, _MOST_RATING_INFORMATION)
        ratings[item, RATING_INFORMATION] = information
        ratings[item, RATING] += event.effective_weight * steps.gradient[place] / (1 + information)


# For `pair_history.py`, which must agree with the scan on rows and columns.


@inlined
def count_in_reference(pairs: Floats, events: EventArrays, sign: float, spare_rows: NDArray[np.int32]) -> None:
    """Add the events of positive weight `sign` times, as `scan` adds them. Their weights are effective ones."""
    next_pair = int(np.int64(0))
    for row in range(len(events.weights)):
        event = _event_at(events, row, events.weights[row], next_pair, spare_rows)
        next_pair += len(event.pair_rows)
        if event.effective_weight > 0:
            _add_to_reference(pairs, event, sign)


@compiled
def place_records(pairs: Floats, ends: Ends, records: Floats) -> None:
    """Copy `records` to where `_pair_row` finds them."""
    for row in range(len(ends)):
        for column in range(PAIR_COLUMNS):
            pairs[_pair_row(int(ends[row, 0]), int(ends[row, 1])), column] = records[row, column]


def pairs_at(rows: Ints) -> Ends:
    """The inverse of `_pair_row`."""
    hi = ((1 + np.sqrt(1 + 8 * rows)) / 2).astype(np.int64)
    return np.column_stack([rows - hi * (hi - 1) // 2, hi]).astype(np.int32)
