"""JSON Lines, a JSON array of events, events that each span several lines, or a document with events inside it."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from streamer.advisory import advisory
from streamer.config.settings import LimitSettings
from streamer.decode.json_values import load_record
from streamer.decode.layouts import Record, lookup
from streamer.decode.packed import Packed
from streamer.decode.records import JsonFields, JsonTable
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk, Part
from streamer.files.detect.plan import ReadingPlan, plan_for
from streamer.files.detect.sample import Sample
from streamer.files.formats import json_documents
from streamer.files.formats.json_elements import Cutter, PathCutter, first_document
from streamer.files.formats.unseen_fields import UnseenFields
from streamer.files.input_file import InputFile
from streamer.files.opening.sources import peeked
from streamer.files.opening.text_blocks import count_lines, has_lone_return
from streamer.files.tables.parts import Head, decode_parts, head_of
from streamer.text import counted, quoted

logger = logging.getLogger(__name__)

_SEVERAL = re.compile(rb"\}[ \t]*[\r\n]\s*\{")
_LONGEST_LOOK, _MOST_SEARCHED = 1 << 20, 20

Numbered = tuple[Sequence[int], Sequence[bytes]]


def read_json(log: InputFile, *, by_lines: bool = False) -> Iterator[Chunk]:
    path = log.settings.input.records
    head = peeked(log.blocks, lambda head: bool(_SEVERAL.search(head)) or (not log.is_file and _starts_whole(head)))
    log = replace(log, blocks=chain([head], log.blocks))
    if path is None and (lone := _lone_document(head)) and not json_documents.is_an_event(log, lone[0]):
        if json_documents.is_a_table(lone[0], is_whole=lone[1]):
            return json_documents.read_table_document(log)
        path = json_documents.path_of_records(log, lone[0], may_go_on=lone[1] and not log.is_file)
    if path:
        place = (*filter(None, path.split(".")), "*")
        return _decode(log, _elements(log, path), f"JSON (the records at {quoted(path)})", "element", place)
    if by_lines and not (log.settings.input.format == "auto" and _is_one_run(head)):
        return _decode(log, numbered_lines(log.line_blocks()), "JSON Lines", None)
    return _decode(log, _elements(log, None), "JSON", "element", ("*",) * head.lstrip().startswith(b"["))


def _starts_whole(head: bytes) -> bool:
    """Whether enough of a pipe has come. A line that ends inside an object may be a damaged record."""
    with suppress(BadEventError):
        return bool(head.strip()) and (not head.lstrip().startswith(b"{") or first_document(head)[1] is not None)
    return True


def _is_one_run(head: bytes) -> bool:
    """Whether objects follow each other with no line ends, as Kinesis Firehose writes them."""
    start = head[:_LONGEST_LOOK].strip()
    if start.startswith(b"{") and b"\n" not in start and b"\r" not in start:
        with suppress(BadEventError):
            return (first_document(start)[1] or b"").lstrip(b" ,").startswith(b"{")
    return False


def _lone_document(head: bytes) -> tuple[Record, bool] | None:
    """The object that a file starts with, unless more follows it; and whether that is all of it."""
    start = head.lstrip()[:_LONGEST_LOOK]
    if start.startswith(b"{") and not _SEVERAL.search(start):
        with suppress(BadEventError):
            document, rest = first_document(start)
            if not (rest or b"").strip(b" \t\r\n\x1a"):
                return document, rest is not None
    return None


def _decode(
    log: InputFile, batches: Iterator[Numbered], kind: str, unit: str | None, place: tuple[str, ...] = ()
) -> Iterator[Chunk]:
    """`place` is the path of each record in its document."""
    sample_of = partial(_sample, log, unit or "line")
    head, batches = head_of(log, batches, lambda batch: zip(*batch, strict=True), sample_of)
    plan = plan_for(sample_of(head), log.settings)
    if not plan.reading.accepted and plan.sample.records:
        _warn_of_records(log, ((place, record) for record in plan.sample.records[:_MOST_SEARCHED]))
    fields = JsonFields(plan.sample.parser(plan.settings), plan.fields)
    parts = (
        Part(JsonTable(records, fields), records, lines) for lines, records in _checking_fields(log, plan, batches)
    )
    return decode_parts(log, plan, kind, parts, unit)


def _sample(log: InputFile, unit: str, head: Head) -> Sample:
    loaded = [(number, record) for number, raw in head if (record := _loaded(raw, log.settings.limits)) is not None]
    return json_documents.sample_of(log, [record for _, record in loaded], [number for number, _ in loaded], unit)


def _loaded(raw: bytes, limits: LimitSettings) -> Record | None:
    with suppress(BadEventError):
        return record if isinstance(record := load_record(raw, limits), dict) else None
    return None


def _checking_fields(log: InputFile, plan: ReadingPlan, batches: Iterable[Numbered]) -> Iterator[Numbered]:
    unseen = UnseenFields(plan.settings.input.fields)
    for lines, records in batches:
        unseen.look(partial(_occurs, records, log.settings.limits))
        yield lines, records
    unseen.warn(log.name)


def _occurs(records: Sequence[bytes], limits: LimitSettings, field: str) -> bool:
    keys = [key for key in field.split(".") if key.isascii() and key.isidentifier()]
    if not all(key.encode() in Packed.of(records).data for key in keys):
        return False
    return any(lookup(_loaded(raw, limits) or {}, field) is not None for raw in records)


def numbered_lines(blocks: Iterable[bytes]) -> Iterator[Numbered]:
    """Without the blank ones."""
    first = 1
    for block in blocks:
        if block.isspace():
            first += count_lines(block)
            continue
        records: Sequence[bytes] = _plain_lines(block) or block.splitlines(keepends=True)
        lines: Sequence[int] = range(first, first + len(records))
        first += len(records)
        if not isinstance(records, Packed):
            lines = [line for line, record in zip(lines, records, strict=True) if not record.isspace()]
            records = [record for record in records if not record.isspace()]
        if records:
            yield lines, records


def _plain_lines(block: bytes) -> Packed | None:
    """None unless every line ends in a line feed and starts with something other than space."""
    if not block.endswith(b"\n") or has_lone_return(block):
        return None
    characters = np.frombuffer(block, dtype=np.uint8)
    ends = np.flatnonzero(characters == ord("\n")) + 1
    return Packed(block, ends) if characters[np.append(0, ends[:-1])].min() > ord(" ") else None


def _elements(log: InputFile, path: str | None) -> Iterator[Numbered]:
    longest, count = log.settings.limits.record_size, 0
    cutter: Cutter | PathCutter | None = PathCutter(longest, path) if path else None
    for block in log.expansion.counting_lines(log.blocks):
        if block if cutter else block.strip():
            cutter = cutter or Cutter(longest, in_array=block.lstrip().startswith(b"["))
            if elements := cutter.records(block):
                yield range(count + 1, count + len(elements) + 1), elements
                count += len(elements)
    if cutter and cutter.rest.removesuffix(b"\x1a"):
        yield [count + 1], [cutter.rest]
    if cutter and cutter.depth:
        raise StreamerError(
            f"{log.name}: the JSON is cut short, or has an unmatched quote or bracket, in element {count + 1:,}"
        )
    if isinstance(cutter, PathCutter) and log.settings.input.records is None:
        # The path was chosen from the start of the document alone.
        passed = ((place, _start_of(text)) for place, texts in cutter.passed.items() for text in texts)
        _warn_of_records(log, passed)
    if isinstance(cutter, PathCutter) and cutter.documents_without:
        if not count:
            raise StreamerError(f"{log.name} has no list at {quoted(path)}, which input.records names")
        lacking = counted(cutter.documents_without, "document")
        logger.warning("%s: left out %s with no list at %s", log.name, lacking, quoted(path))


def _start_of(text: bytes) -> object:
    with suppress(BadEventError):
        return first_document(text)[0]
    return None


@advisory("other lists of records")
def _warn_of_records(log: InputFile, values: Iterable[tuple[tuple[str, ...], object]]) -> None:
    if paths := json_documents.readable_paths(log, values):
        logger.warning("%s: left out the records at %s; %s", log.name, quoted(paths), json_documents.HOW_TO_CHOOSE)
