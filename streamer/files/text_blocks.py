"""A log as blocks of whole UTF-8 lines, whatever its compression, encoding and line ends."""

import codecs
import gzip
import io
import sys
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import cast

from streamer.errors import StreamerError

STANDARD_INPUT = "-"

_BLOCK_SIZE = 1 << 20
# UTF-32 first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)

# What cannot be decoded becomes a byte that is never UTF-8, so that its line alone is rejected.
_POISON = "streamer.poison"
codecs.register_error(_POISON, lambda error: ("\udcff", cast(UnicodeDecodeError, error).end))


def display_name(source: str) -> str:
    return "standard input" if source == STANDARD_INPUT else source


def read_lines(source: str, encoding: str | None, longest: int) -> Iterator[list[bytes]]:
    """Lists of lines, with their ends. A line beyond `longest` bytes may be cut, but stays beyond it."""
    rest = b""
    for block in _as_utf8(_blocks(source), encoding):
        lines = (rest + block).splitlines(keepends=True)
        # A closing CR may be the first half of a CRLF.
        rest = lines.pop() if lines and not lines[-1].endswith(b"\n") else b""
        if len(rest) > longest + 2:
            rest = rest[: longest + 1] + rest[-1:]
        if lines:
            yield lines
    if rest:
        yield [rest]


def _blocks(source: str) -> Iterator[bytes]:
    """As much as has arrived, so that a slow pipe is followed as it grows."""
    try:
        with ExitStack() as opened:
            raw = sys.stdin.buffer if source == STANDARD_INPUT else opened.enter_context(Path(source).open("rb"))
            stream: io.BufferedIOBase = cast(io.BufferedReader, raw)
            read = stream.read1
            if cast(io.BufferedReader, raw).peek(1).startswith(b"\x1f"):
                stream = opened.enter_context(gzip.GzipFile(fileobj=raw))
                read = stream.read
            while block := read(_BLOCK_SIZE):
                yield block
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise StreamerError(f"{display_name(source)}: the gzip data is damaged or cut short: {error}") from None
    except OSError as error:
        raise StreamerError(f"cannot read {display_name(source)}: {error.strerror}") from None


def _as_utf8(blocks: Iterator[bytes], encoding: str | None) -> Iterator[bytes]:
    head = b""
    while len(head) < 4 and (block := next(blocks, b"")):
        head += block
    for mark, marked in _MARKS:
        if head.startswith(mark):
            head, encoding = head.removeprefix(mark), marked
            break
    encoding = encoding or _unmarked_encoding(head)
    if codecs.lookup(encoding).name == "utf-8":
        yield from chain([head], blocks)
        return
    decoder = codecs.getincrementaldecoder(encoding)(_POISON)
    try:
        for block in chain([head], blocks):
            yield decoder.decode(block).encode(errors="surrogateescape")
        yield decoder.decode(b"", final=True).encode(errors="surrogateescape")
    except UnicodeError as error:
        raise StreamerError(f"the log is not {encoding}, as input.encoding says it is: {error}") from None


def _unmarked_encoding(head: bytes) -> str:
    """A header or a JSON key starts with ASCII, which in UTF-16 has a zero in every other byte."""
    zeros = "".join("x" if byte else "0" for byte in head[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros, "utf-8")
