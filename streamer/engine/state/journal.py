"""What a board has counted since it was last stored, and whether that has come to outweigh a snapshot."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from msgspec import Struct

from streamer.engine.events import COLUMNS, GONE, Events, Lifetime
from streamer.engine.events.buffers import EventBuffer
from streamer.engine.events.columns import Arrays
from streamer.engine.events.event import REQUIRED
from streamer.engine.state.migrations import journal_columns_of_version_2
from streamer.engine.state.saved import BadStateError, checked_events
from streamer.maths.arrays import Ints

# The cost of redoing a change at a restore, in snapshot bytes.
_APPEARANCE_WEIGHT, _COMPARISON_WEIGHT, _TIME_WEIGHT, _UNDO_WEIGHT = 32, 0.25, 64, 2000
# Redoing these takes time in proportion to the whole board, so they cost a share of its snapshot.
_REFIT_SHARE, _ALARM_SHARE, _EVICTION_SHARE = 1 / 16, 1 / 16, 1 / 64

# The bytes of each column of some events. Format 2 has them in a list.
StoredColumns = dict[str, bytes] | list[bytes]


class Eviction(Struct, array_like=True, gc=False, tag=True):
    dropped: list[int]
    evict_at: int


class Undo(Struct, array_like=True, gc=False, tag=True):
    columns: StoredColumns
    age: int


class Step(Struct, array_like=True, gc=False):
    """Items joined and events were counted. `then` ends the step, and must be redone before any later event."""

    joined: list[str]
    columns: StoredColumns
    then: Eviction | Undo | int | None
    """An eviction, which numbers the items anew, an undo, or the time by which a refused event aged the window."""


class Journal:
    def __init__(self, allowance: int, weight: int, items: int, published_at: int, ids: int) -> None:
        self._allowance, self.weight = allowance, weight
        """Of all the changes since the snapshot, stored or not."""
        self.published_at, self.ids = published_at, ids
        """What the board had when its changes were last taken."""
        self._items = items
        self._steps: list[Step] = []
        self._events = EventBuffer(Lifetime.JOURNAL)

    @property
    def is_overweight(self) -> bool:
        """Whether a snapshot is now cheaper than the changes. From then on none is kept."""
        return self.weight > self._allowance

    def counted(self, events: Events) -> None:
        if self.is_overweight:
            return
        lengths = events.lengths
        comparisons = len(events) if len(events.items) == 2 * len(events) else int(lengths @ (lengths - 1)) // 2
        self._weigh(_APPEARANCE_WEIGHT * len(events.items) + _COMPARISON_WEIGHT * comparisons)
        if not self.is_overweight:
            self._events.add(events)

    def taken_back(self, names: dict[str, int], event: Events, age: int) -> None:
        self._weigh(_UNDO_WEIGHT + _APPEARANCE_WEIGHT * len(event.items))
        if not self.is_overweight:
            undo = EventBuffer(Lifetime.JOURNAL)
            undo.add(event)
            self._end_step(names, Undo(undo.to_bytes(), age))

    def alarmed(self, *, dropped_counts: bool) -> None:
        # Another release might date the change otherwise, and which events count must not depend on that.
        self._weigh(self._allowance + 1 if dropped_counts else self._allowance * _ALARM_SHARE)

    def refitted(self) -> None:
        self._weigh(self._allowance * _REFIT_SHARE)

    def evicted(self, names: Sequence[str], numbers: Ints, evict_at: int) -> None:
        """`numbers` has the new number of each of `names`, or GONE."""
        dropped = np.flatnonzero(numbers == GONE).tolist()
        self._weigh(self._allowance * _EVICTION_SHARE if dropped else 0)
        if not self.is_overweight:
            self._end_step(names, Eviction(dropped, evict_at))
            self._items -= len(dropped)

    def time_passed(self, names: dict[str, int], time: int) -> None:
        self._weigh(_TIME_WEIGHT)
        if not self.is_overweight:
            self._end_step(names, time)

    def take_steps(self, names: dict[str, int]) -> list[Step]:
        if len(self._events) or len(names) > self._items:
            self._end_step(names, None)
        steps, self._steps = self._steps, []
        return steps

    def _end_step(self, names: Sequence[str] | dict[str, int], then: Eviction | Undo | int | None) -> None:
        joined = list(islice(reversed(names), len(names) - self._items))[::-1]
        self._steps.append(Step(joined, self._events.to_bytes(), then))
        self._items, self._events = len(names), EventBuffer(Lifetime.JOURNAL)

    def _weigh(self, weight: float) -> None:
        self.weight += int(weight)
        if self.is_overweight:
            self._steps, self._events = [], EventBuffer(Lifetime.JOURNAL)


def events_of(steps: Sequence[Step | Undo], size: int) -> Events:
    """Those of steps that can be counted together, on a board of `size` items."""
    buffer = EventBuffer(Lifetime.JOURNAL)
    try:
        for step in steps:
            if step.columns:
                buffer.add_columns(_arrays_of(step.columns))
    except (KeyError, ValueError):
        raise BadStateError("the events of a change are cut short, or have an unknown column") from None
    return checked_events(buffer.last(len(buffer)).columns(Lifetime.JOURNAL), size)


def _arrays_of(stored: StoredColumns) -> Arrays:
    if isinstance(stored, list):
        arrays = journal_columns_of_version_2(stored)
    else:
        arrays = {name: np.frombuffer(stored[name], COLUMNS[name].stored_dtype) for name in [*REQUIRED, *stored]}
    for name, array in arrays.items():
        if len(array) != len(arrays["items" if COLUMNS[name].per_item else "lengths"]):
            raise ValueError(name)
    return arrays
