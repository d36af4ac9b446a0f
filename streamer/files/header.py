"""Finding a table's header and its delimiter."""

import csv
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.files.columns import Columns

_SEARCHED_LINES = 100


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
    columns = Columns(settings)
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
