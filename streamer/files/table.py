"""CSV, with commas, semicolons, tabs or bars between its cells."""

import csv
import logging
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple

from streamer.config.settings import Settings
from streamer.engine.decode.parser import EventParser
from streamer.engine.decode.records import decode_each
from streamer.engine.events import Event
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk
from streamer.files.header import SEARCHED_LINES, Header, find_header
from streamer.text import counted

log = logging.getLogger(__name__)

_ROWS_PER_CHUNK = 16_384


class _Row(NamedTuple):
    line: int
    text: str
    cells: list[str] | csv.Error


def read_table(source: str, blocks: Iterable[list[bytes]], settings: Settings) -> Iterator[Chunk]:
    parser = EventParser(settings, from_text=True)
    lines = (line.decode(errors="surrogateescape") for block in blocks for line in block)
    top = list(islice(lines, SEARCHED_LINES))
    header = find_header(source, top, parser, settings)
    if any(line.strip(f"\r\n {header.delimiter}") for line in top[: header.index]):
        log.warning("%s: skipped %s above the header", source, counted(header.index, "line"))

    def parse(_: int, row: _Row) -> Event:
        if len(row.text) > settings.limits.record_size:
            raise BadEventError("limit", "the row is larger than limits.record_size")
        return parser.parse(_record(row, header))

    rows = _rows(chain(top[header.index + 1 :], lines), header)
    while chunk := list(islice(rows, _ROWS_PER_CHUNK)):
        records = [row.text.encode(errors="surrogateescape") for row in chunk]
        yield Chunk(source, records, [row.line for row in chunk], decode_each(chunk, parse))


def _rows(lines: Iterator[str], header: Header) -> Iterator[_Row]:
    """Every row but the blank ones, and the headers of files that were joined on."""
    again: deque[str] = deque()
    taken: list[str] = []

    def next_line() -> str:
        taken.append(again.popleft() if again else next(lines))
        return taken[-1]

    def new_reader() -> Iterator[list[str]]:
        return csv.reader(iter(next_line, None), delimiter=header.delimiter, skipinitialspace=True, strict=True)

    reader, line = new_reader(), header.index + 2
    while True:
        try:
            cells = [cell.strip() for cell in next(reader)]
            if any(cells) and [cells[0].lstrip("\ufeff"), *cells[1 : len(header.cells)]] != header.cells:
                yield _Row(line, "".join(taken), cells)
        except StopIteration:
            return
        except csv.Error as error:
            # A stray quote must cost its own line, and not all the lines that it swallowed.
            again.extendleft(reversed(taken[1:]))
            del taken[1:]
            reader = new_reader()
            yield _Row(line, taken[0], error)
        line += len(taken)
        taken.clear()


def _record(row: _Row, header: Header) -> dict[str, str]:
    if isinstance(row.cells, csv.Error):
        raise BadEventError("csv", f"not valid CSV, most likely a stray or unclosed quote ({row.cells})")
    width = len(header.cells)
    if len(row.cells) < width or any(row.cells[width:]):
        raise BadEventError("csv", f"the row has {counted(len(row.cells), 'cell')} and the header has {width}")
    record = {field: row.cells[column] for field, column in header.columns.items() if row.cells[column]}
    try:
        "".join(record.values()).encode()
    except UnicodeEncodeError:
        raise BadEventError("encoding", "not valid UTF-8") from None
    return record
