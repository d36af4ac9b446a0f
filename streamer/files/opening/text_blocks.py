"""Blocks of bytes as UTF-8, and as whole lines, whatever their encoding and line ends."""

import codecs
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple, cast

import numpy as np

from streamer.decode.packed import Packed
from streamer.errors import StreamerError
from streamer.text import quoted

logger = logging.getLogger(__name__)

# UTF-32 first, since its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# A header or a JSON key starts with ASCII, which in UTF-16 has a zero in every other byte.
_BY_ZEROS = {"x0x0": "utf-16-le", "0x0x": "utf-16-be", "x000": "utf-32-le", "000x": "utf-32-be"}
# Western words have few accented letters in a row. Cyrillic, Greek and East Asian ones have little else.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_ACCENTED_WORD = re.compile(r"[^\s,;]*[^\x00-\x7f][^\s,;]*")

# What cannot be decoded becomes a byte that is never UTF-8, so that its line alone is rejected.
_POISON = "streamer.poison"
codecs.register_error(_POISON, lambda error: ("\udcff", cast(UnicodeDecodeError, error).end))


def known_encoding(head: bytes, setting: str | None) -> str | None:
    """What the file's first bytes prove, or else what the settings say."""
    marked = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    return marked or setting or _BY_ZEROS.get("".join("x" if byte else "0" for byte in head[:4]))


def as_utf8(source: str, head: bytes, rest: Iterable[bytes], encoding: str | None) -> Iterator[bytes]:
    mark = next((mark for mark, _ in _MARKS if head.startswith(mark)), b"")
    blocks = chain([head.removeprefix(mark)], rest)
    if codecs.lookup(encoding or "utf-8").name == "utf-8":
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")(_POISON)
    try:
        for block in blocks:
            yield decoder.decode(block).encode(errors="surrogateescape")
        yield decoder.decode(b"", final=True).encode(errors="surrogateescape")
    except UnicodeError as error:
        raise StreamerError(f"{source} is not {encoding}, as input.encoding says it is: {error}") from None


def whole_lines(blocks: Iterable[bytes], longest: int) -> Iterator[bytes]:
    """The same bytes, cut at line ends. A line of over `longest` bytes loses its middle, but stays too long."""
    rest = b""
    for block in blocks:
        end = block.rfind(b"\n") + 1
        # A closing CR may be the first half of a CRLF.
        end = block.rfind(b"\r", end, -1) + 1 or end
        if end or (block and rest.endswith(b"\r")):
            block, rest = b"".join([rest, memoryview(block)[:end]]), block[end:]
            yield _without_marks(block)
        else:
            rest += block
        if len(rest) > longest + 5:
            rest = rest[: longest + 4] + rest[-1:]
    # DOS tools end a file with Ctrl-Z.
    rest = _without_marks(rest).removesuffix(b"\x1a")
    if rest:
        yield rest


def _without_marks(lines: bytes) -> bytes:
    """Files that were joined keep their byte-order marks."""
    mark = codecs.BOM_UTF8
    return lines.removeprefix(mark).replace(b"\n" + mark, b"\n") if mark[:1] in lines else lines


class NumberedRecords(NamedTuple):
    numbers: Sequence[int]
    records: Sequence[bytes]


def numbered_lines(blocks: Iterable[bytes]) -> Iterator[NumberedRecords]:
    """Without the blank ones."""
    first = 1
    for block in blocks:
        if block.isspace():
            first += count_lines(block)
            continue
        records: Sequence[bytes] = _plain_lines(block) or block.splitlines(keepends=True)
        lines: Sequence[int] = range(first, first + len(records))
        first += len(records)
        if not isinstance(records, Packed):
            lines = [line for line, record in zip(lines, records, strict=True) if not record.isspace()]
            records = [record for record in records if not record.isspace()]
        if records:
            yield NumberedRecords(lines, records)


def _plain_lines(block: bytes) -> Packed | None:
    """None unless every line ends in a line feed and starts with something other than space."""
    if not block.endswith(b"\n") or has_lone_return(block):
        return None
    characters = np.frombuffer(block, dtype=np.uint8)
    ends = np.flatnonzero(characters == ord("\n")) + 1
    return Packed(block, ends) if characters[np.append(0, ends[:-1])].min() > ord(" ") else None


def count_lines(block: bytes) -> int:
    feeds = int(np.count_nonzero(np.frombuffer(block, dtype=np.uint8) == ord("\n")))
    return feeds + (block.count(b"\r") - block.count(b"\r\n") if has_lone_return(block) else 0)


def has_lone_return(block: bytes) -> bool:
    """Whether a line ends in a carriage return alone."""
    if b"\r" not in block:
        return False
    characters = np.frombuffer(block, dtype=np.uint8)
    return block.endswith(b"\r") or bool(((characters[:-1] == ord("\r")) & (characters[1:] != ord("\n"))).any())


def in_utf8(source: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks of whole lines whose encoding is not known.

    A spreadsheet marks no code page. So until some character proves the file to be UTF-8, a line
    that is not, and that looks Western, is read as Windows-1252.
    """
    before, warned = 0, False
    for block in blocks:
        if block.isascii():
            before += count_lines(block)
            yield block
            continue
        lines = block.splitlines(keepends=True)
        for index, line in enumerate(lines):
            if line.isascii():
                continue
            if not line.decode(errors="ignore").isascii() or _NOT_WESTERN.search(line):
                yield b"".join(lines)
                yield from blocks
                return
            text = line.decode("cp1252")
            lines[index] = text.encode()
            if not warned:
                warned, sample = True, max(_ACCENTED_WORD.findall(text[:2000]), key=len, default="")
                logger.warning(
                    "%s:%d: not UTF-8, so read as Windows-1252, which gives %s; if that is wrong, set input.encoding",
                    *(source, before + index + 1, quoted(sample)),
                )
        before += len(lines)
        yield b"".join(lines)
