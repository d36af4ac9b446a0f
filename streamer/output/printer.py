"""Updates and alerts on standard output, for people or as JSON Lines."""

import sys
from collections.abc import Container, Iterable
from typing import Protocol

from streamer.engine.messages import Message, encode
from streamer.engine.update.top import top_of
from streamer.output.movement import LastUpdate
from streamer.output.rejections import Summary
from streamer.output.views import View


class Printer(Protocol):
    def show(self, messages: Iterable[Message], boards: int = 1) -> None:
        """As they come, in a stream that has so many boards."""

    def leaderboards(self, updates: Iterable[LastUpdate], in_full: Container[str] | None = None) -> None:
        """Boards as they stand. People get an overview of those that are not `in_full`."""

    def note(self, text: str) -> None:
        """Words for people only."""

    def summary(self, summary: Summary) -> None: ...


class JsonPrinter:
    def __init__(self, top: int | None = None) -> None:
        self._top = top

    def show(self, messages: Iterable[Message], boards: int = 1) -> None:
        self._write((top_of(each, self._top) for each in messages) if self._top else messages)

    def leaderboards(self, updates: Iterable[LastUpdate], in_full: Container[str] | None = None) -> None:
        self.show(last.update for last in updates)

    def note(self, text: str) -> None:
        pass

    def summary(self, summary: Summary) -> None:
        self._write([summary.as_message()])

    @staticmethod
    def _write(objects: Iterable[object]) -> None:
        sys.stdout.buffer.writelines(encode(each) + b"\n" for each in objects)
        sys.stdout.buffer.flush()


def new_printer(*, as_json: bool, top: int | None = None, view: View | None = None) -> Printer:
    if as_json:
        return JsonPrinter(top)
    from streamer.output.terminal import HumanPrinter

    return HumanPrinter(top, view)
