"""One JSON document that holds a whole log: as records somewhere inside it, or as a table by columns."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from streamer.decode.column_names import ColumnNames
from streamer.decode.columns import whole_if_it_is
from streamer.decode.json_values import decode_json
from streamer.decode.layouts import Record
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk
from streamer.files.detect.plan import HintError, plan_for
from streamer.files.detect.sample import SAMPLE_RECORDS, Sample
from streamer.files.formats.json_elements import WHOLE_DOCUMENT
from streamer.files.input_file import InputFile
from streamer.files.tables.parts import decode_parts, record_parts
from streamer.text import quoted

HOW_TO_CHOOSE = "choose with input.records, in which * is every key"

_DEEPEST, _MOST_TRIED = 5, 20
_MOST_ROWS_TRIED = 10_000
_LARGEST_TABLE = 500_000_000
# What labels a row and seldom a column: a number or a date.
_INDEX = re.compile(r"-?\d+(\.\d+)?|\d{4}-\d\d.*")


def sample_of(log: InputFile, records: list[Record], numbers: list[int], unit: str) -> Sample:
    return Sample(log.name, records, numbers, unit, None, log.settings.input.ignore)


def is_an_event(log: InputFile, document: Record) -> bool:
    """A document that a limit rejects counts as an event too, unless its lists are really a table's columns."""
    try:
        reading = plan_for(sample_of(log, [document], [1], ""), log.settings).reading
    except StreamerError:
        return False
    return bool(reading.accepted or (reading.rejected["limit"] and not _has_rows_of_events(log, document)))


def _has_rows_of_events(log: InputFile, document: Record) -> bool:
    """One long ranking with ties also gives events if it is read as a column. But only a table repeats an item."""
    columns = {name: column for name, column in document.items() if isinstance(column, list | dict)}
    cells = [column.values() if isinstance(column, dict) else column for column in columns.values()]
    first = islice(zip(*cells, strict=False), _MOST_ROWS_TRIED)
    rows: list[Record] = [dict(zip(columns, row, strict=True)) for row in first]
    sample = Sample(log.name, rows, list(range(len(rows))), "row", ColumnNames(list(columns)))
    try:
        reading = plan_for(sample, log.settings).reading
    except StreamerError as refusal:
        return isinstance(refusal, HintError)
    items = [item for row in reading.read for comparison in row.comparisons for item in comparison.items]
    return len(set(items)) < len(items)


def path_of_records(log: InputFile, document: Record, *, may_go_on: bool) -> str | None:
    """The one list of objects that can be read; or else the longest, unless events may yet follow the document."""
    found = _longest_lists([((), document)])
    readable = _readable(log, found)
    if len(readable) > 1:
        raise StreamerError(f"{log.name} has several lists of records, {quoted(readable)}; {HOW_TO_CHOOSE}")
    return next(iter(readable or [path for path in found if len(found[path]) > 1 and not may_go_on]), None)


def readable_paths(log: InputFile, values: Iterable[tuple[tuple[str, ...], object]]) -> list[str]:
    """Of the lists of records in some parts of a document, each of which comes with its own path."""
    return _readable(log, _longest_lists(values))


def _longest_lists(values: Iterable[tuple[tuple[str, ...], object]]) -> dict[str, list[Record]]:
    found: dict[str, list[Record]] = defaultdict(list)
    for start, value in values:
        for path, records in _collections(value, start):
            found[".".join(path) or WHOLE_DOCUMENT] += records
    return dict(sorted(found.items(), key=lambda each: -len(each[1]))[:_MOST_TRIED])


def _readable(log: InputFile, found: dict[str, list[Record]]) -> list[str]:
    readable = [path for path, records in found.items() if _can_be_read(log, records[:SAMPLE_RECORDS])]
    # The scores within each match are no second list of matches.
    return [path for path in readable if not any(path.startswith(f"{other}.*.") for other in readable)]


def _collections(value: object, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[Record]]]:
    if not isinstance(value, dict | list) or len(path) > _DEEPEST:
        return
    members = list(value.values()) if isinstance(value, dict) else value
    records: list[Record] = [member for member in members if isinstance(member, dict)]
    # An object may be a list of records by their ids, which then share most of their keys.
    is_list = isinstance(value, list) or (len(records) == len(members) > 1 and _are_alike(*records[:2]))
    if is_list and records:
        yield path, records
    keys = ["*"] * len(members) if is_list else list(value)
    for key, member in zip(keys, members, strict=True):
        # No step of a path can name a key that has a dot.
        yield from _collections(member, (*path, "*" if "." in key else key))


def _are_alike(one: Record, other: Record) -> bool:
    return one.keys() == other.keys() or 2 * len(one.keys() & other.keys()) > max(len(one), len(other))


def _can_be_read(log: InputFile, records: list[Record]) -> bool:
    try:
        return bool(plan_for(sample_of(log, records, list(range(len(records))), ""), log.settings).reading.accepted)
    except StreamerError as refusal:
        return isinstance(refusal, HintError)


def is_a_table(document: Record, *, is_whole: bool) -> bool:
    """Whether it has a list or an object for each column, or else its columns and its data."""
    if isinstance(document.get("columns"), list) and document.keys() <= {"columns", "index", "data"}:
        return True
    columns = list(document.values())
    if len(columns) < (2 if is_whole else 1) or not all(
        isinstance(column, dict | list) and column for column in columns
    ):
        return False
    if all(isinstance(column, dict) for column in columns):
        return all(map(_INDEX.fullmatch, columns[0])) and not any(
            isinstance(cell, dict) for cell in columns[0].values()
        )
    # Two names on each side may be a game of doubles.
    is_flat = isinstance(columns[0], list) and len(columns[0]) > 2 and not isinstance(columns[0][0], dict)
    return is_flat and len({len(column) for column in (columns if is_whole else columns[:-1])}) <= 1


def read_table_document(log: InputFile) -> Iterator[Chunk]:
    """Its rows are not together, so it is the one format that is read into memory whole."""
    text = bytearray()
    for block in log.blocks:
        text += block
        if len(text) > _LARGEST_TABLE:
            raise StreamerError(f"{log.name}: a JSON table by columns is read up to 500 MB; save it as JSON Lines")
    try:
        names, rows = _table(decode_json(bytes(text)))
    except (BadEventError, TypeError, ValueError, AttributeError) as error:
        raise StreamerError(f"{log.name}: not readable as a JSON table by columns: {error}") from None
    columns = ColumnNames(names, log.settings.input.ignore)
    cells = (zip(columns.keys, row, strict=False) for row in rows)
    records: list[Record] = [
        {key: whole_if_it_is(cell) if isinstance(cell, float) else cell for key, cell in row if cell not in (None, "")}
        for row in cells
    ]
    first = records[:SAMPLE_RECORDS]
    plan = plan_for(Sample(log.name, first, list(range(1, len(first) + 1)), "row", columns), log.settings)
    return decode_parts(log, plan, "a JSON table", record_parts(enumerate(records, 1)), "row")


def _table(document: dict[str, Any]) -> tuple[list[str], list[Any]]:
    if isinstance(document.get("columns"), list) and "data" in document:
        names = list(map(str, document["columns"]))
        return names, [_cells(row, number, names) for number, row in enumerate(document["data"], 1)]
    if all(isinstance(column, list) for column in document.values()):
        return list(document), list(zip(*document.values(), strict=True))
    index = dict.fromkeys(key for column in document.values() for key in column)
    return list(document), [[column.get(key) for column in document.values()] for key in index]


def _cells(row: object, number: int, names: list[str]) -> list[Any]:
    if isinstance(row, dict):
        return list(map(row.get, names))
    if not isinstance(row, list) or len(row) > len(names):
        raise ValueError(f"row {number:,} is not a list of {len(names)} cells: {quoted(row)}")
    return row
