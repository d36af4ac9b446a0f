"""How much each vote weighs, given its voter's earlier ones.

A voter's k votes on an item weigh f(k) in all. Up to an allowance t of votes f(k) = k, and beyond it

    f(k) = t + (k − t) / (1 + d (k − t) / t),

which never passes t (1 + 1/d), for the damping d. The allowance is the smaller of two, and at least one vote:

- What the board's other voters give an item (`_board_allowance`). That is one vote in a crowd, many on a panel, and
  without limit for a lone judge. It does not matter whether they voted before this voter or in turn with them.
- What the voter's own votes earn (`_trust`): all of them if they are varied, and none if they only push an item.
  This stops a stuffer who comes before anybody else, or who joins a panel.

The drift detector's weights follow the same curve, steeper, in a voter's recent votes on any item. There t is the lower
quartile of that count. A burst of any length then weighs about as much as six pairs or two long rankings.

A *moment* is a time or an event's index, in the unit of the window. Sums decay by a factor of e in each *span*.
"""

import math

import numpy as np

from streamer.engine.events import Events
from streamer.engine.state.saved import Saved, State
from streamer.engine.voters.history import CountedVote
from streamer.engine.voters.table import ROUNDING, DecayingTable, decay_factor
from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined

# Rows of what `Damping.weigh` returns, which has a column for each event.
_RESULT_ROWS = 4
WEIGHT = 0  # The damped weight.
DETECTOR_SHARE = 1  # A further factor on it, for the drift detector.
EARLIER = 2  # The damped weight of the voter's earlier votes, on average over the event's items.
MOMENT = 3

MOST_VOTER_ITEMS = 2**18
_MOST_VOTERS = 2**15
_MOST_RECENT_VOTERS = 2**12
_RECENT_EVENTS = 1000.0
# The detector's damping is 1 for a ranking of this length or more, and proportionally less for a shorter one.
_LONG_RANKING = 10
_LEAST_SHARE = 1e-9

# Columns of a voter's sums for an item.
_VOTES = 0  # The weight of their votes.
_POINTS = 1  # The same, times 1 where the item came first, 0 where it came last, and ½ otherwise.

# Voters are hashed into groups, and "the other voters" are those outside a voter's own group. Each group has a row,
# and one more row holds the totals.
_GROUPS = 64
_EVERYBODY = _GROUPS
_GROUP_COLUMNS = 4
_VOTED_AT = 0  # The moment of the last vote. The other columns are decayed to it.
_KEPT_VOTES = 1  # The votes, each counted by the share of its weight that damping kept.
_LOG_LOADS = 2  # The same, times each vote's `_log_load`.
_PRESENCE = 3  # Set to 1 at each vote, so its total is the number of active groups.
# With fewer other groups than this, their usual load is less certain, so the allowance is larger than it: 1.3 times as
# large with eight groups, ten times with four, and 200 times with two.
_CROWD = 32

# A histogram has logarithmic bins from 2⁻³² on, followed by its number of samples and its lower quartile.
_BINS = 256
_BINS_PER_DOUBLING = 4
_BIN_OF_ONE = 128
_SAMPLES = _BINS
_QUARTILE = _BINS + 1
_SAMPLES_KEPT = 65_536
_QUARTILE_PERIOD = 64
# The two histograms.
_FIRST_WEIGHTS = 0  # The weight of each voter's first vote. Its lower quartile is the weight of "one vote".
_RECENT_VOTES = 1  # At each vote, its voter's recent votes.


class Damping:
    __slots__ = ("_by_item", "_by_voter", "_damping", "_groups", "_histograms", "_recent", "_span")

    def __init__(self, damping: float, span: float) -> None:
        self._damping, self._span = float(damping), span
        self._by_item = DecayingTable(2, MOST_VOTER_ITEMS, span)
        self._by_voter = DecayingTable(1, _MOST_VOTERS, span)
        self._recent = DecayingTable(1, _MOST_RECENT_VOTERS, _RECENT_EVENTS)
        self._groups = np.zeros((_GROUPS + 1, _GROUP_COLUMNS))
        self._histograms = np.zeros((2, _QUARTILE + 1))

    def weigh(self, events: Events, item_keys: Ints, moments: Floats, first_index: int) -> Floats:
        """The rows from WEIGHT to MOMENT. An event with no voter keeps its weight."""
        columns = events.starts, events.items, events.levels, events.weights, events.voters
        voters, keys, key_moments, sums = _item_sums(columns, item_keys, moments)
        indices = np.arange(first_index, first_index + len(events), dtype=np.float64)
        on_items = self._by_item.add(keys, key_moments, sums)
        in_all = self._by_voter.add(voters, moments, events.weights.reshape(-1, 1))
        recently = self._recent.add(voters, indices, np.ones((len(events), 1)))
        votes = events.starts, events.weights, voters, moments
        cast_before = on_items, in_all, recently
        return _weigh_events(votes, first_index, cast_before, self._groups, self._histograms, self._damping, self._span)

    def take_back(self, event: Events, item_keys: Ints, vote: CountedVote) -> None:
        """The count of recent votes stays, since the detector has seen this one and is not told of undos."""
        voter, weight = event.voters.item(), event.weights.item()
        first_weights = self._histograms[_FIRST_WEIGHTS]
        log_load = _log_load(vote.earlier, _one_vote(first_weights))
        group = voter % _GROUPS if voter else vote.number % _GROUPS
        self._take_from_group(group, vote.moment, vote.kept / weight, log_load)
        if not voter:
            return
        columns = event.starts, event.items, event.levels, event.weights, event.voters
        _, keys, _, sums = _item_sums(columns, item_keys, np.array([vote.moment]))
        for place in np.flatnonzero(keys):
            self._by_item.subtract(keys.item(place), vote.moment, sums[place])
        was_only_vote = self._by_voter.subtract(voter, vote.moment, event.weights)
        if was_only_vote:
            _remove_sample(first_weights, weight)

    def _take_from_group(self, group: int, moment: float, kept_share: float, log_load: float) -> None:
        own, everybody = self._groups[group], self._groups[_EVERYBODY]
        kept_share *= decay_factor(own[_VOTED_AT] - moment, self._span)
        if own[_KEPT_VOTES] - kept_share > ROUNDING * kept_share:
            taken = np.array([kept_share, kept_share * log_load, 0.0])
        else:
            taken = own[_KEPT_VOTES:].copy()
        for row in (own, everybody):
            decay = decay_factor(row[_VOTED_AT] - own[_VOTED_AT], self._span)
            row[_KEPT_VOTES:] = np.maximum(row[_KEPT_VOTES:] - decay * taken, 0.0)

    def save(self) -> State:
        return {
            "by_item": self._by_item.save(),
            "by_voter": self._by_voter.save(),
            "recent": self._recent.save(),
            "groups": self._groups.T,
            "quartiles": self._histograms,
        }

    def load(self, saved: Saved, known_voters: DecayingTable) -> None:
        """`known_voters` stand in for what format 2 did not store. Their first column is their votes."""
        self._recent.load(saved.section("recent"))
        self._histograms[:] = saved.floats("quartiles", *self._histograms.shape)
        if saved.has("groups"):
            self._by_item.load(saved.section("by_item"))
            self._by_voter.load(saved.section("by_voter"))
            self._groups[:] = saved.floats("groups", _GROUP_COLUMNS, _GROUPS + 1, signed=True).T
            return
        # Format 2. Its quartile was the allowance, and is now read as one vote, which gives the same allowance.
        self._by_item.load(saved.section("by_item"), columns=1)
        self._by_item.sums[:, _POINTS] = self._by_item.sums[:, _VOTES] / 2
        order = known_voters.moments.argsort(kind="stable")
        voters, moments = known_voters.keys[order], known_voters.moments[order]
        self._by_voter.add(voters, moments, known_voters.sums[order, :1])
        for voter, moment in zip(voters[voters != 0].tolist(), moments[voters != 0].tolist(), strict=True):
            _add_to_group(self._groups, voter % _GROUPS, moment, self._span, 1.0, 0.0)


@compiled
def _item_sums(
    columns: tuple[Ints, Ints, Ints, Floats, Ints], item_keys: Ints, moments: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Each event's voter, and for each of its items a key, a moment and what it adds to that key's sums.

    The voter and the keys are 0 where there is no voter or nothing is compared.
    """
    starts, items, levels, weights, named_voters = columns
    voters, keys = np.zeros(len(weights), dtype=np.int64), np.zeros(len(items), dtype=np.int64)
    key_moments, sums = np.zeros(len(items)), np.zeros((len(items), 2))
    for event in range(len(weights)):
        start, stop = starts[event], starts[event + 1]
        if not named_voters[event] or stop - start < 2:
            continue
        voters[event] = named_voters[event]
        for place in range(start, stop):
            # An item that is gone has a negative number.
            if items[place] < 0:
                continue
            points = 0.5
            if levels[place] == levels[start]:
                points += 0.5
            if levels[place] == levels[stop - 1]:
                points -= 0.5
            keys[place], key_moments[place] = voters[event] ^ item_keys[items[place]], moments[event]
            sums[place, _VOTES], sums[place, _POINTS] = weights[event], points * weights[event]
    return voters, keys, key_moments, sums


@compiled
def _weigh_events(
    votes: tuple[Ints, Floats, Ints, Floats],
    first_index: int,
    cast_before: tuple[Floats, Floats, Floats],
    groups: Floats,
    histograms: Floats,
    damping: float,
    span: float,
) -> Floats:
    """`cast_before` has the sums that each event's voter had before it: on each of its items, in all, and recently."""
    starts, weights, voters, moments = votes
    on_items, in_all, recently = cast_before
    first_weights, recent_votes = histograms[_FIRST_WEIGHTS], histograms[_RECENT_VOTES]
    results = np.zeros((_RESULT_ROWS, len(weights)))
    for event in range(len(weights)):
        start, stop = starts[event], starts[event + 1]
        weight, voter, now = weights[event], voters[event], moments[event]
        results[WEIGHT, event] = weight
        results[DETECTOR_SHARE, event] = 1.0
        results[MOMENT, event] = now
        if stop - start < 2:
            continue
        if not voter:
            _add_to_group(groups, (first_index + event) % _GROUPS, now, span, 1.0, 0.0)
            continue
        if in_all[event, _VOTES] == 0:
            _add_sample(first_weights, weight)
        most_votes = total_votes = 0.0
        for place in range(start, stop):
            most_votes = max(most_votes, on_items[place, _VOTES])
            total_votes += on_items[place, _VOTES]
        one_vote = _one_vote(first_weights)
        allowance = one_vote
        if most_votes != 0:
            earned = (most_votes + one_vote) * _trust(on_items, start, stop, in_all[event, _VOTES])
            if earned > one_vote:
                allowance = min(earned, one_vote * _board_allowance(groups, voter % _GROUPS, now, span))
        kept = max(_gain(most_votes, weight, allowance, damping), _LEAST_SHARE * weight)
        earlier = _gain(0.0, total_votes / (stop - start), allowance, damping)
        results[WEIGHT, event], results[EARLIER, event] = kept, earlier
        _add_to_group(groups, voter % _GROUPS, now, span, kept / weight, _log_load(earlier, one_vote))

        recent = recently[event, _VOTES]
        detector_damping = min((stop - start) / _LONG_RANKING, 1.0)
        _add_sample(recent_votes, recent + 1)
        results[DETECTOR_SHARE, event] = _gain(recent, 1.0, recent_votes[_QUARTILE], detector_damping)
    return results


@inlined
def _gain(count: float, more: float, allowance: float, damping: float) -> float:
    """f(count + more) − f(count), in a form that avoids subtracting nearly equal numbers."""
    free = min(max(allowance - count, 0.0), more)
    if free == more or damping == 0:
        return more
    before = max(count - allowance, 0.0) / allowance
    after = (count + more - allowance) / allowance
    return free + (more - free) / (1 + damping * before) / (1 + damping * after)


@inlined
def _trust(on_items: Floats, start: int, stop: int, in_all: float) -> float:
    """From 0 for a voter who has only pushed one of this event's items up or down, to 1 for an honest one.

    The test is on the item with the most votes plus net wins or losses. Under an honest voter it both wins and loses.
    Or else it really is the best or the worst, and then that voter votes as much on its rivals (`balance`), and often
    on other items (`elsewhere`).
    """
    votes = lead = 0.0
    fewest = math.inf
    for place in range(start, stop):
        own_votes = on_items[place, _VOTES]
        own_lead = abs(2 * on_items[place, _POINTS] - own_votes)
        if own_votes + own_lead > votes + lead:
            votes, lead = own_votes, own_lead
        fewest = min(fewest, own_votes)
    one_sided = min(lead / votes, 1.0)
    balance = fewest / votes
    elsewhere = 1 - votes / max(in_all, votes)
    variety = 1 - one_sided * (1 - balance * elsewhere)
    # An allowance of a tenth of the votes still leaves them over a quarter of their weight, so trust must fall steeply.
    return min(variety * (1 + 3 * balance), 1.0) ** 4


@inlined
def _board_allowance(groups: Floats, group: int, now: float, span: float) -> float:
    """In votes: the geometric mean of what the other voters give an item, and more where they are few.

    The mean weights each vote by what damping kept of it, so that one stuffer cannot raise the allowance for the next.
    """
    all_decay, own_decay = _decay(groups, _EVERYBODY, now, span), _decay(groups, group, now, span)
    others = all_decay * groups[_EVERYBODY, _PRESENCE] - own_decay * groups[group, _PRESENCE]
    kept_votes = all_decay * groups[_EVERYBODY, _KEPT_VOTES] - own_decay * groups[group, _KEPT_VOTES]
    log_loads = all_decay * groups[_EVERYBODY, _LOG_LOADS] - own_decay * groups[group, _LOG_LOADS]
    if others <= 0 or kept_votes <= 0:
        return math.inf
    margin = (max(_CROWD / others - 1, 0.0) / 4) ** 4
    return float(math.exp(max(log_loads, 0.0) / kept_votes) * (1 + margin))


@inlined
def _log_load(earlier: float, one_vote: float) -> float:
    """A voter's *load* on an item is their number of votes on it. Over those votes, this averages about log(load)."""
    return math.log(1 + math.e * earlier / one_vote) if earlier else 0.0


@inlined
def _add_to_group(groups: Floats, group: int, now: float, span: float, kept_share: float, log_load: float) -> None:
    absence = 1 - _decay(groups, group, now, span) * groups[group, _PRESENCE]
    for row in (group, _EVERYBODY):
        decay = _decay(groups, row, now, span)
        groups[row, _VOTED_AT] = now
        groups[row, _KEPT_VOTES] = decay * groups[row, _KEPT_VOTES] + kept_share
        groups[row, _LOG_LOADS] = decay * groups[row, _LOG_LOADS] + kept_share * log_load
        groups[row, _PRESENCE] = decay * groups[row, _PRESENCE] + absence


@inlined
def _decay(groups: Floats, row: int, now: float, span: float) -> float:
    """The factor by which a row's sums have decayed since its last vote."""
    elapsed = now - groups[row, _VOTED_AT]
    return math.exp(-elapsed / span) if elapsed > 0 and span < math.inf else 1.0


@inlined
def _one_vote(first_weights: Floats) -> float:
    return float(first_weights[_QUARTILE]) if first_weights[_QUARTILE] else 1.0


@inlined
def _add_sample(histogram: Floats, value: float) -> None:
    """The quartile is updated at each of the first samples, and then periodically. A full histogram is halved."""
    histogram[_bin_of(value)] += 1
    histogram[_SAMPLES] += 1
    if histogram[_SAMPLES] > _QUARTILE_PERIOD and int(histogram[_SAMPLES]) % _QUARTILE_PERIOD != 0:
        return
    _find_quartile(histogram)
    if histogram[_SAMPLES] >= _SAMPLES_KEPT:
        for column in range(_SAMPLES + 1):
            histogram[column] /= 2


def _remove_sample(histogram: Floats, value: float) -> None:
    number = _bin_of(value)
    histogram[[number, _SAMPLES]] -= min(histogram[number], histogram[_SAMPLES], 1.0)
    _find_quartile(histogram)


@inlined
def _bin_of(value: float) -> int:
    if value == 1:
        return _BIN_OF_ONE
    return min(max(_BIN_OF_ONE + math.ceil(math.log2(value) * _BINS_PER_DOUBLING), 0), _BINS - 1)


@inlined
def _find_quartile(histogram: Floats) -> None:
    below, number = histogram[0], 0
    while 4 * below < histogram[_SAMPLES] and number < _BINS - 1:
        number += 1
        below += histogram[number]
    histogram[_QUARTILE] = 2.0 ** ((number - _BIN_OF_ONE) / _BINS_PER_DOUBLING) if histogram[_SAMPLES] else 0.0
