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
from numpy.typing import NDArray

from streamer.advisory import advisory
from streamer.decode.columns import Converter, SelectedRows
from streamer.decode.decoder import Decoded, Decoder
from streamer.decode.layouts import lookup
from streamer.decode.parser import EventParser
from streamer.decode.rankings import LAST, by_keys
from streamer.decode.values import name_of
from streamer.engine.events import UNRANKED, Batch, Events, factorize, starts_from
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


class _Contest(NamedTuple):
    board: str
    name: str
    part: int
    first_event: int
    """Its first row is this one of that part's `first_events`. It gives the id, the voter and the other columns."""
    entries: bytes
    """An array of `_ENTRY`."""
    is_too_long: bool = False


def read_contests(
    source: str, parts: Iterable[tuple[Part, Decoder]], unit: str | None, on_rows: Callable[[int, int], None]
) -> Iterator[Chunk]:
    """Bad rows as they come, and then the contests in the order of their first rows.

    `on_rows` hears how many rows of each part are sound, and how many are blank or a repeated header.
    """
    rows, similar = _ContestRows(source), SimilarNames("contests")
    parser = None
    with scratch_database(source) as database:
        database.execute("CREATE TABLE entries (board, name, part, first_event, entries)")
        for part, decoder in parts:
            contests, left_out = rows.contests_in(part, decoder)
            stored = ((each.board, each.name, each.part, each.first_event, each.entries) for each in contests)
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
                yield _chunk(source, contests, names, rows, parser, unit)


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

    def __init__(self, source: str) -> None:
        self.texts = Spool(source)
        self.first_events = Spool(source)
        """For each part, a batch with the first row of each contest."""
        self.items: dict[str, int] = {}
        self.words: set[str] = set()

    def contests_in(self, part: Part, decoder: Decoder) -> tuple[list[_Contest], Decoded]:
        """The good rows by contest, and the others."""
        table, parser, fields = part.table, decoder.parser, decoder.parser.contest
        assert fields
        by_columns = decoder.takes_columns(table)
        decoded = decoder.decode(table)
        faults: dict[int, BadEventError] = {}

        def read(field: str, convert: Callable[[object], object]) -> NDArray[Any]:
            """The field in each row that was decoded. Those where `convert` fails are added to `faults`."""
            converter, values = Converter(convert, failed=None), np.full(len(decoded.indices), None)
            if by_columns:
                values = SelectedRows(table, decoded.indices).read(field, converter, values)
            for at in np.flatnonzero(converter.has_failed(values)).tolist():
                row = int(decoded.indices[at])
                try:
                    values[at] = convert(lookup(table.record(row), field))
                except BadEventError as error:
                    faults.setdefault(row, BadEventError(error.cause, str(error)))
            return values

        labels = [read(field, partial(_label, field)) for field in fields.keys]
        keys = read(fields.value, partial(self._sort_key, parser))
        good = np.flatnonzero(~np.isin(decoded.indices, list(faults)))
        kept = decoded.take(good)
        all_faults = sorted([*decoded.faults, *faults.items()], key=lambda fault: fault[0])
        left_out = replace(decoded.without_events(), faults=all_faults)

        batch, entries = kept.batch, np.empty(len(good), dtype=_ENTRY)
        numbers = np.array([self.items.setdefault(name, len(self.items)) for name in batch.item_names], dtype=np.int64)
        entries["part"], entries["row"], entries["key"] = self.texts.add(part.records), kept.indices, keys[good]
        entries["line"], entries["item"] = np.asarray(part.lines)[kept.indices], numbers[batch.events.items]
        entries["weight"], entries["time"] = batch.events.weights, batch.events.times

        contest_of_row, names = factorize(
            list(zip(batch.boards.tolist(), *(each[good] for each in labels), strict=True))
        )
        order, starts = np.argsort(contest_of_row, kind="stable"), starts_from(np.bincount(contest_of_row))
        part_number = self.first_events.add(batch.take(order[starts[:-1]]))
        entries, contests = entries[order], []
        for number, ((board, *name), (start, stop)) in enumerate(zip(names, pairwise(starts.tolist()), strict=True)):
            own = entries[start:stop].tobytes()
            contests.append(_Contest(batch.board_names[board], _title(name), part_number, number, own))
        return contests, left_out

    def _sort_key(self, parser: EventParser, value: object) -> float:
        assert parser.contest
        key = parser.forms.sort_key(value, parser.contest.value, is_points=parser.contest.has_points)
        is_blank = not value or (isinstance(value, float) and isnan(value))
        if key == LAST and not is_blank and len(self.words) < _MOST_WORDS_SHOWN:
            self.words.add(str(value))
        return key


def _label(field: str, value: object) -> str:
    if value is None:
        raise BadEventError("form", f"no value for {quoted(field)}")
    return name_of(value, field)


def _title(labels: list[str]) -> str:
    """Commas are doubled, so that different contests never get the same title."""
    return labels[0] if len(labels) == 1 else ", ".join(label.replace(",", ",,") for label in labels)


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
    for _, group in groupby(rows, key=lambda row: row[:2]):
        entries, is_too_long = b"", False
        for piece in starmap(_Contest, group):
            if not entries:
                first = piece
            entries += piece.entries
            while len(entries) > longest * _ENTRY.itemsize:
                size, is_too_long = (longest + 1) * _ENTRY.itemsize, True
                yield first._replace(entries=entries[:size], is_too_long=True)
                entries = entries[size:]
        if entries:
            yield first._replace(entries=entries, is_too_long=is_too_long)


def _chunk(
    source: str, contests: list[_Contest], names: list[str], rows: _ContestRows, parser: EventParser, unit: str | None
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

    # Contests come in the order of their first rows, so each part is fetched once.
    first_events = Batch.joined(
        [
            rows.first_events.get(part).take(np.array([each.first_event for each in own]))
            for part, own in groupby(contests, key=lambda each: each.part)
        ]
    )
    first, times = first_events.events, np.maximum.reduceat(entries["time"], firsts)
    events = Events(edges, items[placed], levels, first.weights, times, first.sides, first.optional)
    batch = replace(first_events, events=events, item_names=item_names)
    decoded = replace(Decoded(batch, np.arange(len(contests)), []).take(np.flatnonzero(~is_faulty)), faults=faults)
    records = LazySequence(len(contests), partial(_text_of, rows.texts, entries[["part", "row"]].copy(), starts))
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
            by_keys(items, entries["key"].tolist(), longest, parser.forms.names.merged)
        raise BadEventError("weight", "its rows have different weights")
    except BadEventError as error:
        return BadEventError(error.cause, f"contest {quoted(contest.name)}: {error}")


def _text_of(texts: Spool, places: NDArray[Any], starts: Ints, contest: int) -> bytes:
    """A contest's rows, as the file has them."""
    own = places[starts[contest] : starts[contest + 1]].tolist()
    return b"\n".join(texts.get(part)[row].rstrip(b"\r\n") for part, row in own)
