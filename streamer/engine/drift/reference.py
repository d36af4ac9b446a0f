"""What a board's events looked like since the last change, and the bets that they still do."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from streamer.engine.drift import scan
from streamer.engine.events import GONE, Events
from streamer.engine.state.saved import Saved, State
from streamer.maths.arrays import Bools, Floats, Ints

# After a change the compass keeps its direction, but only as firmly as about 20 comparisons would give.
_INFORMATION_AFTER_CHANGE = 5.0


class Scanned(NamedTuple):
    says: Floats
    residuals: Floats
    winner: int | None
    """The item whose bet won at the last event scanned, or BOARD."""


@dataclass
class Reference:
    """`scan.py` describes the arrays."""

    pairs: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    compass: Floats = field(default_factory=lambda: np.zeros((0, 5)))
    scales: Floats = field(default_factory=lambda: np.zeros(scan.SCALES))
    board_bank: Floats = field(default_factory=lambda: np.zeros((2 * len(scan.BOARD_STAKES), 3)))
    item_banks: Floats = field(default_factory=lambda: np.zeros((0, 2 * len(scan.ITEM_STAKES), 3)))

    def grow(self, size: int) -> None:
        if size > len(self.compass):
            self.pairs = _padded(self.pairs, size * (size - 1) // 2)
            self.compass = _padded(self.compass, size)
            self.item_banks = _padded(self.item_banks, size)

    def scan(self, events: Events, first_index: int, threshold: float) -> Scanned:
        says, residuals = np.empty(len(events)), np.empty(len(events))
        taken, winner = scan.scan(
            events.starts,
            events.items,
            events.levels,
            events.weights,
            first_index,
            self.pairs,
            self.compass,
            self.scales,
            self.board_bank,
            self.item_banks,
            threshold,
            says,
            residuals,
            np.empty((3, len(self.compass))),
        )
        return Scanned(says[:taken], residuals[:taken], winner if winner >= scan.BOARD else None)

    def pairs_of(self, events: Events, says: Floats) -> Floats:
        """What those of `events` with a positive say add to `pairs`."""
        pairs = np.zeros_like(self.pairs)
        scan.learn_all(pairs, events.starts, events.items, events.levels, says)
        return pairs

    def forget(self, changed: Bools) -> None:
        """Learn the pairs of the `changed` items afresh, and close every bet.

        Even the events since the change go: they were picked for being extreme, and the estimated start may
        be early. A reference made of them would raise a second alert for the same change.
        """
        self.pairs[self._cells(changed[:, None] | changed)] = 0.0
        information = self.compass[:, scan.INFORMATION]
        information[changed] = np.minimum(information[changed], _INFORMATION_AFTER_CHANGE)
        self.compass[changed, scan.STREAK] = self.compass[changed, scan.BORN] = 0.0
        if changed.all():
            self.scales[[scan.TOTAL_SAY, scan.TOTAL_COMPARISONS, scan.BOARD_BORN]] = 0.0
        self.close_bets()

    def close_bets(self) -> None:
        self.board_bank[:] = 0.0
        self.item_banks[:] = 0.0

    def renumber(self, numbers: Ints) -> None:
        kept = numbers != GONE
        self.pairs = self.pairs[self._cells(kept[:, None] & kept)]
        self.compass, self.item_banks = self.compass[kept], self.item_banks[kept]

    def wins(self, pairs: Floats) -> Floats:
        """`pairs` as a matrix of wins, in which each comparison counts once."""
        lower = np.tri(len(self.compass), k=-1, dtype=bool)
        seen, say, won = pairs.T
        share = np.divide(won, say, out=np.zeros_like(won), where=say > 0)
        wins = np.zeros(lower.shape)
        wins[lower], wins.T[lower] = seen * (1 - share), seen * share
        return wins

    def save(self) -> State:
        return dict(vars(self))

    def load(self, saved: Saved, size: int) -> None:
        self.grow(size)
        for name, empty in vars(self).items():
            empty[:] = saved.floats(name, *empty.shape, signed=name in ("compass", "scales"))

    @staticmethod
    def _cells(square: Bools) -> Bools:
        return np.asarray(square[np.tri(len(square), k=-1, dtype=bool)])


def _padded(array: Floats, rows: int) -> Floats:
    longer = np.zeros((rows, *array.shape[1:]))
    longer[: len(array)] = array
    return longer


def best_start(bank: Floats) -> int:
    """Where the change began, counted from 0: the latest start among the runs that won nearly the most.

    A timid bet's run tends to reach back over luck that came before the change.
    """
    runs = bank[:, scan.RUN]
    return int(bank[runs >= min(runs.max(), runs.max() ** 0.7), scan.START].max())
