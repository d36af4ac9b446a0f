"""From one record to one checked event, and back to the native JSON form."""

import re
from collections.abc import Mapping
from itertools import groupby, islice
from typing import Any

import msgspec

from streamer.config.settings import FieldNames, Settings
from streamer.decode.forms import TIE_WORDS, Placings, read_pair, read_ranking
from streamer.decode.layouts import OPTIONAL_ROLES, Layout, Record, contest_fields, layout_priorities, lookup
from streamer.decode.times import parse_time
from streamer.decode.values import name_of, truth_of, weight_of
from streamer.engine.events import DEFAULT_BOARD, UNRANKED, Event
from streamer.engine.times import NO_TIME, format_time
from streamer.errors import BadEventError
from streamer.text import quoted

_decode_json = msgspec.json.Decoder().decode
_AT_BYTE = re.compile(r"\(byte (\d+)\)")
_NOT_FINITE = re.compile(rb"NaN|-?Infinity")


def decode_json(data: bytes | str) -> Any:
    try:
        return _decode_json(data)
    except UnicodeError:
        raise BadEventError("encoding", "not valid UTF-8") from None
    except msgspec.DecodeError as error:
        reason = str(error).removeprefix("JSON is malformed: ")
        if "UTF-8" in reason:
            raise BadEventError("encoding", "not valid UTF-8") from None
        if (at := _AT_BYTE.search(reason)) and isinstance(data, bytes) and _NOT_FINITE.match(data, int(at[1])):
            reason = f"JSON has no NaN or Infinity; write null (byte {at[1]})"
        raise BadEventError("json", f"not valid JSON: {reason}") from None
    except ValueError:
        raise BadEventError("number", "a number has too many digits") from None
    except RecursionError:
        raise BadEventError("limit", "the JSON is nested too deeply") from None


class EventParser:
    """`from_text` is for tables, where numbers and lists arrive as text."""

    def __init__(self, settings: Settings, names: FieldNames | None = None, *, from_text: bool = False) -> None:
        names = settings.input.fields if names is None else names
        self.priorities = layout_priorities(names)
        # These two are read only when a setting names them. `produce` keeps an id, under its native name.
        unread = {"id": settings.input.fields.id is None, "neutral": names.neutral is None}
        self.optional = {role: names.given().get(role, role) for role in OPTIONAL_ROLES if not unread.get(role)}
        self._from_text = from_text
        self._needs_time = settings.window.needs_time
        self._limits = settings.limits
        self._date_order, self._decimal_mark = settings.input.date_order, settings.input.decimal_mark
        self._contest_fields = contest_fields(names)

    def parse(self, record: object, fallback_time: int = NO_TIME, fallback_board: str = DEFAULT_BOARD) -> Event:
        if not isinstance(record, dict | Mapping):
            raise BadEventError("type", f"an event must be a JSON object, not {quoted(record)}")
        layout, values = self.layout_of(record)
        placings = self._placings(record, layout, values)
        side = 0
        if layout.has_sides and not self.is_neutral(record):
            side = 1 if placings[0][0] == str(values[0]) else -1
        return self.event(record, placings, self.time_field(record, layout), fallback_time, fallback_board, side)

    def is_neutral(self, record: Record) -> bool:
        field = self.optional.get("neutral")
        return field is not None and (said := lookup(record, field)) is not None and truth_of(said, field)

    def time_field(self, record: Record, layout: Layout) -> str:
        if layout.time_field and self.optional["ts"] == "ts" and record.get("ts") is None:
            return layout.time_field
        return self.optional["ts"]

    def event(
        self,
        record: Record,
        placings: Placings,
        time_field: str,
        fallback_time: int = NO_TIME,
        fallback_board: str = DEFAULT_BOARD,
        side: int = 0,
    ) -> Event:
        """`placings`, with the optional fields of `record`."""
        items, levels = placings
        board = lookup(record, self.optional["board"])
        weight = lookup(record, self.optional["weight"])
        ts = lookup(record, time_field)
        time = fallback_time if ts is None else parse_time(ts, self._date_order)
        if time == NO_TIME and self._needs_time:
            raise BadEventError(
                "time", f"no {quoted(self.optional['ts'])}, which a window by time needs; see input.fields.ts"
            )
        board = fallback_board if board is None else name_of(board, "board")
        if len(longest := max(board, *items, key=len)) > self._limits.name_length:
            raise BadEventError(
                "limit",
                f"the name {quoted(longest)} has {len(longest):,} characters; "
                f"limits.name_length is {self._limits.name_length:,}",
            )
        event_id = lookup(record, self.optional["id"]) if "id" in self.optional else None
        return Event(
            board,
            items,
            levels,
            1.0 if weight is None else weight_of(weight, from_text=self._from_text, decimal_mark=self._decimal_mark),
            time,
            None if event_id is None else name_of(event_id, self.optional["id"]),
            side,
        )

    def _placings(self, record: Record, layout: Layout, values: list[Any]) -> Placings:
        if layout.form == "ranking":
            lists = [values[0], lookup(record, self.optional["unranked"])]
            ranking, unranked = map(_list_in_cell, lists) if self._from_text else lists
            return read_ranking(ranking, unranked, self._limits.ranking_length)
        if layout.form == "result" and isinstance(said := record.get("outcome"), str) and said.lower() in TIE_WORDS:
            raise BadEventError("form", "has a winner and a loser, yet its outcome is a tie")
        return read_pair(layout, values, from_text=self._from_text, decimal_mark=self._decimal_mark)

    def layout_of(self, record: Record) -> tuple[Layout, list[Any]]:
        for priority in self.priorities:
            fitting = []
            for layout in priority:
                if lookup(record, layout.fields[0]) is not None:
                    values = [lookup(record, field) for field in layout.fields]
                    if None not in values:
                        fitting.append((layout, values))
            if len(fitting) > 1:
                raise BadEventError("form", f"has both {fitting[0][0]} and {fitting[1][0]}; keep one")
            if fitting:
                return fitting[0]
        raise BadEventError("form", self._what_is_missing(record))

    def _what_is_missing(self, record: Record) -> str:
        def present(layout: Layout) -> int:
            return sum(lookup(record, field) is not None for field in layout.fields)

        if self._contest_fields and lookup(record, self._contest_fields[0]) is not None:
            return "one row per item is read from files only; `streamer produce` sends such a file as rankings"
        nearest = max((layout for priority in self.priorities for layout in priority), key=present)
        if present(nearest):
            missing = [quoted(field) for field in nearest.fields if lookup(record, field) is None]
            return f"no value for {' or '.join(missing)} (needs {nearest})"
        expected = ", or ".join(map(str, self.priorities[0]))
        fields = ", ".join(map(quoted, islice(record, 12))) + (", …" if len(record) > 12 else "")
        return f"no comparison among the fields [{fields}] (needs {expected}; see input.fields)"


def _list_in_cell(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    if not cell.startswith("["):
        raise BadEventError("type", f'a ranking in a table is a JSON list like ["a", "b"], not {quoted(cell)}')
    return decode_json(cell)


def native_form(event: Event) -> dict[str, object]:
    """The record that parses back to `event` with no settings."""
    record: dict[str, object] = {}
    if event.side:
        a, b = event.items[:: event.side]
        record = {"a": a, "b": b, "outcome": "tie" if event.levels[0] == event.levels[1] else "ab"[event.side < 0]}
    elif len(event.items) == 2 and event.levels[0] < event.levels[1] < UNRANKED:
        record = {"winner": event.items[0], "loser": event.items[1]}
    else:
        placings = groupby(zip(event.levels, event.items, strict=True), key=lambda placing: placing[0])
        levels = {level: [item for _, item in group] for level, group in placings}
        unranked = levels.pop(UNRANKED, None)
        record["ranking"] = [tie[0] if len(tie) == 1 else tie for tie in levels.values()]
        if unranked:
            record["unranked"] = unranked
    if event.board != DEFAULT_BOARD:
        record["board"] = event.board
    if event.weight != 1:
        record["weight"] = event.weight
    if event.time != NO_TIME:
        record["ts"] = format_time(event.time)
    if event.id is not None:
        record["id"] = event.id
    return record
