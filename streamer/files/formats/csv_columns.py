"""CSV a column at a time. It takes only rows whose quotes are plainly right, and leaves the rest to `csv_rows.py`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamer.decode.cells import Buffer
from streamer.decode.columns import Column, Converter, Rows, Spans, Table
from streamer.decode.packed import Packed
from streamer.files.formats.csv_rows import Dialect
from streamer.files.opening.text_blocks import has_lone_return
from streamer.maths.arrays import Bools, Ints

_QUOTE, _LINE_FEED, _RETURN = b'"\n\r'


class PlainRows(NamedTuple):
    rows: Packed
    lines: Sequence[int]
    next_line: int


def plain_rows(block: bytes, line: int, dialect: Dialect) -> PlainRows | None:
    """The rows of a block that starts on `line`, up to any quote that it leaves open. None if they are not plain."""
    if has_lone_return(block):
        return None
    characters = np.frombuffer(block, dtype=np.uint8)
    ends = np.flatnonzero(characters == _LINE_FEED) + 1
    if not block.endswith(b"\n"):
        ends = np.append(ends, len(block))
    # How many lines lie before each row and after the last. None while each row is one line.
    lines = None
    if b'"' in block:
        quotes = np.flatnonzero(characters == _QUOTE)
        if not _are_paired(characters, quotes, ord(dialect.delimiter)):
            return None
        # A line ends a row if an even number of quotes lie before its end.
        last_lines = np.flatnonzero(np.searchsorted(quotes, ends) % 2 == 0)
        if len(last_lines) < len(ends):
            ends, lines = ends[last_lines], np.append(0, last_lines + 1)
    if not len(ends) or np.diff(ends, prepend=0).max() > dialect.longest:
        return None
    rows = Packed(block[: ends[-1]], ends)
    if lines is None:
        return PlainRows(rows, range(line, line + len(ends)), line + len(ends))
    if any(dialect.joins_rows(dialect.cells(rows[row])) for row in np.flatnonzero(np.diff(lines) > 1).tolist()):
        return None
    return PlainRows(rows, (line + lines[:-1]).tolist(), line + int(lines[-1]))


def _are_paired(characters: Any, quotes: Ints, delimiter: int) -> bool:
    """Whether each quote opens a cell, closes one, or is half of a doubled quote."""
    is_edge = np.zeros(256, dtype=bool)
    is_edge[[delimiter, _QUOTE, _LINE_FEED, _RETURN]] = True
    # At either end of the block, a quote is its own neighbour.
    neighbours = (characters.take(each, mode="clip") for each in (quotes[::2] - 1, quotes[1::2] + 1))
    return all(is_edge[each].all() for each in neighbours)


class CsvTable(Table):
    def __init__(self, rows: Packed, dialect: Dialect) -> None:
        self._rows, self._dialect = rows, dialect

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def size(self) -> int:
        return max(super().size, len(self._rows.data))

    def present(self, field: str) -> Bools | None:
        spans, readable = self._parsed
        return (spans[field].ends > spans[field].starts) & readable if field in spans else None

    def column(self, field: str, rows: Rows) -> Column:
        spans, _ = self._parsed
        return spans[field].take(rows)

    def record(self, row: int) -> Any:
        return self._dialect.record(self._dialect.cells(self._rows[row]))

    @cached_property
    def _parsed(self) -> tuple[dict[str, Spans], Bools]:
        """The wanted columns, and the rows that need no closer look."""
        dialect, text = self._dialect, self._rows.data
        buffer = Buffer.of(text if text.endswith(b"\n") else text + b"\n")
        characters = buffer.data
        # Each cell ends at a delimiter or a line feed, with an even number of quotes before it.
        is_end = (characters == ord(dialect.delimiter)) | (characters == _LINE_FEED)
        cell_ends = np.flatnonzero(is_end | (characters == _QUOTE))
        if b'"' in text:
            is_quote = characters[cell_ends] == _QUOTE
            cell_ends = cell_ends[~(is_quote | np.logical_xor.accumulate(is_quote))]
        cell_starts = np.append(0, cell_ends[:-1] + 1)
        last_cells = np.flatnonzero(characters[cell_ends] == _LINE_FEED)
        first_cells = np.append(0, last_cells[:-1] + 1)

        def spans(column: int) -> Spans:
            """A row that is too short gives its last cell, which is never used."""
            cells = np.minimum(first_cells + column, last_cells)
            starts, ends = cell_starts[cells].astype(np.int32), cell_ends[cells].astype(np.int32)
            ends[characters[ends - 1] == _RETURN] -= 1
            quotes = (characters[starts] == _QUOTE).astype(np.int32)
            return Spans(buffer, starts + quotes, ends - quotes, "csv")

        # Some programs end each row with a delimiter, so rows may be wider than the header if the rest is empty.
        widths = last_cells - first_cells + 1
        usual_width = max(dialect.width or 0, widths[len(self) // 2])
        readable = widths == usual_width
        for beyond in map(spans, range(dialect.width or 0, usual_width)):
            readable &= beyond.ends == beyond.starts
        wanted = {field: spans(column) for field, column in dialect.columns.items()}
        if dialect.header and wanted:
            field, column = next(iter(dialect.columns.items()))
            heading = dialect.header[column]
            may_be_header = Converter(lambda cell: cell == heading, failed=not heading)
            readable &= ~may_be_header(wanted[field])
        return wanted, readable
