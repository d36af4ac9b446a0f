"""CSV, with commas, semicolons, tabs or bars between its cells, and its header wherever that stands."""

import csv
import logging
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from streamer.config.settings import Settings
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk, Row
from streamer.files.column_names import ColumnNames
from streamer.files.input_file import InputFile
from streamer.files.tables import decode_rows
from streamer.text import counted

_SEARCHED_LINES = 100

logger = logging.getLogger(__name__)

_ROWS_PER_CHUNK = 16_384


@dataclass(frozen=True)
class Header:
    line: int
    delimiter: str
    cells: list[str]
    columns: dict[str, int]
    """For each field that the parser looks up, its column."""
    titles: int
    """The lines above it that are not blank."""


def find_header(source: str, lines: Iterable[str], settings: Settings) -> Header:
    """The first line that, split at some delimiter, has all the columns of a layout. Reads no further."""
    columns = ColumnNames(settings)
    others: list[list[str]] = []
    for number, line in enumerate(islice(lines, _SEARCHED_LINES), 1):
        splits = {each: _cells(line, each) for each in ("\t" if settings.input.format == "tsv" else ",;\t|")}
        for delimiter, cells in sorted(splits.items(), key=lambda split: -len(split[1])):
            if columns.fit(cells):
                return Header(number, delimiter, cells, columns.positions(f"{source}:{number}", cells), len(others))
        if all(splits.values()) or len(max(splits.values(), key=len)) > 1:
            others.append(max(splits.values(), key=len))
    # The header is most likely the first line with as many cells as most lines have.
    widths = Counter(map(len, others))
    usual = max(widths, key=lambda width: (width > 1, widths[width]), default=0)
    columns.positions(source, next((cells for cells in others if len(cells) == usual), []))
    raise StreamerError(f"{source}: no header in the first {_SEARCHED_LINES} lines")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


class _Lines:
    """Lines that can be put back."""

    def __init__(self, blocks: Iterator[list[str]]) -> None:
        self.waiting: deque[str] = deque()
        self._blocks = blocks

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        if not self.waiting:
            self.waiting.extend(next(self._blocks))
        return self.waiting.popleft()


def read_table(log: InputFile) -> Iterator[Chunk]:
    longest = log.settings.limits.record_size
    csv.field_size_limit(max(csv.field_size_limit(), min(2 * longest, 2**31 - 1)))
    lines = _Lines(log.text_lines())
    header = find_header(log.name, lines, log.settings)
    if header.titles:
        logger.info("%s: skipped %s above the header", log.name, counted(header.line - 1, "line"))
    rows = _rows(lines, header, longest)
    return decode_rows(log, rows, from_text=True, point_may_group=header.delimiter == ";")


def _rows(lines: _Lines, header: Header, longest: int) -> Iterator[list[Row]]:
    """Every row but the blank ones and the headers of files that were joined on, as they arrive."""
    taken: list[str] = []

    def take() -> Iterator[str]:
        size = 0
        for line in lines:
            size = size + len(line) if taken else len(line)
            taken.append(line)
            if size > longest and len(taken) > 1:
                raise csv.Error("no closing quote within limits.record_size")
            yield line

    reader, number, width = _reader(take(), header), header.line + 1, len(header.cells)
    rows: list[Row] = []
    while True:
        cells: list[str] | BadEventError
        try:
            cells = [cell.strip() for cell in next(reader)]
            if len(taken) > 1:
                _check_joined_lines(cells, header)
        except StopIteration:
            break
        except csv.Error as error:
            # A stray quote must cost its own line, and not all the lines that it swallowed.
            lines.waiting.extendleft(reversed(taken[1:]))
            del taken[1:]
            reader = _reader(take(), header)
            cells = _repaired(taken[0], header) or BadEventError(
                "csv", f"not valid CSV, most likely a stray or unclosed quote ({error})"
            )
        raw = "".join(taken).encode(errors="surrogateescape")
        if len(raw) > longest:
            cells = BadEventError("limit", f"the row is larger than limits.record_size ({longest:,})")
        if isinstance(cells, BadEventError):
            rows.append(Row(number, raw, cells))
        elif any(cells) and cells[:width] != header.cells:
            rows.append(Row(number, raw, _record(cells, header)))
        number += len(taken)
        taken.clear()
        if rows and (not lines.waiting or len(rows) >= _ROWS_PER_CHUNK):
            yield rows
            rows = []
    if rows:
        yield rows


def _reader(lines: Iterable[str], header: Header) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True)


def _check_joined_lines(cells: list[str], header: Header) -> None:
    """Two stray quotes make valid CSV of the lines between them, which shows as a name with a row in it."""
    if len(cells) < len(header.cells) or any(cells[len(header.cells) :]):
        raise csv.Error("a quote runs over several lines")
    for column in header.columns.values():
        cell = cells[column]
        if header.delimiter in cell and ("\n" in cell or "\r" in cell) and not cell.startswith("["):
            raise csv.Error("a quote runs over several lines")


def _repaired(line: str, header: Header) -> list[str] | None:
    """The cells of a line with padding after a quote, or of TSV that gives quotes no meaning."""
    try:
        unpadded = re.sub(rf'" +(?={re.escape(header.delimiter)}|\r?$)', '"', line)
        cells = next(_reader([unpadded], header))
    except csv.Error:
        cells = line.split("\t") if header.delimiter == "\t" and line.count('"') % 2 == 0 else []
    return [cell.strip() for cell in cells] if len(cells) == len(header.cells) else None


def _record(cells: list[str], header: Header) -> dict[str, str] | BadEventError:
    width = len(header.cells)
    if len(cells) < width or any(cells[width:]):
        return BadEventError("csv", f"the row has {counted(len(cells), 'cell')} and the header has {width}")
    return {field: cells[column] for field, column in header.columns.items() if cells[column]}
