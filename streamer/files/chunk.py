"""What every reader yields, and the rows from which most of them make it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamer.config.settings import FieldNames, Settings
from streamer.decode.layouts import Record
from streamer.decode.parser import EventParser
from streamer.decode.records import Decoded, decode_each
from streamer.engine.events import Event
from streamer.errors import BadEventError


class Rejection(NamedTuple):
    place: str
    error: BadEventError
    record: bytes


@dataclass(frozen=True)
class Chunk:
    source: str
    records: Sequence[bytes]
    lines: Sequence[int]
    """The line on which each record starts, or its number in `unit`s."""
    decoded: Decoded
    unit: str | None = None

    def rejections(self, refused: Iterable[tuple[int, BadEventError]] = ()) -> list[Rejection]:
        """The records that did not decode, and those behind the `refused` rows of the batch."""
        return [
            Rejection(place(self.source, self.lines[index], self.unit), _with_advice(error), self.records[index])
            for index, error in self.decoded.all_faults(refused)
        ]


def place(source: str, number: int, unit: str | None) -> str:
    return f"{source}, {unit} {number}" if unit else f"{source}:{number}"


def _with_advice(error: BadEventError) -> BadEventError:
    if error.cause != "encoding":
        return error
    return BadEventError(error.cause, f"{error}; name the file's encoding, as in --set input.encoding=cp1252")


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
