"""What a board's events looked like since the last change, and the bets against their still doing so.

`scan.py` has the theory, and updates this state at each event. Here is all else that happens to it: it grows,
loses items, is reset after an alarm, and is saved.
"""

from typing import NamedTuple

import numpy as np

from streamer.engine.drift import scan
from streamer.engine.events import GONE, Events
from streamer.engine.state.saved import Saved, State
from streamer.maths.arrays import Bools, Floats, Ints

# After a change an item keeps its strength, but only as firmly as about 20 comparisons would give.
_INFORMATION_AFTER_CHANGE = 5.0
# The key of each array in stored state. These never change.
_STORED_KEYS = {
    "pairs": "pairs",
    "strengths": "compass",
    "statistics": "scales",
    "board_bets": "board_bank",
    "item_bets": "item_banks",
}


class ScanResult(NamedTuple):
    """The arrays are those of `scan.EventResults`, for the events that were taken."""

    effective_weights: Floats
    distortion_residuals: Floats
    raised_by: int
    """What raised an alarm at the last of them: an item, BOARD or NO_ALARM."""


class Reference:
    """The owner of one board's `scan.DetectorState`."""

    def __init__(self) -> None:
        self.state = scan.DetectorState(
            pairs=np.zeros((0, scan.PAIR_COLUMNS)),
            strengths=np.zeros((0, scan.STRENGTH_COLUMNS)),
            statistics=np.zeros(scan.STATISTICS),
            board_bets=scan.new_bets(scan.BOARD_STAKES),
            item_bets=np.zeros((0, *scan.new_bets(scan.ITEM_STAKES).shape)),
        )

    def grow(self, size: int) -> None:
        """Make room for `size` items."""
        state = self.state
        if size > len(state.strengths):
            self.state = state._replace(
                pairs=_padded(state.pairs, size * (size - 1) // 2),
                strengths=_padded(state.strengths, size),
                item_bets=_padded(state.item_bets, size),
            )

    def scan(self, events: Events, first_index: int, threshold: float) -> ScanResult:
        """Test and learn `events`, up to the first alarm."""
        arrays = events.starts, events.items, events.levels, events.weights
        results = effective_weights, residuals = np.empty(len(events.weights)), np.empty(len(events.weights))
        scratch = np.empty((3, len(self.state.strengths)))
        taken, raised_by = scan.scan_plain_tuples(arrays, first_index, tuple(self.state), threshold, results, scratch)
        return ScanResult(effective_weights[:taken], residuals[:taken], raised_by)

    def change_point(self, item: int | None) -> int:
        """The event, from 0, at which the bets on `item`, or else on the board, date the change."""
        return scan.change_point(self.state.board_bets if item is None else self.state.item_bets[item])

    def wins_before_and_after(self, since_change: Events, effective_weights: Floats) -> tuple[Floats, Floats]:
        """Two matrices of wins: the reference without the events since a change, and all of those events."""
        learned = self._pairs_of(since_change, effective_weights)
        with_held_out = self._pairs_of(since_change, np.abs(effective_weights))
        return self._wins(self.state.pairs - learned), self._wins(with_held_out)

    def forget(self, changed: Bools) -> None:
        """Learn the pairs of the `changed` items afresh, and reset every bet.

        Even the events since the change go: they were picked for being extreme, and the estimated start may
        be early. A reference made of them would raise a second alert for the same change.
        """
        state = self.state
        state.pairs[_by_pair(changed[:, None] | changed)] = 0.0
        information = state.strengths[:, scan.INFORMATION]
        information[changed] = np.minimum(information[changed], _INFORMATION_AFTER_CHANGE)
        state.strengths[changed, scan.PAST_RESIDUALS] = state.strengths[changed, scan.REFERENCE_START] = 0.0
        if changed.all():
            state.statistics[[scan.TOTAL_WEIGHT, scan.TOTAL_COMPARISONS, scan.BOARD_REFERENCE_START]] = 0.0
        self.reset_bets()

    def reset_bets(self) -> None:
        self.state.board_bets[:] = 0.0
        self.state.item_bets[:] = 0.0

    def renumber(self, numbers: Ints) -> None:
        """Drop the items whose new number is GONE. The others keep their order."""
        state, kept = self.state, numbers != GONE
        self.state = state._replace(
            pairs=state.pairs[_by_pair(kept[:, None] & kept)],
            strengths=state.strengths[kept],
            item_bets=state.item_bets[kept],
        )

    def save(self) -> State:
        return {key: getattr(self.state, name) for name, key in _STORED_KEYS.items()}

    def load(self, saved: Saved, size: int) -> None:
        self.grow(size)
        for name, key in _STORED_KEYS.items():
            array = getattr(self.state, name)
            array[:] = saved.floats(key, *array.shape, signed=name in ("strengths", "statistics"))

    def _pairs_of(self, events: Events, effective_weights: Floats) -> Floats:
        pairs = np.zeros_like(self.state.pairs)
        arrays = scan.EventArrays(events.starts, events.items, events.levels, events.weights)
        scan.count_pairs(pairs, arrays, effective_weights)
        return pairs

    def _wins(self, pairs: Floats) -> Floats:
        """`pairs` as a matrix of wins, in which each comparison counts once."""
        lower = np.tri(len(self.state.strengths), k=-1, dtype=bool)
        comparisons, weight, won = pairs.T
        share = np.divide(won, weight, out=np.zeros_like(won), where=weight > 0)
        wins = np.zeros(lower.shape)
        wins[lower], wins.T[lower] = comparisons * (1 - share), comparisons * share
        return wins


def _by_pair(square: Bools) -> Bools:
    """The entries of a symmetric matrix, in the order of the rows of `pairs`."""
    return np.asarray(square[np.tri(len(square), k=-1, dtype=bool)])


def _padded(array: Floats, rows: int) -> Floats:
    longer = np.zeros((rows, *array.shape[1:]))
    longer[: len(array)] = array
    return longer
