"""From the rows of any table to events."""

from collections.abc import Iterable, Iterator

from streamer.engine.decode.layouts import contest_fields
from streamer.files.chunk import Chunk
from streamer.files.contests import read_contests
from streamer.files.conventions import with_parsers
from streamer.files.log import Log
from streamer.files.rows import Row, chunk_of


def decode_rows(
    log: Log, batches: Iterable[list[Row]], *, from_text: bool, point_may_group: bool = False, unit: str | None = None
) -> Iterator[Chunk]:
    """`point_may_group` is for tables from places where 1.500 can be fifteen hundred."""
    settled = with_parsers(log, batches, from_text=from_text, point_may_group=point_may_group, unit=unit)
    if contest_fields(log.settings.input.fields):
        return read_contests(log, settled, unit)
    return (chunk_of(log.name, rows, parser.parse, unit) for rows, parser in settled)
