"""Updates and alerts on standard output, for people or as JSON Lines."""

import sys
from collections.abc import Iterable
from typing import Protocol

from streamer.engine.messages import Message, encode
from streamer.output.rejections import Summary


class Printer(Protocol):
    def show(self, messages: Iterable[Message], *, in_full: bool = False) -> None:
        """`in_full` asks for whole boards where a line for each update would do otherwise."""

    def note(self, text: str) -> None:
        """Words for people only."""

    def summary(self, summary: Summary) -> None: ...


class JsonPrinter:
    def show(self, messages: Iterable[Message], *, in_full: bool = False) -> None:
        self._write(messages)

    def note(self, text: str) -> None:
        pass

    def summary(self, summary: Summary) -> None:
        self._write([summary.as_message()])

    @staticmethod
    def _write(objects: Iterable[object]) -> None:
        sys.stdout.buffer.writelines(encode(each) + b"\n" for each in objects)
        sys.stdout.buffer.flush()


def new_printer(*, as_json: bool) -> Printer:
    if as_json:
        return JsonPrinter()
    from streamer.output.terminal import HumanPrinter

    return HumanPrinter()
