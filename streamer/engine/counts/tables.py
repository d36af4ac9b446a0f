"""The table of the pairs that were seen, and adding events to it."""

import math

import numpy as np
from numpy.typing import NDArray

from streamer.engine.events import GONE, UNRANKED, Events
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.arrays import Floats, Ints, padded
from streamer.maths.compiled import compiled, inlined, prefetch
from streamer.maths.lanes import lanes, load, store
from streamer.maths.pairs import (
    COLUMNS,
    FIRST_WINS,
    HOME_LEAD,
    OVERLAP,
    SECOND_WINS,
    TURNED_COLUMNS,
    Ends,
    Pairs,
)

Slots = NDArray[np.int32]

_FIRST_ROOM = 64
# After a subtraction, a remainder is a rounding error if it is below the first of these shares of the amount taken,
# counting that as 1 at most, or below the second share of the whole amount.
_ROUNDING_SHARE, _HEAVY_ROUNDING_SHARE = 1e-6, 1e-13
# How far ahead a look-up asks for the memory that it will need.
_AHEAD = 16
_EMPTY_ROW = (0.0,) * COLUMNS
_MOST_ROWS_IN_CACHE = 2048


class PairTable:
    """A row for each pair, with the lower item first, and a hash table that finds it.

    Rows stand in order of first appearance, so whatever is summed along them does not depend on the batches.
    """

    __slots__ = ("_ends", "_has_empty_rows", "_rows", "_slots", "_sums")

    def __init__(self, ends: Ends | None = None, sums: Floats | None = None) -> None:
        self._rows, self._has_empty_rows = 0, False
        self._ends, self._sums = np.empty((0, 2), dtype=np.int32), np.empty((0, COLUMNS))
        self._slots: Slots = np.empty(0, dtype=np.int32)
        if ends is not None and sums is not None:
            self.merge(ends, sums)

    def add(self, events: Events, size: int, weights: Floats) -> None:
        """Count event e `weights[e]` times, on a board of `size` items. A tie adds half each way."""
        done, all_pairs = 0, math.comb(size, 2)
        columns = events.starts, events.items, events.levels, events.sides, events.weights, weights
        while True:
            done, self._rows = _tally(self._slots, self._ends, self._sums, self._rows, all_pairs, done, *columns)
            if done == len(events):
                return
            needed = self._rows + math.comb(int(events.starts[done + 1] - events.starts[done]), 2)
            self._reserve(min(max(needed, 2 * self._rows, _FIRST_ROOM), all_pairs))

    def merge(self, ends: Ends, sums: Floats) -> None:
        if self._rows + len(ends) > len(self._ends):
            self._reserve(max(self._rows + len(ends), 2 * self._rows))
        self._rows = _merge(self._slots, self._ends, self._sums, self._rows, ends, sums)

    def take_back(self, events: Events, size: int, weights: Floats) -> None:
        """The reverse of `add`, but no sum goes below zero. A row that is emptied stays, and `pairs` leaves it out."""
        own = PairTable()
        own.add(events, size, weights)
        if self._rows:
            taken = own.pairs(0)
            self._has_empty_rows |= _subtract(self._slots, self._ends, self._sums, taken.ends, taken.sums)

    def __len__(self) -> int:
        return self._rows

    def halve(self, times: int) -> None:
        np.ldexp(self._sums[: self._rows], -times, out=self._sums[: self._rows])

    def pairs(self, size: int) -> Pairs:
        """Not a copy: later events may change it."""
        pairs = Pairs(size, self._ends[: self._rows], self._sums[: self._rows])
        if not self._has_empty_rows:
            return pairs
        kept = pairs.counts > 0
        return Pairs(size, pairs.ends[kept], pairs.sums[kept])

    def renumbered(self, numbers: Ints) -> "PairTable":
        """Items that get one number are merged, and their results against each other go."""
        pairs = self.pairs(0).renumbered(numbers, 0)
        ends, sums = pairs.ends, pairs.sums
        kept = (ends != GONE).all(axis=1) & (ends[:, 0] != ends[:, 1])
        ends, sums = ends[kept], sums[kept]
        turned = ends[:, 0] > ends[:, 1]
        ends[turned], sums[turned] = ends[turned, ::-1], sums[turned][:, TURNED_COLUMNS]
        return PairTable(ends, sums)

    def save(self) -> State:
        # By column, which compresses better.
        return {"ends": self._ends[: self._rows].T.ravel(), "sums": self._sums[: self._rows].T}

    @staticmethod
    def load(saved: Saved, size: int) -> "PairTable":
        sums = saved.floats("sums", COLUMNS, None, signed=True)
        first, second = ends = saved.integers("ends", 2 * sums.shape[1], range(size)).reshape(2, -1)
        if (first >= second).any() or (sums[:HOME_LEAD] < 0).any():
            raise BadStateError("a pair has impossible items or counts")
        table = PairTable(ends.T.astype(np.int32, order="C"), sums.T.copy())
        table._has_empty_rows = not table.pairs(0).counts.all()
        return table

    def _reserve(self, room: int) -> None:
        try:
            # The system moves a large table without copying it.
            self._sums.resize(room, COLUMNS)
        except ValueError:
            # A view of it is still in use, so it cannot move.
            self._sums = padded(self._sums[: self._rows], room)
        self._ends = padded(self._ends[: self._rows], room)
        self._slots = slots_for(self._ends, self._rows)


@inlined
def _key(low: int, high: int) -> np.uint64:
    """The pair's place in a triangular matrix."""
    return np.uint64((np.int64(high) * (high - 1) >> 1) + low)


@inlined
def _first_slot(slots: Slots, low: int, high: int) -> tuple[np.uint64, np.uint64]:
    """Where the search for a pair begins, and its key. On a full board no two pairs share a slot."""
    key, mask = _key(low, high), np.uint64(len(slots) - 1)
    return (key + ((key & ~mask) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32))) & mask, key


@inlined
def _slot_of(slots: Slots, ends: Ends, low: int, high: int) -> tuple[np.uint64, int]:
    """The pair's slot, and its row or −1."""
    slot, key = _first_slot(slots, low, high)
    mask = np.uint64(len(slots) - 1)
    # Neighbouring pairs fill runs of slots, so collisions are resolved by double hashing.
    stride = key * np.uint64(0xD6E8FEB86659FD93) >> np.uint64(32) | np.uint64(1)
    row = slots[slot]
    while row >= 0 and (ends[np.uint32(row), 0] != low or ends[np.uint32(row), 1] != high):
        slot = (slot + stride) & mask
        row = slots[slot]
    return slot, row


@inlined
def _row_of(slots: Slots, ends: Ends, rows: int, low: int, high: int) -> int:
    """The pair's row, which is `rows` if it is new."""
    slot, row = _slot_of(slots, ends, low, high)
    if row < 0:
        slots[slot] = rows
        ends[rows, 0], ends[rows, 1] = low, high
        return rows
    return int(row)


@inlined
def _fetch_ahead(slots: Slots, ends: Ends, items: Ints, place: int) -> int:
    """Prefetch the slot of a pair far beyond `place`, and the row of a nearer one. Returns that row."""
    if place + 2 * _AHEAD >= len(items):
        return 0
    i, j = items[place + 2 * _AHEAD - 2], items[place + 2 * _AHEAD - 1]
    prefetch(slots, int(_first_slot(slots, min(i, j), max(i, j))[0]))
    i, j = items[place + _AHEAD - 2], items[place + _AHEAD - 1]
    row = max(int(slots[_first_slot(slots, min(i, j), max(i, j))[0]]), 0)
    prefetch(ends, 2 * row)
    return row


def slots_for(ends: Ends, rows: int) -> Slots:
    """A hash table that finds the first `rows` of `ends`, and has room for the rest."""
    slots = np.full(1 << (2 * len(ends) - 1).bit_length(), -1, dtype=np.int32)
    _fill_slots(slots, ends, rows)
    return slots


@compiled
def _fill_slots(slots: Slots, ends: Ends, rows: int) -> None:
    for row in range(rows):
        ahead = min(row + _AHEAD, rows - 1)
        prefetch(slots, int(_first_slot(slots, int(ends[ahead, 0]), int(ends[ahead, 1]))[0]))
        slots[_slot_of(slots, ends, int(ends[row, 0]), int(ends[row, 1]))[0]] = row


@compiled
def find_rows(
    slots: Slots, ends: Ends, rows: int, done: int, starts: Ints, items: Ints, levels: Ints, found: Slots
) -> tuple[int, int]:
    """For a table kept elsewhere: fill `found` with a row for every two places of each event from `done` on.

    Two items that were not compared get no new row, and `len(ends)` if they have none. It goes on while there is
    room, and returns the events done and the rows in use.
    """
    at = 0
    for event in range(done, len(starts) - 1):
        start, stop = starts[event], starts[event + 1]
        if (stop - start) * (stop - start - 1) // 2 > min(len(ends) - rows, len(found) - at):
            return event, rows
        _fetch_ahead(slots, ends, items, stop)
        for first in range(start, stop - 1):
            for second in range(first + 1, stop):
                low, high = min(items[first], items[second]), max(items[first], items[second])
                if low == GONE:
                    row = -1
                elif levels[first] == UNRANKED:
                    row = _slot_of(slots, ends, low, high)[1]
                else:
                    row = _row_of(slots, ends, rows, low, high)
                    rows = max(rows, row + 1)
                found[at] = row if row >= 0 else len(ends)
                at += 1
    return len(starts) - 1, rows


@compiled
def _merge(slots: Slots, ends: Ends, sums: Floats, rows: int, more_ends: Ends, more_sums: Floats) -> int:
    for more in range(len(more_ends)):
        row = _row_of(slots, ends, rows, int(more_ends[more, 0]), int(more_ends[more, 1]))
        rows = max(rows, row + 1)
        for column in range(COLUMNS):
            sums[row, column] += more_sums[more, column]
    return rows


@compiled
def _subtract(slots: Slots, ends: Ends, sums: Floats, less_ends: Ends, less_sums: Floats) -> bool:
    """Returns whether a row was emptied."""
    is_emptied = False
    for less in range(len(less_ends)):
        _, row = _slot_of(slots, ends, int(less_ends[less, 0]), int(less_ends[less, 1]))
        if row < 0:
            continue
        for column in range(COLUMNS):
            left = sums[row, column] - less_sums[less, column]
            size = abs(left) if column == HOME_LEAD else left
            taken = abs(less_sums[less, column])
            rounding_error = max(_ROUNDING_SHARE * min(taken, 1.0), _HEAVY_ROUNDING_SHARE * taken)
            sums[row, column] = left if size > rounding_error else 0.0
        count = sums[row, FIRST_WINS] + sums[row, SECOND_WINS]
        if count == 0:
            for column in range(COLUMNS):
                sums[row, column] = 0.0
            is_emptied = True
        elif sums[row, OVERLAP] == 0:
            sums[row, OVERLAP] = count
    return is_emptied


@inlined
def _overlap(levels: Ints, start: int, stop: int) -> float:
    """How much more its items' wins vary than if an event's comparisons were independent.

    It is the sum of their squared net wins, over twice the decided comparisons: (L + 1) / 3 for a ranking of L.
    """
    squares = decided = 0
    first = start
    for place in range(start + 1, stop + 1):
        if place == stop or levels[place] != levels[first]:
            above, below = first - start, stop - place
            squares += (place - first) * (below - above) ** 2
            decided += (place - first) * (below + above)
            first = place
    return squares / decided if decided else 1.0


@compiled
def _tally(
    slots: Slots,
    ends: Ends,
    sums: Floats,
    rows: int,
    all_pairs: int,
    done: int,
    starts: Ints,
    items: Ints,
    levels: Ints,
    sides: Ints,
    given_weights: Floats,
    weights: Floats,
) -> tuple[int, int]:
    """Go on from event `done` while there is room. Returns the events done and the rows in use."""
    # With a slot for every pair, a pair's slot is its key.
    is_direct = all_pairs <= len(slots)
    terms, a_row = np.empty((4, COLUMNS)), lanes(_EMPTY_ROW)
    for event in range(done, len(weights)):
        start, stop, weight = starts[event], starts[event + 1], weights[event]
        if min(rows + (stop - start) * (stop - start - 1) // 2, all_pairs) > len(ends):
            return event, rows
        if rows > _MOST_ROWS_IN_CACHE:
            ahead = _fetch_ahead(slots, ends, items, stop)
            prefetch(sums, ahead * COLUMNS)
            prefetch(sums, ahead * COLUMNS + OVERLAP)
        overlap = weight * _overlap(levels, start, stop) if stop - start > 2 else weight
        _fill_terms(terms, weight, weight * given_weights[event], overlap, sides[event])
        for first in range(start, stop - 1):
            i, level = items[np.uint64(first)], levels[np.uint64(first)]
            if level == UNRANKED or i == GONE:
                continue
            for second in range(np.uint64(first + 1), np.uint64(stop)):
                j = items[second]
                if j == GONE:
                    continue
                # min(i, j) and the choice of a term are arithmetic, since no processor could predict the branches.
                low = i + ((j - i) & ((j - i) >> 63))
                high = i + j - low
                found = slots[_key(low, high)] if is_direct else -1
                if found < 0:
                    found = _row_of(slots, ends, rows, low, high)
                    rows = max(rows, found + 1)
                is_tie, is_turned = levels[second] == level, i > j
                term = (2 * int(is_tie) + int(is_turned)) * COLUMNS
                store(sums, found * COLUMNS, load(sums, found * COLUMNS, a_row) + load(terms, term, a_row))
    return len(weights), rows


@inlined
def _fill_terms(terms: Floats, weight: float, square: float, overlap: float, side: int) -> None:
    """What a comparison adds to its row if the lower item won, if the higher did, and for a tie in either order."""
    home = weight if side > 0 else 0.0
    away = weight if side < 0 else 0.0
    half = weight / 2
    store(terms, 0 * COLUMNS, lanes((weight, 0.0, 0.0, square, overlap, home, away, home - away)))
    store(terms, 1 * COLUMNS, lanes((0.0, weight, 0.0, square, overlap, away, home, home - away)))
    store(terms, 2 * COLUMNS, lanes((half, half, weight, square, overlap, home, away, 0.0)))
    store(terms, 3 * COLUMNS, lanes((half, half, weight, square, overlap, away, home, 0.0)))
