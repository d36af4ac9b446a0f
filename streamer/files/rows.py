"""A record that has been split into fields, but not yet read as an event."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from streamer.config.input import FieldNames
from streamer.config.settings import Settings
from streamer.engine.decode.layouts import Record
from streamer.engine.decode.parser import EventParser
from streamer.engine.decode.records import decode_each
from streamer.engine.events import Event
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk


class Row(NamedTuple):
    line: int
    raw: bytes
    record: Record | BadEventError


def native_parser(settings: Settings) -> EventParser:
    """For formats without columns, whose readers make native records."""
    return EventParser(settings, FieldNames())


def chunk_of(source: str, rows: Sequence[Row], parse: Callable[[Record], Event], unit: str | None = None) -> Chunk:
    def parse_row(_: int, row: Row) -> Event:
        if isinstance(row.record, BadEventError):
            raise row.record
        return parse(row.record)

    return Chunk(source, [row.raw for row in rows], [row.line for row in rows], decode_each(rows, parse_row), unit)
