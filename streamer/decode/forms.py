"""The definition of each form of comparison: from the values of its fields to items and levels."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import cycle
from math import isnan
from typing import Any, NamedTuple

from streamer.config.settings import Settings
from streamer.config.values import comparable
from streamer.decode import rankings
from streamer.decode.item_names import ItemNames, MeetsOwnAliasError
from streamer.decode.layouts import Layout, Record, lookup
from streamer.decode.outcomes import NATIVE_OUTCOME_FIELDS, Outcomes, Wins, scores_in, wins_by_score
from streamer.decode.rankings import ItemReader, Placings
from streamer.decode.values import count_of, name_of, number_of
from streamer.engine.events import UNRANKED
from streamer.errors import BadEventError
from streamer.text import quoted

# The levels of a pair's two items.
WON, TIED = (0, 1), (0, 0)
# What election software writes in a place that holds no candidate.
_EMPTY_PLACES = {"undervote", "overvote", "under", "over", "skipped", "blank", "no selection", "-", "--"}


class Comparison(NamedTuple):
    items: Sequence[str]
    levels: Sequence[int]
    multiplicity: float = 1.0
    """How often it counts, before the record's weight."""
    side: int = 0
    """As in `Event`."""


class Forms:
    """Each form's method takes the values of its required roles, and then a list of values for each optional one.

    It gives no comparison for a record that is to be skipped, and several for one that adds up results.
    """

    def __init__(self, settings: Settings, heading: Callable[[str], str], *, from_text: bool) -> None:
        """`heading` gives the text above a column. `from_text` is for tables, where numbers and lists may be text."""
        self._input = settings.input
        self._longest = settings.limits.ranking_length
        # Twice, to leave room for separators and escapes. Splitting a longer text would only take time.
        self._longest_text = max(2 * self._longest * settings.limits.name_length, settings.limits.record_size)
        self._heading = heading
        self._from_text = from_text
        self._not_ranked = set(map(comparable, settings.input.not_ranked))
        self._outcomes: dict[tuple[str, ...], Outcomes] = {}
        self._headed_items: dict[tuple[str, ...], list[str]] = {}
        self.names = ItemNames(settings)
        self.item: ItemReader = name_of if self.names.are_as_written else self.names.item
        """Gives None for a name in `input.not_items`."""
        self.number = partial(number_of, from_text=from_text, decimal_mark=settings.input.decimal_mark)
        self.count = partial(count_of, from_text=from_text, decimal_mark=settings.input.decimal_mark)

    def read(self, layout: Layout, record: Record, values: Sequence[Any]) -> list[Comparison]:
        """`values` are those of the required fields."""
        for group in layout.groups:
            values = [*values, [lookup(record, field) for field in group]]
        return _READERS[layout.form](self, layout, *values)

    def sort_key(self, value: object, field: str, *, is_points: bool) -> float:
        if is_points:
            return rankings.points_key(value, field, self._not_ranked, self._input.decimal_mark)
        return rankings.rank_of(value, field, self._not_ranked)

    def is_skipped(self, score: object) -> bool:
        return any(comparable(score) == comparable(each) for each in self._input.outcomes.skip)

    def outcomes(self, layout: Layout) -> Outcomes:
        outcomes = self._outcomes.get(layout.fields)
        if outcomes is None:
            strict = layout.fields == NATIVE_OUTCOME_FIELDS and not self._from_text
            outcomes = Outcomes(layout.fields, self._input, self.names, lettered=layout.lettered, strict=strict)
            self._outcomes[layout.fields] = outcomes
        return outcomes

    def two_items(self, layout: Layout, one: object, other: object) -> tuple[str | None, str | None]:
        """From the values of a pair's first two fields. They may be the same item."""
        fields = layout.fields
        if type(one) is list:
            one = _one_item(layout, one, fields[0])
        first = self.item(one, fields[0])
        if type(other) is list:
            other = _one_item(layout, other, fields[1])
        return first, self.item(other, fields[1])

    def pair(self, layout: Layout, one: object, other: object) -> tuple[str, str] | None:
        """Two items that can be compared. None if either only stands in for an item."""
        first, second = self.two_items(layout, one, other)
        if first is None or second is None:
            return None
        if first == second:
            if first in self.names.merged and str(one) != str(other):
                raise MeetsOwnAliasError(first)
            raise BadEventError("self_match", f"{quoted(first)} is compared with itself")
        return first, second

    def _result(self, layout: Layout, winner: object, loser: object) -> list[Comparison]:
        pair = self.pair(layout, winner, loser)
        return [Comparison(pair, WON)] if pair else []

    def _outcome(self, layout: Layout, a: object, b: object, outcome: object) -> list[Comparison]:
        pair = self.pair(layout, a, b)
        return _results(pair, self.outcomes(layout).read(outcome, *pair)) if pair else []

    def _scores(self, layout: Layout, a: object, b: object, score_a: object, score_b: object) -> list[Comparison]:
        pair = self.pair(layout, a, b)
        if not pair:
            return []
        wins = wins_by_score(self.number(score_a, layout.fields[2]), self.number(score_b, layout.fields[3]))
        return _results(pair, wins)

    def _score(self, layout: Layout, a: object, b: object, score: object) -> list[Comparison]:
        pair = self.pair(layout, a, b)
        if not pair or self.is_skipped(score):
            return []
        return _results(pair, wins_by_score(*scores_in(score, layout.fields[2])))

    def _counts(self, layout: Layout, a: object, b: object, won: object, lost: object, ties: Any) -> list[Comparison]:
        pair = self.pair(layout, a, b)
        if not pair:
            return []
        tied = self.count(ties[0], layout.groups[0][0]) if ties and ties[0] is not None else 0.0
        return _results(pair, (self.count(won, layout.fields[2]), self.count(lost, layout.fields[3]), tied))

    def _matrix(self, layout: Layout, a: object, cells: list[object]) -> list[Comparison]:
        winner = self.item(a, layout.fields[0])
        found = []
        for field, cell in zip(layout.groups[0], cells, strict=True):
            loser = self.item(self._heading(field), "a heading")
            if winner is None or loser is None or loser == winner or rankings.is_no_value(cell):
                continue
            wins = self.count(cell, field)
            if wins:
                found.append(Comparison((winner, loser), WON, wins))
        return found

    def _ranking(self, layout: Layout, ranking: object, unranked_values: list[object]) -> list[Comparison]:
        unranked = unranked_values[0] if unranked_values else None
        if any(isinstance(each, str) and len(each) > self._longest_text for each in (ranking, unranked)):
            limit = f"limits.ranking_length ({self._longest:,})"
            raise BadEventError("limit", f"the ranking's text is too long for as many names as {limit}")
        if isinstance(unranked, str):
            is_literal = unranked.startswith("[")
            unranked = rankings.as_list(unranked, self._input.separator, from_text=self._from_text)
            # Other text is split as a ranking would be, into ties.
            if isinstance(unranked, list) and not is_literal:
                unranked = [item for tied in unranked for item in tied]
        ranking = rankings.as_list(ranking, self._input.separator, from_text=self._from_text)
        return _if_ranked(rankings.by_list(ranking, unranked, self.item, self._longest, self.names.merged))

    def _places(self, layout: Layout, cells: list[object]) -> list[Comparison]:
        marked = [
            self.item(cell, field)
            for cell, field in zip(cells, layout.groups[0], strict=True)
            if cell is not None and str(cell).lower().lstrip("$") not in _EMPTY_PLACES
        ]
        # As in counting such ballots, a candidate who is marked twice keeps the higher place.
        items = [item for item in dict.fromkeys(marked) if item is not None]
        return self._in_order(items) if items else []

    def _item_values(self, layout: Layout, cells: list[object], item_cells: list[object]) -> list[Comparison]:
        """A rank or points for each item. The items are an object's keys, other fields' values, or the headings."""
        fields = layout.groups[0]
        only_cell = self.unpacked(cells[0]) if len(cells) == 1 else None
        items: Sequence[object]
        if isinstance(only_cell, Mapping):
            items, cells = list(only_cell), list(only_cell.values())
        elif item_cells:
            items, cells = self._flat(item_cells), self._flat(cells)
            if len(items) != len(cells):
                raise BadEventError("ranking", f"there are {len(items)} items, and values for {len(cells)}")
        elif len(cells) == 1:
            raise BadEventError("form", f"{fields[0]} names no items; set input.fields.items, or give more columns")
        else:
            if fields not in self._headed_items:
                self._headed_items[fields] = rankings.items_in_headings(list(map(self._heading, fields)))
            items = self._headed_items[fields]
        is_points = layout.form == "item_points"
        # One field may have held all the cells, so the fields are repeated.
        keys = [
            rankings.LEFT_OUT if item is None else self.sort_key(cell, field, is_points=is_points)
            for item, cell, field in zip(items, cells, cycle(fields))
        ]
        names = [None if isnan(key) else self.item(item, "an item") for item, key in zip(items, keys, strict=True)]
        return _if_ranked(rankings.by_keys(names, keys, self._longest, self.names.merged))

    def _best_worst(self, layout: Layout, best: object, worst: list[object], shown: list[object]) -> list[Comparison]:
        items = [self.item(each, "an item") for each in self._flat(shown) if each is not None]
        picked = [self.item(best, layout.fields[0])]
        picked += [self.item(each, layout.groups[0][0]) for each in worst if each is not None]
        for item in picked:
            if shown and item is not None and item not in items:
                raise BadEventError("ranking", f"{quoted(item)} was picked, but is not among the items shown")
        if None in picked:
            return []
        rest = [item for item in items if item is not None and item not in picked]
        if len(picked) == 1:
            return self._in_order(picked, unranked=rest)
        return self._in_order([picked[0], rest, picked[1]] if rest else picked)

    def _in_order(self, places: Sequence[object], unranked: Sequence[str] = ()) -> list[Comparison]:
        """For items that `item` has given already, and which must not be renamed twice."""
        return _if_ranked(rankings.by_list(places, unranked, name_of, self._longest, self.names.merged))

    def _contest_row(self, layout: Layout, item: object) -> list[Comparison]:
        name = self.item(item, layout.fields[0])
        return [] if name is None else [Comparison([name], [0])]

    def unpacked(self, cell: object) -> object:
        """The list or the object that a table's cell spells, or else the cell."""
        is_literal = self._from_text and isinstance(cell, str) and cell.startswith(("[", "{")) and cell[-1] in "]}"
        return rankings.literal_in(str(cell)) if is_literal else cell

    def _flat(self, cells: list[object]) -> list[object]:
        """A single field may hold the whole list."""
        only_cell = self.unpacked(cells[0]) if len(cells) == 1 else None
        return only_cell if isinstance(only_cell, list) else cells


_READERS: dict[str, Callable[..., list[Comparison]]] = {
    "result": Forms._result,
    "outcome": Forms._outcome,
    "scores": Forms._scores,
    "score": Forms._score,
    "counts": Forms._counts,
    "matrix": Forms._matrix,
    "ranking": Forms._ranking,
    "places": Forms._places,
    "item_ranks": Forms._item_values,
    "item_points": Forms._item_values,
    "best_worst": Forms._best_worst,
    "contest_row": Forms._contest_row,
}


def _one_item(layout: Layout, items: list[object], field: str) -> object:
    if len(items) > 1:
        raise BadEventError("type", f"{field} must be one item, not {quoted(items)}: teams are not supported")
    # A chat log gives a model's opponents as a list, and in an arena there is just one.
    return items[0] if items and layout.has_sides and field not in ("a", "b") else items


def _results(pair: tuple[str, str], wins: Wins) -> list[Comparison]:
    a_wins, b_wins, ties = wins
    found = []
    if a_wins:
        found.append(Comparison(pair, WON, float(a_wins), 1))
    if b_wins:
        found.append(Comparison(pair[::-1], WON, float(b_wins), -1))
    if ties:
        found.append(Comparison(pair, TIED, float(ties), 1))
    return found


def _if_ranked(placings: Placings) -> list[Comparison]:
    items, levels = placings
    return [Comparison(items, levels)] if items and levels[0] != UNRANKED else []
