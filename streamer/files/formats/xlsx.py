"""Excel workbooks, a row at a time, so that empty cells take no memory."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import date, time, timedelta
from itertools import chain, islice
from typing import Any

from streamer.decode.columns import whole_if_it_is
from streamer.decode.layouts import Record
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk
from streamer.files.detect.plan import HintError, ReadingPlan, plan_for
from streamer.files.detect.sample import SAMPLE_RECORDS, Sample
from streamer.files.formats.header import Header, find_header
from streamer.files.input_file import InputFile
from streamer.files.tables.parts import decode_parts, record_parts
from streamer.text import quoted

logger = logging.getLogger(__name__)

_LAST_ROW, _ROWS_A_STEP = 1_048_576, 200

_NumberedRows = Iterator[tuple[int, list[Any]]]


def read_xlsx(log: InputFile) -> Iterator[Chunk]:
    import openpyxl

    with log.on_disk() as path, path.open("rb") as file:
        with _reporting_damage(log.name):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            wanted = log.settings.input.sheet
            if wanted:
                sheets = [sheet for sheet in book.worksheets if sheet.title.casefold() == wanted.casefold()]
                if not sheets:
                    raise StreamerError(f"{log.name} has no sheet {quoted(wanted)}; it has {quoted(book.sheetnames)}")
            yield from _first_that_can_be_read(log, sheets)


def _first_that_can_be_read(log: InputFile, sheets: Sequence[Any]) -> Iterator[Chunk]:
    refusals = []
    for at, sheet in enumerate(sheets):
        rows = _rows(log, sheet)
        top = list(islice(rows, SAMPLE_RECORDS))
        if not top:
            continue
        header = find_header([["" if cell is None else str(cell) for cell in cells] for _, cells in top], log.settings)
        try:
            plan = _plan(log, sheet.title if len(sheets) > 1 else None, header, top)
        except StreamerError as refusal:
            refusals.append(refusal)
            continue
        kind = f"sheet {quoted(sheet.title)} of a workbook{header.remark(header.first)}"
        records = _records(header, chain(top[header.end :], rows), plan.fields)
        yield from decode_parts(log, plan, kind, record_parts(records), "row")
        others = [each.title for each in sheets[at + 1 :] if next(_rows(log, each), None)]
        if others:
            logger.warning(
                "%s: only one sheet is read; choose another of %s with input.sheet", log.name, quoted(others)
            )
        return
    if refusals:
        raise max(refusals, key=lambda refusal: isinstance(refusal, HintError))
    logger.warning("%s is empty", log.name)


def _plan(log: InputFile, title: str | None, header: Header, top: list[tuple[int, list[Any]]]) -> ReadingPlan:
    records = dict(_records(header, iter(top[header.end :]), header.columns.keys))
    source = f"{log.name}, sheet {quoted(title)}" if title else log.name
    return plan_for(Sample(source, list(records.values()), list(records), "row", header.columns), log.settings)


def _records(header: Header, rows: _NumberedRows, fields: list[str]) -> Iterator[tuple[int, Record]]:
    names = header.columns.names
    columns = [(field, header.columns.keys.index(field)) for field in fields]
    for number, cells in rows:
        if cells[: len(names)] != names:
            yield number, {field: cells[at] for field, at in columns if at < len(cells) and cells[at] is not None}


def _rows(log: InputFile, sheet: Any) -> _NumberedRows:
    """Those that are not blank, each with its number and as wide as the widest so far."""
    most, cells, width = log.settings.input.max_cells, 0, 0

    def refuse(size: str) -> StreamerError:
        return StreamerError(
            f"{log.name}: sheet {quoted(sheet.title)} spans {size} cells, and input.max_cells is {most:,}; "
            "delete its empty rows and columns, or raise that limit"
        )

    claimed_rows = sheet.max_row or 0
    claimed = claimed_rows * (sheet.max_column or 0)
    if claimed > most:
        raise refuse(f"{claimed:,}")
    # Some programs claim too few, and the rest would be cut off.
    sheet.reset_dimensions()
    for number, row in enumerate(_as_stored(log.name, sheet), 1):
        if number % _ROWS_A_STEP == 0:
            log.on_share(number / max(claimed_rows, number))
        if number > _LAST_ROW:
            raise StreamerError(f"{log.name}: sheet {quoted(sheet.title)} goes past Excel's last row, {_LAST_ROW:,}")
        cells += len(row)
        if cells > most:
            raise refuse(f"more than {most:,}")
        values = list(map(_plain, row)) if row.count(None) < len(row) else []
        while values and values[-1] is None:
            values.pop()
        if values:
            width = max(width, len(values))
            yield number, values + [None] * (width - len(values))


def _as_stored(source: str, sheet: Any) -> Iterator[Any]:
    rows = sheet.iter_rows(values_only=True)
    while True:
        with _reporting_damage(source):
            some = list(islice(rows, _ROWS_A_STEP))
        if not some:
            return
        yield from some


def _plain(cell: object) -> object:
    if isinstance(cell, str):
        return cell.strip() or None
    if isinstance(cell, float):
        return whole_if_it_is(cell)
    return str(cell) if isinstance(cell, date | time | timedelta) else cell


@contextmanager
def _reporting_damage(source: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which are not read.
            warnings.simplefilter("ignore", UserWarning)
            yield
    # openpyxl has no error of its own: damage raises whatever the code that meets it does.
    except Exception as error:
        raise StreamerError(f"{source}: not readable as a workbook: {' '.join(str(error).split())[:200]}") from None
