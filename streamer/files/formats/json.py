"""JSON Lines, a JSON array of events, events that each span several lines, or a document with events inside it."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain

from streamer.advisory import advisory
from streamer.config.settings import Settings
from streamer.decode.debezium import row_in, warn_if_changes
from streamer.decode.json_values import load_record
from streamer.decode.layouts import Record, lookup
from streamer.decode.packed import Packed
from streamer.decode.records import JsonFields, JsonTable
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk, Part
from streamer.files.detect.plan import ReadingPlan, plan_for
from streamer.files.detect.sample import Sample
from streamer.files.formats import json_documents
from streamer.files.formats.json_elements import Cutter, Document, PathCutter, first_document
from streamer.files.formats.unseen_fields import UnseenFields
from streamer.files.input_file import InputFile
from streamer.files.opening.sources import peeked
from streamer.files.opening.text_blocks import NumberedRecords, numbered_lines
from streamer.files.tables.parts import Head, decode_parts, head_of
from streamer.text import counted, quoted

logger = logging.getLogger(__name__)

_SEVERAL = re.compile(rb"\}[ \t]*[\r\n]\s*\{")
_LONGEST_LOOK, _MOST_SEARCHED = 1 << 20, 20


def read_json(log: InputFile, *, by_lines: bool = False) -> Iterator[Chunk]:
    path = log.settings.input.records
    head = peeked(log.blocks, lambda head: bool(_SEVERAL.search(head)) or (not log.is_file and _starts_whole(head)))
    log = replace(log, blocks=chain([head], log.blocks))
    lone = _lone_document(head) if path is None and not log.settings.input.envelope else None
    if lone and not json_documents.is_an_event(log, lone.value):
        is_whole = lone.rest is not None
        if json_documents.is_a_table(lone.value, is_whole=is_whole):
            return json_documents.read_table_document(log)
        path = json_documents.path_of_records(log, lone.value, may_go_on=is_whole and not log.is_file)
    if path:
        place = (*filter(None, path.split(".")), "*")
        return _decode(log, _elements(log, path), f"JSON (the records at {quoted(path)})", "element", place)
    if by_lines and not (log.settings.input.format == "auto" and _is_one_run(head)):
        return _decode(log, numbered_lines(log.line_blocks()), "JSON Lines", None)
    return _decode(log, _elements(log, None), "JSON", "element", ("*",) if head.lstrip().startswith(b"[") else ())


def _starts_whole(head: bytes) -> bool:
    """Whether enough of a pipe has come. A line that ends inside an object may be a damaged record."""
    with suppress(BadEventError):
        return bool(head.strip()) and (not head.lstrip().startswith(b"{") or first_document(head).rest is not None)
    return True


def _is_one_run(head: bytes) -> bool:
    """Whether objects follow each other with no line ends, as Kinesis Firehose writes them."""
    start = head[:_LONGEST_LOOK].strip()
    if start.startswith(b"{") and b"\n" not in start and b"\r" not in start:
        with suppress(BadEventError):
            return (first_document(start).rest or b"").lstrip(b" ,").startswith(b"{")
    return False


def _lone_document(head: bytes) -> Document | None:
    """The object that a file starts with, unless more follows it."""
    start = head.lstrip()[:_LONGEST_LOOK]
    if start.startswith(b"{") and not _SEVERAL.search(start):
        with suppress(BadEventError):
            document = first_document(start)
            if not (document.rest or b"").strip(b" \t\r\n\x1a"):
                return document
    return None


def _decode(
    log: InputFile, batches: Iterator[NumberedRecords], kind: str, unit: str | None, place: tuple[str, ...] = ()
) -> Iterator[Chunk]:
    """`place` is the path of each record in its document."""
    sample_of = partial(_sample, log, unit or "line")
    head, batches = head_of(log, batches, lambda batch: zip(*batch, strict=True), sample_of)
    sample = sample_of(head)
    if (
        warn_if_changes(log.name, sample.records[:_MOST_SEARCHED], log.settings)
        and not log.settings.input.fields.given()
    ):
        # A guess would offer the columns of the new row.
        raise StreamerError(f"{log.name} needs input.envelope")
    plan = plan_for(sample, log.settings)
    if not plan.reading.accepted and plan.sample.records:
        _warn_of_records(log, ((place, record) for record in plan.sample.records[:_MOST_SEARCHED]))
    fields = JsonFields(plan.sample.parser(plan.settings), plan.fields)
    parts = (
        Part(JsonTable(records, fields), records, lines) for lines, records in _checking_fields(log, plan, batches)
    )
    return decode_parts(log, plan, kind, parts, unit)


def _sample(log: InputFile, unit: str, head: Head) -> Sample:
    loaded = {number: _loaded(raw, log.settings) for number, raw in head}
    records = {number: record for number, record in loaded.items() if record is not None}
    return json_documents.sample_of(log, list(records.values()), list(records), unit)


def _loaded(raw: bytes, settings: Settings) -> Record | None:
    with suppress(BadEventError):
        record = load_record(raw, settings.limits)
        if settings.input.envelope:
            return row_in(record)
        return record if isinstance(record, dict) else None
    return None


def _checking_fields(
    log: InputFile, plan: ReadingPlan, batches: Iterable[NumberedRecords]
) -> Iterator[NumberedRecords]:
    unseen = UnseenFields(plan.settings.input.fields)
    for batch in batches:
        unseen.look(partial(_occurs, batch.records, log.settings))
        yield batch
    unseen.warn(log.name)


def _occurs(records: Sequence[bytes], settings: Settings, field: str) -> bool:
    keys = [key for key in field.split(".") if key.isascii() and key.isidentifier()]
    if not all(key.encode() in Packed.of(records).data for key in keys):
        return False
    return any(lookup(_loaded(raw, settings) or {}, field) is not None for raw in records)


def _elements(log: InputFile, path: str | None) -> Iterator[NumberedRecords]:
    longest, count = log.settings.limits.record_size, 0
    cutter: Cutter | PathCutter | None = PathCutter(longest, path) if path else None
    for block in log.expansion.counting_lines(log.blocks):
        if not cutter and block.strip():
            cutter = Cutter(longest, in_array=block.lstrip().startswith(b"["))
        elements = cutter.records(block) if cutter and block else []
        if elements:
            yield NumberedRecords(range(count + 1, count + len(elements) + 1), elements)
            count += len(elements)
    if cutter and cutter.rest.removesuffix(b"\x1a"):
        yield NumberedRecords([count + 1], [cutter.rest])
    if cutter and cutter.depth:
        raise StreamerError(
            f"{log.name}: the JSON is cut short, or has an unmatched quote or bracket, in element {count + 1:,}"
        )
    if isinstance(cutter, PathCutter) and log.settings.input.records is None:
        # The path was chosen from the start of the document alone, and other records may have come later.
        passed = ((place, _start_of(text)) for place, texts in cutter.passed.items() for text in texts)
        _warn_of_records(log, passed)
    if isinstance(cutter, PathCutter) and cutter.documents_without:
        if not count:
            raise StreamerError(f"{log.name} has no list at {quoted(path)}, which input.records names")
        lacking = counted(cutter.documents_without, "document")
        logger.warning("%s: left out %s with no list at %s", log.name, lacking, quoted(path))


def _start_of(text: bytes) -> object:
    with suppress(BadEventError):
        return first_document(text).value
    return None


@advisory("other lists of records")
def _warn_of_records(log: InputFile, values: Iterable[tuple[tuple[str, ...], object]]) -> None:
    paths = json_documents.readable_paths(log, values)
    if paths:
        logger.warning("%s: left out the records at %s; %s", log.name, quoted(paths), json_documents.HOW_TO_CHOOSE)
