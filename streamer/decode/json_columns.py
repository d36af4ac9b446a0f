"""The fast path from JSON records to a batch: a column at a time, decoding each distinct value once.

It only ever accepts. What it is not sure of is left to `EventParser`, which alone says what is wrong,
and tests hold the two equal.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from streamer.config.settings import Settings
from streamer.decode import json_tokens
from streamer.decode.forms import read_pair
from streamer.decode.json_tokens import Rankings
from streamer.decode.layouts import Layout
from streamer.decode.parser import EventParser, decode_json
from streamer.decode.times import parse_time
from streamer.decode.values import HEAVIEST, LIGHTEST, name_of, number_of, truth_of
from streamer.engine.events import DEFAULT_BOARD, UNRANKED, Batch, Events, factorize, starts_from
from streamer.engine.times import NO_TIME
from streamer.errors import BadEventError
from streamer.maths.arrays import Floats, Ints

# Positions in the buffer are kept in 32 bits.
_MOST_BYTES = 1 << 30
# The sign of a pair is 1 if the first item won, -1 if the second did and 0 for a tie.
_UNKNOWN = 9
_INVALID = object()
_KINDS = {
    "result": [json_tokens.NAME] * 2,
    "outcome": [json_tokens.NAME] * 3,
    "scores": [json_tokens.NAME] * 2 + [json_tokens.NUMBER] * 2,
    "ranking": [json_tokens.LIST],
}


def field_kinds(parser: EventParser) -> dict[str, int] | None:
    """What each field that the parser may look at holds; None if they are not all plain, distinct keys."""
    optional, pairs = parser.optional, [("outcome", json_tokens.NAME)]
    pairs += [(optional["board"], json_tokens.NAME), (optional["weight"], json_tokens.NUMBER)]
    pairs += [(optional["ts"], json_tokens.TIME), (optional["unranked"], json_tokens.LIST)]
    pairs += [(optional[role], json_tokens.NAME) for role in ("id", "neutral") if role in optional]
    for layout in (layout for priority in parser.priorities for layout in priority):
        pairs += zip(layout.fields, _KINDS[layout.form], strict=True)
        pairs += [(layout.time_field, json_tokens.TIME)] if layout.time_field else []
    kinds = dict(pairs)
    plain = all("." not in field and field.isprintable() for field in kinds)
    return kinds if plain and len(kinds) == len(set(pairs)) < 63 else None


class JsonColumns:
    """A batch of JSON records, split into fields."""

    def __init__(
        self, records: Sequence[bytes], kinds: dict[str, int], parser: EventParser, settings: Settings
    ) -> None:
        self._parser, self._settings = parser, settings
        self._fields = {field: number for number, field in enumerate(kinds)}
        buffer = json_tokens.buffer_of(kinds, records)
        most_bytes = settings.limits.record_size if len(buffer.data) < _MOST_BYTES else 0
        self._data = buffer.data
        self._tokenised = json_tokens.tokenise(
            buffer, np.array(list(kinds.values())), most_bytes, settings.limits.nesting
        )
        if len(unvalidated := self._tokenised.unvalidated):
            tokens = unvalidated["token"]
            is_json = self._decode_distinct(tokens, lambda _: True, False)[tokens]
            self._tokenised.present[unvalidated["record"][~is_json]] = json_tokens.UNREAD

    def batches(self, times: Callable[[], Ints] | None, boards: Sequence[str] | None) -> Iterator[tuple[Ints, Batch]]:
        """For each set of fields that records have, the valid ones among those records."""
        masks = self._tokenised.present
        for mask in masks[:1].tolist() if (masks == masks[0]).all() else np.unique(masks).tolist():
            present = {field: field for field, number in self._fields.items() if mask >> number & 1}
            if mask == json_tokens.UNREAD:
                continue
            with suppress(BadEventError):
                layout, _ = self._parser.layout_of(present)
                if layout.form != "result" or "outcome" not in present or "outcome" in layout.fields:
                    yield self._batch(np.flatnonzero(masks == mask), layout, present, times, boards)

    def _batch(
        self,
        rows: Ints,
        layout: Layout,
        present: dict[str, str],
        record_times: Callable[[], Ints] | None,
        record_boards: Sequence[str] | None,
    ) -> tuple[Ints, Batch]:
        optional = {role: present.get(field) for role, field in self._parser.optional.items()}
        if layout.form == "ranking":
            rankings, names = self._rankings(rows, layout.fields[0], optional["unranked"])
            sides = np.zeros(len(rows), dtype=np.int64)
        else:
            rankings, names, sides = self._pairs(rows, layout)
        valid = rankings.valid

        if layout.has_sides and (field := optional.get("neutral")):
            tokens = self._tokens(rows, field)
            neutral = self._decode_distinct(tokens, lambda value: truth_of(value, ""), _UNKNOWN)[tokens]
            valid &= neutral != _UNKNOWN
            sides[neutral == 1] = 0

        weights = self._floats(rows, optional["weight"]) if optional["weight"] else np.ones(len(rows))
        valid &= (weights >= LIGHTEST) & (weights <= HEAVIEST)

        if time_field := present.get(self._parser.time_field(present, layout)):
            ms = self._floats(rows, time_field, lambda value: parse_time(value, self._settings.input.date_order))
            valid &= ms == ms
            times = np.nan_to_num(ms).astype(np.int64)
        else:
            times = record_times()[rows] if record_times else np.full(len(rows), NO_TIME)
            valid &= (times != NO_TIME) | (not self._settings.window.needs_time)

        if optional["board"]:
            boards, board_names = self._names(self._tokens(rows, optional["board"]))
        elif record_boards:
            boards, board_names = factorize([record_boards[row] for row in rows.tolist()])
        else:
            boards, board_names = np.zeros(len(rows), dtype=np.int64), [DEFAULT_BOARD]
        fits = np.array([len(name) <= self._settings.limits.name_length for name in board_names] + [False])
        valid &= fits[boards]

        ids = None
        if field := optional.get("id"):
            numbers, distinct = self._names(self._tokens(rows, field))
            valid &= numbers >= 0
            ids = [distinct[number] if number >= 0 else None for number in numbers.tolist()]

        events = Events(starts_from(rankings.lengths), rankings.items, rankings.levels, weights, times, sides)
        batch = Batch(events, names, boards, board_names, ids)
        return (rows, batch) if valid.all() else (rows[valid], batch.take(np.flatnonzero(valid)))

    def _pairs(self, rows: Ints, layout: Layout) -> tuple[Rankings, list[str], Ints]:
        """Each pair as a ranking of two, the names that its items number, and its `Event.side`."""
        tokens = np.empty((len(rows), 2), dtype=np.int64)
        tokens[:, 0], tokens[:, 1] = (self._tokens(rows, field) for field in layout.fields[:2])
        items, names = self._names(tokens.ravel())
        sides = np.zeros(len(rows), dtype=np.int64)
        first, second = items[::2], items[1::2]
        valid = (first != second) & (first >= 0) & (second >= 0)
        levels = np.zeros(len(items), dtype=np.int64)
        levels[1::2] = 1
        if layout.has_sides:
            if layout.form == "scores":
                one, other = (self._floats(rows, field) for field in layout.fields[2:])
                signs = np.select([one > other, one < other, one == other], [1, -1, 0], _UNKNOWN)
            else:
                signs = self._signs(self._tokens(rows, layout.fields[2]), layout, first, second, names)
            valid &= signs != _UNKNOWN
            first[:], second[:] = np.where(signs < 0, second, first), np.where(signs < 0, first, second)
            levels[1::2], sides = signs != 0, np.where(signs < 0, -1, 1)
        return Rankings(np.full(len(rows), 2), items, levels, valid), names, sides

    def _signs(self, outcomes: Ints, layout: Layout, first: Ints, second: Ints, names: list[str]) -> Ints:
        def by_side(word: object) -> int:
            # Asked of the parser itself, with names that no outcome can equal.
            items, levels = read_pair(layout, ["\0 ", "\0\0 ", word], from_text=False)
            if word in items:
                return _UNKNOWN
            return levels[1] * (1 if items[0] == "\0 " else -1)

        signs: Ints = self._decode_distinct(outcomes, by_side, _UNKNOWN)[outcomes]
        if layout.is_native:
            return signs
        numbers = {name: number for number, name in enumerate(names)}
        named = self._decode_distinct(outcomes, lambda word: numbers.get(name_of(word, ""), -1), -1)[outcomes]
        by_name = np.select([named == first, named == second], [1, -1], _UNKNOWN)
        return np.where(signs == _UNKNOWN, by_name, np.where(by_name == _UNKNOWN, signs, _UNKNOWN))

    def _rankings(self, rows: Ints, ranking: str, unranked: str | None) -> tuple[Rankings, list[str]]:
        entries = self._tokenised.entries
        item_of_token, names = self._name_table(entries["token"])
        rankings = json_tokens.gather_rankings(
            self._lists(rows, ranking), self._lists(rows, unranked), entries, item_of_token, len(names), UNRANKED
        )
        rankings.valid[rankings.lengths > self._settings.limits.ranking_length] = False
        return rankings, names

    def _lists(self, rows: Ints, field: str | None) -> json_tokens.Structs:
        """For each row, the span of entries in its list. With no `field`, each is empty."""
        spans = np.zeros(len(rows), dtype=json_tokens.SPAN)
        if field:
            spans["start"], spans["end"] = self._tokens(rows, field), self._tokenised.numbers[self._fields[field], rows]
        return spans

    def _tokens(self, rows: Ints, field: str) -> Ints:
        column = self._tokenised.cells[self._fields[field]]
        return np.asarray(column if len(rows) == len(column) else column[rows], dtype=np.int64)

    def _floats(
        self, rows: Ints, field: str, read: Callable[[Any], float] = lambda value: number_of(value, "", from_text=False)
    ) -> Floats:
        """NaN where the value is invalid."""
        cells, numbers = self._tokens(rows, field), self._tokenised.numbers[self._fields[field], rows]
        if len(as_tokens := np.flatnonzero(cells != json_tokens.IS_NUMBER)):
            numbers[as_tokens] = self._decode_distinct(cells[as_tokens], read, np.nan)[cells[as_tokens]]
        return np.asarray(numbers)

    def _names(self, column: Ints) -> tuple[Ints, list[str]]:
        numbers, names = self._name_table(column)
        return numbers[column], names

    def _name_table(self, column: Any) -> tuple[Ints, list[str]]:
        """A number for each token of `column`, or -1 if it is no name. Two spellings of a name share one."""
        numbers: dict[str, int] = {}
        longest = self._settings.limits.name_length

        def number(value: object) -> int:
            name = name_of(value, "")
            return numbers.setdefault(name, len(numbers)) if len(name) <= longest else -1

        return self._decode_distinct(column, number, -1), list(numbers)

    def _decode_distinct(self, tokens: Any, convert: Callable[[Any], float], default: float) -> Any:
        """A look-up table by token: `convert` of the value of each of `tokens`, or `default` if that raises."""
        spans = self._tokenised.spans
        table, used = np.full(len(spans), default), np.zeros(len(spans), dtype=bool)
        used[tokens] = True
        converted = []
        for value in self._values(spans[used]):
            try:
                converted.append(default if value is _INVALID else convert(value))
            except BadEventError:
                converted.append(default)
        table[used] = converted
        return table

    def _values(self, spans: json_tokens.Structs) -> list[Any]:
        """Decoded as one list, unless one is not JSON. A token is never the start of a longer value."""
        if not len(spans):
            return []
        starts, ends = spans["start"].astype(np.int64), spans["end"].astype(np.int64)
        text = np.empty(int((ends - starts).sum()) + len(spans) + 1, dtype=np.uint8)
        json_tokens.fill_list(self._data, starts, ends, text)
        with suppress(BadEventError):
            return list(decode_json(text.tobytes()))
        return [_value_or_invalid(self._data[start:end].tobytes()) for start, end in spans.tolist()]


def _value_or_invalid(text: bytes) -> Any:
    try:
        return decode_json(text)
    except BadEventError:
        return _INVALID
