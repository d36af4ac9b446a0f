"""From the rows of any table to events, learning from the table itself how it spells dates and numbers."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from streamer.decode.layouts import contest_fields, lookup
from streamer.decode.parser import EventParser
from streamer.decode.times import AmbiguousDateError, parse_time, proved_date_order
from streamer.decode.values import doubtful_mark, proved_decimal_mark
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk, Row, chunk_of, place
from streamer.files.contests import read_contests
from streamer.files.input_file import InputFile
from streamer.text import quoted

_MOST_WAITING_BYTES = 16_000_000
_ISO_DATE = re.compile(r"\d{4}-")


def decode_rows(
    log: InputFile,
    batches: Iterable[list[Row]],
    *,
    from_text: bool,
    point_may_group: bool = False,
    unit: str | None = None,
) -> Iterator[Chunk]:
    """`point_may_group` is for tables from places where 1.500 can be fifteen hundred."""
    settled = with_parsers(log, batches, from_text=from_text, point_may_group=point_may_group, unit=unit)
    if contest_fields(log.settings.input.fields):
        return read_contests(log, settled, unit)
    return (chunk_of(log.name, rows, parser.parse, unit) for rows, parser in settled)


@dataclass
class _Question:
    setting: str
    fields: list[str]
    proof: Callable[[str], str | None]
    doubt: Callable[[str], str | None]
    first_doubt: tuple[int, str] | None = None

    def answer(self, rows: list[Row]) -> str | None:
        for row in rows:
            if isinstance(row.record, BadEventError):
                continue
            for field in self.fields:
                cell = lookup(row.record, field)
                if not isinstance(cell, str) or cell.isdigit() or _ISO_DATE.match(cell):
                    continue
                if proved := self.proof(cell):
                    return proved
                if not self.first_doubt and (doubt := self.doubt(cell)):
                    self.first_doubt = row.line, doubt
        return None


def with_parsers(
    log: InputFile, batches: Iterable[list[Row]], *, from_text: bool, point_may_group: bool, unit: str | None
) -> Iterator[tuple[list[Row], EventParser]]:
    """Each batch with a parser that can read it. Fails if the table leaves a doubt.

    One 15/01/2024 proves that the day comes first in all of its column. Rows with two readings wait for such proof.
    """
    settings = log.settings
    parser = EventParser(settings, from_text=from_text)
    layouts = [layout for priority in parser.priorities for layout in priority]
    numbers = [parser.optional["weight"], *(f for each in layouts if each.form == "scores" for f in each.fields[2:])]

    def number_doubt(cell: str) -> str | None:
        mark = doubtful_mark(cell)
        if not from_text or not (mark == "comma" or (mark and point_may_group)):
            return None
        return (
            f"the {mark} in {quoted(cell)} may mark decimals or thousands; "
            "--set input.decimal_mark=comma or input.decimal_mark=point"
        )

    questions = [
        _Question("date_order", [parser.optional["ts"]], proved_date_order, _date_doubt),
        _Question("decimal_mark", numbers, proved_decimal_mark, number_doubt),
    ]
    questions = [each for each in questions if getattr(settings.input, each.setting) is None]
    waiting: list[list[Row]] = []
    waiting_bytes = 0
    for rows in batches:
        for question in questions.copy():
            if answer := question.answer(rows):
                questions.remove(question)
                settings = replace(settings, input=replace(settings.input, **{question.setting: answer}))  # type: ignore[arg-type]
                parser = EventParser(settings, from_text=from_text)
        waiting.append(rows)
        if not any(question.first_doubt for question in questions):
            yield from ((each, parser) for each in waiting)
            waiting, waiting_bytes = [], 0
        # Rows take several times their size in memory, and short ones more.
        elif (waiting_bytes := waiting_bytes + sum(len(row.raw) + 50 for row in rows)) > _MOST_WAITING_BYTES:
            break
    for question in questions:
        if question.first_doubt:
            raise StreamerError(f"{place(log.name, question.first_doubt[0], unit)}: {question.first_doubt[1]}")


def _date_doubt(cell: str) -> str | None:
    try:
        parse_time(cell)
    except BadEventError as error:
        return str(error) if isinstance(error, AmbiguousDateError) else None
    return None
