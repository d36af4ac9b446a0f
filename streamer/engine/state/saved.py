"""State as plain values and arrays, and reading it back with checks.

Compiled loops trust their indices, so nothing is loaded without its type, shape and range being checked.
"""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
import numpy as np

from streamer.engine.events import COLUMNS, Events, Lifetime
from streamer.engine.events.columns import Arrays
from streamer.engine.events.event import REQUIRED
from streamer.maths.arrays import Bools, Floats, Ints

FORMAT_VERSION = 3

State = dict[str, object]
T = TypeVar("T")


class BadStateError(ValueError):
    pass


def events_state(events: Events) -> State:
    """The same events give the same state, so an optional column is left out if it has only its default."""
    columns = events.columns(Lifetime.HISTORY)
    # Differences compress better. They may wrap around, which summing undoes.
    state: State = {"time_steps": np.diff(columns.pop("times"), prepend=0)}
    for name, array in sorted(columns.items()):
        if name in REQUIRED or array.any():
            state[name] = array.astype(np.int64) if array.dtype == bool else array
    return state


def checked_events(columns: Arrays, size: int) -> Events:
    """Stored columns as the events of a board of `size` items."""
    count, places = len(columns["lengths"]), int(columns["lengths"].sum())
    for name, array in columns.items():
        column = COLUMNS[name]
        most = size - 1 if name == "items" else column.most
        is_in_bounds = len(array) == 0 or (column.least <= array.min().item() and array.max().item() <= most)
        if len(array) != (places if column.per_item else count) or not is_in_bounds:
            raise BadStateError(f"{name} has an impossible shape or value")
    return Events.from_columns({name: array.astype(COLUMNS[name].dtype, copy=False) for name, array in columns.items()})


class Saved:
    def __init__(self, state: object, version: int = FORMAT_VERSION) -> None:
        if not isinstance(state, Mapping):
            raise BadStateError("a section is not a map")
        self._state, self.version = state, version

    def changed(self, **sections: object) -> State:
        return {**self._state, **sections}

    def has(self, key: str) -> bool:
        return self._state.get(key) is not None

    def section(self, key: str) -> "Saved":
        return Saved(self._typed(key, dict), self.version)

    def sections(self, key: str) -> list["Saved"]:
        return [Saved(each, self.version) for each in self._typed(key, list)]

    def struct(self, key: str, kind: type[T]) -> T:
        try:
            return msgspec.convert(self._state.get(key), kind)
        except msgspec.ValidationError as error:
            raise BadStateError(f"{key}: {error}") from None

    def text(self, key: str) -> str:
        return self._typed(key, str)

    def texts(self, key: str) -> list[str]:
        texts: list[str] = self._typed(key, list)
        self._require(key, all(isinstance(each, str) for each in texts))
        return texts

    def integer_list(self, key: str, length: int | None = None) -> Ints:
        """For the few that are stored as plain values."""
        values = self._typed(key, list)
        self._require(key, length in (None, len(values)))
        self._require(key, all(isinstance(each, int) and abs(each) < 2**62 for each in values))
        return np.array(values, dtype=np.int64)

    def integer(self, key: str, least: int = 0, *, missing: int | None = None) -> int:
        if missing is not None and key not in self._state:
            return missing
        value = self._typed(key, int)
        self._require(key, least <= value < 2**62)
        return value

    def number(self, key: str) -> float:
        value = self._typed(key, float)
        self._require(key, math.isfinite(value))
        return value

    def floats(self, key: str, *shape: int | None, signed: bool = False) -> Floats:
        array: Floats = self._array(key, "f", shape)
        self._require(key, bool(np.isfinite(array).all() and (signed or (array >= 0).all())))
        return array

    def integers(self, key: str, length: int | None = None, within: range | None = None) -> Ints:
        array: Ints = self._array(key, "i", (length,))
        if within is not None and len(array):
            self._require(key, within.start <= array.min() and array.max() < within.stop)
        return array

    def flags(self, key: str, length: int) -> Bools:
        return self.integers(key, length, range(2)).astype(bool)

    def events(self, key: str, size: int, count: int) -> Events:
        saved = self.section(key)
        times = saved.integers("time_steps", count).cumsum()
        # Format 1 has no sides.
        columns: Arrays = {"times": times, "sides": np.zeros_like(times)}
        for name, column in COLUMNS.items():
            is_missing = name in REQUIRED and name not in columns
            if is_missing or (column.lifetime == Lifetime.HISTORY and saved.has(name)):
                columns[name] = saved._array(name, "f" if column.dtype.kind == "f" else "i", (None,))
        return checked_events(columns, size)

    def _array(self, key: str, kind: str, shape: tuple[int | None, ...]) -> Any:
        array = self._typed(key, np.ndarray)
        self._require(key, array.dtype.kind == kind and array.ndim == len(shape))
        self._require(key, all(want in (None, got) for want, got in zip(shape, array.shape, strict=True)))
        return array

    def _typed(self, key: str, kind: type[T]) -> T:
        value = self._state.get(key)
        if not isinstance(value, kind):
            raise BadStateError(f"{key} is missing or of the wrong type")
        return value

    @staticmethod
    def _require(key: str, holds: bool) -> None:
        if not holds:
            raise BadStateError(f"{key} has an impossible shape or value")
