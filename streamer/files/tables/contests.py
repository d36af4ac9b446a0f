"""One row per item: gathering each contest's rows, wherever they are in the file, into a ranking.

Rows are decoded a part at a time, and those of one contest within a part become one entry of a database, which sorts
them on disk. The contests that come out are turned into rankings a chunk at a time.
"""

import logging
import sqlite3
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from msgspec import json
from numpy.typing import NDArray

from streamer.advisory import advisory
from streamer.decode.columns import Memo, Table, where_present
from streamer.decode.decoder import Decoded, Decoder, Fault
from streamer.decode.layouts import ContestFields, contest_fields, lookup
from streamer.decode.rankings import LAST, by_keys
from streamer.decode.values import name_of
from streamer.engine.events import COLUMNS, UNRANKED, Batch, Events, factorize, first_appearances, starts_from
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk, Part
from streamer.files.stream.spill import Spool, scratch_database
from streamer.files.warnings import SimilarNames
from streamer.maths.arrays import Ints
from streamer.text import counted, quoted

logger = logging.getLogger(__name__)

_ROWS_PER_CHUNK = 50_000
_MOST_WORDS_SHOWN = 12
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
    is_too_long: bool = False


def read_contests(
    source: str, parts: Iterable[tuple[Part, Decoder]], unit: str | None, on_rows: Callable[[int, int], None]
) -> Iterator[Chunk]:
    """Bad rows as they come, and then the contests in the order of their first rows.

    `on_rows` hears how many rows of each part are sound, and how many are blank or a repeated header.
    """
    rows, similar, longest = _Rows(Spool(source)), SimilarNames("contests"), 0
    with scratch_database(source) as database:
        database.execute("CREATE TABLE entries (board, name, id, labels, entries)")
        for part, decoder in parts:
            contests, left_out = rows.contests_in(part, decoder)
            database.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", (each[:5] for each in contests))
            similar.check(source, (each.name for each in contests))
            sound = sum(len(each.entries) for each in contests) // _ENTRY.itemsize + len(left_out.skipped)
            on_rows(sound, len(part.table) - sound - len(left_out.faults))
            longest, merged = decoder.parser.settings.limits.ranking_length, decoder.parser.forms.names.merged
            if left_out.faults or left_out.skipped:
                yield Chunk(source, part.records, part.lines, left_out, unit)
        if rows.words:
            logger.info("%s: read as unranked: %s", source, ", ".join(map(quoted, sorted(rows.words))))
        _warn_of_lone_rows(source, database)
        names, waiting, size = list(rows.items), [], 0
        for contest in _contests(database, longest):
            waiting.append(contest)
            if (size := size + len(contest.entries)) >= _ROWS_PER_CHUNK * _ENTRY.itemsize:
                yield _chunk(source, waiting, names, rows.texts, longest, merged, unit)
                waiting, size = [], 0
        if waiting:
            yield _chunk(source, waiting, names, rows.texts, longest, merged, unit)


class _Rows:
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
        labels = [read(field, partial(name_number, field=field)) for field in fields.keys]
        keys = read(fields.value, partial(self._sort_key, decoder, fields))
        good = np.flatnonzero(~np.isin(decoded.indices, list(faults)))
        kept = decoded.take(good)
        all_faults = sorted([*decoded.faults, *faults.items()], key=lambda fault: fault[0])
        left_out = replace(decoded.take(good[:0]), faults=all_faults, skipped=decoded.skipped)

        batch, entries = kept.batch, np.empty(len(good), dtype=_ENTRY)
        numbers = np.array([self.items.setdefault(name, len(self.items)) for name in batch.item_names], dtype=np.int64)
        entries["part"], entries["row"], entries["key"] = self.texts.add(part.records), kept.indices, keys[good]
        entries["line"], entries["item"] = np.asarray(part.lines)[kept.indices], numbers[batch.events.items]
        entries["weight"], entries["time"] = batch.events.weights, batch.events.times
        labels = [each[good].astype(np.int64) for each in labels]
        groups, firsts = batch.boards, good[:0]
        for each in labels:
            firsts, groups = first_appearances(groups * len(names) + each, 2**62)
        packed = entries[np.argsort(groups, kind="stable")].tobytes()
        edges = (starts_from(np.bincount(groups)) * _ENTRY.itemsize).tolist()
        spelled = list(names)
        titles = zip(*([spelled[number] for number in each[firsts].tolist()] for each in labels), strict=True)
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

    def _sort_key(self, decoder: Decoder, fields: ContestFields, value: object) -> float:
        key = decoder.parser.forms.sort_key(value, fields.value, is_points=fields.has_points)
        if key == LAST and value and value == value and len(self.words) < _MOST_WORDS_SHOWN:
            self.words.add(str(value))
        return key


def _labels_of(batch: Batch, row: int) -> bytes:
    names = batch.events.optional.keys() - {"ids", "continues"}
    return json.encode({name: batch.events.value(name, row) for name in sorted(names)})


def _title(labels: tuple[str, ...]) -> str:
    """Different for different labels."""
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
    if by_columns and (found := where_present(table, field, rows)):
        values[found[0]] = found[1].mapped(Memo(read, _UNREAD))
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
        entries, is_too_long, first = b"", False, (None, _NO_LABELS)
        for *_, event_id, labels, more in group:
            first, entries = first if entries else (event_id, labels), entries + more
            while len(entries) > longest * _ENTRY.itemsize:
                size, is_too_long = (longest + 1) * _ENTRY.itemsize, True
                yield _Contest(board, name, None, _NO_LABELS, entries[:size], is_too_long)
                entries = entries[size:]
        if entries:
            yield _Contest(board, name, *first, entries, is_too_long)


def _chunk(
    source: str,
    contests: list[_Contest],
    names: list[str],
    texts: Spool,
    longest: int,
    merged: Container[str],
    unit: str | None,
) -> Chunk:
    entries = np.frombuffer(b"".join(each.entries for each in contests), dtype=_ENTRY)
    starts = starts_from(np.array([len(each.entries) // _ENTRY.itemsize for each in contests]))
    firsts, owners = starts[:-1], np.repeat(np.arange(len(contests)), np.diff(starts))
    used, items = np.unique(entries["item"], return_inverse=True)
    item_names = [names[number] for number in used.tolist()]
    by_name = np.argsort(sorted(range(len(used)), key=item_names.__getitem__))

    placed = np.flatnonzero(entries["key"] == entries["key"])
    placed = placed[np.lexsort((by_name[items[placed]], entries["key"][placed], owners[placed]))]
    keys, own = entries["key"][placed], owners[placed]
    edges = starts_from(np.bincount(own, minlength=len(contests)))
    steps = np.append(0, keys[1:] != keys[:-1]).cumsum()[: len(keys)]
    levels = np.where(keys == LAST, UNRANKED, steps - steps[edges[own]])

    suspect = np.array([each.is_too_long for each in contests]) | (np.bincount(own, keys != LAST, len(contests)) == 0)
    pairs = np.sort(own * len(used) + items[placed])
    suspect[pairs[1:][pairs[1:] == pairs[:-1]] // len(used)] = True
    suspect[owners[entries["weight"] != entries["weight"][firsts][owners]]] = True
    faults = [_fault(at, contests[at], names, longest, merged) for at in np.flatnonzero(suspect).tolist()]

    times, sides = np.maximum.reduceat(entries["time"], firsts), np.zeros(len(contests), dtype=np.int64)
    events = Events(edges, items[placed], levels, entries["weight"][firsts], times, sides)
    labels = [{"ids": each.id, **_LABELS.decode(each.labels)} for each in contests]
    for name in sorted(set().union(*labels)):
        values = (each.get(name, COLUMNS[name].default) for each in labels)
        events = events.with_optional(**{name: COLUMNS[name].array_of(values, len(labels))})
    batch = Batch(events, item_names, *factorize([each.board for each in contests]))
    decoded = replace(Decoded(batch, np.arange(len(contests)), []).take(np.flatnonzero(~suspect)), faults=faults)
    records = _Texts(texts, entries[["part", "row"]].copy(), starts)
    return Chunk(source, records, entries["line"][firsts].tolist(), decoded, unit)


def _fault(index: int, contest: _Contest, names: list[str], longest: int, merged: Container[str]) -> Fault:
    entries = np.frombuffer(contest.entries, dtype=_ENTRY)
    try:
        if contest.is_too_long:
            raise BadEventError("limit", f"more rows than limits.ranking_length ({longest:,})")
        if not np.isfinite(entries["key"]).any():
            raise BadEventError("ranking", "no row has a number for its rank")
        if len(set(entries["weight"].tolist())) == 1:
            by_keys(
                [names[item] for item in entries["item"].tolist()], entries["key"].tolist(), name_of, longest, merged
            )
        raise BadEventError("weight", "its rows have different weights")
    except BadEventError as error:
        return index, BadEventError(error.cause, f"contest {quoted(contest.name)}: {error}")


class _Texts(Sequence[bytes]):
    """Each contest's rows as the file has them, fetched only for one that is rejected."""

    def __init__(self, texts: Spool, places: NDArray[Any], starts: Ints) -> None:
        self._texts, self._places, self._starts = texts, places, starts

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        places = self._places[self._starts[at] : self._starts[at + 1]].tolist()
        return b"\n".join(self._texts.get(part)[row].rstrip(b"\r\n") for part, row in places)
