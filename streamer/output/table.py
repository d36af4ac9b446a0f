"""Standings as a table with a row for each item: CSV, Markdown or Parquet. A name stays text in each."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Literal, NamedTuple

from streamer.engine.messages import BucketUpdate
from streamer.errors import ConfigError
from streamer.output.listing import listing_of
from streamer.output.movement import Movement
from streamer.text import exported_name, printable_name

Status = Literal["placed", "provisional", "not placed"]

# Where a spreadsheet would start a formula. One that splits at semicolons starts a cell after those too.
# A name that has the apostrophe already gets another, so that it stays distinct from the name without.
_FORMULA = re.compile(r"""(^|;)(?='*[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
# Emphasis, code, links, maths, emoji and the end of a cell. An underscore inside a word is none of these.
_MARKUP = re.compile(r"[\\`*\[\]|~$@:#!]|(?<![^\W_])_|_(?![^\W_])|(?<=www)\.", re.IGNORECASE)
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


class ItemRow(NamedTuple):
    board: str
    rank: int
    tier: int
    bucket: int
    item: str
    score: float | None
    score_low: float | None
    score_high: float | None
    comparisons: float
    rank_low: int
    rank_high: int
    movement: int | None
    status: Status


_TEXTS, _FRACTIONS = ("board", "item", "status"), ("score", "score_low", "score_high", "comparisons")


def rows_of(update: BucketUpdate, movement: Movement | None = None) -> Iterator[ItemRow]:
    """Best first. Places are read from the orders, since the first release's items have none, and no scores."""
    tiers, buckets = (_numbers(each.order) for each in (update.tiers, update.buckets))
    placed, gained = set(listing_of(update).placed), movement.gained if movement else {}
    for rank, each in enumerate(update.items, 1):
        name, (rank_low, rank_high) = each.item, each.rank_interval
        low, high = each.score_interval or (None, None)
        status: Status = "not placed" if name not in placed else "provisional" if each.provisional else "placed"
        places = update.board, rank, tiers[name], buckets[name], name
        yield ItemRow(*places, each.score, low, high, each.comparisons, rank_low, rank_high, gained.get(name), status)


def rows_by_item(update: BucketUpdate, movement: Movement | None = None) -> dict[str, ItemRow]:
    return {row.item: row for row in rows_of(update, movement)}


def _numbers(order: Iterable[list[str]]) -> dict[str, int]:
    return {name: number for number, members in enumerate(order, 1) for name in members}


def as_csv(rows: Iterable[ItemRow]) -> bytes:
    """Control codes are spelled out. A name that a spreadsheet would run gets an apostrophe, its mark for text."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(ItemRow._fields)
    writer.writerows([_csv_cell(cell) for cell in row] for row in rows)
    return text.getvalue().encode()


def _csv_cell(cell: object) -> object:
    if isinstance(cell, float):
        return f"{cell:.12g}"
    return _FORMULA.sub(r"\1'", exported_name(cell)) if isinstance(cell, str) else cell


def as_markdown(rows: Iterable[ItemRow]) -> bytes:
    """For people, so scores are whole numbers and the interval of ranks is left out."""
    columns = [name for name in ItemRow._fields if name not in ("rank_low", "rank_high")]
    lines = [columns, ["---" if name in _TEXTS else "---:" for name in columns]]
    lines += ([_markdown_cell(name, getattr(row, name)) for name in columns] for row in rows)
    return "".join(f"| {' | '.join(line)} |\n" for line in lines).encode()


def _markdown_cell(column: str, cell: str | float | None) -> str:
    if isinstance(cell, str):
        escaped = _MARKUP.sub(r"\\\g<0>", printable_name(cell)).translate(_ENTITIES)
        return re.sub(r"^\s|\s$", lambda space: f"&#{ord(space[0])};", escaped)
    if cell is None:
        return ""
    if column == "movement" and cell:
        return f"{cell:+}"
    return f"{cell:.3g}" if column == "comparisons" and cell < 100 else str(round(cell))


def as_parquet(rows: Iterable[ItemRow]) -> bytes:
    import pyarrow
    import pyarrow.parquet

    types = ("string" if name in _TEXTS else "float64" if name in _FRACTIONS else "int64" for name in ItemRow._fields)
    schema = pyarrow.schema(zip(ItemRow._fields, map(pyarrow.type_for_alias, types), strict=True))
    columns: Sequence[Sequence[object]] = list(zip(*rows, strict=True)) or [()] * len(schema)
    written = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(list(map(list, columns)), schema=schema), written)
    return written.getvalue()


ENCODERS: Mapping[str, Callable[[Iterable[ItemRow]], bytes]] = {"csv": as_csv, "md": as_markdown, "parquet": as_parquet}


def encoder_for(path: PurePath) -> Callable[[Iterable[ItemRow]], bytes]:
    if not (encoder := ENCODERS.get(path.suffix.lower().removeprefix("."))):
        raise ConfigError(f"cannot tell which kind of table {path} should be; end its name in .csv, .md or .parquet")
    return encoder
