"""From Kafka records to a batch, with what each row came from."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from streamer.config.settings import Settings
from streamer.config.values import Duration
from streamer.decode.debezium import warn_if_changes
from streamer.decode.decoder import Decoded
from streamer.decode.json_values import load_record
from streamer.decode.parser import for_native_records
from streamer.decode.records import JsonDecoder
from streamer.engine.events import Batch, factorize
from streamer.engine.times import LATEST, NO_TIME, format_time
from streamer.errors import BadEventError
from streamer.kafka.clients.interface import Records
from streamer.kafka.topics import partition_of
from streamer.maths.arrays import Bools, Ints
from streamer.text import quoted

# `produce` has already applied `input.fields`, and marks its records so that they are not mapped twice.
NATIVE_HEADER = "streamer.native"
# It sends each event alone, and marks those that continue a record of the file, so that they confirm no time.
CONTINUES_HEADER = "streamer.continues"
MISPLACED = "partition"


@dataclass(frozen=True)
class DecodedRecords:
    records: Records
    decoded: Decoded
    """Its indices point into `records`. Tombstones are in neither its rows nor its faults."""
    tombstones: list[int]


class _Keys(NamedTuple):
    numbers: Ints
    """For each record, its key's place in `boards`."""
    boards: list[str]


class Deserializer:
    def __init__(self, settings: Settings, partitions: int) -> None:
        self._kafka, self._partitions = settings.kafka, partitions
        self._mapped = JsonDecoder(settings)
        native = for_native_records(settings)
        self._native = JsonDecoder(native) if native != settings else None
        self._longest_name = settings.limits.name_length
        self._time_ahead = settings.limits.time_ahead
        durations = settings.recompute.every, settings.boards.expire_after, settings.items.inactive_after
        self._has_clock = settings.window.needs_time or any(durations)
        self._settings, self._has_looked = settings, False

    def deserialize(self, records: Records) -> DecodedRecords:
        if not self._has_looked:
            self._look_for_changes(records)
        indices: Sequence[int] = range(len(records.values))
        tombstones = []
        if not all(records.values):
            tombstones = [index for index in indices if records.values[index] is None]
            indices = [index for index in indices if records.values[index] is not None]
        faults: list[tuple[int, BadEventError]] = []
        keys = None
        if self._kafka.sharding == "by_key":
            keys, refusals = self._read_keys(records)
            if refusals:
                numbers = keys.numbers.tolist()
                faults = [(index, refusals[numbers[index]]) for index in indices if numbers[index] in refusals]
                indices = [index for index in indices if numbers[index] not in refusals]

        groups = [(self._mapped, indices)]
        if self._native:
            native = {index for index in indices if records.has_header(index, NATIVE_HEADER)}
            groups = [
                (self._mapped, [index for index in indices if index not in native]),
                (self._native, sorted(native)),
            ]
        decoded = Decoded.merged([_decode(decoder, records, group, keys) for decoder, group in groups if group])
        batch, rows = decoded.batch, decoded.indices
        faults += decoded.faults
        if self._has_clock:
            marked = np.array([records.has_header(index, CONTINUES_HEADER) for index in rows.tolist()], dtype=bool)
            batch = replace(batch, events=batch.events.with_optional(continues=batch.events.continues | marked))
        if keys:
            batch, rows = _without_wrong_keys(batch, rows, keys, faults)
        if self._time_ahead:
            batch, rows = _without_future(batch, rows, records, self._time_ahead, faults)
        # A record with several events is rejected once.
        faults = sorted(dict(faults).items())
        return DecodedRecords(records, Decoded(batch, rows, faults, decoded.skipped), tombstones)

    def _look_for_changes(self, records: Records) -> None:
        first = next(filter(None, records.values), None)
        if first:
            self._has_looked = True
            with suppress(BadEventError):
                record = load_record(first, self._settings.limits)
                warn_if_changes(f"topic {records.partition.topic}", [record], self._settings)

    def _read_keys(self, records: Records) -> tuple[_Keys, dict[int, BadEventError]]:
        """Also what is wrong with any distinct key, by its number."""
        numbers, distinct = factorize(records.keys())
        verdicts = [self._board_of(key, records.partition.number) for key in distinct]
        refusals = {number: each for number, each in enumerate(verdicts) if isinstance(each, BadEventError)}
        return _Keys(numbers, [each if isinstance(each, str) else "" for each in verdicts]), refusals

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


def _decode(decoder: JsonDecoder, records: Records, indices: Sequence[int], keys: _Keys | None) -> Decoded:
    whole = len(indices) == len(records.values)
    indices = range(len(indices)) if whole else indices
    chosen = slice(None) if whole else np.array(indices)

    @cache
    def times() -> Ints:
        stamps = np.array(records.times(), dtype=np.int64)[chosen]
        return np.where((stamps < 0) | (stamps > LATEST), NO_TIME, stamps)

    values = cast("list[bytes]", records.values if whole else [records.values[index] for index in indices])
    boards = np.array(keys.boards, dtype=object)[keys.numbers[chosen]].tolist() if keys else None
    return decoder.decode(values, times, boards).of_records(indices)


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
    return _without(ahead, batch, rows)


def _without_wrong_keys(
    batch: Batch, rows: Ints, keys: _Keys, faults: list[tuple[int, BadEventError]]
) -> tuple[Batch, Ints]:
    numbers = {board: number for number, board in enumerate(keys.boards)}
    wrong = np.array([numbers.get(board, -1) for board in batch.board_names])[batch.boards] != keys.numbers[rows]
    for row in np.flatnonzero(wrong).tolist():
        key, board = keys.boards[keys.numbers[rows[row]]], batch.board_names[batch.boards[row]]
        faults.append(
            (int(rows[row]), BadEventError("key", f"the key is {quoted(key)} but the board is {quoted(board)}"))
        )
    return _without(wrong, batch, rows)


def _without(unwanted: Bools, batch: Batch, rows: Ints) -> tuple[Batch, Ints]:
    return (batch.take(np.flatnonzero(~unwanted)), rows[~unwanted]) if unwanted.any() else (batch, rows)
