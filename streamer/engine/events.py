"""Events: one at a time as they are decoded, and as columns from then on.

Every event is a list of items with a level each, best first. A lower level beats a higher one, and
equal levels tie. A pair is the shortest such list.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled

Name = TypeVar("Name")

_Columns = tuple[Ints, Ints, Ints, Floats, Ints, Ints]

DEFAULT_BOARD = "default"
# Items at this level lose to all others, and are not compared with each other.
UNRANKED = 2**31 - 1
# The number of an item that the board has forgotten. It takes part in no comparison.
GONE = -1
MARKS = 3


class Event(NamedTuple):
    board: str
    items: Sequence[str]
    levels: Sequence[int]
    weight: float
    time: int
    id: str | None = None
    side: int = 0
    """For a pair that had sides: 1 if its first item was side a, and −1 if its second was."""
    categories: tuple[str, ...] = ()
    """Under `boards.split_by`, each as `FIELD=VALUE`."""
    voter: int = 0
    """The keyed hash of its id, or 0."""
    is_undo: bool = False
    continues: bool = False
    """Whether it is a later part of the record that gave the event before it, as a row of counts has several."""


class Events(msgspec.Struct, frozen=True, gc=False):
    """Event e has `items[starts[e] : starts[e + 1]]`, and `levels` likewise."""

    starts: Ints
    items: Ints
    levels: Ints
    weights: Floats
    times: Ints
    sides: Ints
    marks: Ints | None = None
    """Only inside a board that needs them: a row each of voters, hashed ids and hashed categories."""
    continues: Bools | None = None
    """As in `Event`. None if no event does."""

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def voters(self) -> Ints:
        return np.zeros(len(self), dtype=np.int64) if self.marks is None else self.marks[0]

    @property
    def ids(self) -> Ints:
        return np.zeros(len(self), dtype=np.int64) if self.marks is None else self.marks[1]

    @property
    def categories(self) -> Ints:
        return np.zeros(len(self), dtype=np.int64) if self.marks is None else self.marks[2]

    @property
    def later_parts(self) -> Bools:
        """`continues`, as an array even if no event does."""
        return np.zeros(len(self), dtype=bool) if self.continues is None else self.continues

    def is_later_part(self, row: int) -> bool:
        return self.continues is not None and bool(self.continues[row])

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
            None if self.marks is None else self.marks[:, start:stop],
            None if self.continues is None else self.continues[start:stop],
        )

    def names_at(self, row: int, names: Sequence[str]) -> list[str]:
        return [names[item] for item in self.items[self.starts[row] : self.starts[row + 1]].tolist()]

    def take(self, rows: Ints) -> "Events":
        firsts = self.starts[rows]
        lengths = self.starts[rows + 1] - firsts
        starts = starts_from(lengths)
        places = np.repeat(firsts - starts[:-1], lengths)
        places += np.arange(starts[-1])
        return Events(
            starts,
            self.items[places],
            self.levels[places],
            self.weights[rows],
            self.times[rows],
            self.sides[rows],
            None if self.marks is None else self.marks.take(rows, axis=1),
            None if self.continues is None else self.continues[rows],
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
        return Events(self.starts, items, self.levels, self.weights, self.times, self.sides, self.marks, self.continues)

    def with_continues(self, continues: Bools) -> "Events":
        return msgspec.structs.replace(self, continues=continues if continues.any() else None)

    @staticmethod
    def joined(parts: Sequence["Events"]) -> "Events":
        integers, starts, end = np.zeros(0, dtype=np.int64), [np.zeros(1, dtype=np.int64)], 0
        for part in parts:
            starts.append(part.starts[1:] + end)
            end += len(part.items)
        return Events(
            np.concatenate(starts),
            np.concatenate([integers, *(part.items for part in parts)]),
            np.concatenate([integers, *(part.levels for part in parts)]),
            np.concatenate([np.zeros(0), *(part.weights for part in parts)]),
            np.concatenate([integers, *(part.times for part in parts)]),
            np.concatenate([integers, *(part.sides for part in parts)]),
            continues=_joined_labels([(len(part), part.continues) for part in parts]),
        )


def _joined_labels(parts: Sequence[tuple[int, Any]]) -> Any:
    """Each part has a length, and an array or None."""
    if not (kinds := [array.dtype for _, array in parts if array is not None]):
        return None
    return np.concatenate([np.zeros(length, kinds[0]) if array is None else array for length, array in parts])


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
    categories: Sequence[tuple[str, ...]] | None = None
    voters: Ints | None = None
    undos: Bools | None = None

    def __len__(self) -> int:
        return len(self.events)

    @staticmethod
    def of(events: Sequence[Event]) -> "Batch":
        boards, items, levels, weights, times, ids, sides, categories, voters, undos, continues = (
            zip(*events, strict=True) if events else [()] * len(Event._fields)
        )
        item_numbers, item_names = factorize(list(chain.from_iterable(items)))
        columns = Events(
            starts_from(np.fromiter(map(len, items), np.int64, len(items))),
            item_numbers,
            np.fromiter(chain.from_iterable(levels), np.int64, len(item_numbers)),
            np.array(weights, dtype=np.float64),
            np.array(times, dtype=np.int64),
            np.array(sides, dtype=np.int64),
            continues=np.array(continues, bool) if any(continues) else None,
        )
        return Batch(
            columns,
            item_names,
            *factorize(boards),
            ids if any(ids) else None,
            categories if any(categories) else None,
            np.array(voters, np.int64) if any(voters) else None,
            np.array(undos, bool) if any(undos) else None,
        )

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
        categories = None
        if any(part.categories for part in parts):
            categories = [each for part in parts for each in part.categories or [()] * len(part)]
        return Batch(
            Events.joined(events),
            item_names,
            np.concatenate(board_columns),
            board_names,
            ids,
            categories,
            _joined_labels([(len(part), part.voters) for part in parts]),
            _joined_labels([(len(part), part.undos) for part in parts]),
        )

    def between(self, start: int, stop: int) -> "Batch":
        labels: list[Any] = [
            None if each is None else each[start:stop] for each in (self.ids, self.categories, self.voters, self.undos)
        ]
        return Batch(
            self.events.between(start, stop), self.item_names, self.boards[start:stop], self.board_names, *labels
        )

    def take(self, rows: Ints) -> "Batch":
        labels: list[Any] = [
            [each[row] for row in rows.tolist()] if each else None for each in (self.ids, self.categories)
        ]
        labels += [None if each is None else each[rows] for each in (self.voters, self.undos)]
        return Batch(self.events.take(rows), self.item_names, self.boards[rows], self.board_names, *labels)

    def __iter__(self) -> Iterator[Event]:
        events = self.events
        items, levels = [self.item_names[item] for item in events.items.tolist()], events.levels.tolist()
        columns = self.boards.tolist(), events.weights.tolist(), events.times.tolist(), events.sides.tolist()
        for row, (start, stop) in enumerate(pairwise(events.starts.tolist())):
            board, weight, time, side = (column[row] for column in columns)
            event_id, categories = self.ids[row] if self.ids else None, self.categories[row] if self.categories else ()
            voter = 0 if self.voters is None else self.voters.item(row)
            labels = event_id, side, categories, voter, self.is_undo(row), events.is_later_part(row)
            yield Event(self.board_names[board], items[start:stop], levels[start:stop], weight, time, *labels)

    def is_undo(self, row: int) -> bool:
        return self.undos is not None and bool(self.undos[row])

    def board_at(self, row: int) -> str:
        return self.board_names[int(self.boards[row])]

    def items_at(self, row: int) -> list[str]:
        return self.events.names_at(row, self.item_names)

    def by_board(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[str, Ints, Events]]:
        """Each board's name, rows and events between these rows, in order of first appearance."""
        stop = len(self) if stop is None else stop
        if stop > start and (len(self.board_names) == 1 or stop == start + 1):
            yield self.board_at(start), np.arange(start, stop), self.events.between(start, stop)
            return
        boards = self.boards[start:stop]
        places, groups = first_appearances(boards, len(self.board_names))
        rows, edges, grouped = _grouped(groups, len(places), start, msgspec.structs.astuple(self.events)[:6])
        starts, items, levels, weights, times, sides = grouped
        names = [self.board_names[board] for board in boards[places].tolist()]
        for group, ((first, low), (last, high)) in enumerate(pairwise(edges.tolist())):
            own = starts[first + group : last + group + 1], items[low:high], levels[low:high]
            events = Events(*own, weights[first:last], times[first:last], sides[first:last])
            if self.events.continues is not None:
                events = events.with_continues(self.events.continues[rows[first:last]])
            yield names[group], rows[first:last], events


def hashed(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), signed=True)


def voter_name(voter: int) -> str:
    return f"{voter % 2**64:016x}"


def factorize(names: Sequence[Name]) -> tuple[Ints, list[Name]]:
    """A number for each entry, and the distinct names that the numbers point to."""
    distinct = list(dict.fromkeys(names))
    numbers = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(numbers.__getitem__, names), np.int64, len(names)), distinct


@compiled
def first_appearances(numbers: Ints, bound: int) -> tuple[Ints, Ints]:
    """Where each distinct number below `bound` first appears, and which of those each entry repeats."""
    # A hash table, since one small board's numbers may be scattered over those of a million items.
    size = 1
    while size < min(bound, 4 * len(numbers)):
        size *= 2
    ranks, mask = np.full(size, -1, dtype=np.int32), np.uint64(size - 1)
    places = np.empty(min(bound, len(numbers)), dtype=np.int64)
    repeats = np.empty(len(numbers), dtype=np.int64)
    found = 0
    for place in range(len(numbers)):
        slot = np.uint64(numbers[place])
        if size < bound:
            slot = slot * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32) & mask
            while ranks[slot] >= 0 and numbers[places[ranks[slot]]] != numbers[place]:
                slot = (slot + np.uint64(1)) & mask
        if ranks[slot] < 0:
            ranks[slot] = found
            places[found] = place
            found += 1
        repeats[place] = ranks[slot]
    return places[:found], repeats


@compiled
def repeated_places(starts: Ints, items: Ints, bound: int) -> Ints:
    """Where an event names an item, below `bound`, that it has named before."""
    last_events, places, found = np.full(bound, -1), np.empty(len(items), dtype=np.int64), 0
    for event in range(len(starts) - 1):
        for place in range(starts[event], starts[event + 1]):
            if items[place] != GONE:
                places[found] = place
                found += last_events[items[place]] == event
                last_events[items[place]] = event
    return places[:found]


@compiled
def running_counts(numbers: Ints, before: Ints) -> Ints:
    """How often each entry's number has appeared up to and with it, counting on from `before`."""
    totals, counts = before.copy(), np.empty(len(numbers), dtype=np.int64)
    for place, number in enumerate(numbers):
        totals[number] += 1
        counts[place] = totals[number]
    return counts


@compiled
def count_within(starts: Ints, room: int, costs: tuple[int, int, int], longest: int) -> tuple[int, int]:
    """How many of the first events fit in `room` and have at most `longest` items, and what they cost together.

    `costs` are those of an event, of each of its items, and of each pair of them.
    """
    spent = 0
    for event in range(len(starts) - 1):
        length = starts[event + 1] - starts[event]
        cost = costs[0] + costs[1] * length + costs[2] * (length * (length - 1) // 2)
        if spent + cost > room or length > longest:
            return event, spent
        spent += cost
    return len(starts) - 1, spent


@compiled
def _grouped(groups: Ints, count: int, offset: int, columns: _Columns) -> tuple[Ints, Ints, _Columns]:
    """A counting sort of the events from `offset` on. Returns their rows, the groups' edges, and their columns.

    An edge is a group's first event and first item. Each group has `starts` of its own, which begin at 0, so group g's
    lie g places later than its events.
    """
    starts, items, levels, weights, times, sides = columns
    edges = np.zeros((count + 1, 2), dtype=np.int64)
    for event, group in enumerate(groups):
        edges[group + 1, 0] += 1
        edges[group + 1, 1] += starts[offset + event + 1] - starts[offset + event]
    for group in range(count):
        edges[group + 1, 0] += edges[group, 0]
        edges[group + 1, 1] += edges[group, 1]
    events, appearances = edges[count, 0], edges[count, 1]
    rows, new_starts = np.empty(events, dtype=np.int64), np.zeros(events + count, dtype=np.int64)
    new_items, new_levels = np.empty(appearances, dtype=np.int64), np.empty(appearances, dtype=np.int64)
    new_weights, new_times, new_sides = np.empty(events), np.empty(events, np.int64), np.empty(events, np.int64)
    free = edges.copy()
    for event, group in enumerate(groups):
        row, at, place = offset + event, free[group, 0], free[group, 1]
        rows[at], new_weights[at], new_times[at], new_sides[at] = row, weights[row], times[row], sides[row]
        for old in range(starts[row], starts[row + 1]):
            new_items[place], new_levels[place] = items[old], levels[old]
            place += 1
        new_starts[at + group + 1] = place - edges[group, 1]
        free[group, 0], free[group, 1] = at + 1, place
    return rows, edges, (new_starts, new_items, new_levels, new_weights, new_times, new_sides)
