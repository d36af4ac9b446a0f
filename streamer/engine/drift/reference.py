"""What a board's events looked like since the last change, and the bets against their still doing so.

`scan.py` has the theory, and updates this state at each event. Here is all else that happens to it: it grows,
loses items, is reset after an alarm, and is saved.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamer.engine.drift import scan
from streamer.engine.drift.pair_history import PairHistory
from streamer.engine.drift.scan import NO_SHARES
from streamer.engine.events import GONE, Events
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.arrays import Bools, Floats, Ints, padded
from streamer.maths.pairs import Pairs

# After a change an item keeps its strength, but only as firmly as about 20 comparisons would give.
_INFORMATION_AFTER_CHANGE = 5.0
_NO_BETS = 0.0
_NO_RATINGS = np.zeros((0, scan.RATING_COLUMNS))


class ScanResult(NamedTuple):
    """The arrays are those of `scan.EventResults`, for the events that were taken."""

    effective_weights: Floats
    distortion_residuals: Floats
    raised_by: int
    """What raised an alarm at the last of them: an item, BOARD or NO_ALARM."""


class Reference:
    """The owner of one board's `scan.DetectorState`. Its arrays may have spare rows, beyond the board's items."""

    __slots__ = ("_size", "board_bets", "history", "item_bets", "ratings", "statistics", "strengths")

    def __init__(self) -> None:
        self._size = 0
        self.history = PairHistory()
        self.strengths = np.zeros((0, scan.STRENGTH_COLUMNS))
        self.statistics = np.zeros(scan.STATISTICS)
        self.board_bets = scan.new_bets(scan.BOARD_STAKES)
        self.item_bets = np.zeros((0, scan.BET_ROWS, 2 * len(scan.ITEM_STAKES)))
        self.ratings = _NO_RATINGS

    @property
    def is_large(self) -> bool:
        """Whether pairs that rarely meet are judged by ratings. A board that has been large stays so."""
        return bool(self.statistics[scan.IS_LARGE])

    def grow(self, size: int) -> None:
        """Make room for `size` items."""
        self._size = max(size, self._size)
        room = len(self.strengths)
        if size > room:
            # With some to spare, or a trickle of new items would copy them all at each event.
            room = max(size, room + room // 16)
            self.strengths, self.item_bets = padded(self.strengths, room), padded(self.item_bets, room)
            if room > scan.MOST_ITEMS_UNRATED or self.is_large:
                self.ratings = padded(self.ratings, room)

    def scan(self, events: Events, first_index: int, threshold: float, shares: Floats = NO_SHARES) -> ScanResult:
        """Test and learn `events`, up to the first alarm."""
        effective_weights, residuals = np.empty(len(events.weights)), np.empty(len(events.weights))
        scratch = np.empty((min(self._size, len(events.items)), scan.SCRATCH_COLUMNS))
        taken, raised_by = 0, scan.NO_ALARM
        for start, part, pair_rows in self.history.located(events):
            arrays = scan.EventArrays(part.starts, part.items, part.levels, part.weights, pair_rows, shares[start:])
            state = scan.DetectorState(
                self.history.sums, self.strengths, self.statistics, self.board_bets, self.item_bets, self.ratings
            )
            results = scan.EventResults(effective_weights[start:], residuals[start:])
            taken, raised_by = scan.scan(arrays, first_index + start, state, threshold, results, scratch)
            taken += start
            if raised_by != scan.NO_ALARM:
                break
        return ScanResult(effective_weights[:taken], residuals[:taken], raised_by)

    def scan_for(
        self, first_alarm: Callable[[Floats], int | None], events: Events, first_index: int, shares: Floats
    ) -> ScanResult:
        """Learn `events` with no bets, until `first_alarm` finds an alarm in their distortion residuals.

        The residuals come from scanning, so all events are scanned. At an alarm, that scan is undone and repeated
        up to the alarm.
        """
        by_item = [array for array in (self.strengths, self.ratings) if len(array)]
        touched = events.items if len(events.items) < self._size else np.arange(self._size)
        old_statistics = self.statistics.copy()
        old_rows = [array.take(touched, 0) for array in by_item]
        result = self.scan(events, first_index, _NO_BETS, shares)
        taken = first_alarm(result.distortion_residuals)
        if taken is None:
            return result
        self.history.add(events, result.effective_weights, -1.0)
        self.statistics = old_statistics
        for array, old in zip(by_item, old_rows, strict=True):
            array[touched] = old
        return self.scan(events.between(0, taken), first_index, _NO_BETS, shares)._replace(raised_by=scan.BOARD)

    def change_point(self, item: int | None) -> int:
        """The event, from 0, at which the bets on `item`, or else on the board, date the change."""
        return scan.change_point(self.board_bets if item is None else self.item_bets[item])

    def pairs_before(self, since_change: Events, effective_weights: Floats, overlap: float) -> Pairs:
        """The reference without the events since a change."""
        self.history.add(since_change, effective_weights, -1.0)
        before = self.history.pairs(self._size, overlap)
        self.history.add(since_change, effective_weights)
        return before

    def pairs_since(self, since_change: Events, effective_weights: Floats, overlap: float) -> Pairs:
        """The events since a change, including those that were held out of the reference."""
        since = PairHistory()
        since.add(since_change, np.abs(effective_weights))
        return since.pairs(self._size, overlap)

    def forget(self, changed: Bools) -> None:
        """Learn the pairs of the `changed` items afresh, and reset every bet.

        Even the events since the change go: they were picked for being extreme, and the estimated start may
        be early. A reference made of them would raise a second alert for the same change.
        """
        self.history = self.history.renumbered(np.where(changed, GONE, np.arange(len(changed))))
        items, strengths = np.flatnonzero(changed), self.strengths
        strengths[items, scan.INFORMATION] = np.minimum(strengths[items, scan.INFORMATION], _INFORMATION_AFTER_CHANGE)
        strengths[items, scan.PAST_RESIDUALS] = 0.0
        if self.is_large:
            self.ratings[items, scan.RATING_INFORMATION] = 0.0
        if changed.all():
            self.statistics[[scan.TOTAL_WEIGHT, scan.TOTAL_COMPARISONS, scan.REFERENCE_START]] = 0.0
        self.reset_bets()

    def reset_rating_information(self) -> None:
        """Keep the ratings' values, but make them as uncertain as a new item's."""
        self.ratings[:, scan.RATING_INFORMATION] = 0.0

    def reset_bets(self) -> None:
        self.board_bets[:] = 0.0
        self.item_bets[:] = 0.0

    def renumber(self, numbers: Ints) -> None:
        """Drop the items whose new number is GONE. The others keep their order."""
        kept = np.flatnonzero(numbers != GONE)
        self.history = self.history.renumbered(numbers)
        self._size = len(kept)
        self.strengths, self.item_bets = self.strengths[kept], self.item_bets[kept]
        if len(self.ratings):
            self.ratings = self.ratings[kept] if self.is_large or len(kept) > scan.MOST_ITEMS_UNRATED else _NO_RATINGS

    def save(self) -> State:
        return {
            "pairs": self.history.save(),
            "compass": self.strengths[: self._size],
            "scales": self.statistics,
            "board_bank": self.board_bets.T,
            "item_banks": self.item_bets[: self._size].swapaxes(1, 2),
            "ratings": self.ratings[: self._size] if self.is_large else None,
        }

    def load(self, saved: Saved, size: int) -> None:
        self.grow(size)
        self.history.load(saved.section("pairs"), size)
        strengths = saved.floats("compass", size, None, signed=True)
        # Formats 1 and 2 have one more column, which nothing reads now.
        if strengths.shape[1] not in (scan.STRENGTH_COLUMNS, scan.STRENGTH_COLUMNS + 1):
            raise BadStateError("the drift detector's strengths have the wrong number of columns")
        self.strengths[:size] = strengths[:, : scan.STRENGTH_COLUMNS]
        self.statistics[:] = saved.floats("scales", scan.STATISTICS, signed=True)
        self.board_bets[:] = saved.floats("board_bank", 2 * len(scan.BOARD_STAKES), scan.BET_ROWS).T
        self.item_bets[:size] = saved.floats("item_banks", size, 2 * len(scan.ITEM_STAKES), scan.BET_ROWS).swapaxes(
            1, 2
        )
        if self.is_large:
            self.ratings = padded(saved.floats("ratings", size, scan.RATING_COLUMNS, signed=True), len(self.strengths))
            if (self.ratings[:, scan.RATING_INFORMATION] < 0).any():
                raise BadStateError("a rating has negative information")
