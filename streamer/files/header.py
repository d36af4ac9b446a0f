"""Finding a table's header, its delimiter and the columns to read."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from streamer.config.settings import Settings
from streamer.engine.decode.parser import EventParser
from streamer.errors import StreamerError
from streamer.text import quoted

SEARCHED_LINES = 30
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Header:
    index: int
    """How many lines stand above it."""
    delimiter: str
    cells: list[str]
    columns: dict[str, int]
    """For each field that the parser looks up, its column."""


def find_header(source: str, lines: Sequence[str], parser: EventParser, settings: Settings) -> Header:
    """The first line that, split at some delimiter, has all the columns of a layout."""
    layouts = [layout for tier in parser.tiers for layout in tier]
    widest: list[str] = []
    for index, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            cells = _cells(line, delimiter)
            widest = max(widest, cells, key=len)
            names = set(map(_normal, cells))
            fitting = [layout for layout in layouts if names.issuperset(map(_normal, layout.fields))]
            if fitting:
                wanted = {field for layout in fitting for field in layout.fields}
                wanted.update({"outcome", *parser.optional.values()})
                if settings.input.fields.id is None:
                    wanted.discard("id")
                header = Header(index, delimiter, cells, _columns(f"{source}:{index + 1}", cells, wanted))
                _require_named_columns(source, header, settings)
                return header
    raise StreamerError(_no_header(source, widest, settings))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _normal(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def _columns(place: str, cells: list[str], wanted: set[str]) -> dict[str, int]:
    columns = {}
    for field in sorted(wanted):
        exact = [column for column, cell in enumerate(cells) if cell == field]
        matches = exact or [column for column, cell in enumerate(cells) if _normal(cell) == _normal(field)]
        if len(matches) > 1:
            raise StreamerError(f"{place}: {len(matches)} columns are called {quoted(field)}; rename all but one")
        if matches:
            columns[field] = matches[0]
    return columns


def _require_named_columns(source: str, header: Header, settings: Settings) -> None:
    for role, field in settings.input.fields.given().items():
        if _normal(field) not in map(_normal, header.cells):
            raise StreamerError(_missing_column(source, role, field, header.cells))


def _missing_column(source: str, role: str, field: str, cells: list[str]) -> str:
    return f"{source}: no column {quoted(field)}, which input.fields.{role} names. {_listed(cells)}"


def _listed(cells: list[str]) -> str:
    return f"Its columns are {', '.join(map(quoted, cells[:40]))}."


def _no_header(source: str, cells: list[str], settings: Settings) -> str:
    for role, field in settings.input.fields.given().items():
        if _normal(field) not in map(_normal, cells):
            return _missing_column(source, role, field, cells)
    return (
        f"{source}: cannot tell which columns hold the comparison. {_listed(cells)} Name them in one of these ways:\n"
        "  --set input.fields.winner=COLUMN --set input.fields.loser=COLUMN\n"
        "  --set input.fields.a=COLUMN --set input.fields.b=COLUMN --set input.fields.outcome=COLUMN\n"
        "  --set input.fields.a=COLUMN --set input.fields.b=COLUMN "
        "--set input.fields.score_a=COLUMN --set input.fields.score_b=COLUMN"
    )
