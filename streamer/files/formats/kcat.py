"""A dump of a topic, as `kcat -J` writes it."""

import json
import logging
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamer.advisory import advisory
from streamer.decode.debezium import row_in, warn_if_changes
from streamer.decode.decoder import Decoded
from streamer.decode.json_values import decode_json, load_record
from streamer.decode.layouts import lookup
from streamer.decode.parser import for_native_records
from streamer.decode.records import JsonDecoder
from streamer.decode.values import name_of
from streamer.engine.events import DEFAULT_BOARD
from streamer.engine.times import LATEST, NO_TIME
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk
from streamer.files.formats.unseen_fields import UnseenFields
from streamer.files.input_file import InputFile
from streamer.files.opening.text_blocks import NumberedRecords, numbered_lines, whole_lines
from streamer.files.stream.spill import scratch_database
from streamer.text import counted, quoted

logger = logging.getLogger(__name__)

_RECORDS_PER_CHUNK = 4096
# On records that `produce` sent, to which `input.fields` has already been applied.
_NATIVE_HEADER = "streamer.native"
_CONTINUES_HEADER = "streamer.continues"


class _Envelope(msgspec.Struct):
    payload: str | dict[str, object] | None
    """An object when kcat itself decoded the record, as it does Avro."""
    payload_error: str | None = None
    """Why kcat could not decode the record. Its payload is then null, as a tombstone's is."""
    topic: object = None
    partition: object = 0
    offset: object = None
    tstype: str = "create"
    ts: int | None = None
    key: object = None
    headers: list[object] | dict[str, object] | None = None


class _DumpLine(NamedTuple):
    """What a line of the dump says. One that cannot be read has only its error, as its payload."""

    line: int
    raw: bytes
    payload: str | dict[str, object] | BadEventError | None
    """None for a tombstone."""
    partition: str | None = None
    """With its topic."""
    offset: object = None
    time: int = NO_TIME
    board: str = DEFAULT_BOARD
    is_native: bool = False
    continues: bool = False


class _Offsets:
    """Within a partition they only rise, unless one dump was added to another."""

    def __init__(self) -> None:
        self._last: dict[str | None, int] = {}
        self._has_warned = False

    @advisory("the offsets")
    def check(self, name: str, messages: Iterable[_DumpLine]) -> None:
        for each in messages:
            if isinstance(each.offset, int) and not self._has_warned:
                if each.offset < self._last.get(each.partition, 0):
                    text = "%s:%d: the offsets of %s go back; if joined dumps overlap, their events count twice"
                    logger.warning(text, name, each.line, quoted(each.partition))
                    self._has_warned = True
                self._last[each.partition] = each.offset


def read_kcat(log: InputFile) -> Iterator[Chunk]:
    settings, keyed = log.settings, log.settings.kafka.sharding == "by_key"
    decoders = {False: JsonDecoder(settings), True: JsonDecoder(for_native_records(settings))}
    unseen = UnseenFields(settings.input.fields)

    def record_of(message: _DumpLine) -> Any:
        try:
            if keyed:
                name_of(message.board, "the key")
            if isinstance(message.payload, str):
                return load_record(message.payload.encode(errors="surrogateescape"), settings.limits)
            return message.payload
        except BadEventError as error:
            return BadEventError(error.cause, str(error))

    def decode(messages: list[_DumpLine], *, native: bool) -> Decoded:
        """Only the native messages, or only the others."""
        own = {at: each for at, each in enumerate(messages) if each.is_native == native}
        times = np.array([each.time for each in own.values()], dtype=np.int64)
        boards = [each.board for each in own.values()] if keyed else None
        records = list(map(record_of, own.values()))
        if not native and any(each.partition for each in own.values()):
            if not unseen.has_looked:
                warn_if_changes(log.name, records, settings)
            unseen.look(partial(_occurs, list(map(row_in, records)) if settings.input.envelope else records))
        decoded = decoders[native].decode_objects(records, times.copy, boards).of_records(list(own))
        marked = np.array([own[at].continues for at in decoded.indices.tolist()], dtype=bool)
        events = decoded.batch.events.with_optional(continues=decoded.batch.events.continues | marked)
        return replace(decoded, batch=replace(decoded.batch, events=events))

    # Escaping can make a payload six times as long.
    blocks = whole_lines(log.expansion.counting_lines(log.blocks), 6 * log.settings.limits.record_size + 10_000)
    batches = _without_remarks(log, numbered_lines(blocks))
    tombstones = 0
    partitions: set[str] = set()
    offsets = _Offsets()
    for lines, raws in _merged_by_time(log, batches) if log.is_file else batches:
        kept = [message for message in map(_dump_line, lines, raws) if message.payload is not None]
        tombstones += len(raws) - len(kept)
        if not log.is_file and len(partitions) < 2:
            partitions.update(each.partition for each in kept if each.partition)
            if len(partitions) > 1 and not keyed:
                logger.warning("%s: partitions are read as they arrive; only a file is merged by time", log.name)
        offsets.check(log.name, kept)
        if kept:
            decoded = Decoded.merged([decode(kept, native=False), decode(kept, native=True)])
            yield Chunk(log.name, tuple(each.raw for each in kept), [each.line for each in kept], decoded)
    unseen.warn(log.name)
    if tombstones:
        logger.info("%s: skipped %s", log.name, counted(tombstones, "tombstone"))


def _without_remarks(log: InputFile, batches: Iterable[NumberedRecords]) -> Iterator[NumberedRecords]:
    """Lines that start with % are kcat's own."""
    for lines, records in batches:
        kept = [(line, raw) for line, raw in zip(lines, records, strict=True) if not raw.startswith(b"% ")]
        log.expansion.passed_over(len(records) - len(kept))
        yield NumberedRecords([line for line, _ in kept], [raw for _, raw in kept])


def _occurs(payloads: Iterable[object], field: str) -> bool:
    return any(isinstance(each, dict) and lookup(each, field) is not None for each in payloads)


def _dump_line(line: int, raw: bytes) -> _DumpLine:
    try:
        envelope = msgspec.convert(_with_any_bytes(raw), _Envelope, strict=False)
    except BadEventError as error:
        return _DumpLine(line, raw, BadEventError(error.cause, str(error)))
    except UnicodeError:
        return _DumpLine(line, raw, BadEventError("encoding", "not valid UTF-8"))
    except msgspec.ValidationError as error:
        return _DumpLine(line, raw, BadEventError("form", f"not a record as kcat -J writes it: {error}"))
    if envelope.payload_error is not None:
        reason = quoted(envelope.payload_error)
        return _DumpLine(line, raw, BadEventError("schema", f"kcat could not decode it: {reason}"))
    key, ts, headers = envelope.key, envelope.ts, envelope.headers or ()
    partition = f"{envelope.topic} [{envelope.partition}]"
    time = ts if ts is not None and 0 <= ts <= LATEST and envelope.tstype != "unknown" else NO_TIME
    board = key if isinstance(key, str) and key.strip() else DEFAULT_BOARD
    is_native, continues = _NATIVE_HEADER in headers, _CONTINUES_HEADER in headers
    return _DumpLine(line, raw, envelope.payload, partition, envelope.offset, time, board, is_native, continues)


def _with_any_bytes(raw: bytes) -> Any:
    """kcat copies binary keys and headers as they are, and the payload beside them may be sound."""
    try:
        return decode_json(raw)
    except BadEventError as error:
        if error.cause == "encoding":
            with suppress(BadEventError, RecursionError):
                # In Latin-1 any byte is a character, so this refuses just what is not JSON.
                decode_json(raw.decode("latin-1"))
                return json.loads(raw.decode(errors="surrogateescape"))
        raise


def _merged_by_time(log: InputFile, batches: Iterable[NumberedRecords]) -> Iterator[NumberedRecords]:
    """kcat prints long runs of one partition, which would wreck a time window and look like drift."""
    reached: dict[str, int] = {}

    def keyed(line: int, raw: bytes) -> tuple[int, int, bytes]:
        message = _dump_line(line, raw)
        if message.partition is None:
            log.expansion.passed_over(1)
            return NO_TIME, line, raw
        # The latest time so far, so that each partition keeps its own order.
        reached[message.partition] = max(reached.get(message.partition, NO_TIME), message.time)
        return reached[message.partition], line, raw

    with scratch_database(log.name) as database:
        database.execute("CREATE TABLE records (time, line, raw)")
        for batch in batches:
            database.executemany("INSERT INTO records VALUES (?, ?, ?)", map(keyed, *batch))
        rows = database.execute("SELECT line, raw FROM records ORDER BY time, line")
        while some := rows.fetchmany(_RECORDS_PER_CHUNK):
            yield NumberedRecords([line for line, _ in some], [raw for _, raw in some])
