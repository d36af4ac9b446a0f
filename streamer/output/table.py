"""Standings as a table with a row for each item: CSV, Markdown or Parquet. A name stays text in each."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import PurePath
from typing import NamedTuple, Protocol

from streamer.errors import ConfigError
from streamer.output.markdown import MarkdownTable
from streamer.output.movement import LastUpdate
from streamer.output.rows import Status, shown_list
from streamer.output.views import ALL_TIME, ViewChoice
from streamer.text import exported_name

KINDS = ("csv", "md", "parquet")

# Where a spreadsheet would start a formula. One that splits at semicolons starts a cell after those too.
# A name that has the apostrophe already gets another, so that it stays distinct from the name without.
_FORMULA = re.compile(r"""(^|;)(?='*[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")


class TableRow(NamedTuple):
    """For programs, so it has both lists, and is the same in either view."""

    board: str
    rank: int
    tier: int | None
    bucket: int | None
    item: str
    score: float | None
    score_low: float | None
    score_high: float | None
    comparisons: float
    rank_low: int | None
    rank_high: int | None
    movement: int | None
    status: Status
    place: int | None = None
    current_place: int | None = None
    current_score: float | None = None
    current_score_low: float | None = None
    current_score_high: float | None = None
    current_tier: int | None = None


_TEXTS = ("board", "item", "status")
FRACTIONS = ("comparisons", *(name for name in TableRow._fields if "score" in name))
OPTIONAL_INTEGERS = ("movement", "place", "current_place", "current_tier")


class Table(Protocol):
    """Takes boards one at a time, and keeps only their rows, since there may be very many."""

    def add(self, last: LastUpdate) -> None: ...

    def encoded(self) -> bytes: ...


def kind_of(path: PurePath) -> str:
    kind = path.suffix.lower().removeprefix(".")
    if kind not in KINDS:
        raise ConfigError(f"cannot tell which kind of table {path} should be; end its name in .csv, .md or .parquet")
    return kind


def new_table(kind: str, choice: ViewChoice) -> Table:
    if kind == "md":
        return MarkdownTable(choice)
    return _DataTable(as_csv if kind == "csv" else as_parquet)


def encoded_table(kind: str, boards: Iterable[LastUpdate], choice: ViewChoice) -> bytes:
    table = new_table(kind, choice)
    for last in boards:
        table.add(last)
    return table.encoded()


def table_rows(last: LastUpdate) -> Iterator[TableRow]:
    """In median order."""
    update = last.update
    for each, row in zip(update.items, shown_list(last, ALL_TIME).rows.values(), strict=True):
        rating = each.current
        current_low, current_high = rating.score_interval if rating else (None, None)
        yield TableRow(
            board=update.board,
            rank=row.rank,
            tier=row.tier,
            bucket=row.bucket,
            item=row.item,
            score=row.score,
            score_low=row.score_low,
            score_high=row.score_high,
            comparisons=row.comparisons,
            rank_low=row.rank_low,
            rank_high=row.rank_high,
            movement=row.movement,
            status=row.status,
            place=each.place,
            current_place=rating.place if rating else None,
            current_score=rating.score if rating else None,
            current_score_low=current_low,
            current_score_high=current_high,
            current_tier=rating.tier if rating else None,
        )


class _DataTable:
    def __init__(self, encode: Callable[[Iterable[TableRow]], bytes]) -> None:
        self._encode = encode
        self._rows: list[TableRow] = []

    def add(self, last: LastUpdate) -> None:
        self._rows.extend(table_rows(last))

    def encoded(self) -> bytes:
        return self._encode(self._rows)


def as_csv(rows: Iterable[TableRow]) -> bytes:
    """Control codes are spelled out. A name that a spreadsheet would run gets an apostrophe, its mark for text."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(TableRow._fields)
    writer.writerows([_csv_cell(cell) for cell in row] for row in rows)
    return text.getvalue().encode()


def _csv_cell(cell: object) -> object:
    if isinstance(cell, float):
        return f"{cell:.12g}"
    return _FORMULA.sub(r"\1'", exported_name(cell)) if isinstance(cell, str) else cell


def as_parquet(rows: Iterable[TableRow]) -> bytes:
    import pyarrow
    import pyarrow.parquet

    types = dict.fromkeys(_TEXTS, pyarrow.string()) | dict.fromkeys(FRACTIONS, pyarrow.float64())
    schema = pyarrow.schema((name, types.get(name, pyarrow.int64())) for name in TableRow._fields)
    columns: Sequence[Sequence[object]] = list(zip(*rows, strict=True)) or [()] * len(schema)
    written = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(list(map(list, columns)), schema=schema), written)
    return written.getvalue()
