"""Each pair's record since the last change, in memory that follows the pairs that were seen."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamer.engine.counts.tables import Slots, find_rows, slots_for
from streamer.engine.drift import scan
from streamer.engine.events import GONE, Events
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.arrays import Bools, Floats, Ints, padded
from streamer.maths.pairs import COLUMNS, FIRST_WINS, OVERLAP, SECOND_WINS, SQUARES, Ends, Pairs

# The dense layout has a row for every possible pair, and so needs no look-up. It is used while it has at most this
# many rows for each pair that was seen, or this many in all.
_MOST_ROWS_PER_PAIR = 5
_ALWAYS_DENSE = 128
_FIRST_ROOM = 64
# Rows are looked up for this many comparisons at a time, so that they are still in the processor's cache when read.
_COMPARISONS_AT_ONCE = 8192
_NO_ROWS: Slots = np.empty(0, dtype=np.int32)
_NO_ENDS: Ends = np.empty((0, 2), dtype=np.int32)


class LocatedEvents(NamedTuple):
    start: int
    """The index of the first of `events` in the whole batch."""
    events: Events
    pair_rows: Slots
    """As in `scan.EventArrays`."""


class PairHistory:
    """`records` has `scan.PAIR_COLUMNS`, and is either dense or has rows that a hash table finds.

    The layout, and which empty rows exist, depend on where batches were cut. So `pairs` and `save` sort their rows.
    """

    __slots__ = ("_ends", "_rows", "_size", "_slots", "records")
    records: Floats
    _ends: Ends
    _slots: Slots
    _rows: int

    def __init__(self, size: int = 0) -> None:
        self._size = size
        self._rebuild(_NO_ENDS, np.zeros((0, scan.PAIR_COLUMNS)))

    def grow(self, size: int) -> None:
        self._size = size
        rows = math.comb(size, 2)
        if not self._is_dense:
            return
        if rows <= _ALWAYS_DENSE or self._may_be_dense(int(np.count_nonzero(self.records[:, scan.COMPARISONS]))):
            self.records = padded(self.records, rows)
        else:
            self._rebuild(*self._seen())

    def located(self, events: Events) -> Iterator[LocatedEvents]:
        """`events` in parts, each with the rows of its pairs. New pairs get a row."""
        done = 0
        while not self._is_dense:
            if done == len(events):
                return
            comparisons = math.comb(int(events.starts[done + 1] - events.starts[done]), 2)
            if self._rows + comparisons > len(self._ends):
                self._rebuild(self._ends[: self._rows], self.records[: self._rows], comparisons)
                continue
            found = np.empty(max(comparisons, _COMPARISONS_AT_ONCE), dtype=np.int32)
            columns = events.starts, events.items, events.levels
            stop, self._rows = find_rows(self._slots, self._ends, self._rows, done, *columns, found)
            yield LocatedEvents(done, events.between(done, stop), found)
            done = stop
        yield LocatedEvents(done, events.between(done, len(events)), _NO_ROWS)

    def add(self, events: Events, effective_weights: Floats, sign: float = 1.0) -> None:
        """Count the events whose effective weight is positive. A `sign` of −1 subtracts them, with no rounding."""
        for start, part, rows in self.located(events):
            weights = effective_weights[start : start + len(part)]
            arrays = scan.EventArrays(part.starts, part.items, part.levels, weights, rows, scan.NO_SHARES)
            scan.count_in_reference(self.records, arrays, sign, self.spare_rows(part))

    def spare_rows(self, events: Events) -> Slots:
        """Scratch space for the pair rows of the longest event, which may be longer than the board if items left."""
        longest = int((events.starts[1:] - events.starts[:-1]).max(initial=0))
        return np.empty(math.comb(longest, 2), dtype=np.int32) if self._is_dense else _NO_ROWS

    def pairs(self, overlap: float) -> Pairs:
        """Each comparison counts once, whatever its weight."""
        ends, records = self._sorted()
        comparisons, weight, won = records.T
        share = np.divide(won, weight, out=np.zeros(len(won)), where=weight > 0)
        sums = np.zeros((len(ends), COLUMNS))
        sums[:, FIRST_WINS], sums[:, SECOND_WINS] = comparisons * share, comparisons * (1 - share)
        sums[:, SQUARES] = sums[:, FIRST_WINS] + sums[:, SECOND_WINS]
        sums[:, OVERLAP] = overlap * sums[:, SQUARES]
        ends.flags.writeable = sums.flags.writeable = False
        return Pairs(self._size, ends, sums)

    def forget(self, items: Bools) -> None:
        """Drop every pair that has one of `items`."""
        ends, records = self._seen()
        kept = ~(items[ends[:, 0]] | items[ends[:, 1]])
        self._rebuild(ends[kept], records[kept])

    def renumber(self, numbers: Ints) -> None:
        ends, records = self._seen()
        ends = numbers.astype(np.int32)[ends]
        self._size = int(np.count_nonzero(numbers != GONE))
        kept = (ends[:, 0] != GONE) & (ends[:, 1] != GONE)
        self._rebuild(ends[kept], records[kept])

    def save(self) -> State:
        # By column, which compresses better.
        ends, records = self._sorted()
        return {"ends": ends.T.ravel(), "records": records.T}

    def load(self, saved: Saved, size: int) -> None:
        records = saved.floats("records", scan.PAIR_COLUMNS, None)
        ends = saved.integers("ends", 2 * records.shape[1], range(size)).reshape(2, -1)
        low, high = ends
        if (low >= high).any() or (np.diff(low * size + high) <= 0).any():
            raise BadStateError("the drift detector's pairs are out of order")
        if not records[scan.COMPARISONS].all() or (records[scan.WEIGHT_WON] > records[scan.WEIGHT]).any():
            raise BadStateError("a pair of the drift detector has an impossible record")
        self._rebuild(ends.T.astype(np.int32, order="C"), records.T)

    @property
    def _is_dense(self) -> bool:
        return not len(self._slots)

    def _may_be_dense(self, seen: int) -> bool:
        return math.comb(self._size, 2) <= max(_MOST_ROWS_PER_PAIR * seen, _ALWAYS_DENSE)

    def _rebuild(self, ends: Ends, records: Floats, spare: int = 0) -> None:
        """Choose a layout and fill it with just these pairs, with room for `spare` more."""
        self._rows = len(ends)
        if self._may_be_dense(len(ends) + spare):
            self._ends, self._slots = _NO_ENDS, _NO_ROWS
            self.records = np.zeros((math.comb(self._size, 2), scan.PAIR_COLUMNS))
            if len(ends):
                scan.place_records(self.records, ends, records.copy())
            return
        room = max(1 << (len(ends) + spare).bit_length(), _FIRST_ROOM)
        self._ends = np.empty((room, 2), dtype=np.int32)
        self._ends[: len(ends)] = ends
        # The last row stays empty, and stands for every pair that has none.
        self.records = padded(records, room + 1)
        self._slots = slots_for(self._ends, len(ends))

    def _seen(self) -> tuple[Ends, Floats]:
        """The pairs that have comparisons, and their records."""
        if self._is_dense:
            rows = np.flatnonzero(self.records[:, scan.COMPARISONS])
            return scan.pairs_at(rows), self.records.take(rows, 0)
        rows = np.flatnonzero(self.records[: self._rows, scan.COMPARISONS])
        return self._ends.take(rows, 0), self.records.take(rows, 0)

    def _sorted(self) -> tuple[Ends, Floats]:
        ends, records = self._seen()
        order = (ends[:, 0].astype(np.int64) * self._size + ends[:, 1]).argsort()
        return ends.take(order, 0), records.take(order, 0)
