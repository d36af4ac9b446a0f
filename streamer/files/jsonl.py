"""JSON Lines."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from streamer.engine.decode.packed import Packed
from streamer.files.chunk import Chunk
from streamer.files.json_events import Numbered, decode_records
from streamer.files.log import Log


def read_jsonl(log: Log) -> Iterator[Chunk]:
    return decode_records(log, numbered_lines(log.line_blocks()))


def numbered_lines(blocks: Iterable[bytes]) -> Iterator[Numbered]:
    """Without the blank ones."""
    first = 1
    for block in blocks:
        records: Sequence[bytes] = _plain_lines(block) or block.splitlines(keepends=True)
        lines: Sequence[int] = range(first, first + len(records))
        first += len(records)
        if not isinstance(records, Packed):
            lines = [line for line, record in zip(lines, records, strict=True) if not record.isspace()]
            records = [record for record in records if not record.isspace()]
        if records:
            yield lines, records


def _plain_lines(block: bytes) -> Packed | None:
    """None unless every line ends in a line feed and starts with something other than space."""
    if not block.endswith(b"\n") or (b"\r" in block and block.count(b"\r") != block.count(b"\r\n")):
        return None
    characters = np.frombuffer(block, dtype=np.uint8)
    ends = np.flatnonzero(characters == ord("\n")) + 1
    return Packed(block, ends) if characters[np.append(0, ends[:-1])].min() > ord(" ") else None
