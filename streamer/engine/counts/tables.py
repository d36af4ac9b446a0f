"""The counts of the pairs that were seen, and adding events to them."""

import numpy as np

from streamer.engine.counts.pair_rows import NO_ROW, PairRows, Rows
from streamer.engine.events import GONE, UNRANKED, Events
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths import pairs as column
from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.pairs import Ends, Pairs

# After a subtraction, a remainder is a rounding error if it is below the first of these shares of the amount taken,
# counting that as 1 at most, or below the second share of the whole amount.
_ROUNDING_SHARE, _HEAVY_ROUNDING_SHARE = 1e-6, 1e-13


class PairTable(PairRows):
    """Its sums have the columns of `Pairs`."""

    __slots__ = ("_has_empty_rows",)

    def __init__(self, ends: Ends | None = None, sums: Floats | None = None) -> None:
        super().__init__(column.COLUMNS)
        self._has_empty_rows = False
        if ends is not None and sums is not None:
            self.merge(ends, sums)

    def add(self, events: Events, weights: Floats) -> None:
        """Count event e `weights[e]` times. A tie adds half each way."""
        for start, part, rows in self.located(events):
            _tally(self.sums, rows, part.starts, part.items, part.levels, part.sides, part.weights, weights[start:])

    def take_back(self, events: Events, weights: Floats) -> None:
        """The reverse of `add`, but no sum goes below zero. A row that is emptied stays, and `pairs` leaves it out."""
        taken = PairTable()
        taken.add(events, weights)
        for row, amounts in zip(self.rows_of(taken.ends), taken.sums, strict=True):
            if row != NO_ROW:
                self._has_empty_rows |= _subtract(self.sums[row], amounts)

    def pairs(self, size: int) -> Pairs:
        """Not a copy: later events may change it."""
        pairs = Pairs(size, self.ends, self.sums)
        return pairs.where(pairs.counts > 0) if self._has_empty_rows else pairs

    def renumbered(self, numbers: Ints) -> "PairTable":
        """Items that get one number are merged, and their results against each other go."""
        pairs = self.pairs(0).renumbered(numbers, 0)
        ends, sums = pairs.ends, pairs.sums
        kept = (ends != GONE).all(axis=1) & (ends[:, 0] != ends[:, 1])
        ends, sums = ends[kept], sums[kept]
        turned = ends[:, 0] > ends[:, 1]
        ends[turned], sums[turned] = ends[turned, ::-1], sums[turned][:, column.TURNED_COLUMNS]
        return PairTable(ends, sums)

    def save(self) -> State:
        # By column, which compresses better.
        return {"ends": self.ends.T.ravel(), "sums": self.sums.T}

    @staticmethod
    def load(saved: Saved, size: int) -> "PairTable":
        sums = saved.floats("sums", column.COLUMNS, None, signed=True)
        first, second = ends = saved.integers("ends", 2 * sums.shape[1], range(size)).reshape(2, -1)
        if (first >= second).any() or (sums[: column.HOME_LEAD] < 0).any():
            raise BadStateError("a pair has impossible items or counts")
        table = PairTable(ends.T.astype(np.int32, order="C"), sums.T.copy())
        table._has_empty_rows = not table.pairs(0).counts.all()
        return table


@compiled
def _subtract(sums: Floats, amounts: Floats) -> bool:
    """From one pair's row. Returns whether that emptied it."""
    for each in range(len(sums)):
        left, taken = sums[each] - amounts[each], abs(amounts[each])
        size = abs(left) if each == column.HOME_LEAD else left
        rounding_error = max(_ROUNDING_SHARE * min(taken, 1.0), _HEAVY_ROUNDING_SHARE * taken)
        sums[each] = left if size > rounding_error else 0.0
    count = float(sums[column.FIRST_WINS] + sums[column.SECOND_WINS])
    if count == 0:
        sums[:] = 0.0
    elif sums[column.OVERLAP] == 0:
        sums[column.OVERLAP] = count
    return count == 0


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
    sums: Floats, rows: Rows, starts: Ints, items: Ints, levels: Ints, sides: Ints, own_weights: Floats, weights: Floats
) -> None:
    """Events are counted at `weights`, which are their `own_weights` unless they have decayed."""
    pair = 0
    for event in range(len(sides)):
        start, stop, weight, side = starts[event], starts[event + 1], weights[event], sides[event]
        square = weight * own_weights[event]
        overlap = weight * _overlap(levels, start, stop) if stop - start > 2 else weight
        for first in range(start, stop - 1):
            i, level = items[first], levels[first]
            for second in range(np.uint64(first + 1), np.uint64(stop)):
                row, j = rows[np.uint64(pair)], items[second]
                pair += 1
                if row < 0 or level == UNRANKED:
                    continue
                sums[row, column.SQUARES] += square
                sums[row, column.OVERLAP] += overlap
                if side:
                    sums[row, column.FIRST_AT_HOME if (side > 0) == (i < j) else column.SECOND_AT_HOME] += weight
                    sums[row, column.HOME_LEAD] += side * weight if levels[second] != level else 0.0
                if levels[second] == level:
                    sums[row, column.FIRST_WINS] += weight / 2
                    sums[row, column.SECOND_WINS] += weight / 2
                    sums[row, column.TIES] += weight
                else:
                    sums[row, column.FIRST_WINS if i < j else column.SECOND_WINS] += weight
