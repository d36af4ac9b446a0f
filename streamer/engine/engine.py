"""All the boards of one stream."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.budget import Budget
from streamer.engine.events import Batch, Events
from streamer.engine.messages import Message
from streamer.errors import BadEventError
from streamer.maths.arrays import Ints
from streamer.text import quoted


@dataclass
class Outcome:
    messages: list[Message] = field(default_factory=list)
    """In the order of the events that they follow."""
    refused: list[tuple[int, BadEventError]] = field(default_factory=list)
    """Rows of the batch that a limit kept out."""
    accepted: int = 0
    repeats: int = 0
    changed_boards: list[str] = field(default_factory=list)


class Engine:
    """The same events in the same order give the same messages, however they are cut into batches."""

    def __init__(self, settings: Settings, boards: Iterable[Board] = ()) -> None:
        self.settings = settings
        self.boards = {board.name: board for board in boards}
        self._budget = Budget(settings)
        self._budget.left -= sum(self._budget.cost(len(board.roster)) for board in self.boards.values())

    def process(self, batch: Batch) -> Outcome:
        outcome = Outcome()
        messages: list[tuple[int, Message]] = []
        for name, rows, events in batch.by_board():
            try:
                board = self.boards.get(name) or self._open_board(name)
            except BadEventError as error:
                outcome.refused += [(row, error.with_traceback(None)) for row in rows.tolist()]
                continue
            if board.ids and batch.ids:
                new = np.flatnonzero(board.ids.are_new(batch.ids[row] for row in rows.tolist()))
                outcome.repeats += len(rows) - len(new)
                rows, events = rows[new], events.take(new)
            messages += self._feed(board, events, rows, batch, outcome)
            outcome.changed_boards.append(name)
        outcome.messages = [message for _, message in sorted(messages, key=lambda each: each[0])]
        outcome.refused.sort(key=lambda each: each[0])
        outcome.accepted = len(batch) - outcome.repeats - len(outcome.refused)
        return outcome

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
        self, board: Board, events: Events, rows: Ints, batch: Batch, outcome: Outcome
    ) -> list[tuple[int, Message]]:
        items = len(board.roster)
        most_items = self._budget.most_items(items)
        progress = board.process(events, rows, batch.item_names, most_items)
        if len(board.roster) != items:
            self._budget.left += self._budget.cost(items) - self._budget.cost(len(board.roster))
        if progress.overfull:
            limit = self.settings.limits.items_per_board
            reason = f"limits.items_per_board is {limit:,}" if most_items >= limit else self._state_is_full()
            error = BadEventError("limit", f"no room for a new item on board {quoted(board.name)}: {reason}")
            outcome.refused += [(row, error) for row in progress.overfull]
        return progress.messages

    def _state_is_full(self) -> str:
        return f"the boards have reserved all of limits.state_size ({self.settings.limits.state_size:,} bytes)"
