"""Events: one at a time as they are decoded, and as columns from then on.

Every event is a list of items with a level each, best first. A lower level beats a higher one, and
equal levels tie. A pair is the shortest such list.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import NamedTuple, TypeVar

import msgspec
import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled

Name = TypeVar("Name")

DEFAULT_BOARD = "default"
# Items at this level lose to all others, and are not compared with each other.
UNRANKED = 2**31 - 1
# The number of an item that the board has forgotten. It takes part in no comparison.
GONE = -1


class Event(NamedTuple):
    board: str
    items: Sequence[str]
    levels: Sequence[int]
    weight: float
    time: int
    id: str | None = None
    side: int = 0
    """For a pair that had sides: 1 if its first item was side a, and −1 if its second was."""


class Events(msgspec.Struct, frozen=True, gc=False):
    """Event e has `items[starts[e] : starts[e + 1]]`, and `levels` likewise."""

    starts: Ints
    items: Ints
    levels: Ints
    weights: Floats
    times: Ints
    sides: Ints

    def __len__(self) -> int:
        return len(self.weights)

    def between(self, start: int, stop: int) -> "Events":
        if start == 0 and stop == len(self.weights):
            return self
        first, last = self.starts[start], self.starts[stop]
        return Events(
            self.starts[start : stop + 1] - first,
            self.items[first:last],
            self.levels[first:last],
            self.weights[start:stop],
            self.times[start:stop],
            self.sides[start:stop],
        )

    def take(self, rows: Ints) -> "Events":
        firsts = self.starts[rows]
        lengths = self.starts[rows + 1] - firsts
        starts = starts_from(lengths)
        places = np.repeat(firsts - starts[:-1], lengths)
        places += np.arange(starts[-1])
        return Events(
            starts, self.items[places], self.levels[places], self.weights[rows], self.times[rows], self.sides[rows]
        )

    def copy(self) -> "Events":
        """Unlike a slice, a copy keeps no larger array alive."""
        return Events(
            self.starts.copy(),
            self.items.copy(),
            self.levels.copy(),
            self.weights.copy(),
            self.times.copy(),
            self.sides.copy(),
        )

    def renumbered(self, numbers: Ints) -> "Events":
        """Item i becomes `numbers[i]`; an item that is gone stays gone."""
        return self.with_items(np.append(numbers, GONE)[self.items])

    def with_items(self, items: Ints) -> "Events":
        return Events(self.starts, items, self.levels, self.weights, self.times, self.sides)

    @staticmethod
    def joined(parts: Sequence["Events"]) -> "Events":
        integers = np.zeros(0, dtype=np.int64)
        return Events(
            starts_from(np.concatenate([integers, *(np.diff(part.starts) for part in parts)])),
            np.concatenate([integers, *(part.items for part in parts)]),
            np.concatenate([integers, *(part.levels for part in parts)]),
            np.concatenate([np.zeros(0), *(part.weights for part in parts)]),
            np.concatenate([integers, *(part.times for part in parts)]),
            np.concatenate([integers, *(part.sides for part in parts)]),
        )


def starts_from(lengths: Ints) -> Ints:
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


NO_EVENTS = Events.joined([])


@dataclass(frozen=True)
class Batch:
    """Events of any number of boards, with the names that their numbers stand for."""

    events: Events
    item_names: Sequence[str]
    boards: Ints
    board_names: Sequence[str]
    ids: Sequence[str | None] | None = None

    def __len__(self) -> int:
        return len(self.events)

    @staticmethod
    def of(events: Sequence[Event]) -> "Batch":
        boards, items, levels, weights, times, ids, sides = zip(*events, strict=True) if events else [()] * 7
        item_numbers, item_names = factorize(list(chain.from_iterable(items)))
        columns = Events(
            starts_from(np.fromiter(map(len, items), np.int64, len(items))),
            item_numbers,
            np.fromiter(chain.from_iterable(levels), np.int64, len(item_numbers)),
            np.array(weights, dtype=np.float64),
            np.array(times, dtype=np.int64),
            np.array(sides, dtype=np.int64),
        )
        return Batch(columns, item_names, *factorize(boards), ids if any(ids) else None)

    @staticmethod
    def joined(parts: Sequence["Batch"]) -> "Batch":
        if len(parts) == 1:
            return parts[0]
        items, item_names = factorize([name for part in parts for name in part.item_names])
        boards, board_names = factorize([name for part in parts for name in part.board_names])
        events, board_columns = [], [np.zeros(0, dtype=np.int64)]
        for part in parts:
            events.append(part.events.renumbered(items[: len(part.item_names)]))
            board_columns.append(boards[part.boards])
            items, boards = items[len(part.item_names) :], boards[len(part.board_names) :]
        ids = None
        if any(part.ids for part in parts):
            ids = [each for part in parts for each in part.ids or [None] * len(part)]
        return Batch(Events.joined(events), item_names, np.concatenate(board_columns), board_names, ids)

    def take(self, rows: Ints) -> "Batch":
        ids = [self.ids[row] for row in rows.tolist()] if self.ids else None
        return Batch(self.events.take(rows), self.item_names, self.boards[rows], self.board_names, ids)

    def __iter__(self) -> Iterator[Event]:
        events = self.events
        items, levels = [self.item_names[item] for item in events.items.tolist()], events.levels.tolist()
        columns = self.boards.tolist(), events.weights.tolist(), events.times.tolist(), events.sides.tolist()
        for row, (start, stop) in enumerate(pairwise(events.starts.tolist())):
            board, weight, time, side = (column[row] for column in columns)
            event_id = self.ids[row] if self.ids else None
            yield Event(self.board_names[board], items[start:stop], levels[start:stop], weight, time, event_id, side)

    def by_board(self) -> Iterator[tuple[str, Ints, Events]]:
        """Each board's name, rows and events, in order of first appearance."""
        if len(self.board_names) == 1 and len(self):
            yield self.board_names[0], np.arange(len(self)), self.events
            return
        # numpy sorts small integers by radix, which is several times faster.
        rows = np.argsort(self.boards.astype(np.min_scalar_type(len(self.board_names))), kind="stable")
        grouped = self.events.take(rows)
        edges = starts_from(np.bincount(self.boards, minlength=len(self.board_names))).tolist()
        for board in self.boards[first_appearances(self.boards, len(self.board_names))[0]].tolist():
            start, stop = edges[board : board + 2]
            yield self.board_names[board], rows[start:stop], grouped.between(start, stop)


def factorize(names: Sequence[Name]) -> tuple[Ints, list[Name]]:
    """A number for each entry, and the distinct names that the numbers point to."""
    distinct = list(dict.fromkeys(names))
    numbers = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(numbers.__getitem__, names), np.int64, len(names)), distinct


@compiled
def first_appearances(numbers: Ints, bound: int) -> tuple[Ints, Ints]:
    """Where each distinct number below `bound` first appears, and which of those each entry repeats."""
    rank = np.full(bound, -1, dtype=np.int32)
    places = np.empty(min(bound, len(numbers)), dtype=np.int64)
    repeats = np.empty(len(numbers), dtype=np.int64)
    found = 0
    for place in range(len(numbers)):
        if rank[numbers[place]] < 0:
            rank[numbers[place]] = found
            places[found] = place
            found += 1
        repeats[place] = rank[numbers[place]]
    return places[:found], repeats
