"""Each pair's record since the last change."""

import numpy as np

from streamer.engine.counts.pair_rows import PairRows
from streamer.engine.drift import scan
from streamer.engine.events import GONE, Events
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.arrays import Floats, Ints
from streamer.maths.pairs import Ends, Pairs


class PairHistory(PairRows):
    """Its sums have `scan.PAIR_COLUMNS`.

    Events beyond an alarm have their rows already, so which empty rows exist depends on where batches were cut.
    `pairs` and `save` therefore leave those out, and sort the others.
    """

    __slots__ = ()

    def __init__(self) -> None:
        super().__init__(scan.PAIR_COLUMNS)

    def add(self, events: Events, effective_weights: Floats, sign: float = 1.0) -> None:
        """Count the events whose effective weight is positive. A `sign` of −1 subtracts them, with no rounding."""
        for start, part, rows in self.located(events):
            weights = effective_weights[start : start + len(part)]
            arrays = scan.EventArrays(part.starts, part.items, part.levels, weights, rows, scan.NO_SHARES)
            scan.count_in_reference(self.sums, arrays, sign)

    def pairs(self, size: int, overlap: float) -> Pairs:
        """Each comparison counts once, whatever its weight."""
        ends, records = self._sorted()
        comparisons, weight, won = records.T
        share = np.divide(won, weight, out=np.zeros(len(won)), where=weight > 0)
        return Pairs.of_results(size, ends, comparisons * share, comparisons * (1 - share), overlap)

    def renumbered(self, numbers: Ints) -> "PairHistory":
        """Without the pairs of items whose new number is GONE. The others must keep their order."""
        ends, history = numbers.astype(np.int32)[self.ends], PairHistory()
        kept = (ends != GONE).all(axis=1) & (self.sums[:, scan.COMPARISONS] != 0)
        history.merge(ends[kept], self.sums[kept])
        return history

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
        self.merge(ends.T.astype(np.int32, order="C"), records.T.copy())

    def _sorted(self) -> tuple[Ends, Floats]:
        """The pairs that have comparisons, and their records."""
        rows = np.flatnonzero(self.sums[:, scan.COMPARISONS])
        rows = rows[(self.ends[rows] @ np.array([2**32, 1])).argsort()]
        return self.ends.take(rows, 0), self.sums.take(rows, 0)
