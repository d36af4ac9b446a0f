"""What readers yield: records as columns, and then as events."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

from streamer.config.settings import Settings
from streamer.decode.columns import RecordTable, Table
from streamer.decode.decoder import Decoded, Decoder
from streamer.decode.layouts import Record
from streamer.decode.packed import Packed
from streamer.decode.parser import EventParser, for_native_records
from streamer.errors import BadEventError

T = TypeVar("T")

_as_json = json.JSONEncoder(default=str).encode
_RECORD_BYTES, _APPEARANCE_BYTES, _FAULT_BYTES = 56, 16, 500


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

    @property
    def size(self) -> int:
        """Roughly, in memory. Records that are made only when asked for take none."""
        records, decoded = self.records, self.decoded
        text = len(records.data) if isinstance(records, Packed) else 0
        if isinstance(records, list):
            text = sum(map(len, records)) + _RECORD_BYTES * len(records)
        events = _RECORD_BYTES * len(records) + _APPEARANCE_BYTES * len(decoded.batch.events.items)
        return text + events + _FAULT_BYTES * len(decoded.faults)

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


class LazySequence(Sequence[T]):
    """Its elements are made only when asked for, as the text of a record is only if that is rejected."""

    def __init__(self, length: int, element_at: Callable[[int], T]) -> None:
        self._indices, self._element_at = range(length), element_at

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: Any) -> Any:
        return self._element_at(self._indices[index])


class FileRecord(NamedTuple):
    line: int
    raw: bytes
    record: Record | BadEventError


class Part(NamedTuple):
    """Some records of a file, before they are decoded."""

    table: Table
    records: Sequence[bytes]
    lines: Sequence[int]

    @staticmethod
    def of(rows: Sequence[FileRecord]) -> "Part":
        return Part(RecordTable([row.record for row in rows]), [row.raw for row in rows], [row.line for row in rows])

    @staticmethod
    def without_text(table: Table, numbers: Sequence[int]) -> "Part":
        """For rows that have no text in their file. A rejected one is shown as JSON."""
        return Part(table, LazySequence(len(table), partial(_row_as_json, table)), numbers)

    def decoded(self, source: str, decoder: Decoder, unit: str | None = None) -> Chunk:
        return Chunk(source, self.records, self.lines, decoder.decode(self.table), unit)


def _row_as_json(table: Table, row: int) -> bytes:
    return _as_json(dict(sorted(table.record(row).items()))).encode()


def native_decoder(settings: Settings) -> Decoder:
    """For formats without columns, whose readers make native records."""
    return Decoder(EventParser(for_native_records(settings)))
