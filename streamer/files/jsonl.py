"""JSON Lines."""

from collections.abc import Iterable, Iterator, Sequence

from streamer.files.chunk import Chunk
from streamer.files.json_events import Numbered, decode_records
from streamer.files.log import Log


def read_jsonl(log: Log) -> Iterator[Chunk]:
    return decode_records(log, numbered_lines(log.byte_lines()))


def numbered_lines(blocks: Iterable[list[bytes]]) -> Iterator[Numbered]:
    """Without the blank ones."""
    first = 1
    for records in blocks:
        lines: Sequence[int] = range(first, first + len(records))
        first += len(records)
        if any(map(bytes.isspace, records)):
            lines = [line for line, record in zip(lines, records, strict=True) if not record.isspace()]
            records = [record for record in records if not record.isspace()]
        if records:
            yield lines, records
