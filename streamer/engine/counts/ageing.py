"""Two ways for counts to grow old: a table for each pane of a sliding window, and one table that decays.

Both have the same methods. A *moment* is a time or an event's index, and `now` is the latest moment so far.
"""

import math
from typing import TypeVar

import numpy as np

from streamer.engine.counts.tables import PairTable
from streamer.engine.events import Events
from streamer.engine.events.columns import count_within_comparisons
from streamer.engine.state.saved import Saved, State
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.pairs import Pairs

Moments = TypeVar("Moments", int, Ints)

# A pair is forgotten below this weight: about ten half-lives after a single comparison.
FADED = 1e-3
# It is dropped when it has faded so far that it could not show in the counts if it met again: after thirty.
_DROPPED = 1e-9
# Faded pairs are looked for after this many comparisons, or a quarter as many as there are pairs.
_FEWEST_BETWEEN_PRUNINGS = 4096
# Beyond this many halvings every float is zero.
_ALL_HALVINGS = 2200


class Panes:
    """Numbered panes, of which only the newest are kept.

    The window is summed afresh at each read. Subtracting a pane from a running total would leave
    rounding errors, and an item with such a remainder would never leave the board.
    """

    def __init__(self, length: int, count: int) -> None:
        self._length, self._count = length, min(count, length)
        self._events: dict[int, int] = {}
        self._tables: dict[int, PairTable] = {}

    def period(self, moment: Moments) -> Moments:
        """Its pane. Panes differ in length by one at most, so that any full set of them is exactly the window."""
        return moment * self._count // self._length

    def is_too_old(self, moment: Moments, now: Moments) -> Bools:
        return np.asarray(self.period(moment) <= self.period(now) - self._count)

    def add(self, events: Events, moments: Ints, nows: Ints, now: int) -> None:
        """Each event happened at its moment, and came at its entry in `nows`. After the last it is `now`."""
        self.prune(now)
        panes, oldest = self.period(moments), self.period(now) - self._count + 1
        arrivals = np.bincount(panes[panes >= oldest] - oldest)
        for offset in np.flatnonzero(arrivals).tolist():
            pane = oldest + offset
            if pane not in self._events:
                self._events[pane], self._tables[pane] = 0, PairTable()
            own = events if arrivals[offset] == len(events) else events.take(np.flatnonzero(panes == pane))
            self._tables[pane].add(own, own.weights)
            self._events[pane] += len(own)

    def prune(self, now: int) -> None:
        oldest = self.period(now) - self._count + 1
        for pane in [pane for pane in self._events if pane < oldest]:
            del self._events[pane], self._tables[pane]

    def take_back(self, event: Events, moment: int) -> None:
        pane = self.period(moment)
        if self._events.get(pane):
            self._tables[pane].take_back(event, event.weights)
            self._events[pane] -= 1

    def pairs(self, size: int, now: int) -> Pairs:
        total = PairTable()
        for pane in sorted(self._tables):
            pairs = self._tables[pane].pairs(size)
            total.merge(pairs.ends, pairs.sums)
        return total.pairs(size)

    def held(self) -> int:
        return sum(self._events.values())

    def rows(self) -> int:
        return sum(map(len, self._tables.values()))

    def renumber(self, numbers: Ints) -> None:
        self._tables = {pane: table.renumbered(numbers) for pane, table in self._tables.items()}

    def save(self) -> State:
        panes = sorted(self._events.items())
        return {"panes": [{"number": pane, "events": events, **self._tables[pane].save()} for pane, events in panes]}

    def load(self, saved: Saved, size: int) -> None:
        for each in saved.sections("panes"):
            pane = each.integer("number", -(2**62))
            self._events[pane], self._tables[pane] = each.integer("events"), PairTable.load(each, size)


class Decay:
    """Counts that halve with every half-life, stored as of the start of the current one.

    Moving that landmark scales by a power of two, which is exact, so it does not matter when it moves.
    """

    def __init__(self, half_life: int) -> None:
        self._half_life = half_life
        self._landmark = 0
        self._table = PairTable()
        self._until_pruning = _FEWEST_BETWEEN_PRUNINGS

    def period(self, moment: int) -> int:
        """Its half-life."""
        return moment // self._half_life

    def is_too_old(self, moment: Moments, now: Moments) -> Bools:
        return np.asarray(False)

    def add(self, events: Events, moments: Ints, nows: Ints, now: int) -> None:
        done = 0
        while done < len(events):
            fit, comparisons = count_within_comparisons(events.starts[done:], self._until_pruning)
            is_due = done + fit < len(events)
            stop = done + fit + 1 if is_due else done + fit
            self._move_landmark(int(nows[stop - 1]))
            part = events.between(done, stop)
            self._table.add(part, self._as_stored(part.weights, moments[done:stop]))
            self._until_pruning -= comparisons
            if is_due:
                self.prune(int(nows[stop - 1]))
            done = stop

    def prune(self, now: int) -> None:
        self._move_landmark(now)
        stored, kept = self._table.pairs(0), self._weighs_at_least(_DROPPED, now)
        if not kept.all():
            self._table = PairTable(stored.ends[kept], stored.sums[kept])
        self._until_pruning = max(_FEWEST_BETWEEN_PRUNINGS, len(self._table) // 4)

    def _move_landmark(self, now: int) -> None:
        landmark = self.period(now)
        if landmark > self._landmark:
            sums = self._table.sums
            np.ldexp(sums, -min(landmark - self._landmark, _ALL_HALVINGS), out=sums)
        self._landmark = landmark

    def take_back(self, event: Events, moment: int) -> None:
        self._table.take_back(event, self._as_stored(event.weights, np.array([moment])))

    def _as_stored(self, weights: Floats, moments: Ints) -> Floats:
        whole, part = np.divmod(moments, self._half_life)
        halvings = np.minimum(self._landmark - whole, _ALL_HALVINGS).astype(np.int32)
        return np.asarray(np.ldexp(weights * np.exp2(part / self._half_life), -halvings))

    def pairs(self, size: int, now: int) -> Pairs:
        stored, kept = self._table.pairs(size), self._weighs_at_least(FADED, now)
        return Pairs(size, stored.ends[kept], stored.sums[kept] * self._share_left(now))

    def _weighs_at_least(self, least: float, now: int) -> Bools:
        """For each pair, whether it weighs `least`. If the heaviest pair weighs under 1, `least` is a share of that."""
        counts = self._table.pairs(0).counts * self._share_left(now)
        kept: Bools = (counts >= least * min(1.0, counts.max(initial=0.0))) & (counts > 0)
        return kept

    def _share_left(self, now: int) -> float:
        return math.pow(2.0, -(now % self._half_life / self._half_life))

    def held(self) -> None:
        """There is no edge within which to count events."""

    def rows(self) -> int:
        return len(self._table)

    def renumber(self, numbers: Ints) -> None:
        self._table = self._table.renumbered(numbers)

    def save(self) -> State:
        return {"landmark": self._landmark, "until_pruning": self._until_pruning, **self._table.save()}

    def load(self, saved: Saved, size: int) -> None:
        self._table, self._landmark = PairTable.load(saved, size), saved.integer("landmark", -(2**62))
        self._until_pruning = saved.integer("until_pruning", missing=_FEWEST_BETWEEN_PRUNINGS)
