"""Buffers for the last so many values, or events, of a stream.

They rest on bytearrays, which grow at the end and shrink at the start without copying. A bytearray cannot change its
length while an array looks at it, so do not hold on to `values`.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamer.engine.events.columns import Arrays, Events
from streamer.engine.events.event import COLUMNS, REQUIRED, Lifetime


class GrowingArray:
    __slots__ = ("_bytes", "_dtype")

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self._bytes = np.dtype(dtype), bytearray()

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    @property
    def values(self) -> NDArray[Any]:
        return np.frombuffer(self._bytes, self._dtype)

    def extend(self, values: NDArray[Any]) -> None:
        self._bytes += values.astype(self._dtype, copy=False).tobytes()

    def delete(self, start: int, stop: int) -> None:
        del self._bytes[start * self._dtype.itemsize : stop * self._dtype.itemsize]


class EventBuffer:
    """Events in order, with each column that lasts for `lifetime`, in the type in which it is stored."""

    __slots__ = ("_bytes", "_lifetime", "_rows", "appearances")

    def __init__(self, lifetime: Lifetime = Lifetime.HISTORY) -> None:
        self._lifetime = lifetime
        self._bytes: dict[str, bytearray] = {}
        self._rows = 0
        self.appearances = 0
        """The total length of its events."""

    def __len__(self) -> int:
        return self._rows

    def add(self, events: Events) -> None:
        self.add_columns(events.columns(self._lifetime))

    def add_columns(self, columns: Mapping[str, NDArray[Any]]) -> None:
        """An optional column is filled with zeros for the events that lack it, whether earlier or later."""
        for name, array in columns.items():
            if name not in self._bytes:
                self._bytes[name] = bytearray(self._size_of(name))
            self._bytes[name] += array.astype(COLUMNS[name].stored_dtype, copy=False).tobytes()
        self._rows += len(columns["lengths"])
        self.appearances += len(columns["items"])
        if len(self._bytes) > len(columns):
            for name, data in self._bytes.items():
                data += bytes(self._size_of(name) - len(data))

    def values(self, name: str) -> NDArray[Any]:
        """Not a copy."""
        return np.frombuffer(self._bytes.get(name, bytearray()), COLUMNS[name].stored_dtype)

    def last(self, count: int) -> Events:
        row = self._rows - count
        return self._events(slice(row, None), slice(self._first_place(row), None))

    def first(self, count: int) -> Events:
        return self._events(slice(count), slice(int(self.values("lengths")[:count].sum())))

    def delete(self, start: int, stop: int) -> None:
        """The events in these rows."""
        places = int(self.values("lengths")[start:stop].sum())
        first_place = self._first_place(start) if start else 0
        for name, data in self._bytes.items():
            column = COLUMNS[name]
            first, count = (first_place, places) if column.per_item else (start, stop - start)
            width = column.stored_dtype.itemsize
            del data[first * width : (first + count) * width]
        self._rows -= stop - start
        self.appearances -= places

    def to_bytes(self) -> dict[str, bytes]:
        return {name: bytes(data) for name, data in self._bytes.items()}

    def _events(self, rows: slice, places: slice) -> Events:
        columns: Arrays = {}
        for name in dict.fromkeys([*REQUIRED, *self._bytes]):
            column = COLUMNS[name]
            columns[name] = self.values(name)[places if column.per_item else rows].astype(column.dtype)
        return Events.from_columns(columns)

    def _first_place(self, row: int) -> int:
        return self.appearances - int(self.values("lengths")[row:].sum())

    def _size_of(self, name: str) -> int:
        """In bytes, with a value for every event or item."""
        column = COLUMNS[name]
        return column.stored_dtype.itemsize * (self.appearances if column.per_item else self._rows)
