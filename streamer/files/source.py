"""The bytes of a file or of standard input, unzipped if need be."""

import gzip
import io
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import cast

from streamer.errors import StreamerError

STANDARD_INPUT = "-"

_BLOCK_SIZE = 1 << 20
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


def read_blocks(source: str, on_share: Callable[[float], None]) -> Iterator[bytes]:
    """As much as has arrived, so that a slow pipe is followed as it grows. `on_share` hears how much is read."""
    try:
        with ExitStack() as opened:
            size = size_on_disk(source)
            file = sys.stdin.buffer if source == STANDARD_INPUT else opened.enter_context(Path(source).open("rb"))
            raw = cast(io.BufferedReader, file)
            read: Callable[[int], bytes] = raw.read1
            if raw.peek(1).startswith(b"\x1f"):
                read = opened.enter_context(gzip.GzipFile(fileobj=raw)).read
            while block := read(_BLOCK_SIZE):
                if size:
                    on_share(raw.tell() / size)
                yield block
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise StreamerError(f"{display_name(source)}: the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise StreamerError(f"cannot read {display_name(source)}: {error.strerror}") from None


def peeked(blocks: Iterator[bytes], enough: Callable[[bytes], bool]) -> bytes:
    """The first blocks, joined, until they are `enough` or it is plain that more will not help."""
    head = b""
    while not enough(head) and len(head) < LONGEST_PEEK and (block := next(blocks, None)) is not None:
        head += block
    return head
