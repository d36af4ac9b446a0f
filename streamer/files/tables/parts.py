"""From the parts of any file with columns to events: its sample, its plan, and how it spells dates and numbers."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from streamer.config.load import with_flags
from streamer.decode.cells import NOT_PLAIN
from streamer.decode.columns import ALL, RecordTable, Table, where_present
from streamer.decode.decoder import Decoder
from streamer.decode.layouts import Record, contest_fields, lookup
from streamer.decode.times import AmbiguousDateError, parse_time, proved_date_order
from streamer.decode.values import ambiguous_mark, proved_decimal_mark
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import AsJson, Chunk, Part, place
from streamer.files.detect import wording
from streamer.files.detect.plan import ReadingPlan, plan_for
from streamer.files.detect.sample import SAMPLE_RECORDS, Sample
from streamer.files.input_file import InputFile
from streamer.files.stream.lookahead import again
from streamer.files.tables.contests import read_contests
from streamer.files.tables.long_contests import refusing_long_contests
from streamer.text import quoted

logger = logging.getLogger(__name__)

T = TypeVar("T")
Head = list[tuple[int, bytes]]

_SAMPLE_BYTES, _FEWEST_SAMPLED = 300_000, 110
_MOST_WAITING_BYTES = 16_000_000
_ROWS_PER_PART = 16_384
_ISO_DATE = re.compile(r"\d{4}-")


def head_of(
    log: InputFile,
    batches: Iterator[T],
    texts: Callable[[T], Iterable[tuple[int, bytes]]],
    sample_of: Callable[[Head], Sample],
) -> tuple[Head, Iterator[T]]:
    """The first lines or records with their numbers, and all the batches again.

    From a file they are the same however it is cut into batches. A pipe is waited for only while it is unclear.
    """
    held: list[T] = []
    head: Head = []
    size = 0
    try:
        for batch in batches:
            held.append(batch)
            for each in texts(batch):
                head.append(each)
                size += len(each[1])
                if len(head) >= SAMPLE_RECORDS or (size >= _SAMPLE_BYTES and len(head) >= _FEWEST_SAMPLED):
                    return head, again(held, batches)
            if not log.is_file and _is_clear(log, head, sample_of):
                break
    except StreamerError as damage:
        if not head:
            raise
        return head, again(held, batches, damage)
    return head, again(held, batches)


def _is_clear(log: InputFile, head: Head, sample_of: Callable[[Head], Sample]) -> bool:
    try:
        plan = plan_for(sample_of(head), log.settings)
    except StreamerError:
        return False
    if (layout := plan.reading.layout) is None:
        return False
    # Until an H or a B comes, an A may mean away.
    return layout.form != "outcome" or set(map(str, plan.sample.filled(layout.fields[2]))) != {"A"}


def record_parts(records: Iterable[tuple[int, Record]]) -> Iterator[Part]:
    """For numbered rows that are Python's objects already."""
    rows = iter(records)
    while some := list(islice(rows, _ROWS_PER_PART)):
        table = RecordTable([record for _, record in some])
        yield Part(table, AsJson(table), [number for number, _ in some])


def decode_parts(
    log: InputFile,
    plan: ReadingPlan,
    kind: str,
    parts: Iterable[Part],
    unit: str | None = None,
    *,
    point_may_group: bool = False,
) -> Iterator[Chunk]:
    """`kind` names the format. `point_may_group` is for tables from places where 1.500 can be fifteen hundred."""
    sample = plan.sample
    roles = wording.roles(sample, plan.settings, plan.reading)
    how = f"{kind}, with {roles}" if roles else kind
    log.announcer.announce(log.name, how, wording.example(sample, plan.reading), plan.warnings())
    settled = with_decoders(log.name, plan, parts, unit, point_may_group=point_may_group)
    if contest_fields(plan.settings.input.fields):
        chunks = read_contests(log.name, refusing_long_contests(log.name, settled), unit, log.expansion.decoded)
    else:
        chunks = (_decoded(log, part, decoder, unit) for part, decoder in settled)
    is_strange = (
        bool(sample.records) and not plan.reading.accepted and set(plan.reading.rejected) <= {"form", "outcome"}
    )
    for chunk in chunks:
        is_strange = is_strange and not len(chunk.decoded.batch)
        yield chunk
        del chunk
    if is_strange and plan.reading.rejected:
        for line in plan.question().split("\n"):
            logger.warning("%s", line)


def _decoded(log: InputFile, part: Part, decoder: Decoder, unit: str | None) -> Chunk:
    chunk = part.decoded(log.name, decoder, unit)
    decoded = chunk.decoded
    # Blank rows and repeated headers are neither events nor rejections.
    log.expansion.passed_over(max(len(part.table) - len(decoded.batch) - len(decoded.faults) - len(decoded.skipped), 0))
    return chunk


@dataclass
class _Question:
    setting: str
    fields: Sequence[str]
    proof: Callable[[str], str | None]
    doubt: Callable[[str], str | None]
    first_doubt: tuple[int, str] | None = None

    def answer(self, part: Part, *, by_columns: bool) -> str | None:
        texts = (self._texts(part.table, field, by_columns) for field in self.fields)
        for row, cell in sorted(chain.from_iterable(texts)):
            if _ISO_DATE.match(cell):
                continue
            if proved := self.proof(cell):
                return proved
            if not self.first_doubt and (doubt := self.doubt(cell)):
                self.first_doubt = part.lines[row], doubt
        return None

    def _texts(self, table: Table, field: str, by_columns: bool) -> Iterator[tuple[int, str]]:
        """The cells that might matter, each with a row that has it."""
        if not by_columns:
            cells = [(row, _cell(table, row, field)) for row in range(len(table))]
        elif found := where_present(table, field, ALL):
            rows, column = np.arange(len(table))[found[0]], found[1]
            if self.setting == "input.date_order":
                odd = np.flatnonzero(column.times() == NOT_PLAIN)
                rows, column = rows[odd], column.take(odd)
            codes, values = column.distinct() if column.may_be_text else (rows[:0], [])
            cells = list(zip(rows[np.unique(codes, return_index=True)[1]].tolist(), values, strict=True))
        else:
            cells = []
        return ((row, cell) for row, cell in cells if isinstance(cell, str) and not cell.isdigit())


def _cell(table: Table, row: int, field: str) -> object:
    try:
        return lookup(record, field) if isinstance(record := table.record(row), dict) else None
    except BadEventError:
        return None


def with_decoders(
    source: str, plan: ReadingPlan, parts: Iterable[Part], unit: str | None, *, point_may_group: bool = False
) -> Iterator[tuple[Part, Decoder]]:
    """Each part with a decoder that can read it. Fails if the table leaves a doubt.

    One 15/01/2024 proves that the day comes first in all of its column. Rows with two readings wait for such proof.
    """
    settings = plan.settings
    decoder = Decoder(plan.sample.parser(settings))
    questions = _questions(plan, decoder, point_may_group=point_may_group)
    waiting: list[Part] = []
    for part in parts:
        for question in questions.copy():
            if answer := question.answer(part, by_columns=decoder.takes_columns(part.table)):
                questions.remove(question)
                settings = with_flags(settings, {question.setting: answer})
                decoder = Decoder(plan.sample.parser(settings))
        waiting.append(part)
        del part
        if not any(question.first_doubt for question in questions):
            yield from ((each, decoder) for each in again(waiting, iter(())))
        elif sum(each.table.size for each in waiting) > _MOST_WAITING_BYTES:
            break
    for question in questions:
        if question.first_doubt:
            raise StreamerError(f"{place(source, question.first_doubt[0], unit)}: {question.first_doubt[1]}")


def _questions(plan: ReadingPlan, decoder: Decoder, *, point_may_group: bool) -> list[_Question]:
    parser, contest, given = decoder.parser, contest_fields(plan.settings.input.fields), plan.settings.input
    numbers = [
        *filter(None, [parser.optional.get("weight")]),
        *([contest.value] if contest and contest.has_points else []),
    ]
    for layout in parser.layouts:
        numbers += layout.fields[2:] if layout.form in ("scores", "counts") else ()
        numbers += layout.groups[0] if layout.form in ("counts", "matrix", "item_points") else ()

    def number_doubt(cell: str) -> str | None:
        if (mark := ambiguous_mark(cell)) != "comma" and not (mark and point_may_group):
            return None
        return (
            f"the {mark} in {quoted(cell)} may mark decimals or thousands; "
            "--set input.decimal_mark=comma or input.decimal_mark=point"
        )

    questions = []
    # Other JSON records stand alone, as they do on Kafka.
    if not given.date_order and (plan.sample.table or contest) and "ts" in parser.optional:
        questions.append(_Question("input.date_order", [parser.optional["ts"]], proved_date_order, _date_doubt))
    if not given.decimal_mark and plan.sample.table:
        questions.append(_Question("input.decimal_mark", numbers, proved_decimal_mark, number_doubt))
    return questions


def _date_doubt(cell: str) -> str | None:
    try:
        parse_time(cell)
    except BadEventError as error:
        return str(error) if isinstance(error, AmbiguousDateError) else None
    return None
