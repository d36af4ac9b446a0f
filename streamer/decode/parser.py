"""From one record to its checked events, and back to the native JSON form.

This is the definition, and it alone says what is wrong with a record. `decoder.py` does the same a column at a time.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, islice
from typing import Any

from streamer.config.settings import FieldNames, OutcomeValues, Settings
from streamer.decode.column_names import ColumnNames
from streamer.decode.debezium import ROW_ID, ChangeReader
from streamer.decode.forms import Comparison, Forms
from streamer.decode.layouts import USUAL_ROLES, Layout, Record, contest_fields, layout_priorities, lookup
from streamer.decode.outcomes import is_tie_word
from streamer.decode.rankings import is_missing, literal_in
from streamer.decode.times import parse_time
from streamer.decode.values import name_of, truth_of, weight_of
from streamer.decode.voter_ids import HASH_FIELD, NO_VOTER, VoterIds
from streamer.engine.events import DEFAULT_BOARD, UNRANKED, Event, voter_name
from streamer.engine.times import NO_TIME, format_time
from streamer.errors import BadEventError
from streamer.text import quoted

NATIVE_FIELDS = ("winner", "loser", "a", "b", "outcome", "ranking", "unranked", "board", "weight", "ts", "id", "undo")


def for_native_records(settings: Settings) -> Settings:
    """For records that this program made, to which the user's fields and outcomes do not apply."""
    named = settings.input.fields
    fields = FieldNames(
        id="id" if named.id or settings.input.envelope else None,
        voter=HASH_FIELD if named.voter else None,
        undo="undo" if settings.input.undos_reach else None,
    )
    plain = replace(
        settings.input, envelope=None, fields=fields, outcomes=OutcomeValues(), named_winners=False, ignore=()
    )
    return replace(settings, input=plain)


class EventParser:
    def __init__(self, settings: Settings, columns: ColumnNames | None = None, *, contest_rows: bool = False) -> None:
        """With `columns`, records are rows of that table: they have its keys, and numbers and lists may be text.

        With `contest_rows`, each record gives an event of its one item, which the caller joins with the others.
        """
        self.settings = settings
        self._columns = columns
        self._from_text = columns is not None
        self.forms = Forms(settings, columns.heading if columns else str, from_text=self._from_text)
        names = settings.input.fields
        self.contest = contest_fields(names)
        priorities = layout_priorities(names)
        if contest_rows and self.contest:
            priorities = [[Layout("contest_row", (self.contest.item,))]]
        possible = [list(filter(None, map(self._in_columns, layouts))) for layouts in priorities]
        self.priorities = [layouts for layouts in possible if layouts]
        """As `layout_priorities`, with only the layouts that records may have."""
        named = {role: role for role in USUAL_ROLES} | {role: fields[0] for role, fields in names.given().items()}
        roles = (*USUAL_ROLES, "id", "neutral", "voter", "undo")
        self.optional = self._find_each({role: named[role] for role in roles if role in named})
        """The field of each optional role that records may have."""
        self.changes = None
        if settings.input.envelope:
            self.changes, self.optional["id"] = ChangeReader(settings, self.row_events), ROW_ID
        self.split_by = self._find_each({field: field for field in settings.boards.split_by})
        """The key of each field of categories that records may have."""
        self.voter_ids = VoterIds(settings.voters, self.optional["voter"]) if "voter" in self.optional else None
        self._has_own_time = names.ts not in (None, "ts")
        has_results = any(layout.form == "result" for layout in self.layouts)
        self.tie_field = self._find("outcome") if has_results else None
        """Where a record with a winner and a loser might say that it was a tie."""
        self._needs_time = settings.window.needs_time
        self._longest_name = settings.limits.name_length

    @property
    def layouts(self) -> list[Layout]:
        return [layout for priority in self.priorities for layout in priority]

    @property
    def fields(self) -> list[str]:
        """All that are ever looked up."""
        found = [each for layout in self.layouts for each in (*layout.all_fields, layout.time_field)]
        found += [*self.optional.values(), *self.split_by.values(), self.tie_field]
        return [field for field in dict.fromkeys(found) if field]

    def events(self, record: object, fallback_time: int = NO_TIME, fallback_board: str = DEFAULT_BOARD) -> list[Event]:
        """Usually one. A record that is to be skipped has none, and one that adds up results may have more."""
        read = self.changes.events if self.changes else self.row_events
        return read(record, fallback_time, fallback_board)

    def row_events(self, record: object, fallback_time: int = NO_TIME, board: str = DEFAULT_BOARD) -> list[Event]:
        """Of a record that is in no envelope."""
        if not isinstance(record, (dict, Mapping)):
            raise BadEventError("type", f"an event must be a JSON object, not {quoted(record)}")
        layout, values = self.layout_of(record)
        if layout.form == "result" and self.tie_field and is_tie_word(record.get(self.tie_field)):
            raise BadEventError("form", "has a winner and a loser, yet its outcome is a tie")
        comparisons = self.forms.read(layout, record, values)
        if not comparisons:
            return []
        if layout.has_sides and self.is_neutral(record):
            comparisons = [each._replace(side=0) for each in comparisons]
        first, *others = [self.event(record, layout, each, fallback_time, board) for each in comparisons]
        if self.is_excluded(first):
            return []
        is_several = bool(others) and sum(each.multiplicity for each in comparisons) > 1.001
        if is_several and first.voter and self.settings.voters.damping:
            # Each part would be damped as a repeat of the one before.
            raise BadEventError("form", "adds up several results of one voter, which needs voters.damping=0")
        events = [first]
        for part, event in enumerate(others, 1):
            event_id = None if event.id is None else part_id(event.id, part)
            events.append(event._replace(id=event_id, continues=True))
        return events

    def is_neutral(self, record: Record) -> bool:
        field = self.optional.get("neutral")
        if field is None:
            return False
        value = lookup(record, field)
        return value is not None and truth_of(value, field)

    def time_fields(self, layout: Layout) -> list[str]:
        """The first of them that has a value is the time."""
        fields = [self.optional["ts"]] if "ts" in self.optional else []
        if layout.time_field and not self._has_own_time:
            fields.append(layout.time_field)
        return fields

    def time(self, value: object) -> int:
        # In a table 20240115 is a date, whether the cell is text or a number.
        is_digits = self._from_text and type(value) is int
        return parse_time(str(value) if is_digits else value, self.settings.input.date_order)

    def weight(self, value: object) -> float:
        return weight_of(value, from_text=self._from_text, decimal_mark=self.settings.input.decimal_mark)

    def event(
        self,
        record: Record,
        layout: Layout,
        comparison: Comparison,
        fallback_time: int = NO_TIME,
        fallback_board: str = DEFAULT_BOARD,
    ) -> Event:
        """`comparison`, with the optional fields of `record`."""
        items, levels, weight, side = comparison
        optional = self.optional
        values = {role: lookup(record, field) for role, field in optional.items()}

        ts = values.get("ts")
        if ts is None and layout.time_field and not self._has_own_time:
            ts = record.get(layout.time_field)
        time = fallback_time if ts is None else self.time(ts)
        undo = values.get("undo")
        is_undo = undo is not None and truth_of(undo, optional["undo"])
        if time == NO_TIME and self._needs_time and not is_undo:
            field = quoted(optional.get("ts", "ts"))
            raise BadEventError("time", f"no {field}, which a window by time needs; see input.fields.ts")

        board = values.get("board")
        board = fallback_board if board is None else name_of(board, "board")
        longest = max(board, *items, key=len)
        if len(longest) > self._longest_name:
            raise BadEventError(
                "limit",
                f"the name {quoted(longest)} has {len(longest):,} characters; "
                f"limits.name_length is {self._longest_name:,}",
            )

        record_weight = values.get("weight")
        if record_weight is not None:
            weight *= self.weight(record_weight)
        if weight != 1:
            # The product must be within the limits too.
            weight_of(weight, from_text=False)

        event_id = values.get("id")
        event_id = None if event_id is None else name_of(event_id, optional["id"])
        categories: tuple[str, ...] = ()
        for field, key in self.split_by.items():
            categories += self.categories(field, lookup(record, key))
        voter = NO_VOTER
        if self.voter_ids and values["voter"] not in (None, ""):
            voter = self.voter_ids.hash_of(values["voter"])
        return Event(board, items, levels, weight, time, event_id, side, categories, voter, is_undo)

    def is_excluded(self, event: Event) -> bool:
        return self.voter_ids is not None and event.voter in self.voter_ids.excluded

    def categories(self, field: str, value: object) -> tuple[str, ...]:
        """Each value once, as `FIELD=VALUE`."""
        if self._from_text and isinstance(value, str) and value.startswith("[") and value.endswith("]"):
            with suppress(BadEventError):
                value = literal_in(value)
        found = []
        values = value if isinstance(value, list | tuple) else [value]
        for each in values:
            if is_missing(each) or (isinstance(each, str) and not each.strip()):
                continue
            if isinstance(each, bool):
                found.append(f"{field}={str(each).lower()}")
            elif isinstance(each, float) and math.isfinite(each):
                found.append(f"{field}={each!r}".removesuffix(".0"))
            else:
                found.append(f"{field}={name_of(each, field)}")
        return tuple(dict.fromkeys(found))

    def layout_of(self, record: Record) -> tuple[Layout, list[Any]]:
        """Also the values of its required fields."""
        for priority in self.priorities:
            fitting = []
            for layout in priority:
                values = [lookup(record, field) for field in layout.fields]
                if values:
                    fits = None not in values
                else:
                    fits = any(lookup(record, field) is not None for field in layout.groups[0])
                if fits:
                    fitting.append((layout, values))
            if len(fitting) > 1:
                (one, _), (other, _), *_ = fitting
                raise BadEventError("form", f"has both {one} and {other}; keep one")
            if fitting:
                return fitting[0]
        # In a table, the columns of a question that was not answered are there, and empty.
        if self._from_text and self.priorities and not self.priorities[0][0].fields:
            return self.priorities[0][0], []
        raise BadEventError("form", self._what_is_missing(record))

    def _find(self, field: str) -> str | None:
        """The key that records have for a field; None if no record can have it."""
        if self._columns is None:
            return None if field in self.settings.input.ignore else field
        keys = self._columns.find(field)
        return keys[0] if keys else None

    def _find_each(self, fields: dict[str, str]) -> dict[str, str]:
        keys = {name: self._find(field) for name, field in fields.items()}
        return {name: key for name, key in keys.items() if key}

    def _in_columns(self, layout: Layout) -> Layout | None:
        """With the keys that records have for its fields; None if no record can have them."""
        has = self._columns.has if self._columns else self._find
        if not all(map(has, layout.fields)):
            return None
        groups = tuple(tuple(filter(None, map(self._find, group))) for group in layout.groups)
        if not (layout.fields or groups[0]):
            return None
        time_field = layout.time_field and self._find(layout.time_field)
        fields = tuple(filter(None, map(self._find, layout.fields)))
        return replace(layout, fields=fields, groups=groups, time_field=time_field)

    def _what_is_missing(self, record: Record) -> str:
        def present(layout: Layout) -> int:
            return sum(lookup(record, field) is not None for field in layout.fields)

        layouts = self.layouts
        if layouts and layouts[0].form == "contest_row":
            return f"no value for {quoted(layouts[0].fields[0])}"
        if self.contest and lookup(record, self.contest.item) is not None:
            return "one row per item is read from files only; `streamer produce` sends such a file as rankings"
        nearest = max(layouts, key=present, default=None)
        if nearest and present(nearest):
            missing = [quoted(field) for field in nearest.fields if lookup(record, field) is None]
            return f"no value for {' or '.join(missing)} (needs {nearest})"
        expected = ", or ".join(str(layout) for priority in self.priorities[:1] for layout in priority)
        own = [field for field in islice(record, 14) if field != ROW_ID]
        fields = ", ".join(map(quoted, own[:12])) + (", …" if len(own) > 12 else "")
        return f"no comparison among the fields [{fields}] (needs {expected}; see input.fields)"


def part_id(record_id: str, part: int) -> str:
    """The id of one of a record's events, so that they are not taken for repeats of each other."""
    return f"{record_id}#part{part + 1}" if part else record_id


def native_form(event: Event, split_by: Sequence[str] = ()) -> dict[str, object]:
    """The record that parses back to `event` under `for_native_records`."""
    record: dict[str, object] = {}
    if event.side:
        first, second = event.items
        if event.side > 0:
            record = {"a": first, "b": second, "outcome": "a"}
        else:
            record = {"a": second, "b": first, "outcome": "b"}
        if event.levels[0] == event.levels[1]:
            record["outcome"] = "tie"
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
    if event.voter:
        record[HASH_FIELD] = voter_name(event.voter)
    if event.is_undo:
        record["undo"] = True
    for field in split_by:
        values = [each.removeprefix(f"{field}=") for each in event.categories if each.startswith(f"{field}=")]
        if values:
            record[field] = values
    return record
