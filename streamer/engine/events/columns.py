"""Many events as columns. `event.py` declares the columns."""

from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.engine.events.event import COLUMNS, GONE, REQUIRED, Lifetime
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled

Arrays = dict[str, NDArray[Any]]

_ANY_LENGTH = 2**62


class Events(msgspec.Struct, frozen=True, gc=False):
    """Event e has `items[starts[e] : starts[e + 1]]`, and `levels` likewise. An index into those is a *place*."""

    starts: Ints
    items: Ints
    levels: Ints
    weights: Floats
    times: Ints
    sides: Ints
    optional: Arrays = {}
    """The other columns, by name. One that is missing has its default for every event."""

    @staticmethod
    def from_columns(columns: Mapping[str, NDArray[Any]]) -> "Events":
        optional = dict(columns)
        lengths, items, levels, weights, times, sides = (optional.pop(name) for name in REQUIRED)
        return Events(starts_from(lengths), items, levels, weights, times, sides, optional)

    @staticmethod
    def joined(parts: Sequence["Events"]) -> "Events":
        columns = {}
        for name in dict.fromkeys([*REQUIRED, *(name for part in parts for name in part.optional)]):
            columns[name] = np.concatenate([COLUMNS[name].defaults(0), *(part.column(name) for part in parts)])
        return Events.from_columns(columns)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def lengths(self) -> Ints:
        return self.starts[1:] - self.starts[:-1]

    @property
    def voters(self) -> Ints:
        return self.column("voters")

    @property
    def continues(self) -> Bools:
        return self.column("continues")

    def column(self, name: str) -> NDArray[Any]:
        """Any column, filled with its default if it is missing. The caller must not write to it."""
        if name in self.optional:
            return self.optional[name]
        if name in REQUIRED:
            return getattr(self, name)  # type: ignore[no-any-return]
        column = COLUMNS[name]
        return column.defaults(len(self.items) if column.per_item else len(self))

    def columns(self, lifetime: Lifetime) -> Arrays:
        """Those that are present, and last at least so long."""
        columns = {name: getattr(self, name) for name in REQUIRED}
        for name, array in self.optional.items():
            if COLUMNS[name].lifetime >= lifetime:
                columns[name] = array
        return columns

    def value(self, name: str, row: int) -> Any:
        """One event's value of an optional column."""
        return self.optional[name].item(row) if name in self.optional else COLUMNS[name].default

    def rows_with(self, name: str) -> list[int]:
        """The events whose value of an optional column is not its default."""
        return np.flatnonzero(self.optional[name]).tolist() if name in self.optional else []

    def names_at(self, row: int, names: Sequence[str]) -> list[str]:
        return [names[item] for item in self.items[self.starts[row] : self.starts[row + 1]].tolist()]

    def between(self, start: int, stop: int) -> "Events":
        if start == 0 and stop == len(self.weights):
            return self
        first, last = self.starts[start], self.starts[stop]
        return self._selected(self.starts[start : stop + 1] - first, slice(start, stop), slice(first, last))

    def take(self, rows: Ints) -> "Events":
        firsts = self.starts[rows]
        lengths = self.starts[rows + 1] - firsts
        starts = starts_from(lengths)
        places = np.repeat(firsts - starts[:-1], lengths)
        places += np.arange(starts[-1])
        return self._selected(starts, rows, places)

    def for_history(self) -> "Events":
        """A copy of the columns that stay with past events. Unlike a slice, it keeps no larger array alive."""
        return Events.from_columns({name: array.copy() for name, array in self.columns(Lifetime.HISTORY).items()})

    def renumbered(self, numbers: Ints) -> "Events":
        """Item i becomes `numbers[i]`; an item that is gone stays gone."""
        return self.with_items(np.append(numbers, GONE)[self.items])

    def with_items(self, items: Ints) -> "Events":
        return msgspec.structs.replace(self, items=items)

    def with_optional(self, **columns: NDArray[Any] | None) -> "Events":
        """Sets optional columns. One that is None, or has only its default, is left out."""
        optional = dict(self.optional)
        for name, array in columns.items():
            if array is not None and array.any():
                optional[name] = array
            else:
                optional.pop(name, None)
        return msgspec.structs.replace(self, optional=optional)

    def _selected(self, starts: Ints, rows: Ints | slice, places: Ints | slice) -> "Events":
        optional = {}
        for name, array in self.optional.items():
            optional[name] = array[places if COLUMNS[name].per_item else rows]
        items, levels = self.items[places], self.levels[places]
        return Events(starts, items, levels, self.weights[rows], self.times[rows], self.sides[rows], optional)


def starts_from(lengths: Ints) -> Ints:
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


NO_EVENTS = Events.joined([])


def drop_repeated_items(lengths: Ints, items: Ints) -> None:
    """Where an event names an item again, as it may after two were merged, that place becomes GONE."""
    _, first_places = np.unique(np.arange(len(lengths)).repeat(lengths) * 2**32 + items, return_index=True)
    items[np.delete(np.arange(len(items)), first_places)] = GONE


def count_within_comparisons(starts: Ints, most: int) -> tuple[int, int]:
    """How many of the first events have at most so many pairs of items together, and how many pairs they have."""
    per_event, per_item, per_pair = 0, 0, 1
    return count_within(starts, most, per_event, per_item, per_pair, _ANY_LENGTH)


@compiled
def count_within(
    starts: Ints, room: int, per_event: int, per_item: int, per_pair: int, longest: int
) -> tuple[int, int]:
    """How many of the first events fit in `room` and have at most `longest` items, and what they cost together."""
    spent = 0
    for event in range(len(starts) - 1):
        length = starts[event + 1] - starts[event]
        cost = per_event + per_item * length + per_pair * (length * (length - 1) // 2)
        if spent + cost > room or length > longest:
            return event, spent
        spent += cost
    return len(starts) - 1, spent
