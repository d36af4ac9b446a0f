"""CSV a row at a time. This is the definition, and it reads the blocks that are not plainly valid."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from streamer.decode.columns import FILLER
from streamer.errors import BadEventError
from streamer.text import counted


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    longest: int
    """The bytes in a row."""
    width: int | None = None
    """The cells in a row; None until the header is known."""
    header: tuple[str, ...] | None = None
    """Its first row, which comes again where files were joined."""
    columns: Mapping[str, int] = field(default_factory=dict)
    """The column of each field that is looked up."""

    def reader(self, lines: Iterable[str]) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)

    def cells(self, row: bytes) -> list[str]:
        """Of a row that is known to be valid."""
        return [cell.strip() for cell in next(self.reader([row.decode(errors="surrogateescape")]), [])]

    def record(self, cells: list[str]) -> object:
        """FILLER for a blank row and for a repeated header."""
        width = self.width or 0
        if not any(cells) or tuple(cells[:width]) == self.header:
            return FILLER
        if len(cells) < width or any(cells[width:]):
            raise BadEventError("csv", f"the row has {counted(len(cells), 'cell')} and the header has {width}")
        return {key: cells[column] for key, column in self.columns.items() if cells[column]}

    def joins_rows(self, cells: list[str]) -> bool:
        """Whether a row of several lines is really several rows, which two stray quotes have made into one cell."""
        if self.width is None:
            return False
        if len(cells) < self.width or any(cells[self.width :]):
            return True
        wanted = (cells[column] for column in self.columns.values())
        return any(self.delimiter in cell and re.search("[\r\n]", cell) and not cell.startswith("[") for cell in wanted)


class Lines:
    """Lines that can be put back. More are taken from `blocks` only to finish a row."""

    def __init__(self, text: bytes, blocks: Iterator[bytes]) -> None:
        self.waiting = deque(text.splitlines(keepends=True))
        self.first_count = len(self.waiting)
        """The lines in `text`."""
        self._blocks = blocks

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> bytes:
        while not self.waiting:
            self.waiting.extend(next(self._blocks).splitlines(keepends=True))
        return self.waiting.popleft()


def split_rows(lines: Lines, dialect: Dialect) -> Iterator[tuple[list[bytes], list[str] | BadEventError]]:
    """The lines and the cells of each row that starts in the text of `lines`."""
    taken: list[bytes] = []

    def take() -> Iterator[str]:
        size = 0
        for line in lines:
            size = size + len(line) if taken else len(line)
            taken.append(line)
            if size > dialect.longest and len(taken) > 1:
                raise csv.Error("no closing quote within limits.record_size")
            yield line.decode(errors="surrogateescape")

    reader, left = dialect.reader(take()), lines.first_count
    while left > 0:
        cells: list[str] | BadEventError
        try:
            cells = [cell.strip() for cell in next(reader)]
            if len(taken) > 1 and dialect.joins_rows(cells):
                raise csv.Error("a quote runs over several lines")
        except csv.Error as error:
            # A stray quote must cost its own line, and not all the lines that it swallowed.
            lines.waiting.extendleft(reversed(taken[1:]))
            del taken[1:]
            reader = dialect.reader(take())
            cells = _repaired(taken[0].decode(errors="surrogateescape"), dialect) or BadEventError(
                "csv", f"not valid CSV, most likely a stray or unclosed quote ({error})"
            )
        if sum(map(len, taken)) > dialect.longest:
            cells = BadEventError("limit", f"the row is larger than limits.record_size ({dialect.longest:,})")
        yield taken.copy(), cells
        left -= len(taken)
        taken.clear()


def _repaired(line: str, dialect: Dialect) -> list[str] | None:
    """The cells of a line with padding after a quote, or of TSV that gives quotes no meaning."""
    try:
        unpadded = re.sub(rf'" +(?={re.escape(dialect.delimiter)}|\r?$)', '"', line)
        cells = next(dialect.reader([unpadded]))
    except csv.Error:
        cells = line.split("\t") if dialect.delimiter == "\t" and line.count('"') % 2 == 0 else []
    return [cell.strip() for cell in cells] if dialect.width in (None, len(cells)) else None
