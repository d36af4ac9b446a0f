"""A copy of a board that another thread may read while the board moves on."""

import copy
from typing import cast

from streamer.engine.board import Board
from streamer.engine.counts.base import Counts
from streamer.maths.arrays import Floats

_FIXED_BYTES, _ITEM_BYTES, _CELL_BYTES = 2000, 100, 8


class _StillCounts:
    def __init__(self, counts: Counts) -> None:
        self._wins, self._held = counts.wins().copy(), counts.held()
        self.late, self.future = counts.late, counts.future

    def wins(self) -> Floats:
        return self._wins

    def held(self) -> int | None:
        return self._held


def snapshot_of(board: Board) -> Board:
    """Good for reading counts and updates only. It leaves out the window's panes and the drift monitor."""
    still = copy.copy(board)
    still.counts = cast(Counts, _StillCounts(board.counts))
    still.roster = copy.copy(board.roster)
    still.roster.numbers = dict(board.roster.numbers)
    still.monitor = still.ids = None
    return still


def snapshot_bytes(board: Board) -> int:
    items = len(board.roster)
    return _FIXED_BYTES + _ITEM_BYTES * items + _CELL_BYTES * items**2
