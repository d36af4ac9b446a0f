"""Decoding many JSON records into one batch."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from streamer.config.input import FieldNames
from streamer.config.settings import Settings
from streamer.engine.decode.parser import EventParser, decode_json
from streamer.engine.events import DEFAULT_BOARD, Batch, Event
from streamer.engine.times import NO_TIME
from streamer.errors import BadEventError
from streamer.maths.arrays import Ints

T = TypeVar("T")

_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


@dataclass(frozen=True)
class Decoded:
    batch: Batch
    indices: Ints
    """The record that each row of the batch came from."""
    faults: list[tuple[int, BadEventError]]
    """The other records, each with what is wrong with it."""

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
        self._limits = settings.limits

    def decode(
        self,
        records: Sequence[bytes],
        times: Callable[[], Ints] | None = None,
        boards: Sequence[str] | None = None,
    ) -> Decoded:
        """`times` and `boards` serve for records that have none of their own."""
        stamps = times().tolist() if times else None

        def parse(index: int, record: bytes) -> Event:
            time, board = stamps[index] if stamps else NO_TIME, boards[index] if boards else DEFAULT_BOARD
            return self.parser.parse(self.load(record), time, board)

        return decode_each(records, parse)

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
