"""One row per item: gathering each contest's rows, wherever they are in the file, into a ranking.

Rows are decoded a part at a time. Those of one contest within a part become one record of a database, which sorts
them on disk. The contests that come out are turned into rankings a chunk at a time.
"""

import logging
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise, starmap
from math import isnan
from typing import Any, NamedTuple

import numpy as np
from msgspec import json
from numpy.typing import NDArray

from streamer.advisory import advisory
from streamer.decode.columns import Memo, Table, where_present
from streamer.decode.decoder import Decoded, Decoder
from streamer.decode.forms import Forms
from streamer.decode.layouts import ContestFields, contest_fields, lookup
from streamer.decode.parser import EventParser
from streamer.decode.rankings import LAST, by_keys
from streamer.decode.values import name_of
from streamer.engine.events import COLUMNS, UNRANKED, Batch, Events, factorize, first_appearances, starts_from
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk, LazySequence, Part
from streamer.files.stream.spill import Spool, scratch_database
from streamer.files.warnings import SimilarNames
from streamer.maths.arrays import Ints
from streamer.text import counted, quoted

logger = logging.getLogger(__name__)

_ROWS_PER_CHUNK = 50_000
_MOST_WORDS_SHOWN = 12
# One row of the file. `part` and `row` say where its text is spooled, and the lowest `key` is the best place.
_ENTRY = np.dtype(
    {
        "names": ["part", "row", "line", "item", "key", "weight", "time"],
        "formats": [np.int32, np.int32, np.int64, np.int64, np.float64, np.float64, np.int64],
    }
)
_UNREAD = -np.inf
_LABELS, _NO_LABELS = json.Decoder(dict[str, tuple[str, ...] | bool | int | float]), b"{}"


class _Contest(NamedTuple):
    board: str
    name: str
    id: str | None
    labels: bytes
    """Its optional columns, such as its voter, as JSON. Like the id, they are those of its first row."""
    entries: bytes
    """An array of `_ENTRY`."""
    is_too_long: bool = False


def read_contests(
    source: str, parts: Iterable[tuple[Part, Decoder]], unit: str | None, on_rows: Callable[[int, int], None]
) -> Iterator[Chunk]:
    """Bad rows as they come, and then the contests in the order of their first rows.

    `on_rows` hears how many rows of each part are sound, and how many are blank or a repeated header.
    """
    rows, similar = _ContestRows(Spool(source)), SimilarNames("contests")
    parser = None
    with scratch_database(source) as database:
        database.execute("CREATE TABLE entries (board, name, id, labels, entries)")
        for part, decoder in parts:
            contests, left_out = rows.contests_in(part, decoder)
            stored = ((each.board, each.name, each.id, each.labels, each.entries) for each in contests)
            database.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", stored)
            similar.check(source, (each.name for each in contests))
            sound = sum(len(each.entries) for each in contests) // _ENTRY.itemsize + len(left_out.skipped)
            on_rows(sound, len(part.table) - sound - len(left_out.faults))
            parser = decoder.parser
            if left_out.faults or left_out.skipped:
                yield Chunk(source, part.records, part.lines, left_out, unit)
        if rows.words:
            logger.info("%s: read as unranked: %s", source, ", ".join(map(quoted, sorted(rows.words))))
        _warn_of_lone_rows(source, database)
        if parser:
            names = list(rows.items)
            for contests in _in_groups(_contests(database, parser.settings.limits.ranking_length)):
                yield _chunk(source, contests, names, rows.texts, parser, unit)


def _in_groups(contests: Iterable[_Contest]) -> Iterator[list[_Contest]]:
    group, size = [], 0
    for contest in contests:
        group.append(contest)
        size += len(contest.entries)
        if size >= _ROWS_PER_CHUNK * _ENTRY.itemsize:
            yield group
            group, size = [], 0
    if group:
        yield group


class _ContestRows:
    """What is kept of all rows: their texts, a number for each item, and the words that were read as unranked."""

    def __init__(self, texts: Spool) -> None:
        self.texts = texts
        self.items: dict[str, int] = {}
        self.words: set[str] = set()

    def contests_in(self, part: Part, decoder: Decoder) -> tuple[list[_Contest], Decoded]:
        """The good rows by contest, and the others."""
        fields, by_columns = contest_fields(decoder.parser.settings.input.fields), decoder.takes_columns(part.table)
        decoded = decoder.decode(part.table)
        assert fields
        faults: dict[int, BadEventError] = {}
        names: dict[str, int] = {}

        def name_number(value: object, field: str) -> int:
            if value is None:
                raise BadEventError("form", f"no value for {quoted(field)}")
            return names.setdefault(name_of(value, field), len(names))

        read = partial(_read_field, part.table, decoded.indices, faults, by_columns)
        contest_columns = [read(field, partial(name_number, field=field)) for field in fields.keys]
        keys = read(fields.value, partial(self._sort_key, decoder.parser.forms, fields))
        good = np.flatnonzero(~np.isin(decoded.indices, list(faults)))
        kept = decoded.take(good)
        all_faults = sorted([*decoded.faults, *faults.items()], key=lambda fault: fault[0])
        left_out = replace(decoded.take(good[:0]), faults=all_faults, skipped=decoded.skipped)

        batch, entries = kept.batch, np.empty(len(good), dtype=_ENTRY)
        numbers = np.array([self.items.setdefault(name, len(self.items)) for name in batch.item_names], dtype=np.int64)
        entries["part"], entries["row"], entries["key"] = self.texts.add(part.records), kept.indices, keys[good]
        entries["line"], entries["item"] = np.asarray(part.lines)[kept.indices], numbers[batch.events.items]
        entries["weight"], entries["time"] = batch.events.weights, batch.events.times

        # Start with a group for each board, and split the groups by each column that names the contest.
        contest_columns = [column[good].astype(np.int64) for column in contest_columns]
        groups, firsts = batch.boards, good[:0]
        for column in contest_columns:
            firsts, groups = first_appearances(groups * len(names) + column, 2**62)
        packed = entries[np.argsort(groups, kind="stable")].tobytes()
        edges = (starts_from(np.bincount(groups)) * _ENTRY.itemsize).tolist()
        spelled = list(names)
        titles = zip(*([spelled[number] for number in each[firsts].tolist()] for each in contest_columns), strict=True)
        return [
            _Contest(
                batch.board_at(row),
                _title(title),
                batch.events.value("ids", row),
                _labels_of(batch, row),
                packed[start:stop],
            )
            for row, title, (start, stop) in zip(firsts.tolist(), titles, pairwise(edges), strict=True)
        ], left_out

    def _sort_key(self, forms: Forms, fields: ContestFields, value: object) -> float:
        key = forms.sort_key(value, fields.value, is_points=fields.has_points)
        is_blank = not value or (isinstance(value, float) and isnan(value))
        if key == LAST and not is_blank and len(self.words) < _MOST_WORDS_SHOWN:
            self.words.add(str(value))
        return key


def _labels_of(batch: Batch, row: int) -> bytes:
    names = batch.events.optional.keys() - {"ids", "continues"}
    return json.encode({name: batch.events.value(name, row) for name in sorted(names)})


def _title(labels: tuple[str, ...]) -> str:
    """Commas are doubled, so that different contests never get the same title."""
    return labels[0] if len(labels) == 1 else ", ".join(label.replace(",", ",,") for label in labels)


def _read_field(
    table: Table,
    rows: Ints,
    faults: dict[int, BadEventError],
    by_columns: bool,
    field: str,
    read: Callable[[object], float],
) -> NDArray[Any]:
    """`read` of the field in each of `rows`. Those where it fails are added to `faults`."""
    values = np.full(len(rows), _UNREAD)
    found = where_present(table, field, rows) if by_columns else None
    if found:
        present, column = found
        values[present] = column.mapped(Memo(read, _UNREAD))
    for at in np.flatnonzero(values == _UNREAD).tolist():
        try:
            values[at] = read(lookup(table.record(int(rows[at])), field))
        except BadEventError as error:
            faults.setdefault(int(rows[at]), BadEventError(error.cause, str(error)))
    return values


@advisory("contests of one row")
def _warn_of_lone_rows(source: str, database: sqlite3.Connection) -> None:
    """A misspelt contest takes its row away from the others."""
    count, contest, _ = database.execute(
        "SELECT COUNT(*), name, MIN(first) FROM "
        "(SELECT name, MIN(rowid) AS first FROM entries GROUP BY board, name HAVING SUM(LENGTH(entries)) = ?)",
        [_ENTRY.itemsize],
    ).fetchone()
    if count:
        lone = counted(count, "contest")
        logger.warning("%s: a single row compares nothing, as in %s (%s in all)", source, quoted(contest), lone)


def _contests(database: sqlite3.Connection, longest: int) -> Iterator[_Contest]:
    """One that is too long comes in pieces."""
    # Not a join, for which SQLite would scan all the rows once for each contest.
    rows = database.execute("SELECT * FROM entries ORDER BY MIN(rowid) OVER (PARTITION BY board, name), rowid")
    for (board, name), group in groupby(rows, key=lambda row: row[:2]):
        entries, is_too_long = b"", False
        for piece in starmap(_Contest, group):
            if not entries:
                first = piece
            entries += piece.entries
            while len(entries) > longest * _ENTRY.itemsize:
                size, is_too_long = (longest + 1) * _ENTRY.itemsize, True
                yield _Contest(board, name, None, _NO_LABELS, entries[:size], is_too_long)
                entries = entries[size:]
        if entries:
            yield _Contest(board, name, first.id, first.labels, entries, is_too_long)


def _chunk(
    source: str, contests: list[_Contest], names: list[str], texts: Spool, parser: EventParser, unit: str | None
) -> Chunk:
    entries = np.frombuffer(b"".join(each.entries for each in contests), dtype=_ENTRY)
    starts = starts_from(np.array([len(each.entries) // _ENTRY.itemsize for each in contests]))
    firsts, owners = starts[:-1], np.repeat(np.arange(len(contests)), np.diff(starts))
    used, items = np.unique(entries["item"], return_inverse=True)
    item_names = [names[number] for number in used.tolist()]
    by_name = np.argsort(sorted(range(len(used)), key=item_names.__getitem__))

    # Sort by contest, key and name. A row whose key is NaN took no part. The level rises where the key changes.
    placed = np.flatnonzero(~np.isnan(entries["key"]))
    placed = placed[np.lexsort((by_name[items[placed]], entries["key"][placed], owners[placed]))]
    keys, contest_of = entries["key"][placed], owners[placed]
    edges = starts_from(np.bincount(contest_of, minlength=len(contests)))
    key_changes = np.append(0, keys[1:] != keys[:-1]).cumsum()[: len(keys)]
    levels = np.where(keys == LAST, UNRANKED, key_changes - key_changes[edges[contest_of]])

    # A contest is faulty if it is too long, ranks nobody, repeats an item or has several weights.
    is_faulty = np.array([each.is_too_long for each in contests])
    is_faulty |= np.bincount(contest_of[keys != LAST], minlength=len(contests)) == 0
    appearances = np.sort(contest_of * len(used) + items[placed])
    repeated = appearances[1:][appearances[1:] == appearances[:-1]]
    is_faulty[repeated // len(used)] = True
    is_faulty[owners[entries["weight"] != entries["weight"][firsts][owners]]] = True
    faults = [(at, _error_in(contests[at], names, parser)) for at in np.flatnonzero(is_faulty).tolist()]

    times, sides = np.maximum.reduceat(entries["time"], firsts), np.zeros(len(contests), dtype=np.int64)
    events = Events(edges, items[placed], levels, entries["weight"][firsts], times, sides)
    labels = [{"ids": each.id, **_LABELS.decode(each.labels)} for each in contests]
    for name in sorted(set().union(*labels)):
        values = (each.get(name, COLUMNS[name].default) for each in labels)
        events = events.with_optional(**{name: COLUMNS[name].array_of(values, len(labels))})
    batch = Batch(events, item_names, *factorize([each.board for each in contests]))
    decoded = replace(Decoded(batch, np.arange(len(contests)), []).take(np.flatnonzero(~is_faulty)), faults=faults)
    records = LazySequence(len(contests), partial(_text_of, texts, entries[["part", "row"]].copy(), starts))
    return Chunk(source, records, entries["line"][firsts].tolist(), decoded, unit)


def _error_in(contest: _Contest, names: list[str], parser: EventParser) -> BadEventError:
    """For a contest that is known to be faulty."""
    entries, longest = np.frombuffer(contest.entries, dtype=_ENTRY), parser.settings.limits.ranking_length
    try:
        if contest.is_too_long:
            raise BadEventError("limit", f"more rows than limits.ranking_length ({longest:,})")
        if not np.isfinite(entries["key"]).any():
            raise BadEventError("ranking", "no row has a number for its rank")
        if len(set(entries["weight"].tolist())) == 1:
            # Only a repeated item is left, and this raises the usual error for it.
            items = [names[item] for item in entries["item"].tolist()]
            by_keys(items, entries["key"].tolist(), name_of, longest, parser.forms.names.merged)
        raise BadEventError("weight", "its rows have different weights")
    except BadEventError as error:
        return BadEventError(error.cause, f"contest {quoted(contest.name)}: {error}")


def _text_of(texts: Spool, places: NDArray[Any], starts: Ints, contest: int) -> bytes:
    """A contest's rows, as the file has them."""
    own = places[starts[contest] : starts[contest + 1]].tolist()
    return b"\n".join(texts.get(part)[row].rstrip(b"\r\n") for part, row in own)
