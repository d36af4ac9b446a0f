"""A dump of a topic, as `kcat -J` writes it."""

import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamer.advisory import advisory
from streamer.decode.debezium import row_in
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

    @property
    def source(self) -> str:
        return f"{self.topic} [{self.partition}]"

    @property
    def is_native(self) -> bool:
        return _NATIVE_HEADER in (self.headers or ())

    @property
    def continues(self) -> bool:
        return _CONTINUES_HEADER in (self.headers or ())

    @property
    def board(self) -> str:
        return self.key if isinstance(self.key, str) and self.key.strip() else DEFAULT_BOARD

    @property
    def time(self) -> int:
        return self.ts if self.ts is not None and 0 <= self.ts <= LATEST and self.tstype != "unknown" else NO_TIME


class _DumpLine(NamedTuple):
    number: int
    raw: bytes
    envelope: _Envelope | BadEventError

    @property
    def is_tombstone(self) -> bool:
        return isinstance(self.envelope, _Envelope) and self.envelope.payload is None


class _Offsets:
    """Within a partition they only rise, unless one dump was added to another."""

    def __init__(self) -> None:
        self._last: dict[str, int] = {}
        self._has_warned = False

    @advisory("the offsets")
    def check(self, name: str, lines: Iterable[_DumpLine]) -> None:
        if self._has_warned:
            return
        for line, _, each in lines:
            if isinstance(each, _Envelope) and isinstance(each.offset, int):
                source = each.source
                if each.offset < self._last.get(source, 0):
                    text = "%s:%d: the offsets of %s go back; if joined dumps overlap, their events count twice"
                    logger.warning(text, name, line, quoted(source))
                    self._has_warned = True
                    return
                self._last[source] = each.offset


def read_kcat(log: InputFile) -> Iterator[Chunk]:
    settings, keyed = log.settings, log.settings.kafka.sharding == "by_key"
    decoders = {False: JsonDecoder(settings), True: JsonDecoder(for_native_records(settings))}
    unseen = UnseenFields(settings.input.fields)

    def payload_of(envelope: _Envelope) -> Any:
        try:
            if keyed:
                name_of(envelope.board, "the key")
            if isinstance(envelope.payload, str):
                return load_record(envelope.payload.encode(errors="surrogateescape"), settings.limits)
            return envelope.payload
        except BadEventError as error:
            return BadEventError(error.cause, str(error))

    def decode(envelopes: Sequence[_Envelope | BadEventError]) -> Decoded:
        parts = []
        for is_native, decoder in decoders.items():
            own = {
                at: each
                for at, each in enumerate(envelopes)
                if isinstance(each, _Envelope) and each.is_native == is_native
            }
            times = np.array([each.time for each in own.values()], dtype=np.int64)
            boards = [each.board for each in own.values()] if keyed else None
            payloads = list(map(payload_of, own.values()))
            if payloads and not is_native:
                unseen.look(partial(_occurs, list(map(row_in, payloads)) if settings.input.envelope else payloads))
            part = decoder.decode_objects(payloads, times.copy, boards).of_records(list(own))
            marked = np.array([own[at].continues for at in part.indices.tolist()], dtype=bool)
            events = part.batch.events.with_optional(continues=part.batch.events.continues | marked)
            parts.append(replace(part, batch=replace(part.batch, events=events)))
        faults = [(at, each) for at, each in enumerate(envelopes) if isinstance(each, BadEventError)]
        return Decoded.merged([*parts, replace(parts[0].take(parts[0].indices[:0]), faults=faults)])

    # Escaping can make a payload six times as long.
    blocks = whole_lines(log.expansion.counting_lines(log.blocks), 6 * log.settings.limits.record_size + 10_000)
    batches = _without_remarks(log, numbered_lines(blocks))
    tombstones = 0
    partitions: set[str] = set()
    offsets = _Offsets()
    for lines, records in _merged_by_time(log, batches) if log.is_file else batches:
        opened = list(map(_DumpLine, lines, records, map(_open, records)))
        kept = [line for line in opened if not line.is_tombstone]
        tombstones += len(opened) - len(kept)
        if not log.is_file and len(partitions) < 2:
            partitions.update(line.envelope.source for line in kept if isinstance(line.envelope, _Envelope))
            if len(partitions) > 1 and not keyed:
                logger.warning("%s: partitions are read as they arrive; only a file is merged by time", log.name)
        offsets.check(log.name, kept)
        if kept:
            numbers, raws, envelopes = zip(*kept, strict=True)
            yield Chunk(log.name, raws, numbers, decode(envelopes))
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


def _open(raw: bytes) -> _Envelope | BadEventError:
    try:
        envelope = msgspec.convert(_with_any_bytes(raw), _Envelope, strict=False)
    except BadEventError as error:
        return BadEventError(error.cause, str(error))
    except UnicodeError:
        return BadEventError("encoding", "not valid UTF-8")
    except msgspec.ValidationError as error:
        return BadEventError("form", f"not a record as kcat -J writes it: {error}")
    if envelope.payload_error is not None:
        return BadEventError("schema", f"kcat could not decode it: {quoted(envelope.payload_error)}")
    return envelope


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
        envelope = _open(raw)
        if isinstance(envelope, BadEventError):
            log.expansion.passed_over(1)
            return NO_TIME, line, raw
        # The latest time so far, so that each partition keeps its own order.
        partition = envelope.source
        reached[partition] = max(reached.get(partition, NO_TIME), envelope.time)
        return reached[partition], line, raw

    with scratch_database(log.name) as database:
        database.execute("CREATE TABLE records (time, line, raw)")
        for batch in batches:
            database.executemany("INSERT INTO records VALUES (?, ?, ?)", map(keyed, *batch))
        rows = database.execute("SELECT line, raw FROM records ORDER BY time, line")
        while some := rows.fetchmany(_RECORDS_PER_CHUNK):
            yield NumberedRecords([line for line, _ in some], [raw for _, raw in some])
