"""Decoding many JSON records into one batch."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from streamer.config.settings import FieldNames, Settings
from streamer.decode.json_columns import JsonColumns, field_kinds
from streamer.decode.parser import EventParser, decode_json
from streamer.engine.events import DEFAULT_BOARD, Batch, Event
from streamer.engine.times import NO_TIME
from streamer.errors import BadEventError
from streamer.maths.arrays import Ints

T = TypeVar("T")
Times = Callable[[], Ints] | None

# A short log is over before the compiled pass has loaded, and a short batch before its arrays are made.
_BYTES_WORTH_COMPILING, _RECORDS_WORTH_COLUMNS = 1_000_000, 100

_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


@dataclass(frozen=True)
class Decoded:
    batch: Batch
    indices: Ints
    """The record that each row of the batch came from."""
    faults: list[tuple[int, BadEventError]]
    """The other records, each with what is wrong with it."""

    @staticmethod
    def merged(parts: Sequence["Decoded"]) -> "Decoded":
        """Parts of one lot of records, in the order of those records."""
        if len(parts) == 1:
            return parts[0]
        indices = np.concatenate([np.zeros(0, dtype=np.int64), *(part.indices for part in parts)])
        order = np.argsort(indices, kind="stable")
        faults = sorted((fault for part in parts for fault in part.faults), key=lambda fault: fault[0])
        return Decoded(Batch.joined([part.batch for part in parts]).take(order), indices[order], faults)

    def of_records(self, chosen: Sequence[int]) -> "Decoded":
        """For a choice of records: the same, with indices into all of them."""
        if chosen == range(len(chosen)):
            return self
        faults = [(chosen[index], error) for index, error in self.faults]
        return Decoded(self.batch, np.array(chosen, dtype=np.int64)[self.indices], faults)

    def all_faults(self, refused: Iterable[tuple[int, BadEventError]]) -> list[tuple[int, BadEventError]]:
        """`faults`, and the records behind the `refused` rows of the batch, in order."""
        late = [(int(self.indices[row]), error) for row, error in refused]
        return sorted(self.faults + late, key=lambda fault: fault[0])


def decode_each(records: Sequence[T], parse: Callable[[int, T], Event]) -> Decoded:
    events, indices, faults = [], [], []
    for index, record in enumerate(records):
        try:
            events.append(parse(index, record))
            indices.append(index)
        except BadEventError as error:
            # A copy, since the original would keep its frames and the whole decoded record alive.
            faults.append((index, BadEventError(error.cause, str(error))))
    return Decoded(Batch.of(events), np.array(indices, dtype=np.int64), faults)


class JsonDecoder:
    def __init__(self, settings: Settings, names: FieldNames | None = None) -> None:
        self.parser = EventParser(settings, names)
        self._settings, self._limits = settings, settings.limits
        self._kinds = field_kinds(self.parser)
        self._bytes_seen = 0

    def decode(
        self,
        records: Sequence[bytes],
        times: Times = None,
        boards: Sequence[str] | None = None,
    ) -> Decoded:
        """`times` and `boards` serve for records that have none of their own."""
        if self._bytes_seen < _BYTES_WORTH_COMPILING:
            self._bytes_seen += sum(map(len, records))
        if self._bytes_seen < _BYTES_WORTH_COMPILING or len(records) < _RECORDS_WORTH_COLUMNS:
            return self.one_by_one(records, range(len(records)), times, boards)
        return self.by_columns(records, times, boards)

    def by_columns(self, records: Sequence[bytes], times: Times = None, boards: Sequence[str] | None = None) -> Decoded:
        columns = (
            JsonColumns(records, self._kinds, self.parser, self._settings).batches(times, boards) if self._kinds else ()
        )
        parts = [Decoded(batch, rows, []) for rows, batch in columns]
        if sum(len(part.indices) for part in parts) < len(records):
            left = np.ones(len(records), dtype=bool)
            for part in parts:
                left[part.indices] = False
            parts.append(self.one_by_one(records, np.flatnonzero(left).tolist(), times, boards))
        return Decoded.merged(parts)

    def one_by_one(
        self, records: Sequence[bytes], indices: Sequence[int], times: Times = None, boards: Sequence[str] | None = None
    ) -> Decoded:
        stamps = times().tolist() if times else None

        def parse(_: int, index: int) -> Event:
            time, board = stamps[index] if stamps else NO_TIME, boards[index] if boards else DEFAULT_BOARD
            return self.parser.parse(self.load(records[index]), time, board)

        return decode_each(indices, parse).of_records(indices)

    def load(self, record: bytes) -> object:
        limits = self._limits
        if len(record) > limits.record_size:
            raise BadEventError("limit", f"the record is larger than limits.record_size ({limits.record_size:,})")
        if record.count(b"[") + record.count(b"{") > limits.nesting and _depth(record) > limits.nesting:
            raise BadEventError("limit", f"the JSON is nested deeper than limits.nesting ({limits.nesting})")
        return decode_json(record)


def _depth(record: bytes) -> int:
    # Setting the bit worth 32 turns square brackets into curly ones.
    characters = np.frombuffer(_STRING.sub(b"", record), dtype=np.uint8) | 32
    steps = (characters == ord("{")).astype(np.int32) - (characters == ord("}"))
    return int(steps.cumsum().max(initial=0))
