"""How a board's last votes were counted, which the ledger does not know and an undo needs."""

from typing import NamedTuple

import numpy as np

from streamer.engine.events import Events
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.arrays import Floats, Ints

# Columns of a vote's row. The first two are as in `CountedVote`.
_COLUMNS = 3
_MOMENT = 0
_EARLIER = 1
_FIRST_ODDS = 2  # How many odds had ever been added before this vote's.
_FLOAT_BYTES = 8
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
        self._rows, self._odds = bytearray(), bytearray()
        self._odds_added = 0
        """Including those that have since been dropped."""

    def add(self, first_index: int, events: Events, moments: Floats, earlier: Floats, odds: Floats) -> None:
        self._rows += np.column_stack([moments, earlier, self._odds_added + events.starts[:-1]]).tobytes()
        self._odds += odds[_by_level_and_number(events)].tobytes()
        self._next_index = first_index + len(moments)
        self._odds_added += len(odds)
        self._trim()

    def recall(self, age: int, undo: Events, kept: float) -> CountedVote | None:
        """The vote of that age, which is 1 for the last, in the undo's order of items. None if it is forgotten."""
        rows, odds = self._arrays()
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
        rows, odds = self._arrays()
        return {
            "next_index": self._next_index,
            "odds_added": self._odds_added,
            "rows": rows.T.copy(),
            "odds": odds.copy(),
        }

    def load(self, saved: Saved) -> None:
        rows, odds = saved.floats("rows", _COLUMNS, None, signed=True), saved.floats("odds", None)
        if not odds.all() or (rows[_EARLIER] < 0).any():
            raise BadStateError("a remembered vote has an impossible value")
        self._next_index, self._odds_added = saved.integer("next_index"), saved.integer("odds_added")
        self._rows = bytearray(rows.T.astype(np.float64).tobytes())
        self._odds = bytearray(odds.astype(np.float64).tobytes())
        self._trim()

    def _trim(self) -> None:
        del self._rows[: -self._horizon * _COLUMNS * _FLOAT_BYTES]
        if self._rows:
            needed = self._odds_added - int(np.frombuffer(self._rows, count=_COLUMNS)[_FIRST_ODDS])
            kept = min(needed, max(MOST_ODDS, 2 * self._horizon))
            del self._odds[: -kept * _FLOAT_BYTES]

    def _arrays(self) -> tuple[Floats, Floats]:
        """Views of the rows and the odds. A bytearray cannot be resized while one exists, so do not keep them."""
        return np.frombuffer(self._rows).reshape(-1, _COLUMNS), np.frombuffer(self._odds)


def _by_level_and_number(events: Events) -> Ints:
    """Sorts tied items by number, since an undo may list them in another order than its vote did."""
    event_of = np.arange(len(events)).repeat(np.diff(events.starts))
    starts_level = np.r_[True, (np.diff(event_of) != 0) | (np.diff(events.levels) != 0)]
    if starts_level.all():
        return np.arange(len(event_of))
    return np.lexsort([events.items, starts_level.cumsum()])
