"""Boards with events that no update has covered yet."""

import time
from collections.abc import Iterable, Iterator, Mapping

from streamer.engine.board import Board
from streamer.engine.messages import BucketUpdate

_LONGEST_TURN = 0.25
# Seconds of consuming for each second of pending updates, while there is a backlog.
_REST_WHEN_BEHIND = 19


class Pending:
    def __init__(self, boards: Mapping[str, Board], announced: dict[str, int], delay: float) -> None:
        self._boards, self._delay = boards, delay
        self.announced = announced
        """For each board, the events covered by its last pending update."""
        self._due: dict[str, tuple[float, int]] = {}
        self._rest_until = 0.0
        self.notice(boards)

    def notice(self, names: Iterable[str]) -> None:
        """The wait runs from a board's first uncovered event, so a steady trickle cannot put it off."""
        due = time.monotonic() + self._delay
        for name in names:
            board = self._boards[name]
            if name in self._due and self._due[name][1] != board.published_at:
                del self._due[name]
            if board.events > max(board.published_at, self.announced.get(name, 0)):
                self._due.setdefault(name, (due, board.published_at))

    def updates(self, *, behind: bool = False, early: bool = False) -> Iterator[BucketUpdate]:
        """Those that are due, for one short turn. `early` takes those that are not yet due as well."""
        started = time.monotonic()
        if behind and started < self._rest_until:
            return
        while self._due and time.monotonic() - started < _LONGEST_TURN:
            name, (due, _) = next(iter(self._due.items()))
            if due > started and not early:
                break
            del self._due[name]
            self.announced[name] = self._boards[name].events
            yield self._boards[name].update("pending")
            self._rest_until = time.monotonic() + (time.monotonic() - started) * _REST_WHEN_BEHIND
