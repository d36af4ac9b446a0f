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
# Pairs among the first items have slots of their own, which are found several times as fast. These serve 2,047 items.
_MOST_DIRECT_SLOTS = 2**21
_NO_SLOTS = np.full(1, NO_ROW, dtype=np.int32)
# Rows are looked up for this many comparisons at a time, which bounds the memory that long rankings take.
_COMPARISONS_AT_ONCE = 2**16


class PairRows:
    """Each pair has its lower item first.

    Rows stand in order of first appearance, so whatever is summed along them does not depend on the batches.
    """

    __slots__ = ("_direct", "_ends", "_rows", "_slots", "_sums")

    def __init__(self, columns: int) -> None:
        self._rows = 0
        self._ends, self._sums = np.empty((0, 2), dtype=np.int32), np.empty((0, columns))
        # The first `_direct` slots are for one pair each. The others are the hash table, and number a power of two.
        self._slots, self._direct = _NO_SLOTS, 0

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
            stop, filled, self._rows = _locate(self._slots, self._direct, self._ends, self._rows, done, *columns, found)
            if stop == done:
                self._reserve(self._rows + 1)
            else:
                yield done, events.between(done, stop), found[:filled]
                done = stop

    def rows_of(self, ends: Ends) -> list[int]:
        """For a few pairs. One that was not seen has NO_ROW."""
        slots = [_slot_of(self._slots, self._direct, self._ends, low, high) for low, high in ends.tolist()]
        return [self._slots.item(slot) for slot in slots]

    def merge(self, ends: Ends, sums: Floats) -> None:
        if self._rows + len(ends) > len(self._ends):
            self._reserve(self._rows + len(ends))
        self._rows = _merge(self._slots, self._direct, self._ends, self._sums, self._rows, ends, sums)

    def _reserve(self, rows: int) -> None:
        room = max(rows, 2 * self._rows, _FIRST_ROOM)
        try:
            # The system moves a large table without copying it.
            self._sums.resize(room, self._sums.shape[1])
        except ValueError:
            # A view of it is still in use, so it cannot move.
            self._sums = padded(self.sums, room)
        self._ends = padded(self.ends, room)
        hashed = 1 << (2 * room - 1).bit_length()
        self._direct = min(hashed, _MOST_DIRECT_SLOTS)
        self._slots = np.full(self._direct + hashed, NO_ROW, dtype=np.int32)
        _fill_slots(self._slots, self._direct, self.ends)


@inlined
def _slot_of(slots: Rows, direct: int, ends: Ends, low: int, high: int) -> np.uint64:
    """The slot that holds the pair's row, or else the free one that it would take."""
    number = np.uint64(np.int64(high) * (high + 1) // 2 + low)
    if number < np.uint64(direct):
        return number
    mask = np.uint64(len(slots) - direct - 1)
    code = number * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
    while True:
        slot = np.uint64(direct) + (code & mask)
        row = slots[slot]
        if row == NO_ROW or (ends[row, 0] == low and ends[row, 1] == high):
            return slot
        code += np.uint64(1)


@compiled
def _fill_slots(slots: Rows, direct: int, ends: Ends) -> None:
    for row in range(len(ends)):
        slots[_slot_of(slots, direct, ends, int(ends[row, 0]), int(ends[row, 1]))] = row


@compiled
def _locate(
    slots: Rows, direct: int, ends: Ends, rows: int, done: int, starts: Ints, items: Ints, levels: Ints, found: Rows
) -> tuple[int, int, int]:
    """Goes on from event `done` while `ends` and `found` have room.

    Returns the events done, the entries of `found` that are set, and the rows in use.
    """
    pair = 0
    for event in range(done, len(starts) - 1):
        start, stop = starts[event], starts[event + 1]
        if pair + (stop - start) * (stop - start - 1) // 2 > len(found):
            return event, pair, rows
        for first in range(start, stop - 1):
            item = items[first]
            for second in range(np.uint64(first + 1), np.uint64(stop)):
                low, high = min(item, items[second]), max(item, items[second])
                row = NO_ROW
                if low != GONE:
                    slot = _slot_of(slots, direct, ends, low, high)
                    if slots[slot] == NO_ROW and levels[first] != UNRANKED:
                        if rows == len(ends):
                            return event, pair, rows
                        slots[slot], ends[rows, 0], ends[rows, 1] = rows, low, high
                        rows += 1
                    row = slots[slot]
                found[np.uint64(pair)] = row
                pair += 1
    return len(starts) - 1, pair, rows


@compiled
def _merge(slots: Rows, direct: int, ends: Ends, sums: Floats, rows: int, more_ends: Ends, more_sums: Floats) -> int:
    for more in range(len(more_ends)):
        low, high = int(more_ends[more, 0]), int(more_ends[more, 1])
        slot = _slot_of(slots, direct, ends, low, high)
        if slots[slot] == NO_ROW:
            slots[slot], ends[rows, 0], ends[rows, 1] = rows, low, high
            rows += 1
        for column in range(sums.shape[1]):
            sums[slots[slot], column] += more_sums[more, column]
    return rows
