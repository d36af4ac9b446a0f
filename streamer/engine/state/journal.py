"""What a board has counted since it was last stored, and whether that has come to outweigh a snapshot."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from streamer.engine.events import GONE, MARKS, Events
from streamer.engine.state.saved import BadStateError, Saved
from streamer.maths.arrays import Bools, Ints

# A change weighs as many bytes of snapshot as it is worth writing, to be spared counting it again at a restore.
_APPEARANCE_WEIGHT, _COMPARISON_WEIGHT, _TIME_WEIGHT, _UNDO_WEIGHT = 32, 0.25, 64, 2000
# These cost time in proportion to the whole board, so they weigh a share of its snapshot.
_ALARM_SHARE, _EVICTION_SHARE = 1 / 16, 1 / 64

_COLUMNS = {"lengths": "<i8", "items": "<i8", "levels": "<i8", "weights": "<f8", "times": "<i8", "sides": "<i8"}


class Eviction(Struct, array_like=True, gc=False, tag=True):
    dropped: list[int]
    evict_at: int


class Undo(Struct, array_like=True, gc=False, tag=True):
    columns: list[bytes]
    age: int


class Step(Struct, array_like=True, gc=False):
    """Items joined and events were counted, up to something that later events must not be counted before."""

    joined: list[str]
    columns: list[bytes]
    then: Eviction | Undo | int | None
    """An eviction, which numbers the items anew, an undo, or the time by which a refused event aged the window."""
    later_parts: list[int] = []
    """The events, numbered from 0, that continue a record."""


class Journal:
    def __init__(self, allowance: int, weight: int, items: int, published_at: int, ids: int) -> None:
        self._allowance, self.weight = allowance, weight
        """Of all the changes since the snapshot, stored or not."""
        self.published_at, self.ids = published_at, ids
        """What the board had when its changes were last taken."""
        self._items = items
        self._steps: list[Step] = []
        self._parts: list[tuple[bytes, ...]] = []
        self._events_in_parts = 0
        self._later_parts: list[int] = []

    @property
    def is_overweight(self) -> bool:
        """From then on nothing is kept, so a backlog pays for a snapshot and no more."""
        return self.weight > self._allowance

    def counted(self, events: Events) -> None:
        if self.is_overweight:
            return
        lengths = events.starts[1:] - events.starts[:-1]
        comparisons = len(events) if len(events.items) == 2 * len(events) else int(lengths @ (lengths - 1)) // 2
        self._weigh(_APPEARANCE_WEIGHT * len(events.items) + _COMPARISON_WEIGHT * comparisons)
        if not self.is_overweight:
            self._parts.append(_columns_of(events, lengths))
            if events.continues is not None:
                self._later_parts += (self._events_in_parts + np.flatnonzero(events.continues)).tolist()
            self._events_in_parts += len(events)

    def taken_back(self, names: dict[str, int], event: Events, age: int) -> None:
        self._weigh(_UNDO_WEIGHT + _APPEARANCE_WEIGHT * len(event.items))
        if not self.is_overweight:
            self._end_step(names, Undo(list(_columns_of(event, event.starts[1:])), age))

    def alarmed(self, *, dropped_counts: bool) -> None:
        # Another release might date the change otherwise, and which events count must not depend on that.
        self._weigh(self._allowance + 1 if dropped_counts else self._allowance * _ALARM_SHARE)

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
        if self._parts or len(names) > self._items:
            self._end_step(names, None)
        steps, self._steps = self._steps, []
        return steps

    def _end_step(self, names: Sequence[str] | dict[str, int], then: Eviction | Undo | int | None) -> None:
        columns = [b"".join(column) for column in zip(*self._parts, strict=True)]
        joined = list(islice(reversed(names), len(names) - self._items))[::-1]
        self._steps.append(Step(joined, columns, then, self._later_parts))
        self._items, self._parts = len(names), []
        self._events_in_parts, self._later_parts = 0, []

    def _weigh(self, weight: float) -> None:
        self.weight += int(weight)
        if self.is_overweight:
            self._steps, self._parts = [], []


def _columns_of(events: Events, lengths: Ints) -> tuple[bytes, ...]:
    """Those of `_COLUMNS`, and then the marks if there are any."""
    arrays = lengths, events.items, events.levels, events.weights, events.times, events.sides
    columns = tuple(np.asarray(*each).tobytes() for each in zip(arrays, _COLUMNS.values(), strict=True))
    return columns if events.marks is None else (*columns, events.marks.T.astype("<i8").tobytes())


def events_of(steps: Sequence[Step | Undo], size: int) -> Events:
    """Those of steps that can be counted together, on a board of `size` items."""
    parts = [step.columns for step in steps if step.columns]

    def column(place: int, dtype: str) -> NDArray[Any]:
        return np.frombuffer(bytearray().join(part[place] for part in parts), dtype)

    try:
        arrays = {name: column(place, dtype) for place, (name, dtype) in enumerate(_COLUMNS.items())}
        count, has_marks = len(arrays["weights"]), any(len(part) > len(_COLUMNS) for part in parts)
        marks = column(len(_COLUMNS), "<i8").reshape(count, MARKS).T.copy() if has_marks else None
    except (IndexError, ValueError):
        raise BadStateError("the events of a change are cut short") from None
    arrays["time_steps"] = np.diff(arrays["times"], prepend=0)
    events = replace(Saved({"events": arrays}).events("events", size, count), marks=marks)
    continues = [_continues_of(step) for step in steps if step.columns]
    return events.with_continues(np.concatenate([np.zeros(0, dtype=bool), *continues]))


def _continues_of(step: Step | Undo) -> Bools:
    continues = np.zeros(len(step.columns[0]) // np.dtype(_COLUMNS["lengths"]).itemsize, dtype=bool)
    if isinstance(step, Step):
        if not all(0 <= row < len(continues) for row in step.later_parts):
            raise BadStateError("a change names an event that it does not have")
        continues[step.later_parts] = True
    return continues
