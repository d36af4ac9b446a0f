"""Buffers for the last so many values, or events, of a stream.

They rest on bytearrays, which grow at the end and shrink at the start without copying. A bytearray cannot change its
length while an array looks at it, so do not hold on to `values`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamer.engine.events.columns import Arrays, Events
from streamer.engine.events.event import COLUMNS, GONE, REQUIRED, Lifetime
from streamer.maths.arrays import Ints


class GrowingArray:
    """A `dtype` such as `(np.int64, 4)` gives rows of four."""

    __slots__ = ("_bytes", "_dtype")

    def __init__(self, dtype: DTypeLike, zeros: int = 0) -> None:
        self._dtype = np.dtype(dtype)
        self._bytes = bytearray(zeros * self._dtype.itemsize)

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    @property
    def values(self) -> NDArray[Any]:
        return np.frombuffer(self._bytes, self._dtype)

    def extend(self, values: NDArray[Any]) -> None:
        self._bytes += values.astype(self._dtype.base, copy=False).tobytes()

    def delete(self, start: int, stop: int) -> None:
        del self._bytes[start * self._dtype.itemsize : stop * self._dtype.itemsize]

    def keep_last(self, count: int) -> None:
        self.delete(0, max(len(self) - count, 0))


class EventBuffer:
    """Events in order, with each column that lasts for `lifetime`, in the type in which it is stored."""

    __slots__ = ("_columns", "_lifetime")

    def __init__(self, lifetime: Lifetime = Lifetime.HISTORY) -> None:
        self._lifetime = lifetime
        self._columns = {name: GrowingArray(COLUMNS[name].stored_dtype) for name in REQUIRED}

    def __len__(self) -> int:
        return len(self._columns["lengths"])

    @property
    def appearances(self) -> int:
        """The total length of its events."""
        return len(self._columns["items"])

    def add(self, events: Events) -> None:
        self.add_columns(events.columns(self._lifetime))

    def add_columns(self, columns: Mapping[str, NDArray[Any]]) -> None:
        """An optional column is filled with zeros for the events that lack it, whether earlier or later."""
        for name in columns:
            if name not in self._columns:
                zeros = self.appearances if COLUMNS[name].per_item else len(self)
                self._columns[name] = GrowingArray(COLUMNS[name].stored_dtype, zeros)
        for name, stored in self._columns.items():
            if name in columns:
                stored.extend(columns[name])
            else:
                stored.extend(np.zeros_like(columns["items" if COLUMNS[name].per_item else "lengths"]))

    def values(self, name: str) -> NDArray[Any]:
        """Not a copy."""
        return self._columns[name].values

    def last(self, count: int) -> Events:
        row = len(self) - count
        return self._events(slice(row, None), slice(self._first_place(row), None))

    def first(self, count: int) -> Events:
        return self._events(slice(count), slice(int(self.values("lengths")[:count].sum())))

    def delete(self, start: int, stop: int) -> None:
        """The events in these rows."""
        first_place = self._first_place(start) if start else 0
        last_place = first_place + int(self.values("lengths")[start:stop].sum())
        for name, stored in self._columns.items():
            if COLUMNS[name].per_item:
                stored.delete(first_place, last_place)
            else:
                stored.delete(start, stop)

    def renumber(self, numbers: Ints) -> None:
        """Item i becomes `numbers[i]`; an item that is gone stays gone."""
        items = self.values("items")
        items[:] = np.append(numbers, GONE)[items]

    def to_bytes(self) -> dict[str, bytes]:
        return {name: stored.values.tobytes() for name, stored in self._columns.items() if len(stored)}

    def _events(self, rows: slice, places: slice) -> Events:
        columns: Arrays = {}
        for name, stored in self._columns.items():
            columns[name] = stored.values[places if COLUMNS[name].per_item else rows].astype(COLUMNS[name].dtype)
        return Events.from_columns(columns)

    def _first_place(self, row: int) -> int:
        return self.appearances - int(self.values("lengths")[row:].sum())
