"""Each form of comparison, a column at a time. Pairs and lists, whose logs are long, have passes of their own."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from streamer.decode.columns import ALL, Column, Converter, ListSpans, Rows, SelectedRows, number_converter
from streamer.decode.layouts import PAIR_FORMS, Layout
from streamer.decode.outcomes import A_WINS, B_WINS, is_tie_word, scores_in, wins_by_score
from streamer.decode.parser import EventParser
from streamer.engine.events import UNRANKED, Batch, Event, Events, starts_from
from streamer.errors import BadEventError
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled

_MOST_NAMES = 1 << 18
_UNKNOWN_WINS = (np.nan, np.nan, np.nan)
# The columns of an array of `Wins`.
_A_WON, _B_WON, _TIED = range(3)


class NameNumbers:
    """Numbers names across batches, so that each spelling of one is checked only once."""

    def __init__(self, read: Callable[[object, str], str | None], longest: int) -> None:
        self._read, self._longest = read, longest
        self._forget()

    def _forget(self) -> None:
        self._numbers: dict[str, int] = {}
        self.names: list[str] = []
        self.converter = Converter(self._number, failed=-1, most_known=_MOST_NAMES)

    def trim(self) -> None:
        """Between batches, so that memory stays bounded."""
        if len(self.names) > _MOST_NAMES:
            self._forget()

    def _number(self, value: object) -> int | None:
        name = self._read(value, "")
        if name is None or len(name) > self._longest:
            return None
        if name not in self._numbers:
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]


class FormColumns:
    """Reads the comparisons of some rows, which all have the required fields of one layout.

    A row is left to the parser if it is no longer valid afterwards, or has no comparison.
    """

    def __init__(self, parser: EventParser, items: NameNumbers, layout: Layout, selected: SelectedRows) -> None:
        self._layout, self._selected = layout, selected
        self._forms, self._limits, self._tie_field = parser.forms, parser.settings.limits, parser.tie_field
        self._items = items.converter
        self.item_names: Sequence[str] = items.names

    def read(self) -> tuple[Events, Rows]:
        """The comparisons, as events that weigh as often as they count, and the selected row of each."""
        if self._layout.form in PAIR_FORMS:
            return self._pairs()
        rankings = self._lists() if self._layout.form == "ranking" else None
        return self._by_combination() if rankings is None else (rankings, ALL)

    def _pairs(self) -> tuple[Events, Rows]:
        selected = self._selected
        first, second = (selected.read(field, self._items) for field in self._layout.fields[:2])
        selected.valid &= first != second
        if not self._layout.has_sides:
            no_ties = np.zeros(len(selected), dtype=bool)
            selected.valid &= ~selected.read(self._tie_field, Converter(is_tie_word, failed=True), no_ties)
            return _pair_events(first, second, no_ties, np.ones(len(selected)), np.zeros_like(first)), ALL
        # A row has a comparison for each kind of result that occurred: wins of side a, wins of side b, and ties.
        wins = self._wins(first, second).ravel()
        occurred = np.flatnonzero(wins > 0)
        rows, kinds = np.divmod(occurred, 3)
        first, second, b_won = first[rows], second[rows], kinds == _B_WON
        winners, losers = np.where(b_won, second, first), np.where(b_won, first, second)
        return _pair_events(winners, losers, kinds == _TIED, wins[occurred], np.where(b_won, -1, 1)), rows

    def _wins(self, first: Ints, second: Ints) -> Floats:
        """`Wins` for each row, which are NaN where they are not known."""
        layout, selected, forms = self._layout, self._selected, self._forms
        if layout.form == "scores":
            number = number_converter(partial(forms.number, field=""))
            score_a, score_b = (selected.read(field, number) for field in layout.fields[2:])
            return np.column_stack(wins_by_score(score_a, score_b)).astype(float)
        if layout.form == "counts":
            count, zeros = number_converter(partial(forms.count, field="")), np.zeros(len(selected))
            fields = [*layout.fields[2:], self._optional_field()]
            wins = np.column_stack([selected.read(field, count, zeros) for field in fields])
            selected.valid &= (wins >= 0).all(axis=1)
            return wins
        outcomes = selected.column(layout.fields[2])
        wins = Converter(self._wins_by_value, _UNKNOWN_WINS)(outcomes)
        if layout.form == "outcome" and forms.outcomes(layout).may_be_names:
            named_items = self._items(outcomes)
            for items, side_wins in ((first, A_WINS), (second, B_WINS)):
                won = np.flatnonzero(named_items == items)
                # An outcome that names an item and is a known word too is left to the parser.
                wins[won] = np.where(np.isnan(wins[won]), side_wins, np.nan)
        return wins

    def _wins_by_value(self, value: object) -> object:
        if self._layout.form == "outcome":
            return self._forms.outcomes(self._layout).by_word(value)
        return None if self._forms.is_skipped(value) else wins_by_score(*scores_in(value, ""))

    def _optional_field(self) -> str | None:
        """For a form that has one."""
        return next(iter(self._layout.groups[0]), None)

    def _lists(self) -> Events | None:
        """None if most rankings are written in another way."""
        selected, unranked_field = self._selected, self._optional_field()
        rankings = selected.column(self._layout.fields[0]).lists()
        if rankings is None or 2 * np.count_nonzero(rankings.lasts > rankings.firsts) < len(selected):
            return None
        ranked = self._item_lists(rankings)
        # A row's list of unranked items is empty, unless it has that field.
        unranked = ranked._replace(firsts=np.zeros_like(ranked.firsts), lasts=np.zeros_like(ranked.lasts))
        has_unranked = selected.present(unranked_field)
        if unranked_field and has_unranked.any():
            lists = selected.column(unranked_field).lists()
            if lists is None:
                return None
            unranked.firsts[has_unranked], unranked.lasts[has_unranked] = lists.firsts, lists.lasts
            unranked = self._item_lists(lists)._replace(firsts=unranked.firsts, lasts=unranked.lasts)
            selected.valid[has_unranked] &= lists.lasts > lists.firsts
        starts, items, levels = _join_item_lists(ranked, unranked, len(self.item_names), UNRANKED, selected.valid)
        selected.valid &= (ranked.lasts > ranked.firsts) & (np.diff(starts) <= self._limits.ranking_length)
        zeros = np.zeros(len(selected), dtype=np.int64)
        return Events(starts, items, levels, np.ones(len(selected)), times=zeros, sides=zeros)

    def _item_lists(self, lists: ListSpans[Column]) -> ListSpans[Ints]:
        """With each entry as an item's number, or as -1 if it is no name."""
        # Copies are contiguous and writable whatever their source, so numba compiles only one version for them.
        return ListSpans(lists.firsts.copy(), lists.lasts.copy(), self._items(lists.entries), lists.places.copy())

    def _by_combination(self) -> tuple[Events, Rows]:
        """The form's own definition, applied to each distinct combination of its fields' values."""
        fields = self._layout.all_fields
        numbers, combinations = self._selected.combinations(fields)
        results = [self._read_one(dict(zip(fields, values, strict=True))) for values in combinations]
        distinct = Batch.of([event for events in results for event in events])
        self.item_names = distinct.item_names
        # Each row gets a copy of the events of its combination.
        events_per_combination = np.array(list(map(len, results)))
        events_per_row = events_per_combination[numbers]
        rows = np.repeat(np.arange(len(numbers)), events_per_row)
        number_in_row = np.arange(len(rows)) - starts_from(events_per_row)[rows]
        first_of_row = starts_from(events_per_combination)[numbers]
        return distinct.events.take(first_of_row[rows] + number_in_row), rows

    def _read_one(self, record: dict[str, Any]) -> list[Event]:
        """Empty for a record that must go to the parser."""
        values = [record[field] for field in self._layout.fields]
        if None in values or all(value is None for value in record.values()):
            return []
        try:
            found = self._forms.read(self._layout, record, values)
        except BadEventError:
            return []
        if any(max(map(len, each.items)) > self._limits.name_length for each in found):
            return []
        return [Event("", each.items, each.levels, each.multiplicity, time=0, side=each.side) for each in found]


def _pair_events(winners: Ints, losers: Ints, is_tie: Bools, multiplicities: Floats, sides: Ints) -> Events:
    items = np.empty(2 * len(winners), dtype=np.int64)
    items[0::2], items[1::2] = winners, losers
    # The loser is at level 1, or at the winner's level 0 in a tie.
    levels = np.zeros_like(items)
    levels[1::2] = ~is_tie
    return Events(np.arange(0, len(items) + 1, 2), items, levels, multiplicities, np.zeros_like(sides), sides)


@compiled
def _join_item_lists(
    ranked: ListSpans[Ints], unranked: ListSpans[Ints], item_count: int, unranked_level: int, valid: Bools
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
            items[at] = ranked.entries[entry]
            levels[at] = ranked.places[entry] >> 1
            at += 1
        for entry in range(unranked.firsts[row], unranked.lasts[row]):
            items[at] = unranked.entries[entry]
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
