"""Each form of comparison, a column at a time. Pairs and lists, whose logs are long, have passes of their own."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamer.decode.cells import Offsets
from streamer.decode.columns import Lists, Memo, PresentValues, Rows, Table, numbers_in, where_present
from streamer.decode.layouts import PAIR_FORMS, Layout
from streamer.decode.outcomes import A_WINS, B_WINS, is_tie_word, scores_in, wins_by_score
from streamer.decode.parser import EventParser
from streamer.engine.events import UNRANKED, Batch, Event, first_appearances, starts_from
from streamer.errors import BadEventError
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled

_MOST_NAMES = 1 << 18
_UNKNOWN_WINS = (np.nan, np.nan, np.nan)
# The columns of an array of `Wins`.
_A_WON, _B_WON, _TIED = range(3)


class NameNumbers:
    """Numbers names across batches, so that each spelling of one is decoded and checked only once."""

    def __init__(self, read: Callable[[object, str], str | None], longest: int) -> None:
        self._read, self._longest = read, longest
        self._forget()

    def _forget(self) -> None:
        self._numbers: dict[str, int] = {}
        self._names: list[str] = []
        self.memo = Memo(self._number, -1, _MOST_NAMES)
        """Gives -1 for what is no name."""

    def __len__(self) -> int:
        return len(self._names)

    def trim(self) -> None:
        """Between batches, so that memory stays bounded."""
        if len(self._names) > _MOST_NAMES:
            self._forget()

    def in_use(self, numbers: Ints) -> tuple[Ints, list[str]]:
        """Numbers these anew from 0, and lists their names. A -1 gets the number of some other name."""
        if not self._names:
            return np.zeros_like(numbers), []
        if len(numbers) and numbers.min() < 0:
            numbers = np.where(numbers < 0, max(numbers.max(), 0), numbers)
        places, renumbered = first_appearances(numbers, len(self._names))
        return renumbered, list(map(self._names.__getitem__, numbers[places].tolist()))

    def _number(self, value: object) -> int | None:
        name = self._read(value, "")
        if name is None or len(name) > self._longest:
            return None
        if name not in self._numbers:
            self._numbers[name] = len(self._names)
            self._names.append(name)
        return self._numbers[name]


class ComparisonColumns(NamedTuple):
    """The comparisons of some rows, end to end as in `Events`."""

    valid: Bools
    """For each row. The comparisons of the others mean nothing."""
    rows: Ints | None
    """The row of each comparison; None if each row has just one."""
    starts: Ints
    items: Ints
    names: list[str]
    levels: Ints
    multiplicities: Floats | None
    """How often each counts; None if each row has just one, which counts once."""
    sides: Ints


class _PairResults(NamedTuple):
    """An entry for each kind of result that a row has: wins of side a, wins of side b, and ties."""

    rows: Ints
    winners: Ints
    losers: Ints
    is_tie: Bools
    multiplicities: Floats
    sides: Ints


class _ItemLists(NamedTuple):
    """As `Lists`, with each entry as an item's number, or as -1 if it is no name."""

    firsts: Offsets
    lasts: Offsets
    items: Ints
    places: Offsets


class FormColumns:
    def __init__(self, parser: EventParser) -> None:
        self._parser = parser
        self._forms = parser.forms
        self._limits = parser.settings.limits
        self._items = NameNumbers(self._forms.item, self._limits.name_length)
        self._numbers = Memo(partial(self._forms.number, field=""), np.nan)
        self._counts = Memo(partial(self._forms.count, field=""), np.nan)
        self._is_no_tie = Memo(lambda value: not is_tie_word(value), False)
        self._wins: dict[Layout, Memo] = {}

    def read(self, table: Table, layout: Layout, rows: Rows, count: int) -> ComparisonColumns:
        """`rows`, which are `count` in number, have all the required fields of `layout`."""
        self._items.trim()
        if layout.form in PAIR_FORMS:
            return self._pairs(table, layout, rows, count)
        found = self._lists(table, layout, rows, count) if layout.form == "ranking" else None
        return found or self._by_combination(table, layout, rows, count)

    def _pairs(self, table: Table, layout: Layout, rows: Rows, count: int) -> ComparisonColumns:
        first, second = (table.column(field, rows).mapped(self._items.memo) for field in layout.fields[:2])
        valid = (first != second) & (first >= 0) & (second >= 0)
        source_rows = multiplicities = None
        if layout.has_sides:
            wins = self._wins_of(table, layout, rows, first, second)
            source_rows, winners, losers, is_tie, multiplicities, sides = _pair_results(wins, first, second, valid)
        else:
            winners, losers = first, second
            is_tie = np.zeros(count, dtype=bool)
            sides = np.zeros(count, dtype=np.int64)
            outcomes = where_present(table, self._parser.tie_field, rows) if self._parser.tie_field else None
            if outcomes:
                valid[outcomes.rows] &= outcomes.column.mapped(self._is_no_tie)
        items = np.empty(2 * len(winners), dtype=np.int64)
        items[0::2], items[1::2] = winners, losers
        # The loser is at level 1, or at the winner's level 0 in a tie.
        levels = np.zeros(len(items), dtype=np.int64)
        levels[1::2] = ~is_tie
        starts = np.arange(0, len(items) + 1, 2)
        items, names = self._items.in_use(items)
        return ComparisonColumns(valid, source_rows, starts, items, names, levels, multiplicities, sides)

    def _wins_of(self, table: Table, layout: Layout, rows: Rows, first: Ints, second: Ints) -> Floats:
        """`Wins` for each row. They hold a NaN, or are all 0, where the row must go to the parser."""
        columns = [table.column(field, rows) for field in layout.fields[2:]]
        if layout.form == "scores":
            score_a, score_b = (numbers_in(column, self._numbers) for column in columns)
            return np.column_stack(wins_by_score(score_a, score_b)).astype(float)
        if layout.form == "counts":
            wins_a, wins_b = (numbers_in(column, self._counts) for column in columns)
            wins = np.column_stack([wins_a, wins_b, np.zeros(len(first))])
            ties = _optional_values(table, layout, rows)
            if ties:
                wins[ties.rows, _TIED] = numbers_in(ties.column, self._counts)
            return wins
        [outcomes] = columns
        if layout not in self._wins:
            self._wins[layout] = Memo(partial(self._wins_by_value, layout), _UNKNOWN_WINS)
        wins = outcomes.mapped(self._wins[layout])
        if layout.form == "outcome" and self._forms.outcomes(layout).may_be_names:
            named_items = outcomes.mapped(self._items.memo)
            for items, side_wins in ((first, A_WINS), (second, B_WINS)):
                won = np.flatnonzero(named_items == items)
                if len(won):
                    # An outcome that names an item and is a known word too is left to the parser.
                    wins[won] = np.where(np.isnan(wins[won]), side_wins, np.nan)
        return np.asarray(wins)

    def _wins_by_value(self, layout: Layout, value: object) -> object:
        if layout.form == "outcome":
            return self._forms.outcomes(layout).by_word(value)
        return None if self._forms.is_skipped(value) else wins_by_score(*scores_in(value, ""))

    def _lists(self, table: Table, layout: Layout, rows: Rows, count: int) -> ComparisonColumns | None:
        """None if most rankings are written in another way."""
        rankings = table.column(layout.fields[0], rows).lists()
        if rankings is None:
            return None
        valid = rankings.lasts > rankings.firsts
        if 2 * np.count_nonzero(valid) < count:
            return None
        ranked = self._item_lists(rankings)
        # A row's list of unranked items is empty, unless it has that field.
        firsts, lasts = np.zeros(count, dtype=np.int32), np.zeros(count, dtype=np.int32)
        unranked = _ItemLists(firsts, lasts, ranked.items, ranked.places)
        found = _optional_values(table, layout, rows)
        if found:
            lists = found.column.lists()
            if lists is None:
                return None
            firsts[found.rows], lasts[found.rows] = lists.firsts, lists.lasts
            valid[found.rows] &= lists.lasts > lists.firsts
            unranked = self._item_lists(lists)._replace(firsts=firsts, lasts=lasts)
        starts, items, levels = _join_item_lists(ranked, unranked, len(self._items), UNRANKED, valid)
        valid &= np.diff(starts) <= self._limits.ranking_length
        items, names = self._items.in_use(items)
        return ComparisonColumns(valid, None, starts, items, names, levels, None, np.zeros(count, dtype=np.int64))

    def _item_lists(self, lists: Lists) -> _ItemLists:
        # Copies are contiguous and writable whatever their source, so numba compiles only one version for them.
        items = lists.entries.mapped(self._items.memo)
        return _ItemLists(lists.firsts.copy(), lists.lasts.copy(), items, lists.places.copy())

    def _by_combination(self, table: Table, layout: Layout, rows: Rows, count: int) -> ComparisonColumns:
        """The form's own definition, applied to each distinct combination of its fields' values."""
        combinations, records = _distinct_records(table, layout.all_fields, rows, count)
        results = [self._read_one(layout, record) for record in records]
        distinct = Batch.of([event for events in results for event in events])
        # Each row gets a copy of the events of its combination.
        events_per_combination = np.array(list(map(len, results)))
        events_per_row = events_per_combination[combinations]
        source_rows = np.repeat(np.arange(count), events_per_row)
        number_in_row = np.arange(len(source_rows)) - starts_from(events_per_row)[source_rows]
        first_of_row = starts_from(events_per_combination)[combinations]
        events = distinct.events.take(first_of_row[source_rows] + number_in_row)
        valid = events_per_row > 0
        names = list(distinct.item_names)
        return ComparisonColumns(
            valid, source_rows, events.starts, events.items, names, events.levels, events.weights, events.sides
        )

    def _read_one(self, layout: Layout, record: dict[str, Any]) -> list[Event]:
        """Empty for a record that must go to the parser."""
        values = [record[field] for field in layout.fields]
        if None in values or all(value is None for value in record.values()):
            return []
        try:
            found = self._forms.read(layout, record, values)
        except BadEventError:
            return []
        if any(max(map(len, each.items)) > self._limits.name_length for each in found):
            return []
        return [Event("", each.items, each.levels, each.multiplicity, time=0, side=each.side) for each in found]


def _optional_values(table: Table, layout: Layout, rows: Rows) -> PresentValues | None:
    """For a form with one optional field."""
    fields = layout.groups[0]
    return where_present(table, fields[0], rows) if fields else None


def _distinct_records(
    table: Table, fields: Sequence[str], rows: Rows, count: int
) -> tuple[Ints, Iterator[dict[str, Any]]]:
    """A number for each row's combination of the values of `fields`, and a record for each of those numbers."""
    keys = np.zeros(count, dtype=np.int64)
    coded = {}
    for field in fields:
        found = where_present(table, field, rows)
        if found is None:
            continue
        # A row without the field has the code -1, which picks the None at the end of the values.
        codes = np.full(count, -1)
        codes[found.rows], values = found.column.distinct()
        coded[field] = codes, [*values, None]
        # Each field adds a digit to the keys, which are numbered anew before they could overflow.
        if keys.max() > 2**31:
            _, keys = np.unique(keys, return_inverse=True)
        keys = keys * (len(values) + 1) + codes + 1
    _, first_rows, combinations = np.unique(keys, return_index=True, return_inverse=True)
    columns = [[values[code] for code in codes[first_rows].tolist()] for codes, values in coded.values()]
    return combinations, (dict(zip(coded, row, strict=True)) for row in zip(*columns, strict=True))


@compiled
def _pair_results(wins: Floats, first: Ints, second: Ints, valid: Bools) -> _PairResults:
    """A row stays valid if none of its `wins` is NaN or negative."""
    total = 0
    for row in range(len(wins)):
        valid[row] &= wins[row, _A_WON] >= 0 and wins[row, _B_WON] >= 0 and wins[row, _TIED] >= 0
        if valid[row]:
            for kind in range(3):
                total += 1 if wins[row, kind] > 0 else 0
    # Who won cannot be predicted, so a branch on it is slow. Each kind of result is written, and is then overwritten
    # if it did not occur. That needs one spare place.
    rows = np.empty(total + 1, np.int64)
    winners = np.empty(total + 1, np.int64)
    losers = np.empty(total + 1, np.int64)
    is_tie = np.empty(total + 1, np.bool_)
    multiplicities = np.empty(total + 1)
    sides = np.empty(total + 1, np.int64)
    at = 0
    for row in range(len(wins)):
        if not valid[row]:
            continue
        for kind in range(3):
            if kind == _B_WON:
                winners[at], losers[at], sides[at] = second[row], first[row], -1
            else:
                winners[at], losers[at], sides[at] = first[row], second[row], 1
            rows[at] = row
            is_tie[at] = kind == _TIED
            multiplicities[at] = wins[row, kind]
            at += 1 if wins[row, kind] > 0 else 0
    return _PairResults(rows[:at], winners[:at], losers[:at], is_tie[:at], multiplicities[:at], sides[:at])


@compiled
def _join_item_lists(
    ranked: _ItemLists, unranked: _ItemLists, item_count: int, unranked_level: int, valid: Bools
) -> tuple[Ints, Ints, Ints]:
    """Each row's two lists as one ranking: the starts, items and levels of `Events`.

    A row stays valid if each entry is a name, none comes twice, and there is no tie among the unranked.
    """
    starts = np.zeros(len(valid) + 1, dtype=np.int64)
    for row in range(len(valid)):
        length = ranked.lasts[row] - ranked.firsts[row] + unranked.lasts[row] - unranked.firsts[row]
        starts[row + 1] = starts[row] + length
    items = np.empty(starts[-1], dtype=np.int64)
    levels = np.empty(starts[-1], dtype=np.int64)
    last_row_with = np.full(item_count, -1, dtype=np.int32)
    at = 0
    for row in range(len(valid)):
        for entry in range(ranked.firsts[row], ranked.lasts[row]):
            items[at] = ranked.items[entry]
            levels[at] = ranked.places[entry] >> 1
            at += 1
        for entry in range(unranked.firsts[row], unranked.lasts[row]):
            items[at] = unranked.items[entry]
            levels[at] = unranked_level
            at += 1
            is_in_tie = unranked.places[entry] & 1
            if is_in_tie:
                valid[row] = False
        for place in range(starts[row], at):
            if items[place] < 0 or last_row_with[items[place]] == row:
                valid[row] = False
                break
            last_row_with[items[place]] = row
    return starts, items, levels
