"""From Kafka records to a batch, with what each row came from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import cast

import numpy as np

from streamer.config.input import FieldNames
from streamer.config.settings import Settings
from streamer.config.values import Duration
from streamer.engine.decode.records import Decoded, JsonDecoder
from streamer.engine.events import Batch
from streamer.engine.times import LATEST, NO_TIME, format_time
from streamer.errors import BadEventError
from streamer.kafka.client import Records
from streamer.kafka.partitioner import partition_of
from streamer.maths.arrays import Ints
from streamer.text import quoted

# `produce` has already applied `input.fields`, and marks its records so that they are not mapped twice.
NATIVE_HEADER = "streamer.native"
MISPLACED = "partition"


@dataclass(frozen=True)
class Parcel:
    records: Records
    decoded: Decoded
    """Its indices point into `records`. Tombstones are in neither its rows nor its faults."""
    tombstones: list[int]

    @cached_property
    def size(self) -> int:
        return sum(map(len, filter(None, self.records.values)))


class Intake:
    def __init__(self, settings: Settings, partitions: int) -> None:
        self._kafka, self._partitions = settings.kafka, partitions
        self._mapped = JsonDecoder(settings)
        self._native = JsonDecoder(settings, FieldNames()) if settings.input.fields.given() else None
        self._longest_name = settings.limits.name_length
        self._time_ahead = settings.limits.time_ahead

    def open(self, records: Records) -> Parcel:
        indices: Sequence[int] = range(len(records.values))
        tombstones = []
        if None in records.values:
            tombstones = [index for index in indices if records.values[index] is None]
            indices = [index for index in indices if records.values[index] is not None]
        faults: list[tuple[int, BadEventError]] = []
        boards: dict[int, str] = {}
        if self._kafka.sharding == "by_key":
            boards, faults = self._boards_by_key(records, indices)
            indices = list(boards)

        groups = [(self._mapped, indices)]
        if self._native:
            native = {index for index in indices if records.has_header(index, NATIVE_HEADER)}
            groups = [
                (self._mapped, [index for index in indices if index not in native]),
                (self._native, sorted(native)),
            ]
        decoded = Decoded.merged([_decode(decoder, records, group, boards) for decoder, group in groups if group])
        batch, rows = decoded.batch, decoded.indices
        faults += decoded.faults
        if boards:
            batch, rows = _without_wrong_keys(batch, rows, boards, faults)
        if self._time_ahead:
            batch, rows = _without_future(batch, rows, records, self._time_ahead, faults)
        return Parcel(records, Decoded(batch, rows, sorted(faults, key=lambda fault: fault[0])), tombstones)

    def _boards_by_key(
        self, records: Records, indices: Sequence[int]
    ) -> tuple[dict[int, str], list[tuple[int, BadEventError]]]:
        verdicts: dict[bytes | None, str | BadEventError] = {}
        boards, faults = {}, []
        for index in indices:
            key = records.key(index)
            if (verdict := verdicts.get(key)) is None:
                verdict = verdicts[key] = self._board_of(key, records.partition.number)
            if isinstance(verdict, str):
                boards[index] = verdict
            else:
                faults.append((index, verdict))
        return boards, faults

    def _board_of(self, key: bytes | None, partition: int) -> str | BadEventError:
        if not key or key.isspace():
            return BadEventError("key", "the record has no key, and with kafka.sharding=by_key the key is the board")
        try:
            board = key.decode()
        except UnicodeError:
            return BadEventError("key", f"the key {quoted(key)} is not UTF-8")
        if len(board) > self._longest_name:
            return BadEventError("limit", f"the key is longer than limits.name_length ({self._longest_name:,})")
        if self._kafka.check_partitions and (home := partition_of(key, self._partitions)) != partition:
            return BadEventError(
                MISPLACED,
                f"key {quoted(board)} belongs on partition {home}; "
                "producers must partition as Java does (librdkafka: partitioner=murmur2_random)",
            )
        return board


def _decode(decoder: JsonDecoder, records: Records, indices: Sequence[int], boards: dict[int, str]) -> Decoded:
    whole = len(indices) == len(records.values)
    indices = range(len(indices)) if whole else indices

    @cache
    def times() -> Ints:
        stamps = np.array(records.times(), dtype=np.int64)[slice(None) if whole else indices]
        return np.where((stamps < 0) | (stamps > LATEST), NO_TIME, stamps)

    values = cast("list[bytes]", records.values if whole else [records.values[index] for index in indices])
    decoded = decoder.decode(values, times, [boards[index] for index in indices] if boards else None)
    return decoded.of_records(indices)


def _without_future(
    batch: Batch, rows: Ints, records: Records, allowed: Duration, faults: list[tuple[int, BadEventError]]
) -> tuple[Batch, Ints]:
    """The record time is a clock that the broker vouches for, and unlike the wall clock it is part of the log."""
    stamps, times = np.array(records.times(), dtype=np.int64)[rows], batch.events.times
    ahead = (stamps >= 0) & (times > stamps.clip(max=LATEST) + allowed.ms)
    for row in np.flatnonzero(ahead).tolist():
        time, stamp = format_time(int(times[row])), format_time(int(stamps[row]))
        said = f"the time {time} is more than limits.time_ahead past the record's time, {stamp}"
        faults.append((int(rows[row]), BadEventError("limit", said)))
    kept = np.flatnonzero(~ahead)
    return (batch.take(kept), rows[kept]) if ahead.any() else (batch, rows)


def _without_wrong_keys(
    batch: Batch, rows: Ints, keys: dict[int, str], faults: list[tuple[int, BadEventError]]
) -> tuple[Batch, Ints]:
    right = []
    for row, (index, board) in enumerate(zip(rows.tolist(), batch.boards.tolist(), strict=True)):
        if keys[index] == batch.board_names[board]:
            right.append(row)
        else:
            said = f"the key is {quoted(keys[index])} but the board is {quoted(batch.board_names[board])}"
            faults.append((index, BadEventError("key", said)))
    kept = np.array(right, dtype=np.int64)
    return (batch, rows) if len(kept) == len(rows) else (batch.take(kept), rows[kept])
