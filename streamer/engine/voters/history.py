"""How a board's last votes were counted, which the ledger does not know and an undo needs."""

from typing import NamedTuple

import numpy as np

from streamer.engine.events import Events
from streamer.engine.events.buffers import GrowingArray
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.arrays import Floats, Ints

# Columns of a vote's row. The first two are as in `CountedVote`.
_COLUMNS = 3
_MOMENT = 0
_EARLIER = 1
_FIRST_ODDS = 2  # How many odds had ever been added before this vote's.
# The most odds that are kept, unless the horizon needs more for pairs. Long rankings may be forgotten sooner.
MOST_ODDS = 2**21


class CountedVote(NamedTuple):
    number: int
    """Its index among the votes of the board."""
    moment: float
    kept: float
    """Its weight after damping."""
    earlier: float
    """The weight of its voter's earlier votes, on average over its items."""
    odds: Floats
    """Its items' odds, by the running ratings of the time."""


class VoteHistory:
    __slots__ = ("_horizon", "_next_index", "_odds", "_odds_added", "_rows")

    def __init__(self, horizon: int) -> None:
        self._horizon, self._next_index = horizon, 0
        self._rows, self._odds = GrowingArray((np.float64, _COLUMNS)), GrowingArray(np.float64)
        self._odds_added = 0
        """Including those that have since been dropped."""

    def add(self, first_index: int, events: Events, moments: Floats, earlier: Floats, odds: Floats) -> None:
        self._rows.extend(np.column_stack([moments, earlier, self._odds_added + events.starts[:-1]]))
        self._odds.extend(odds[_by_level_and_number(events)])
        self._next_index = first_index + len(moments)
        self._odds_added += len(odds)
        self._trim()

    def recall(self, age: int, undo: Events, kept: float) -> CountedVote | None:
        """The vote of that age, which is 1 for the last, in the undo's order of items. None if it is forgotten."""
        rows, odds = self._rows.values, self._odds.values
        if not 0 < age <= len(rows):
            return None
        moment, earlier, first_odds = rows[-age].tolist()
        dropped = self._odds_added - len(odds)
        start = int(first_odds) - dropped
        length = len(undo.items)
        if not 0 <= start <= len(odds) - length:
            return None
        own_odds = np.empty(length)
        own_odds[_by_level_and_number(undo)] = odds[start : start + length]
        return CountedVote(self._next_index - age, moment, kept, earlier, own_odds)

    def save(self) -> State:
        rows, odds = self._rows.values.T.copy(), self._odds.values.copy()
        return {"next_index": self._next_index, "odds_added": self._odds_added, "rows": rows, "odds": odds}

    def load(self, saved: Saved) -> None:
        rows, odds = saved.floats("rows", _COLUMNS, None, signed=True), saved.floats("odds", None)
        if not odds.all() or (rows[_EARLIER] < 0).any():
            raise BadStateError("a remembered vote has an impossible value")
        self._next_index, self._odds_added = saved.integer("next_index"), saved.integer("odds_added")
        self._rows.extend(rows.T)
        self._odds.extend(odds)
        self._trim()

    def _trim(self) -> None:
        self._rows.keep_last(self._horizon)
        if len(self._rows):
            needed = self._odds_added - int(self._rows.values[0, _FIRST_ODDS])
            self._odds.keep_last(min(needed, max(MOST_ODDS, 2 * self._horizon)))


def _by_level_and_number(events: Events) -> Ints:
    """Sorts tied items by number, since an undo may list them in another order than its vote did."""
    event_of = np.arange(len(events)).repeat(events.lengths)
    starts_level = np.r_[True, (np.diff(event_of) != 0) | (np.diff(events.levels) != 0)]
    if starts_level.all():
        return np.arange(len(event_of))
    return np.lexsort([events.items, starts_level.cumsum()])
