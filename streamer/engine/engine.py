"""All the boards of one stream, and the limits on their number and size."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.drift.recent import APPEARANCES_PER_ITEM, SLACK
from streamer.engine.events import Batch, Events
from streamer.engine.messages import Message
from streamer.engine.roster import next_eviction_at
from streamer.engine.update.view import BoardView
from streamer.errors import BadEventError
from streamer.maths.arrays import Ints
from streamer.text import quoted

_BOARD = 8000
_NAME = 300
# Bytes for each ordered pair of items.
_COUNT, _REFERENCE, _CLOSED_PANE = 8, 12, 12
_APPEARANCE = 32
_ID = 120


class Budget:
    """The most memory that a board of a given size can come to hold, which `limits.state_size` is charged with."""

    def __init__(self, settings: Settings) -> None:
        window, watched = settings.window, settings.drift.detector != "none"
        panes = window.panes if window.events or window.time else 0
        self._per_cell = _COUNT + watched * _REFERENCE + panes * _CLOSED_PANE
        self._per_item = _NAME + watched * math.ceil(APPEARANCES_PER_ITEM * SLACK * _APPEARANCE)
        self._fixed = _BOARD + (_ID * settings.input.id_horizon if settings.input.fields.id else 0)
        self._most_items = settings.limits.items_per_board
        self._greatest_cost = self.cost(self._most_items)
        self.left = settings.limits.state_size

    def cost(self, items: int) -> int:
        return self._fixed + self._per_item * next_eviction_at(items) + self._per_cell * items**2

    def most_items(self, items: int) -> int:
        """How large a board may grow that is now charged for `items`."""
        allowed = self.left + self.cost(items)
        low, high = items, self._most_items
        if self._greatest_cost <= allowed:
            return max(low, high)
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self.cost(middle) <= allowed else (low, middle - 1)
        return low


@dataclass
class BatchResult:
    messages: list[Message] = field(default_factory=list)
    """In the order of the events that they follow."""
    refused: list[tuple[int, BadEventError]] = field(default_factory=list)
    """Rows of the batch that a limit kept out."""
    accepted: int = 0
    repeats: int = 0
    changed_boards: list[str] = field(default_factory=list)
    """Boards that the batch changed, and that the engine still holds."""
    removed_boards: list[str] = field(default_factory=list)
    """Boards that were dropped. One that came back within the batch is in `changed_boards` too."""


class _Views(Mapping[str, BoardView]):
    def __init__(self, boards: Mapping[str, Board]) -> None:
        self._boards = boards

    def __getitem__(self, name: str) -> BoardView:
        return self._boards[name].view()

    def __iter__(self) -> Iterator[str]:
        return iter(self._boards)

    def __len__(self) -> int:
        return len(self._boards)


class Engine:
    """The same events in the same order give the same messages, however they are cut into batches."""

    def __init__(self, settings: Settings, boards: Iterable[Board] = ()) -> None:
        self.settings = settings
        self.boards = {board.name: board for board in boards}
        self.views: Mapping[str, BoardView] = _Views(self.boards)
        """Each look-up makes a view of the board as it then stands."""
        self._budget = Budget(settings)
        self._budget.left -= sum(self._budget.cost(len(board.roster)) for board in self.boards.values())

    def process(self, batch: Batch) -> BatchResult:
        result = BatchResult()
        messages: list[tuple[int, Message]] = []
        for name, rows, events in batch.by_board():
            try:
                board = self.boards.get(name) or self._open_board(name)
            except BadEventError as error:
                result.refused += [(row, error.with_traceback(None)) for row in rows.tolist()]
                continue
            if board.ids and batch.ids:
                new = np.flatnonzero(board.ids.are_new(batch.ids[row] for row in rows.tolist()))
                result.repeats += len(rows) - len(new)
                rows, events = rows[new], events.take(new)
            messages += self._feed(board, events, rows, batch, result)
            result.changed_boards.append(name)
        result.messages = [message for _, message in sorted(messages, key=lambda each: each[0])]
        result.refused.sort(key=lambda each: each[0])
        result.accepted = len(batch) - result.repeats - len(result.refused)
        return result

    def _open_board(self, name: str) -> Board:
        limits = self.settings.limits
        if len(self.boards) >= limits.boards:
            raise BadEventError("limit", f"no room for board {quoted(name)}: limits.boards is {limits.boards:,}")
        if self._budget.left < self._budget.cost(2):
            raise BadEventError("limit", f"no room for board {quoted(name)}: {self._state_is_full()}")
        self._budget.left -= self._budget.cost(0)
        board = self.boards[name] = Board(name, self.settings)
        return board

    def _feed(
        self, board: Board, events: Events, rows: Ints, batch: Batch, result: BatchResult
    ) -> list[tuple[int, Message]]:
        items = len(board.roster)
        most_items = self._budget.most_items(items)
        counted = board.process(events, rows, batch.item_names, most_items)
        if len(board.roster) != items:
            self._budget.left += self._budget.cost(items) - self._budget.cost(len(board.roster))
        if counted.overfull:
            limit = self.settings.limits.items_per_board
            reason = f"limits.items_per_board is {limit:,}" if most_items >= limit else self._state_is_full()
            error = BadEventError("limit", f"no room for a new item on board {quoted(board.name)}: {reason}")
            result.refused += [(row, error) for row in counted.overfull]
        return counted.messages

    def _state_is_full(self) -> str:
        return f"the boards have reserved all of limits.state_size ({self.settings.limits.state_size:,} bytes)"
