"""Each vote against what running ratings expected of it, summed by voter, and by item and group of voters.

The first sums tell who votes much, or against the rest. The second tell how alike one voter's votes are: voters are
hashed into 32 groups, and the groups' residuals on an item differ more than independent votes would make them.
"""

import math

import numpy as np

from streamer.engine.events import GONE, UNRANKED, Events, voter_name
from streamer.engine.messages import VoterRecord, VoterReport, rounded
from streamer.engine.state.saved import Saved, State
from streamer.engine.update.view import VoterView
from streamer.engine.voters.damping import EARLIER, NOW, WEIGHT
from streamer.engine.voters.history import CountedVote
from streamer.engine.voters.table import ROUNDING, FadingTable, faded
from streamer.maths.arrays import Floats, Ints, padded
from streamer.maths.compiled import compiled, inlined, prefetch

MOST_VOTERS = 2**15
_GROUPS = 32
# An item's row has these, and then a residual and its variance for each group.
_RATING, _INFORMATION, _FADED_AT, _REPEATS, _FIRST_GROUP = range(5)
ITEM_COLUMNS = _FIRST_GROUP + 2 * _GROUPS
_MOST_INFORMATION = 1000.0
# An item's row fades in steps, so many to a span.
_FADING_STEPS = 64
# A voter's sums. The last three are in independent comparisons.
_VOTES, _KEPT, _AGREED, _EXPECTED, _COMPARISONS, _VOTER_COLUMNS = range(6)
_LAST_MOMENT, _ALL_VOTES, _ALL_KEPT = range(3)
_LISTED = 10
# A voter is unusual who agrees with the ratings less than the others do, by this much. Luck makes any one of
# them so with at most this chance.
_UNUSUAL_SHORTFALL, _FALSE_NAMING = 0.1, 0.01


class VoterRecords:
    __slots__ = ("_items", "_span", "_totals", "voters")

    def __init__(self, span: float) -> None:
        self._span = span
        self._items, self._totals = np.zeros((0, ITEM_COLUMNS)), np.zeros(_ALL_KEPT + 1)
        self.voters = FadingTable(_VOTER_COLUMNS, MOST_VOTERS, span)

    def add(self, events: Events, size: int, weighed: Floats, first_index: int) -> Floats:
        """`events` have their own weights, and `weighed` is from `Damping.weigh`. Returns each vote's `odds`."""
        if size > len(self._items):
            self._items = padded(self._items, size + size // 8)
        columns = events.starts, events.items, events.levels, events.weights, events.voters
        damping = weighed[WEIGHT], weighed[EARLIER], weighed[NOW]
        odds, voters, voter_sums = _add_events(columns, damping, first_index, self._items, self._totals, self._span)
        self.voters.add(voters, weighed[NOW], voter_sums)
        return odds

    def take_back(self, event: Events, vote: CountedVote) -> None:
        voter, weight, length = event.voters.item(), event.weights.item(), len(event.items)
        residuals, variances = np.zeros(length), np.zeros(length)
        agreement = _compare(event.levels, vote.odds, 0, length, residuals, variances)
        if voter:
            self.voters.subtract(voter, vote.moment, np.array([weight, vote.kept, *agreement]))
        taken = faded(self._totals[_LAST_MOMENT] - vote.moment, self._span) * np.array([weight, vote.kept])
        rest = self._totals[_ALL_VOTES:] - taken
        self._totals[_ALL_VOTES:] = np.where(rest > ROUNDING * taken, rest, 0.0)

        group, step = _group_column(voter or vote.number), _rating_step(vote.kept, length)
        for item, residual, variance in zip(event.items.tolist(), residuals, variances, strict=True):
            if item == GONE or item >= len(self._items):
                continue
            row = self._items[item]
            left = faded(2 * (row[_FADED_AT] - _fading_step(vote.moment, self._span)), self._span)
            faded_variance = vote.kept * variance * left * left
            row[group] -= vote.kept * residual * left
            row[group + 1] -= faded_variance
            if row[group + 1] <= ROUNDING * faded_variance:
                row[group : group + 2] = 0.0
            row[_REPEATS] = max(row[_REPEATS] - faded_variance * vote.earlier, 0.0)
            row[_RATING] -= step * residual / (1 + row[_INFORMATION])
            row[_INFORMATION] = max(row[_INFORMATION] - step * variance, 0.0)

    def view(self, size: int) -> VoterView:
        return VoterView(self._report(), _likeness(self._of(size)))

    def renumber(self, numbers: Ints) -> None:
        """Of several items that get one number, the first keeps its row."""
        distinct, firsts = np.unique(numbers, return_index=True)
        self._items = self._of(len(numbers))[firsts[distinct != GONE]]

    def save(self, size: int) -> State:
        return {"items": self._of(size).T, "voters": self.voters.save(), "totals": self._totals}

    def load(self, saved: Saved, size: int) -> None:
        self._items = saved.floats("items", ITEM_COLUMNS, size, signed=True).T.copy()
        self._items[:, _INFORMATION] = self._items[:, _INFORMATION].clip(min=0)
        self.voters.load(saved.section("voters"))
        self._totals[:] = saved.floats("totals", len(self._totals), signed=True)

    def _of(self, size: int) -> Floats:
        return self._items[:size] if size <= len(self._items) else padded(self._items, size)

    def _report(self) -> VoterReport:
        slots = np.flatnonzero(self.voters.sums[:, _COMPARISONS])
        now, votes, kept = self._totals.tolist()
        if not (len(slots) and votes):
            return VoterReport(0, 1.0, 1.0, [], [])
        keys, sums = self.voters.keys[slots], self.voters.sums[slots]
        left = np.exp(np.minimum(self.voters.moments[slots] - now, 0) / self._span)
        counts, compared = sums[:, _VOTES] * left, sums[:, _COMPARISONS]
        agreed, expected = sums[:, _AGREED] / compared, sums[:, _EXPECTED] / compared
        # Running ratings err, and so everybody agrees with them a little less than they expect.
        expected = (expected - np.average(expected - agreed, weights=np.minimum(compared, 10))).clip(0.01, 0.99)
        surprises = compared * left * _divergence(agreed.clip(1e-9, 1 - 1e-9), expected)
        is_unusual = (surprises >= math.log(len(slots) / _FALSE_NAMING)) & (expected - agreed >= _UNUSUAL_SHORTFALL)
        shares = counts / votes, sums[:, _KEPT] / sums[:, _VOTES], agreed, expected

        def first(rows: Ints, by: Floats) -> list[VoterRecord]:
            return [
                VoterRecord(
                    voter_name(keys.item(row)), rounded(counts[row]), *(round(each.item(row), 4) for each in shares)
                )
                for row in rows[np.lexsort([keys[rows], -by[rows]])[:_LISTED]].tolist()
            ]

        least = np.partition(counts, -_LISTED)[-_LISTED] if len(slots) > _LISTED else 0
        busiest, unusual = first(np.flatnonzero(counts >= least), counts), first(np.flatnonzero(is_unusual), surprises)
        return VoterReport(int(np.count_nonzero(left > math.exp(-1))), round(kept / votes, 4), 1.0, busiest, unusual)


def _divergence(share: Floats, expected: Floats) -> Floats:
    """By Chernoff's bound, n votes stray so far with a chance of at most exp(−n times this)."""
    return np.asarray(share * np.log(share / expected) + (1 - share) * np.log((1 - share) / (1 - expected)))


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
        for ahead in range(start + 8, min(start + 8 + length, len(items))):
            prefetch(rows, items[ahead] * ITEM_COLUMNS)
        _predict(rows, items, start, length, odds)
        agreement = _compare(levels, odds, start, length, residuals, variances)

        weight, kept, now = weights[event], kept_weights[event], moments[event]
        voters[event] = named_voters[event]
        group = _group_column(voters[event] or first_index + event)
        step, fading_step = _rating_step(kept, length), _fading_step(now, span)
        for place in range(length):
            item = items[start + place]
            if rows[item, _FADED_AT] != fading_step:
                _fade(rows, item, fading_step, span)
            rows[item, group] += kept * residuals[place]
            rows[item, group + 1] += kept * variances[place]
            rows[item, _REPEATS] += kept * variances[place] * earlier[event]
            rows[item, _INFORMATION] = min(rows[item, _INFORMATION] + step * variances[place], _MOST_INFORMATION)
            rows[item, _RATING] += step * residuals[place] / (1 + rows[item, _INFORMATION])

        voter_sums[event, _VOTES], voter_sums[event, _KEPT] = weight, kept
        voter_sums[event, _AGREED], voter_sums[event, _EXPECTED], voter_sums[event, _COMPARISONS] = agreement
        left = math.exp(-max(now - totals[_LAST_MOMENT], 0.0) / span) if span < math.inf else 1.0
        totals[_LAST_MOMENT] = now
        totals[_ALL_VOTES], totals[_ALL_KEPT] = left * totals[_ALL_VOTES] + weight, left * totals[_ALL_KEPT] + kept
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
    """Hold one vote against the odds, and fill in each item's residual and its variance.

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
            agreed += outcome if chance > 0.5 else 1 - outcome if chance < 0.5 else 0.5
            compared, expected = compared + 1, expected + max(chance, 1 - chance)
    independent_share = 3 / (length + 1)
    return independent_share * agreed, independent_share * expected, independent_share * compared


@inlined
def _group_column(key: int) -> int:
    return _FIRST_GROUP + 2 * (key % _GROUPS)


@inlined
def _rating_step(weight: float, length: int) -> float:
    """Weights above one are counts or importance, and must not throw a rating far."""
    return min(weight, 1.0) * 3 / (length + 1)


@inlined
def _fading_step(now: float, span: float) -> float:
    """The start of the step that `now` is in. Fixed steps let an undo work out just how far its vote has faded."""
    return now // (span / _FADING_STEPS) * (span / _FADING_STEPS) if span < math.inf else 0.0


@inlined
def _fade(rows: Floats, item: int, until: float, span: float) -> None:
    # At these rates a panel's votes are as alike here as they are in the window.
    left = math.exp(-2 * max(until - rows[item, _FADED_AT], 0.0) / span)
    rows[item, _FADED_AT] = until
    rows[item, _REPEATS] *= left * left
    for column in range(_FIRST_GROUP, ITEM_COLUMNS, 2):
        rows[item, column] *= left
        rows[item, column + 1] *= left * left


@compiled
def _likeness(rows: Floats) -> Floats:
    found = np.zeros((len(rows), 3))
    for item in range(len(rows)):
        residual = variance = 0.0
        for column in range(_FIRST_GROUP, ITEM_COLUMNS, 2):
            residual, variance = residual + rows[item, column], variance + rows[item, column + 1]
        for column in range(_FIRST_GROUP, ITEM_COLUMNS if variance > 0 else 0, 2):
            share = rows[item, column + 1] / variance
            found[item, 0] += (rows[item, column] - share * residual) ** 2
            found[item, 1] += rows[item, column + 1] * (1 - share)
            found[item, 2] = rows[item, _REPEATS] / variance
    return found
