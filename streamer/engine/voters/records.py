"""The residuals of votes against running ratings, summed by voter, and by item and group of voters.

The first sums tell who votes much, or against the rest. The second tell how alike one voter's votes are: voters are
hashed into 32 groups, and the groups' residuals on an item differ more than independent votes would make them.
"""

import math

import numpy as np

from streamer.engine.events import GONE, UNRANKED, Events, voter_name
from streamer.engine.messages import VoterRecord, VoterReport, rounded
from streamer.engine.state.saved import Saved, State
from streamer.engine.update.view import VoterView
from streamer.engine.voters.damping import EARLIER, MOMENT, WEIGHT
from streamer.engine.voters.history import CountedVote
from streamer.engine.voters.table import ROUNDING, DecayingTable, decay_factor
from streamer.maths.arrays import Bools, Floats, Ints, padded
from streamer.maths.compiled import compiled, inlined

MOST_VOTERS = 2**15
_GROUPS = 32

# Columns of an item's row.
_RATING = 0  # In log-odds.
_INFORMATION = 1  # The rating's Fisher information, beyond the 1 of its prior.
_DECAYED_AT = 2  # The moment to which the later columns are decayed.
_REPEATS = 3  # The sum of each vote's variance times the weight of its voter's earlier votes.
_FIRST_GROUP = 4  # From here on, two columns for each group: its residual, and the variance of that.
ITEM_COLUMNS = _FIRST_GROUP + 2 * _GROUPS
_MOST_INFORMATION = 1000.0
_DECAY_STEPS_PER_SPAN = 64

# Columns of a voter's sums. The last three are in independent comparisons.
_VOTER_COLUMNS = 5
_VOTES = 0  # The weight of their votes.
_KEPT = 1  # The same after damping.
_AGREED = 2  # The comparisons that they gave to the favourite.
_EXPECTED = 3  # The number that the ratings expected.
_COMPARISONS = 4

# Entries of the board's totals.
_TOTALS = 3
_LAST_MOMENT = 0
_ALL_VOTES = 1
_ALL_KEPT = 2

_LISTED = 10
# A voter is unusual whose rate of agreement with the ratings is at least this far below what is expected of them.
_UNUSUAL_SHORTFALL = 0.1
# The most that the chance may be of calling any ordinary voter unusual.
_FAMILYWISE_ERROR_RATE = 0.01


class VoterRecords:
    __slots__ = ("_items", "_span", "_totals", "voters")

    def __init__(self, span: float) -> None:
        self._span = span
        self._items, self._totals = np.zeros((0, ITEM_COLUMNS)), np.zeros(_TOTALS)
        self.voters = DecayingTable(_VOTER_COLUMNS, MOST_VOTERS, span)

    def add(self, events: Events, size: int, weighed: Floats, first_index: int) -> Floats:
        """`events` have their own weights, and `weighed` is from `Damping.weigh`. Returns each vote's `odds`."""
        if size > len(self._items):
            self._items = padded(self._items, size + size // 8)
        columns = events.starts, events.items, events.levels, events.weights, events.voters
        damping = weighed[WEIGHT], weighed[EARLIER], weighed[MOMENT]
        odds, voters, voter_sums = _add_events(columns, damping, first_index, self._items, self._totals, self._span)
        self.voters.add(voters, weighed[MOMENT], voter_sums)
        return odds

    def take_back(self, event: Events, vote: CountedVote) -> None:
        voter, weight, length = event.voters.item(), event.weights.item(), len(event.items)
        residuals, variances = np.zeros(length), np.zeros(length)
        agreement = _compare(event.levels, vote.odds, 0, length, residuals, variances)
        if voter:
            self.voters.subtract(voter, vote.moment, np.array([weight, vote.kept, *agreement]))
        taken = decay_factor(self._totals[_LAST_MOMENT] - vote.moment, self._span) * np.array([weight, vote.kept])
        rest = self._totals[_ALL_VOTES:] - taken
        self._totals[_ALL_VOTES:] = np.where(rest > ROUNDING * taken, rest, 0.0)

        group = _group_column(voter, vote.number)
        step = _rating_step(vote.kept, length)
        for item, residual, variance in zip(event.items.tolist(), residuals, variances, strict=True):
            if item == GONE or item >= len(self._items):
                continue
            row = self._items[item]
            decay = decay_factor(2 * (row[_DECAYED_AT] - _step_start(vote.moment, self._span)), self._span)
            decayed_variance = vote.kept * variance * decay * decay
            row[group] -= vote.kept * residual * decay
            row[group + 1] -= decayed_variance
            if row[group + 1] <= ROUNDING * decayed_variance:
                row[group : group + 2] = 0.0
            row[_REPEATS] = max(row[_REPEATS] - decayed_variance * vote.earlier, 0.0)
            row[_RATING] -= step * residual / (1 + row[_INFORMATION])
            row[_INFORMATION] = max(row[_INFORMATION] - step * variance, 0.0)

    def view(self, size: int) -> VoterView:
        return VoterView(self._report(), _likeness(self._item_rows(size)))

    def renumber(self, numbers: Ints) -> None:
        """Of several items that get one number, the first keeps its row."""
        distinct, firsts = np.unique(numbers, return_index=True)
        self._items = self._item_rows(len(numbers))[firsts[distinct != GONE]]

    def save(self, size: int) -> State:
        return {"items": self._item_rows(size).T, "voters": self.voters.save(), "totals": self._totals}

    def load(self, saved: Saved, size: int) -> None:
        self._items = saved.floats("items", ITEM_COLUMNS, size, signed=True).T.copy()
        self._items[:, _INFORMATION] = self._items[:, _INFORMATION].clip(min=0)
        self.voters.load(saved.section("voters"))
        self._totals[:] = saved.floats("totals", len(self._totals), signed=True)

    def _item_rows(self, size: int) -> Floats:
        return self._items[:size] if size <= len(self._items) else padded(self._items, size)

    def _report(self) -> VoterReport:
        slots = np.flatnonzero(self.voters.sums[:, _COMPARISONS])
        now, all_votes, all_kept = self._totals.tolist()
        if len(slots) == 0 or all_votes == 0:
            return VoterReport(count=0, weight_kept=1.0, design_effect=1.0, busiest=[], unusual=[])
        keys, sums = self.voters.keys[slots], self.voters.sums[slots]
        decay = np.exp(np.minimum(self.voters.moments[slots] - now, 0) / self._span)
        votes, compared = sums[:, _VOTES] * decay, sums[:, _COMPARISONS]
        agreed, expected = sums[:, _AGREED] / compared, sums[:, _EXPECTED] / compared
        # Running ratings have errors, so everybody agrees with them a little less than they predict.
        usual_shortfall = np.average(expected - agreed, weights=np.minimum(compared, 10))
        expected = (expected - usual_shortfall).clip(0.01, 0.99)
        # By Chernoff's bound, the chance of straying so far from the expected rate is at most exp(−evidence).
        evidence = compared * decay * _kl_divergence(agreed.clip(1e-9, 1 - 1e-9), expected)
        is_significant = evidence >= math.log(len(slots) / _FAMILYWISE_ERROR_RATE)
        is_unusual = is_significant & (expected - agreed >= _UNUSUAL_SHORTFALL)

        def record_of(row: int) -> VoterRecord:
            return VoterRecord(
                voter=voter_name(keys.item(row)),
                votes=rounded(votes[row]),
                share=round(votes.item(row) / all_votes, 4),
                weight_kept=round(sums.item(row, _KEPT) / sums.item(row, _VOTES), 4),
                agreement=round(agreed.item(row), 4),
                expected_agreement=round(expected.item(row), 4),
            )

        def top(candidates: Bools, by: Floats) -> list[VoterRecord]:
            rows = np.flatnonzero(candidates)
            order = np.lexsort([keys[rows], -by[rows]])
            return [record_of(row) for row in rows[order[:_LISTED]].tolist()]

        fewest_listed = np.partition(votes, -_LISTED)[-_LISTED] if len(slots) > _LISTED else 0
        return VoterReport(
            count=int(np.count_nonzero(decay > math.exp(-1))),
            weight_kept=round(all_kept / all_votes, 4),
            design_effect=1.0,
            busiest=top(votes >= fewest_listed, by=votes),
            unusual=top(is_unusual, by=evidence),
        )


def _kl_divergence(rate: Floats, expected: Floats) -> Floats:
    """Between two Bernoulli distributions."""
    return np.asarray(rate * np.log(rate / expected) + (1 - rate) * np.log((1 - rate) / (1 - expected)))


@compiled
def _add_events(
    columns: tuple[Ints, Ints, Ints, Floats, Ints],
    damping: tuple[Floats, Floats, Floats],
    first_index: int,
    rows: Floats,
    totals: Floats,
    span: float,
) -> tuple[Floats, Ints, Floats]:
    """Returns each event's odds; its voter, or 0 if it compares nothing; and what it adds to the voter's sums."""
    starts, items, levels, weights, named_voters = columns
    kept_weights, earlier, moments = damping
    odds, voters = np.ones(len(items)), np.zeros(len(weights), dtype=np.int64)
    voter_sums = np.zeros((len(weights), _VOTER_COLUMNS))
    longest = min(len(rows), len(items))
    residuals, variances = np.empty(longest), np.empty(longest)
    for event in range(len(weights)):
        start, length = starts[event], starts[event + 1] - starts[event]
        if length < 2:
            continue
        _predict(rows, items, start, length, odds)
        agreement = _compare(levels, odds, start, length, residuals, variances)

        weight, kept, now = weights[event], kept_weights[event], moments[event]
        voters[event] = named_voters[event]
        group = _group_column(voters[event], first_index + event)
        step, step_start = _rating_step(kept, length), _step_start(now, span)
        for place in range(length):
            item = items[start + place]
            if rows[item, _DECAYED_AT] != step_start:
                _decay_row(rows, item, step_start, span)
            rows[item, group] += kept * residuals[place]
            rows[item, group + 1] += kept * variances[place]
            rows[item, _REPEATS] += kept * variances[place] * earlier[event]
            rows[item, _INFORMATION] = min(rows[item, _INFORMATION] + step * variances[place], _MOST_INFORMATION)
            rows[item, _RATING] += step * residuals[place] / (1 + rows[item, _INFORMATION])

        voter_sums[event, _VOTES], voter_sums[event, _KEPT] = weight, kept
        voter_sums[event, _AGREED], voter_sums[event, _EXPECTED], voter_sums[event, _COMPARISONS] = agreement
        decay = math.exp(-max(now - totals[_LAST_MOMENT], 0.0) / span) if span < math.inf else 1.0
        totals[_LAST_MOMENT] = now
        totals[_ALL_VOTES] = decay * totals[_ALL_VOTES] + weight
        totals[_ALL_KEPT] = decay * totals[_ALL_KEPT] + kept
    return odds, voters, voter_sums


@inlined
def _predict(rows: Floats, items: Ints, start: int, length: int, odds: Floats) -> None:
    """Fill in each item's odds against the vote's first. Ratings that are little known give milder odds."""
    variance = 0.0
    for place in range(start, start + length):
        variance += 1 / (1 + rows[items[place], _INFORMATION])
    moderation = 1 / math.sqrt(1 + math.pi / 4 * variance / length)
    for place in range(start + 1, start + length):
        gap = rows[items[place], _RATING] - rows[items[start], _RATING]
        odds[place] = math.exp(min(max(moderation * gap, -30.0), 30.0))


@inlined
def _compare(
    levels: Ints, odds: Floats, start: int, length: int, residuals: Floats, variances: Floats
) -> tuple[float, float, float]:
    """Compare one vote with the odds, and fill in each item's residual and its variance.

    Returns how many of its comparisons went to the favourite, how many were expected to, and how many it has.
    """
    for place in range(length):
        residuals[place] = variances[place] = 0.0
    compared = agreed = expected = 0.0
    for first in range(length):
        if levels[start + first] == UNRANKED:
            break
        for second in range(first + 1, length):
            chance = odds[start + first] / (odds[start + first] + odds[start + second])
            outcome = 0.5 if levels[start + first] == levels[start + second] else 1.0
            residuals[first] += outcome - chance
            residuals[second] -= outcome - chance
            variances[first] += chance * (1 - chance)
            variances[second] += chance * (1 - chance)
            if chance > 0.5:
                agreed += outcome
            elif chance < 0.5:
                agreed += 1 - outcome
            else:
                agreed += 0.5
            expected += max(chance, 1 - chance)
            compared += 1
    independent_share = 3 / (length + 1)
    return independent_share * agreed, independent_share * expected, independent_share * compared


@inlined
def _group_column(voter: int, event_index: int) -> int:
    """Votes with no voter go to each group in turn."""
    key = voter if voter != 0 else event_index
    return _FIRST_GROUP + 2 * (key % _GROUPS)


@inlined
def _rating_step(weight: float, length: int) -> float:
    """The weight is capped at one, so that a single heavy vote cannot move a rating far."""
    return min(weight, 1.0) * 3 / (length + 1)


@inlined
def _step_start(now: float, span: float) -> float:
    """The start of the step that `now` is in. Fixed steps let an undo work out exactly how far its vote decayed."""
    if span == math.inf:
        return 0.0
    step = span / _DECAY_STEPS_PER_SPAN
    return now // step * step


@inlined
def _decay_row(rows: Floats, item: int, until: float, span: float) -> None:
    # Residuals decay twice as fast as the span says, and variances four times. A panel's votes then show the same
    # correlation here as they have in the window.
    decay = math.exp(-2 * max(until - rows[item, _DECAYED_AT], 0.0) / span)
    rows[item, _DECAYED_AT] = until
    rows[item, _REPEATS] *= decay * decay
    for column in range(_FIRST_GROUP, ITEM_COLUMNS, 2):
        rows[item, column] *= decay
        rows[item, column + 1] *= decay * decay


@compiled
def _likeness(rows: Floats) -> Floats:
    """For each item, the three columns that `with_likeness` takes."""
    likeness = np.zeros((len(rows), 3))
    for item in range(len(rows)):
        residual = variance = 0.0
        for column in range(_FIRST_GROUP, ITEM_COLUMNS, 2):
            residual += rows[item, column]
            variance += rows[item, column + 1]
        if variance <= 0:
            continue
        squares = expected_squares = 0.0
        for column in range(_FIRST_GROUP, ITEM_COLUMNS, 2):
            share = rows[item, column + 1] / variance
            squares += (rows[item, column] - share * residual) ** 2
            expected_squares += rows[item, column + 1] * (1 - share)
        mean_earlier = rows[item, _REPEATS] / variance
        likeness[item, 0], likeness[item, 1], likeness[item, 2] = squares, expected_squares, mean_earlier
    return likeness
