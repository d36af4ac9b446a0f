"""A row of sums for each pair of items that was seen, and the hash table that finds it."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamer.engine.events import GONE, UNRANKED, Events
from streamer.maths.arrays import Floats, Ints, padded
from streamer.maths.compiled import compiled, inlined
from streamer.maths.pairs import Ends

Rows = NDArray[np.int32]

NO_ROW = -1
_FIRST_ROOM = 16
# The rows of pairs among the first items are also kept in a matrix, which halves the time that rankings take here.
_MOST_ITEMS_CACHED = 256
_NO_SLOTS, _NONE_CACHED = np.full(1, NO_ROW, dtype=np.int32), np.empty((0, 0), dtype=np.int32)
# Rows are looked up for this many comparisons at a time, which bounds the memory that long rankings take.
_COMPARISONS_AT_ONCE = 2**16


class PairRows:
    """Each pair has its lower item first.

    Rows stand in order of first appearance, so whatever is summed along them does not depend on the batches.
    """

    __slots__ = ("_cached", "_ends", "_rows", "_slots", "_sums")

    def __init__(self, columns: int) -> None:
        self._rows = 0
        self._ends, self._sums = np.empty((0, 2), dtype=np.int32), np.empty((0, columns))
        self._slots, self._cached = _NO_SLOTS, _NONE_CACHED

    def __len__(self) -> int:
        return self._rows

    @property
    def ends(self) -> Ends:
        return self._ends[: self._rows]

    @property
    def sums(self) -> Floats:
        """Not a copy, and good only until a pair is added."""
        return self._sums[: self._rows]

    def located(self, events: Events) -> Iterator[tuple[int, Events, Rows]]:
        """`events` in parts: each part's first index, the part, and a row for every two places of each of its events.

        New pairs get a row. Two unranked items do not, nor one that is gone, so they may have NO_ROW.
        """
        columns, done = (events.starts, events.items, events.levels), 0
        while done < len(events):
            comparisons = math.comb(events.starts.item(done + 1) - events.starts.item(done), 2)
            found = np.empty(max(comparisons, _COMPARISONS_AT_ONCE), dtype=np.int32)
            stop, self._rows = _locate(self._slots, self._cached, self._ends, self._rows, done, *columns, found)
            if stop == done:
                self._reserve(self._rows + 1)
            else:
                yield done, events.between(done, stop), found
                done = stop

    def rows_of(self, ends: Ends) -> list[int]:
        """For a few pairs. One that was not seen has NO_ROW."""
        return [self._slots.item(_slot_of(self._slots, self._ends, low, high)) for low, high in ends.tolist()]

    def merge(self, ends: Ends, sums: Floats) -> None:
        if self._rows + len(ends) > len(self._ends):
            self._reserve(self._rows + len(ends))
        self._rows = _merge(self._slots, self._ends, self._sums, self._rows, ends, sums)

    def _reserve(self, rows: int) -> None:
        room = max(rows, 2 * self._rows, _FIRST_ROOM)
        try:
            # The system moves a large table without copying it.
            self._sums.resize(room, self._sums.shape[1])
        except ValueError:
            # A view of it is still in use, so it cannot move.
            self._sums = padded(self.sums, room)
        self._ends = padded(self.ends, room)
        self._slots = np.full(1 << (2 * room - 1).bit_length(), NO_ROW, dtype=np.int32)
        self._cached = np.full((min(math.isqrt(2 * room) + 1, _MOST_ITEMS_CACHED),) * 2, NO_ROW, dtype=np.int32)
        _fill_slots(self._slots, self.ends)


@inlined
def _slot_of(slots: Rows, ends: Ends, low: int, high: int) -> np.uint64:
    """The slot that holds the pair's row, or else the free one that it would take."""
    mask = np.uint64(len(slots) - 1)
    slot = np.uint64(np.int64(high) * high + low) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32) & mask
    while slots[slot] != NO_ROW and (ends[slots[slot], 0] != low or ends[slots[slot], 1] != high):
        slot = (slot + np.uint64(1)) & mask
    return slot


@compiled
def _fill_slots(slots: Rows, ends: Ends) -> None:
    for row in range(len(ends)):
        slots[_slot_of(slots, ends, int(ends[row, 0]), int(ends[row, 1]))] = row


@compiled
def _locate(
    slots: Rows, cached: Rows, ends: Ends, rows: int, done: int, starts: Ints, items: Ints, levels: Ints, found: Rows
) -> tuple[int, int]:
    """Goes on from event `done` while `ends` and `found` have room. Returns the events done and the rows in use."""
    pair = 0
    for event in range(done, len(starts) - 1):
        start, stop = starts[event], starts[event + 1]
        if pair + (stop - start) * (stop - start - 1) // 2 > len(found):
            return event, rows
        for first in range(start, stop - 1):
            i = items[first]
            for second in range(np.uint64(first + 1), np.uint64(stop)):
                j = items[second]
                is_cached = 0 <= i < len(cached) and 0 <= j < len(cached)
                row = cached[i, j] if is_cached else NO_ROW
                if row == NO_ROW and i != GONE and j != GONE:
                    slot = _slot_of(slots, ends, min(i, j), max(i, j))
                    if slots[slot] == NO_ROW and levels[first] != UNRANKED:
                        if rows == len(ends):
                            return event, rows
                        slots[slot], ends[rows, 0], ends[rows, 1] = rows, min(i, j), max(i, j)
                        rows += 1
                    row = slots[slot]
                    if is_cached:
                        cached[i, j] = row
                found[np.uint64(pair)] = row
                pair += 1
    return len(starts) - 1, rows


@compiled
def _merge(slots: Rows, ends: Ends, sums: Floats, rows: int, more_ends: Ends, more_sums: Floats) -> int:
    for more in range(len(more_ends)):
        low, high = int(more_ends[more, 0]), int(more_ends[more, 1])
        slot = _slot_of(slots, ends, low, high)
        if slots[slot] == NO_ROW:
            slots[slot], ends[rows, 0], ends[rows, 1] = rows, low, high
            rows += 1
        for column in range(sums.shape[1]):
            sums[slots[slot], column] += more_sums[more, column]
    return rows
