"""The bytes of a file or of standard input, unzipped if need be, in the shape that each reader wants them."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from select import select
from time import monotonic
from typing import cast

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.files.text_blocks import text_lines, whole_lines

STANDARD_INPUT = "-"

_BLOCK_SIZE, _LARGEST_BLOCK, _BOARDS_TO_A_BLOCK = 1 << 20, 64 << 20, 100
_ITEMS_TO_A_BLOCK, _MOST_BLOCKS_FOR_ITEMS = 1500, 23
_LARGEST_FILE_BLOCK = 8 << 20
_PIPE_PAUSE, _PIPE_PATIENCE = 0.01, 1.0
LONGEST_PEEK = 100_000


def display_name(source: str) -> str:
    return "standard input" if source == STANDARD_INPUT else source


def size_on_disk(source: str) -> int | None:
    """None for a pipe, whose end is unknown."""
    return Path(source).stat().st_size if source != STANDARD_INPUT and Path(source).is_file() else None


def require_readable(source: str) -> None:
    try:
        if source == STANDARD_INPUT:
            fault = "it is closed" if sys.stdin is None else None
        else:
            fault = "a folder" if Path(source).is_dir() else None if Path(source).exists() else "no such file"
    except OSError as error:
        fault = error.strerror
    if fault:
        raise StreamerError(f"cannot read {display_name(source)}: {fault}")


def block_size(boards: int, items: int, *, is_file: bool) -> int:
    """A block should bring many events for each board and name. A file's chunks are also gathered for its boards."""
    for_boards = min(
        _BLOCK_SIZE * (1 + boards // _BOARDS_TO_A_BLOCK), _LARGEST_FILE_BLOCK if is_file else _LARGEST_BLOCK
    )
    return max(for_boards, _BLOCK_SIZE * (1 + min(items // _ITEMS_TO_A_BLOCK, _MOST_BLOCKS_FOR_ITEMS)))


def read_blocks(source: str, on_share: Callable[[float], None], wanted: Callable[[], int]) -> Iterator[bytes]:
    """Up to `wanted` bytes of what has arrived, so that a slow pipe is followed. `on_share` hears how much is read."""
    try:
        with ExitStack() as opened:
            size = size_on_disk(source)
            file = sys.stdin.buffer if source == STANDARD_INPUT else opened.enter_context(Path(source).open("rb"))
            raw = cast(io.BufferedReader, file)
            read: Callable[[int], bytes] = raw.read if size else partial(_read_arriving, raw)
            if raw.peek(1).startswith(b"\x1f"):
                read = opened.enter_context(gzip.GzipFile(fileobj=raw)).read
            while block := read(wanted()):
                if size:
                    on_share(raw.tell() / size)
                yield block
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise StreamerError(f"{display_name(source)}: the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise StreamerError(f"cannot read {display_name(source)}: {error.strerror}") from None


def _read_arriving(pipe: io.BufferedReader, most: int) -> bytes:
    """A pipe holds little at a time. Go on reading while its writer keeps up."""
    block, deadline = bytearray(pipe.read1(min(most, _BLOCK_SIZE))), monotonic() + _PIPE_PATIENCE
    # Windows cannot wait on a pipe, and a stream in memory has nothing to wait on.
    with suppress(io.UnsupportedOperation):
        while os.name != "nt" and 0 < len(block) < most and monotonic() < deadline:
            if not (select([pipe], [], [], _PIPE_PAUSE)[0] and (more := pipe.read1(_BLOCK_SIZE))):
                break
            block += more
    return bytes(block)


def peeked(blocks: Iterator[bytes], enough: Callable[[bytes], bool]) -> bytes:
    """The first blocks, joined, until they are `enough` or it is plain that more will not help."""
    head = b""
    while not enough(head) and len(head) < LONGEST_PEEK and (block := next(blocks, None)) is not None:
        head += block
    return head


@dataclass(frozen=True)
class InputFile:
    name: str
    blocks: Iterator[bytes]
    """Unzipped, and in UTF-8 if the format is text."""
    settings: Settings
    encoding_is_known: bool
    is_file: bool
    """False for a pipe, which may never end."""
    on_share: Callable[[float], None]

    def line_blocks(self) -> Iterator[bytes]:
        return whole_lines(self.blocks, self.settings.limits.record_size)

    def text_lines(self) -> Iterator[list[str]]:
        lines = (block.splitlines(keepends=True) for block in self.line_blocks())
        return text_lines(self.name, lines, may_be_windows=not self.encoding_is_known)
