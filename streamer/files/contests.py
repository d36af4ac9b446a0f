"""One row per item: gathering each contest's rows, wherever they are in the file, into a ranking."""

import logging
import re
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from typing import NamedTuple

from streamer.decode.forms import read_ranking
from streamer.decode.layouts import Record, contest_fields, lookup
from streamer.decode.parser import EventParser
from streamer.decode.records import decode_each
from streamer.decode.values import name_of, number_of
from streamer.engine.events import Event
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk, Row
from streamer.files.input_file import InputFile
from streamer.files.spill import scratch_database
from streamer.files.warnings import SimilarNames
from streamer.text import counted, quoted

logger = logging.getLogger(__name__)

_ROWS_PER_CHUNK = 50_000
_MOST_WORDS_SHOWN = 12
# 3, 3.5, 3rd and 3., P3 and #3, and shared places as T3, =3 or 3=.
_RANK = re.compile(r"(?:[=#p]|t-?)?(\d{1,15}(?:[.,]\d\d?)?)(?:st|nd|rd|th|[.=])?", re.ASCII | re.IGNORECASE)


class _Entry(NamedTuple):
    board: str
    contest: str
    line: int
    raw: bytes
    item: str
    rank: float | None
    weight: float
    time: int
    id: str | None


def read_contests(
    log: InputFile, batches: Iterable[tuple[list[Row], EventParser]], unit: str | None
) -> Iterator[Chunk]:
    """Bad rows as they come, and then the contests in the order of their first rows."""
    fields = contest_fields(log.settings.input.fields)
    words: set[str] = set()
    names = SimilarNames("contests")
    with scratch_database(log.name) as database:
        database.execute(f"CREATE TABLE entries ({', '.join(_Entry._fields)})")
        for rows, parser in batches:
            entries, bad = [], []
            for row in rows:
                try:
                    entries.append(_entry(row, fields, parser, words))
                except BadEventError as error:
                    bad.append((row.line, row.raw, BadEventError(error.cause, str(error))))
            database.executemany(f"INSERT INTO entries VALUES ({', '.join('?' * len(_Entry._fields))})", entries)
            names.check(log.name, (entry.contest for entry in entries))
            if bad:
                yield _chunk(log, bad, unit)
        if words:
            logger.info("%s: read as unranked: %s", log.name, ", ".join(map(quoted, sorted(words))))
        _warn_of_lone_rows(log.name, database)
        contests, size = [], 0
        for entries, event in _contests(database, log.settings.limits.ranking_length):
            contests.append((entries[0].line, b"\n".join(entry.raw.rstrip(b"\r\n") for entry in entries), event))
            if (size := size + len(entries)) >= _ROWS_PER_CHUNK:
                yield _chunk(log, contests, unit)
                contests, size = [], 0
        if contests:
            yield _chunk(log, contests, unit)


def _entry(row: Row, fields: tuple[str, ...], parser: EventParser, words: set[str]) -> _Entry:
    record = row.record
    if isinstance(record, BadEventError):
        raise record
    contest, item = (_name(record, field) for field in fields[:2])
    said = lookup(record, fields[2])
    rank = _rank(said, fields[2])
    if rank is None and said and len(words) < _MOST_WORDS_SHOWN:
        words.add(said)
    alone = parser.event(record, ([item], [0]), parser.optional["ts"])
    return _Entry(alone.board, contest, row.line, row.raw, item, rank, alone.weight, alone.time, alone.id)


def _name(record: Record, field: str) -> str:
    if (value := lookup(record, field)) is None:
        raise BadEventError("form", f"no value for {quoted(field)}")
    return name_of(value, field)


def _rank(said: object, field: str) -> float | None:
    """None is unranked: nothing, or a word without digits."""
    if said is None or (isinstance(said, str) and not any(map(str.isnumeric, said))):
        return None
    if not isinstance(said, str):
        if (rank := number_of(said, field, from_text=False)) >= 0:
            return rank
    elif match := _RANK.fullmatch(said.strip()):
        return float(match[1].replace(",", "."))
    raise BadEventError("number", f"{field} must be a place such as 3, or a word such as DQ, not {quoted(said)}")


def _warn_of_lone_rows(source: str, database: sqlite3.Connection) -> None:
    """A misspelt contest takes its row away from the others."""
    count, contest, _ = database.execute(
        "SELECT COUNT(*), contest, MIN(line) "
        "FROM (SELECT contest, line FROM entries GROUP BY board, contest HAVING COUNT(*) = 1)"
    ).fetchone()
    if count:
        lone = counted(count, "contest")
        logger.warning("%s: a single row compares nothing, as in %s (%s in all)", source, quoted(contest), lone)


def _contests(database: sqlite3.Connection, longest: int) -> Iterator[tuple[list[_Entry], Event | BadEventError]]:
    # Not a join, for which SQLite would scan all the rows once for each contest.
    rows = database.execute("SELECT * FROM entries ORDER BY MIN(rowid) OVER (PARTITION BY board, contest), rowid")
    for (_, contest), group in groupby(map(_Entry._make, rows), key=lambda entry: entry[:2]):
        entries = list(islice(group, longest + 1))
        try:
            if len(entries) > longest:
                raise BadEventError("limit", f"more rows than limits.ranking_length ({longest:,})")
            yield entries, _ranking(entries)
        except BadEventError as error:
            fault = BadEventError(error.cause, f"contest {quoted(contest)}: {error}")
            while entries:
                yield entries, fault
                entries = list(islice(group, longest + 1))  # noqa: B031 - this goes on where the first slice ended


def _ranking(entries: list[_Entry]) -> Event:
    ranked = sorted((entry.rank, entry.item) for entry in entries if entry.rank is not None)
    if not ranked:
        raise BadEventError("ranking", "no row has a number for its rank")
    if len({entry.weight for entry in entries}) > 1:
        raise BadEventError("weight", "its rows have different weights")
    ranking = [[item for _, item in tied] for _, tied in groupby(ranked, key=lambda placing: placing[0])]
    unranked = sorted(entry.item for entry in entries if entry.rank is None)
    first = entries[0]
    placings = read_ranking(ranking, unranked, len(entries))
    return Event(first.board, *placings, first.weight, max(entry.time for entry in entries), first.id)


def _chunk(log: InputFile, results: Iterable[tuple[int, bytes, Event | BadEventError]], unit: str | None) -> Chunk:
    def checked(_: int, result: Event | BadEventError) -> Event:
        if isinstance(result, BadEventError):
            raise result
        return result

    lines, records, events = zip(*results, strict=True)
    return Chunk(log.name, records, lines, decode_each(events, checked), unit)
