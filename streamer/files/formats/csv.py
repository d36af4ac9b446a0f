"""CSV, with commas, semicolons, tabs or bars between its cells, and its header wherever that stands."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

from streamer.config.settings import LimitSettings
from streamer.decode.columns import FILLER
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk, FileRecord, Part
from streamer.files.detect.plan import plan_for
from streamer.files.detect.sample import Sample
from streamer.files.formats.csv_columns import CsvTable, plain_rows
from streamer.files.formats.csv_rows import Dialect, Lines, split_rows
from streamer.files.formats.header import SEARCHED_ROWS, Header, find_header, fitting_row
from streamer.files.input_file import InputFile
from streamer.files.opening.expansion import Expansion
from streamer.files.opening.text_blocks import count_lines
from streamer.files.tables.parts import Head, decode_parts, head_of

_LINE = re.compile(rb"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_LONG_BLANK_RUN = 1000


class _Top(NamedTuple):
    """A file's first rows, split at one delimiter."""

    delimiter: str
    rows: list[list[str]]
    lines: list[int]
    """The line on which each row starts, and one more for the row after them."""


def read_table(log: InputFile) -> Iterator[Chunk]:
    longest = log.settings.limits.record_size
    csv.field_size_limit(max(csv.field_size_limit(), min(2 * longest, 2**31 - 1)))
    head, blocks = head_of(log, log.text_blocks(), _lines_of, lambda head: _sample(log, head, *_structure(log, head)))
    top, header, dialect = _structure(log, head)
    plan = plan_for(_sample(log, head, top, header, dialect), log.settings)
    keys = header.columns.keys
    dialect = replace(dialect, columns={field: keys.index(field) for field in plan.fields})
    titles = top.lines[header.first] - 1 if any(map(any, top.rows[: header.first])) else 0
    kind = ("TSV" if dialect.delimiter == "\t" else "CSV") + header.remark(titles)
    parts = _parts(_from_line(top.lines[header.end], blocks), top.lines[header.end], dialect, log.expansion)
    return decode_parts(log, plan, kind, parts, point_may_group=dialect.delimiter == ";")


def _lines_of(block: bytes) -> Iterator[tuple[int, bytes]]:
    """They need no numbers, since the head has every line from the first."""
    return ((0, match[0]) for match in _LINE.finditer(block))


def _structure(log: InputFile, head: Head) -> tuple[_Top, Header, Dialect]:
    """The delimiter is the one that gives the columns of a layout soonest, or else the most rows of one width."""
    settings = log.settings
    # A line that is too long for a row is blanked. It cannot be the header, and trying its cells would take long.
    longest = max(settings.limits.record_size, LimitSettings().record_size)
    text = b"".join(line if len(line) <= longest else b"\r\n" for _, line in head)
    first_length = next((len(line) for _, line in head if line.strip()), 0)
    if not first_length:
        raise StreamerError(f"{log.name}: no header in the first {len(head):,} lines")
    delimiters = [each for each in ",;\t|" if each.encode() in text] or [","]
    tops = [_top(text, Dialect(each, 2**31)) for each in ("\t" if settings.input.format == "tsv" else delimiters)]

    def grade(top: _Top) -> tuple[bool, int, int]:
        """Whether it has a layout's header; how early that is, or else how many rows are alike; and their width."""
        index = fitting_row(top.rows, settings)
        if index is not None:
            return True, -top.lines[index], len(top.rows[index])
        widths = Counter(len(cells) for cells in top.rows if len(cells) > 1)
        rows, width = max(((rows, width) for width, rows in widths.items()), default=(0, 0))
        return False, rows, width

    top = max(tops, key=grade)
    if first_length > longest and fitting_row(top.rows, settings) is None:
        limit = f"limits.record_size ({settings.limits.record_size:,})"
        raise StreamerError(f"{log.name}: the first row is larger than {limit}; if it is sound, raise that limit")
    header = find_header(top.rows, settings)
    width = len(header.columns.keys)
    repeated = tuple(top.rows[header.first][:width]) if header.rows else None
    return top, header, Dialect(top.delimiter, settings.limits.record_size, width, repeated)


def _top(text: bytes, dialect: Dialect) -> _Top:
    top = _Top(dialect.delimiter, [], [1])
    for lines, cells in islice(split_rows(Lines(text, iter(())), dialect), SEARCHED_ROWS + 50):
        top.rows.append([] if isinstance(cells, BadEventError) else cells)
        top.lines.append(top.lines[-1] + len(lines))
    return top


def _sample(log: InputFile, head: Head, top: _Top, header: Header, dialect: Dialect) -> Sample:
    line, columns = top.lines[header.end], header.columns
    lines = Lines(b"".join(text for _, text in head[line - 1 :]), iter(()))
    # Which columns are names is not known yet, so any may span lines.
    every_column = replace(dialect, columns={key: at for at, key in enumerate(columns.keys)})
    rows, _ = _rows(lines, line, splitting=dialect, reading=every_column)
    good = [(row.line, row.record) for row in rows if not isinstance(row.record, BadEventError)]
    return Sample(log.name, [record for _, record in good], [number for number, _ in good], "row", columns)


def _from_line(line: int, blocks: Iterator[bytes]) -> Iterator[bytes]:
    for block in blocks:
        at = 0
        for match in islice(_LINE.finditer(block), line - 1):
            at, line = match.end(), line - 1
        if at < len(block):
            return chain([block[at:]], blocks)
    return blocks


def _parts(blocks: Iterator[bytes], line: int, dialect: Dialect, expansion: Expansion) -> Iterator[Part]:
    blank = b" \t\r\n" + dialect.delimiter.encode()
    blocks = _with_blank_ends_apart(blocks, blank)
    for block in blocks:
        while block:
            if not block.lstrip(blank):
                line += count_lines(block)
                break
            plain = plain_rows(block, line, dialect)
            if plain:
                yield Part(CsvTable(plain.rows, dialect), plain.rows, plain.lines)
                block, line = block[len(plain.rows.data) :], plain.next_line
            if block:
                lines = Lines(block, blocks)
                rows, line = _rows(lines, line, dialect, dialect)
                expansion.passed_over(max(lines.first_count - len(rows), 0))
                if rows:
                    yield Part.of(rows)
                block = b"".join(lines.waiting)


def _with_blank_ends_apart(blocks: Iterator[bytes], blank: bytes) -> Iterator[bytes]:
    """The same lines. A long run of blank ones at either end of a block becomes a block, which is not parsed."""
    for block in blocks:
        if block[:_LONG_BLANK_RUN].strip(blank) and block[-_LONG_BLANK_RUN:].strip(blank):
            yield block
            continue
        leading = len(block) - len(block.lstrip(blank))
        start = max(block.rfind(b"\n", 0, leading), block.rfind(b"\r", 0, leading)) + 1
        last_line = _LINE.match(block, max(len(block.rstrip(blank)), start))
        end = last_line.end() if last_line else len(block)
        yield from filter(None, [block[:start], block[start:end], block[end:]])


def _rows(lines: Lines, line: int, splitting: Dialect, reading: Dialect) -> tuple[list[FileRecord], int]:
    """The rows from `line` on, and the line that follows them."""
    rows = []
    for taken, cells in split_rows(lines, splitting):
        try:
            record = cells if isinstance(cells, BadEventError) else reading.record(cells)
        except BadEventError as error:
            record = BadEventError(error.cause, str(error))
        if record is not FILLER:
            rows.append(FileRecord(line, b"".join(taken), record))  # type: ignore[arg-type]
        line += len(taken)
    return rows, line
