"""CSV a column at a time, through Arrow's parser.

Arrow forgives stray quotes and tells no line numbers. So it gets only rows whose quotes are plainly right, and where
each of those starts is found here.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamer.decode.columns import Column, Memo, Rows, Spans, Table
from streamer.decode.packed import Packed
from streamer.files.formats.arrow_columns import spans_of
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
    if has_lone_return(block) or not _is_utf8(block):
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


def _is_utf8(block: bytes) -> bool:
    """False also if it starts with a byte-order mark, which Arrow would drop."""
    with suppress(UnicodeError):
        return block.isascii() or not block.decode().startswith("\ufeff")
    return False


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
        dialect, readable = self._dialect, np.ones(len(self), dtype=bool)
        # Some programs end each row with a delimiter.
        width = max(dialect.width or 0, len(dialect.cells(self._rows[len(self) // 2])))
        beyond = range(dialect.width or 0, width)
        arrays, ragged = _read(self._rows.data, dialect.delimiter, width, {*dialect.columns.values(), *beyond})
        if not arrays or len(next(iter(arrays.values()))) + len(ragged) != len(self):
            return {}, readable
        readable[ragged] = False
        spans = {column: spans_of(array, "cell") for column, array in arrays.items()}
        if ragged:
            # Arrow left those rows out. Each gets the cells of a row near it, which are never used.
            spans = {column: each.take(np.maximum(readable.cumsum() - 1, 0)) for column, each in spans.items()}
        for column in beyond:
            readable &= spans[column].ends == spans[column].starts
        if dialect.header:
            column = next(iter(dialect.columns.values()))
            readable[_rows_with(spans[column], dialect.header[column])] = False
        return {field: spans[column] for field, column in dialect.columns.items()}, readable


def _rows_with(cells: Spans, text: str) -> Ints:
    """The rows whose cell is `text`. Only cells that start with its first byte, or may be padded, are decoded."""
    if not (text and len(cells.buffer.data)):
        return np.flatnonzero(cells.mapped(Memo(lambda _: False, failed=not text)))
    # As signed bytes, those beyond ASCII are below the space too.
    first = cells.buffer.data.take(cells.starts, mode="clip").view(np.int8)
    rows = np.flatnonzero((first <= ord(" ")) | (first == min(ord(text[0]), 127)))
    return np.compress(cells.take(rows).mapped(Memo(text.__eq__, failed=False)), rows)


def _read(data: bytes, delimiter: str, width: int, wanted: set[int]) -> tuple[dict[int, Any], list[int]]:
    """The `wanted` columns of the rows that have `width` cells, and the indices of the other rows."""
    import pyarrow
    from pyarrow import csv

    ragged: list[int] = []

    def skip(row: Any) -> str:
        ragged.append(row.number - 1)
        return "skip"

    names = [str(column) for column in range(width)]
    table = csv.read_csv(
        pyarrow.BufferReader(data),
        csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
        csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False, invalid_row_handler=skip
        ),
        csv.ConvertOptions(
            column_types={names[column]: pyarrow.binary() for column in wanted},
            include_columns=[names[column] for column in wanted],
        ),
    )
    return {int(name): table[name].combine_chunks() for name in table.column_names if table.num_rows}, ragged
