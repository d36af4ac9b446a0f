"""A board's last events, each by a hash of what it said, so that an undo can find the one that it takes back."""

from typing import NamedTuple

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.events import Events
from streamer.engine.events.buffers import GrowingArray
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled

# Columns, of 8 bytes each. The weight is as it was counted, in the bits of a float.
_CONTENT, _ID, _TIME, _WEIGHT, _COLUMNS = range(5)
# The lowest bit of the content. An undo clears it.
_STANDS = 1
_RECENT_EVENTS = 1000


class Original(NamedTuple):
    """The event that an undo takes back."""

    weight: float
    """As it was counted."""
    time: int
    age: int
    """1 if it was the board's last."""
    kept_age: int
    """Its age among the events that have not been undone."""


class Ledger:
    __slots__ = ("_entries", "_horizon")

    def __init__(self, horizon: int) -> None:
        self._horizon, self._entries = horizon, GrowingArray((np.int64, _COLUMNS))

    def add(self, events: Events, item_keys: Ints, counted_weights: Floats) -> None:
        contents, weights = _contents_of(events, item_keys), counted_weights.view(np.int64)
        self._append(contents, events.column("id_hashes"), events.times, weights)

    def find(self, undo: Events, item_keys: Ints) -> int:
        """The age of the event that said the same: 1 for the last, and 0 for none.

        If the undo has an id, only the event with that id will do. Of several it is the last that has the undo's
        time, or else the last.
        """
        return _find(
            self._entries.values, _contents_of(undo, item_keys).item(), undo.value("id_hashes", 0), undo.times.item()
        )

    def take_back(self, age: int) -> Original:
        rows = self._entries.values
        if not 0 < age <= len(rows):
            raise BadStateError("an undo has no original")
        kept_age = int(np.count_nonzero(rows[-age:, _CONTENT] & _STANDS))
        rows[-age, _CONTENT] &= ~_STANDS
        weight = rows[-age].view(np.float64).item(_WEIGHT)
        return Original(weight, rows.item(-age, _TIME), age, kept_age)

    def latest_time_not_undone(self) -> int:
        """Among the last events, or among all if each of those was undone or has no time."""
        for rows in (self._entries.values[-_RECENT_EVENTS:], self._entries.values):
            latest = int(rows[:, _TIME].max(where=rows[:, _CONTENT] & _STANDS != 0, initial=NO_TIME))
            if latest != NO_TIME:
                break
        return latest

    def not_undone(self, count: int) -> Bools:
        """For each of the last `count` events, whether it has not been taken back."""
        known = self._entries.values[::-1][:count, _CONTENT] & _STANDS != 0
        return np.append(known, np.ones(count - len(known), dtype=bool))[::-1]

    def clear(self) -> None:
        self._entries.keep_last(0)

    def save(self) -> State:
        content, ids, times, weights = self._entries.values.T.copy()
        return {"contents": content, "ids": ids, "time_steps": np.diff(times, prepend=0), "weights": weights.view("f8")}

    def load(self, saved: Saved) -> None:
        weights = saved.floats("weights", None)
        contents, ids, steps = (saved.integers(key, len(weights)) for key in ("contents", "ids", "time_steps"))
        self._append(contents, ids, steps.cumsum(), weights.astype(np.float64).view(np.int64))

    def _append(self, *columns: Ints) -> None:
        self._entries.extend(np.column_stack(columns))
        self._entries.keep_last(self._horizon)


class RowLedger(Ledger):
    """For the rows of a table. An id has one event at a time, and may have another once that is taken back."""

    __slots__ = ("_added", "_newest")

    def __init__(self, horizon: int) -> None:
        super().__init__(horizon)
        self._index()

    def add(self, events: Events, item_keys: Ints, counted_weights: Floats) -> None:
        super().add(events, item_keys, counted_weights)
        self._note_ids(events.column("id_hashes"))
        if len(self._newest) > 1.25 * self._horizon:
            self._index()

    def holds(self, row_id: int) -> bool:
        """Whether an event with this id stands."""
        age = self._age_of(row_id)
        return age > 0 and bool(self._entries.values.item(-age, _CONTENT) & _STANDS)

    def has_had(self, event: Events, item_keys: Ints) -> bool:
        """Whether an event with its id said the same, be it taken back since or not."""
        row_id, content = event.value("id_hashes", 0), _contents_of(event, item_keys).item()
        age, rows = self._age_of(row_id), self._entries.values
        if age == 0:
            return False
        if rows.item(-age, _CONTENT) | _STANDS == content:
            return True
        return content in rows[rows[:, _ID] == row_id, _CONTENT] | _STANDS

    def clear(self) -> None:
        super().clear()
        self._index()

    def load(self, saved: Saved) -> None:
        super().load(saved)
        self._index()

    def _age_of(self, row_id: int) -> int:
        """Of the last event with this id, or 0 if none is within the horizon."""
        if row_id not in self._newest:
            return 0
        age = self._added - self._newest[row_id]
        return age if age <= self._horizon else 0

    def _index(self) -> None:
        self._added = 0
        self._newest: dict[int, int] = {}
        """For each id, how many events came before its last."""
        self._note_ids(self._entries.values[:, _ID])

    def _note_ids(self, ids: Ints) -> None:
        self._newest.update((each, place) for place, each in enumerate(ids.tolist(), self._added) if each)
        self._added += len(ids)


def new_ledger(settings: Settings) -> Ledger | None:
    if not settings.input.undos_reach:
        return None
    return (RowLedger if settings.input.envelope else Ledger)(settings.input.undos_reach)


def _contents_of(events: Events, item_keys: Ints) -> Ints:
    weights = np.ascontiguousarray(events.weights).view(np.int64)
    labels = events.voters ^ events.column("category_hashes")
    return _contents(events.starts, events.items, events.levels, events.sides, weights, labels, item_keys)


@compiled
def _mixed(number: int) -> int:
    """SplitMix64."""
    bits = np.uint64(number) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.int64(bits ^ bits >> np.uint64(31))  # type: ignore[return-value]


@compiled
def _contents(starts: Ints, items: Ints, levels: Ints, sides: Ints, weights: Ints, labels: Ints, keys: Ints) -> Ints:
    """A hash of what each event said. The order of tied items does not matter, unless they had sides."""
    contents = np.empty(len(sides), dtype=np.int64)
    for event in range(len(sides)):
        content = _mixed(_mixed(weights[event]) ^ labels[event])
        if sides[event]:
            side_a = starts[event] if sides[event] > 0 else starts[event] + 1
            content ^= _mixed(~keys[items[side_a]])
        for place in range(starts[event], starts[event + 1]):
            content ^= _mixed(keys[items[place]] ^ levels[place])
        contents[event] = content | _STANDS
    return contents


@compiled
def _find(rows: Ints, content: int, event_id: int, time: int) -> int:
    last = 0
    for age in range(1, len(rows) + 1):
        row = len(rows) - age
        if rows[row, _CONTENT] == content and (not event_id or rows[row, _ID] == event_id):
            if event_id or rows[row, _TIME] == time:
                return age
            if last == 0:
                last = age
    return last
