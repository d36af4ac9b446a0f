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
from streamer.decode.columns import RecordTable, SelectedRows, Table
from streamer.decode.decoder import Decoder
from streamer.decode.layouts import Record, contest_fields, lookup
from streamer.decode.times import AmbiguousDateError, parse_time, proved_date_order
from streamer.decode.values import ambiguous_mark, proved_decimal_mark
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk, Part, place
from streamer.files.detect import wording
from streamer.files.detect.plan import ReadingPlan, plan_for
from streamer.files.detect.sample import SAMPLE_RECORDS, Sample
from streamer.files.input_file import InputFile
from streamer.files.opening.expansion import Expansion
from streamer.files.stream.lookahead import again
from streamer.files.tables.contests import read_contests
from streamer.files.tables.long_contests import refusing_long_contests
from streamer.text import quoted

logger = logging.getLogger(__name__)

T = TypeVar("T")
Head = list[tuple[int, bytes]]
"""A file's first lines or records, each with its number."""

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

    A file gives the same head however it is cut into batches. A pipe is read only until its layout is clear.
    """
    held: list[T] = []
    head: Head = []
    size = 0
    try:
        for batch in batches:
            held.append(batch)
            for number, text in texts(batch):
                head.append((number, text))
                size += len(text)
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
    layout = plan.reading.layout
    if layout is None:
        return False
    # Until an H or a B comes, an A may mean away.
    return layout.form != "outcome" or set(map(str, plan.sample.filled(layout.fields[2]))) != {"A"}


def record_parts(records: Iterable[tuple[int, Record]]) -> Iterator[Part]:
    """For numbered rows that are Python's objects already."""
    rows = iter(records)
    while some := list(islice(rows, _ROWS_PER_PART)):
        yield Part.without_text(RecordTable([record for _, record in some]), [number for number, _ in some])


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
    seems_misread = (
        bool(sample.records) and not plan.reading.accepted and set(plan.reading.rejected) <= {"form", "outcome"}
    )
    for chunk in chunks_of(log.name, plan, parts, unit, log.expansion, point_may_group=point_may_group):
        seems_misread = seems_misread and not len(chunk.decoded.batch)
        yield chunk
        del chunk
    # A sample without events may be just a bad start, so the question waits until the whole file has given none.
    if seems_misread and plan.reading.rejected:
        for line in plan.question().split("\n"):
            logger.warning("%s", line)


def chunks_of(
    source: str, plan: ReadingPlan, parts: Iterable[Part], unit: str | None, expansion: Expansion, point_may_group: bool
) -> Iterator[Chunk]:
    """As `decode_parts`, without saying how the parts are read."""
    settled = _with_decoders(source, plan, parts, unit, point_may_group=point_may_group)
    if contest_fields(plan.settings.input.fields):
        return read_contests(source, refusing_long_contests(source, settled), unit, expansion.decoded)
    return (_decoded(source, part, decoder, unit, expansion) for part, decoder in settled)


def _decoded(source: str, part: Part, decoder: Decoder, unit: str | None, expansion: Expansion) -> Chunk:
    chunk = part.decoded(source, decoder, unit)
    decoded = chunk.decoded
    # Blank rows and repeated headers are neither events nor rejections.
    expansion.passed_over(max(len(part.table) - len(decoded.batch) - len(decoded.faults) - len(decoded.skipped), 0))
    return chunk


@dataclass
class _OpenSetting:
    """The order of dates or the decimal mark, while neither the settings nor any cell has shown it."""

    key: str
    fields: Sequence[str]
    proof: Callable[[str], str | None]
    """The setting's value, if a cell can be read in only one way."""
    ambiguity: Callable[[str], str | None]
    """An error message, if a cell can be read in two."""
    error: str | None = None
    """That of the first ambiguous cell."""
    error_line: int = 0

    def proved_by(self, part: Part, *, by_columns: bool) -> str | None:
        texts = (self._texts(part.table, field, by_columns) for field in self.fields)
        for row, cell in sorted(chain.from_iterable(texts)):
            if _ISO_DATE.match(cell):
                continue
            value = self.proof(cell)
            if value:
                return value
            if not self.error:
                self.error, self.error_line = self.ambiguity(cell), part.lines[row]
        return None

    def _texts(self, table: Table, field: str, by_columns: bool) -> Iterator[tuple[int, str]]:
        """The cells that might matter, each with a row that has it."""
        if by_columns:
            cells = self._distinct_cells(table, field)
        else:
            cells = [(row, _cell(table, row, field)) for row in range(len(table))]
        return ((row, cell) for row, cell in cells if isinstance(cell, str) and not cell.isdigit())

    def _distinct_cells(self, table: Table, field: str) -> list[tuple[int, object]]:
        selected = SelectedRows(table)
        rows = np.flatnonzero(selected.present(field))
        column = selected.column(field) if len(rows) else None
        if column is None or not column.may_be_text:
            return []
        if self.key == "input.date_order":
            unusual = np.flatnonzero(column.times() == NOT_PLAIN)
            rows, column = rows[unusual], column.take(unusual)
        codes, values = column.distinct()
        _, firsts = np.unique(codes, return_index=True)
        return list(zip(rows[firsts].tolist(), values, strict=True))


def _cell(table: Table, row: int, field: str) -> object:
    try:
        record = table.record(row)
        return lookup(record, field) if isinstance(record, dict) else None
    except BadEventError:
        return None


def _with_decoders(
    source: str, plan: ReadingPlan, parts: Iterable[Part], unit: str | None, *, point_may_group: bool
) -> Iterator[tuple[Part, Decoder]]:
    """Each part with a decoder that can read it. Fails if a date or a number stays ambiguous.

    One 15/01/2024 proves that the day comes first in all of its column. Rows with two readings wait for such proof.
    """
    settings = plan.settings
    decoder = Decoder(plan.sample.parser(settings))
    open_settings = _open_settings(plan, decoder, point_may_group=point_may_group)
    waiting: list[Part] = []
    for part in parts:
        for setting in open_settings.copy():
            value = setting.proved_by(part, by_columns=decoder.takes_columns(part.table))
            if value:
                open_settings.remove(setting)
                settings = with_flags(settings, {setting.key: value})
                decoder = Decoder(plan.sample.parser(settings))
        waiting.append(part)
        del part
        if not any(setting.error for setting in open_settings):
            yield from ((each, decoder) for each in again(waiting))
        elif sum(each.table.size for each in waiting) > _MOST_WAITING_BYTES:
            break
    for setting in open_settings:
        if setting.error:
            raise StreamerError(f"{place(source, setting.error_line, unit)}: {setting.error}")


def _open_settings(plan: ReadingPlan, decoder: Decoder, *, point_may_group: bool) -> list[_OpenSetting]:
    parser, contest, given = decoder.parser, decoder.parser.contest, plan.settings.input
    numbers = [parser.optional["weight"]] if "weight" in parser.optional else []
    if contest and contest.has_points:
        numbers.append(contest.value)
    for layout in parser.layouts:
        if layout.form in ("scores", "counts"):
            numbers += layout.fields[2:]
        if layout.form in ("counts", "matrix", "item_points"):
            numbers += layout.groups[0]

    def number_ambiguity(cell: str) -> str | None:
        mark = ambiguous_mark(cell)
        if not mark or (mark != "comma" and not point_may_group):
            return None
        return (
            f"the {mark} in {quoted(cell)} may mark decimals or thousands; "
            "--set input.decimal_mark=comma or input.decimal_mark=point"
        )

    open_settings = []
    # One JSON record proves nothing about another, as on Kafka, unless they are the rows of contests.
    if not given.date_order and (plan.sample.table or contest) and "ts" in parser.optional:
        open_settings.append(
            _OpenSetting("input.date_order", [parser.optional["ts"]], proved_date_order, _date_ambiguity)
        )
    if not given.decimal_mark and plan.sample.table:
        open_settings.append(_OpenSetting("input.decimal_mark", numbers, proved_decimal_mark, number_ambiguity))
    return open_settings


def _date_ambiguity(cell: str) -> str | None:
    try:
        parse_time(cell)
    except BadEventError as error:
        return str(error) if isinstance(error, AmbiguousDateError) else None
    return None
