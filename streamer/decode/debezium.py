"""`input.envelope=debezium`: each record is a change to one row of a table, and each row is a record of any layout.

A change takes back the events of the old row, and gives those of the new one. Both carry the row's id, by which a board
recognises a change that is delivered again.
"""

import json
import logging
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from streamer.config.settings import Settings
from streamer.config.values import texts
from streamer.decode.layouts import Record, lookup
from streamer.decode.logical_types import connect_value
from streamer.engine.events import Event
from streamer.engine.times import LATEST
from streamer.errors import OLD_VALUES_ADVICE, BadEventError
from streamer.text import quoted

logger = logging.getLogger(__name__)

ROW_ID = "streamer:row"
"""The field in which a row is given its id."""
_OPERATIONS = ("c", "r", "u", "d", "t", "m")
# As days since 1970 these are the years 1989 to 2052, and as seconds they are one morning of 1970.
_LIKELY_DAYS = range(7000, 30_000)

RowReader = Callable[[Record, int, str], list[Event]]
"""From a row, and the time and the board that serve if it has none."""


class BadNewRowError(BadEventError):
    """An update has made a vote into a row that cannot be used. Its old vote must go all the same."""

    def __init__(self, error: BadEventError, undos: list[Event]) -> None:
        super().__init__(error.cause, f"{error}; the row's old vote is taken back")
        self.undos = undos


class _Change(NamedTuple):
    operation: str
    before: dict[str, Any] | None
    after: dict[str, Any] | None
    source: Mapping[str, Any]


def warn_if_changes(source: str, records: Iterable[object], settings: Settings) -> bool:
    """For the first records of a file or a topic. Returns whether it has warned."""
    if settings.input.envelope or not any(map(_is_change, records)):
        return False
    logger.warning(
        "%s: the records look like Debezium's changes, so an edited row would count twice and a deleted one "
        "would stay; --set input.envelope=debezium",
        source,
    )
    return True


def _is_change(record: object) -> bool:
    """Whether a record looks like one of Debezium's, with or without its schema."""
    payload = record.get("payload", record) if isinstance(record, Mapping) else None
    if not isinstance(payload, Mapping):
        return False
    return payload.get("op") in _OPERATIONS and ("before" in payload or "after" in payload)


def row_in(record: object) -> Record | None:
    """The new row, or else the old one, for working out a file's layout."""
    with suppress(BadEventError):
        change = _change_in(record)
        if change:
            return change.after or change.before
    return None


class ChangeReader:
    def __init__(self, settings: Settings, read_row: RowReader) -> None:
        self._read_row = read_row
        self._key_columns = texts(settings.input.fields.id or "id")
        self._time_column = settings.input.fields.ts or "ts"
        self._warnings: set[str] = set()

    def events(self, record: object, fallback_time: int, fallback_board: str) -> list[Event]:
        change = _change_in(record)
        if change is None or change.operation == "m":
            return []
        if change.operation == "t":
            said = (
                "the table was truncated, but its votes still count; "
                "run `streamer reset --skip-backlog`, and have Debezium take a new snapshot"
            )
            self._warn_once(said)
            raise BadEventError("envelope", said)
        changed_at = change.source.get("ts_ms")
        if type(changed_at) is int and 0 < changed_at <= LATEST:
            fallback_time = changed_at

        def votes_in(row: dict[str, Any] | None, name: str) -> list[Event]:
            if row is None:
                raise BadEventError("envelope", f"a change with the op {quoted(change.operation)} needs {name}")
            return self._votes_in(row, change.source, fallback_time, fallback_board)

        if change.operation in ("c", "r"):
            return votes_in(change.after, "after")
        if self._lacks_old_values(change):
            raise BadEventError("envelope", f"the change lacks the row's old values; {OLD_VALUES_ADVICE}")
        try:
            old = votes_in(change.before, "before")
        except BadEventError as error:
            if change.operation == "d":
                said = f"the deleted row is no vote ({error}); if its old values are missing, {OLD_VALUES_ADVICE}"
                raise BadEventError("envelope", said) from None
            # It was rejected when it came, as a match is until it has a result.
            old = []
        undos = [event._replace(is_undo=True) for event in old]
        if change.operation == "d":
            return undos
        try:
            new = votes_in(change.after, "after")
        except BadEventError as error:
            if undos and change.after is not None:
                raise BadNewRowError(error, undos) from None
            raise
        return [] if new == old else undos + new

    def _lacks_old_values(self, change: _Change) -> bool:
        """By default, PostgreSQL logs no old values, or only the primary key."""
        if change.before is None:
            return True
        columns = len(change.before)
        return columns <= len(self._key_columns) and (change.after is None or columns < len(change.after))

    def _votes_in(self, row: dict[str, Any], source: Mapping[str, Any], time: int, board: str) -> list[Event]:
        key = [lookup(row, column) for column in self._key_columns]
        # Tables that share a board may each count their ids from 1.
        table = [source.get(part) for part in ("db", "schema", "table")]
        row_id = None if None in key else json.dumps([*table, *key], default=str)
        try:
            events = self._read_row(row if row_id is None else row | {ROW_ID: row_id}, time, board)
        except BadEventError as error:
            if "must be a number" in str(error):
                raise BadEventError(error.cause, f"{error}; give the connector decimal.handling.mode=double") from None
            raise
        if row_id is None:
            self._warn_once(
                f"a row has no {quoted(','.join(self._key_columns))}, so a change that is delivered again counts "
                "again; name the columns of the primary key in input.fields.id"
            )
        own_time = lookup(row, self._time_column)
        if type(own_time) is int and own_time in _LIKELY_DAYS:
            self._warn_once(
                f"the column {quoted(self._time_column)} is read as seconds since 1970; if it is a DATE, "
                "have Debezium write JSON with schemas, or Avro"
            )
        # Here the field `undo` marks a row as deleted.
        return [event for event in events if not event.is_undo]

    def _warn_once(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings.add(text)
            logger.warning("%s", text)


def _change_in(record: object) -> _Change | None:
    """None for a tombstone."""
    schema = None
    if isinstance(record, Mapping) and "payload" in record and "op" not in record:
        schema, record = record.get("schema"), record["payload"]
    if record is None:
        return None
    if not isinstance(record, Mapping) or record.get("op") not in _OPERATIONS:
        raise BadEventError(
            "envelope",
            "not a change event of Debezium's, which has an op of c, r, u, d, t or m; "
            "if the connector flattens its events, remove that transform",
        )
    source = record.get("source")
    return _Change(
        record["op"],
        _row(record, "before", schema),
        _row(record, "after", schema),
        source if isinstance(source, Mapping) else {},
    )


def _row(payload: Mapping[str, Any], name: str, schema: object) -> dict[str, Any] | None:
    row = payload.get(name)
    if row is None:
        return None
    if not isinstance(row, Mapping):
        raise BadEventError("envelope", f"{name} must be an object with the row's columns, not {quoted(row)}")
    columns = _fields_of(_fields_of(schema).get(name))
    return {column: connect_value(value, columns.get(column, {})) for column, value in row.items()}


def _fields_of(schema: object) -> dict[str, dict[str, Any]]:
    """The schema of each field of a Kafka Connect struct, by its name."""
    fields = schema.get("fields") if isinstance(schema, Mapping) else None
    if not isinstance(fields, list):
        return {}
    return {str(each.get("field")): each for each in fields if isinstance(each, dict)}
