"""One file, unpacked, in the shape that each reader wants it."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from streamer.config.settings import Settings
from streamer.files.opening.expansion import Expansion
from streamer.files.opening.sources import Opened, on_disk
from streamer.files.opening.text_blocks import in_utf8, whole_lines

logger = logging.getLogger(__name__)

_BLOCK_SIZE, _LARGEST_BLOCK, _BOARDS_TO_A_BLOCK = 2 << 20, 64 << 20, 200
_ITEMS_TO_A_BLOCK, _MOST_BLOCKS_FOR_ITEMS = 3000, 11
_LARGEST_FILE_BLOCK = 8 << 20
# Warnings that share this many first characters differ only in the value that they quote, so one is enough.
_ALIKE = 70


def block_size(boards: int, items: int, *, is_file: bool) -> int:
    """Each board and each name in a block has a fixed cost, so blocks grow with their numbers.

    A file's blocks grow less than a pipe's, since `gathered` joins their chunks afterwards.
    """
    for_boards = min(
        _BLOCK_SIZE * (1 + boards // _BOARDS_TO_A_BLOCK), _LARGEST_FILE_BLOCK if is_file else _LARGEST_BLOCK
    )
    return max(for_boards, _BLOCK_SIZE * (1 + min(items // _ITEMS_TO_A_BLOCK, _MOST_BLOCKS_FOR_ITEMS)))


class Announcer:
    """Says how each file is read. Of many files that are read alike, the first speaks for all."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def announce(self, source: str, how: str, example: str | None, warnings: Iterable[str] = ()) -> None:
        if how not in self._said:
            logger.info("%s: read as %s%s", source, how, f"; {example}" if example else "")
            self._said.add(how)
        for warning in warnings:
            if warning[:_ALIKE] not in self._said:
                logger.warning("%s: %s", source, warning)
                self._said.add(warning[:_ALIKE])


@dataclass(frozen=True)
class InputFile:
    name: str
    blocks: Iterator[bytes]
    """Unpacked, and in UTF-8 if the format is text."""
    path: Path | None
    settings: Settings
    encoding_is_known: bool
    is_file: bool
    """False for a pipe, which may never end."""
    on_share: Callable[[float], None]
    expansion: Expansion
    announcer: Announcer

    def line_blocks(self) -> Iterator[bytes]:
        return whole_lines(self.expansion.counting_lines(self.blocks), self.settings.limits.record_size)

    def text_blocks(self) -> Iterator[bytes]:
        """As `line_blocks`, for formats that old programs write in their own code page."""
        return self.line_blocks() if self.encoding_is_known else in_utf8(self.name, self.line_blocks())

    def on_disk(self) -> AbstractContextManager[Path]:
        return on_disk(Opened(self.name, self.blocks, self.path))
