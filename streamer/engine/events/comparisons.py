"""The one definition of the comparisons that events make.

Each item of an event is compared with every later one, unless both are unranked or either is gone. The earlier item
wins, or ties if their levels are equal.

A few compiled loops walk the events themselves, since a ranking of L items would make L(L − 1)/2 rows: the counts'
table, the drift detector's scan and the voters' records. `tests/engine/test_comparisons.py` holds them against this.
The current ratings walk them too, and sample the pairs of a long ranking.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamer.engine.events.columns import Events, count_within_comparisons, starts_from
from streamer.engine.events.event import GONE, UNRANKED, Event
from streamer.maths.arrays import Floats, Ints

WIN, TIE = 1.0, 0.5
_ROWS_PER_PART = 2**16


class Comparisons(NamedTuple):
    """Design rows. In each, `first` (+1) met `second` (−1) under some covariates, with an outcome and a weight."""

    first: Ints
    second: Ints
    sides: Ints
    """A covariate: 1 if the first item was side a, −1 if the second was, and 0 on neutral ground."""
    outcomes: Floats
    """The first item's share of the win."""
    weights: Floats
    event_rows: Ints
    """The event that each comes from, through which any other column of `Events` can be read."""


def count_comparisons(events: Events) -> int:
    """Those with an item that is gone count too."""
    return int(_later_rivals(events).sum())


def comparisons_of(events: Events, most: int | None = None) -> Comparisons:
    """In the order of the events. Of more than `most`, a sample that is weighted to stand for all."""
    rivals = _later_rivals(events)
    edges = starts_from(rivals)
    total = int(edges[-1])
    if most is None or total <= most:
        chosen, scale = np.arange(total), 1.0
        first = np.repeat(np.arange(len(rivals)), rivals)
    else:
        chosen, scale = np.sort(np.random.default_rng(total).choice(total, most, replace=False)), total / most
        first = np.searchsorted(edges, chosen, side="right") - 1
    second = first + 1 + chosen - edges[first]
    event_of_place = np.repeat(np.arange(len(events)), events.lengths)
    comparisons = _between_places(events, event_of_place[first], first, second)
    return comparisons._replace(weights=comparisons.weights * scale)


def comparisons_in_parts(events: Events) -> Iterator[tuple[Events, Comparisons]]:
    """Runs of whole events with their comparisons, so that long rankings need little memory at a time."""
    start = 0
    while start < len(events):
        fit, _ = count_within_comparisons(events.starts[start:], _ROWS_PER_PART)
        part = events.between(start, start + max(fit, 1))
        yield part, comparisons_of(part)
        start += len(part)


def comparisons_of_item(events: Events, item: int) -> Comparisons:
    """Those that `item` takes part in, turned so that it is first. It takes time in proportion to them."""
    own_places = np.flatnonzero(events.items == item)
    rows = events.starts.searchsorted(own_places, "right") - 1
    lengths = events.lengths[rows]
    first = np.repeat(own_places, lengths)
    second = np.arange(len(first)) + np.repeat(events.starts[rows] - starts_from(lengths)[:-1], lengths)
    is_rival = events.items[second] != item
    return _between_places(events, np.repeat(rows, lengths)[is_rival], first[is_rival], second[is_rival])


def comparisons_of_one(event: Event) -> list[tuple[str, str, float]]:
    """The first item, the second and the outcome of each. For a single event, arrays would cost more than they save."""
    items, levels = event.items, event.levels
    comparisons = []
    for first in range(len(items) - 1):
        if levels[first] == UNRANKED:
            break
        for second in range(first + 1, len(items)):
            comparisons.append((items[first], items[second], TIE if levels[first] == levels[second] else WIN))
    return comparisons


def _between_places(events: Events, rows: Ints, first: Ints, second: Ints) -> Comparisons:
    """Of the items at the places `first` and `second`, in the events of `rows`, without those that are not compared."""
    first_levels, second_levels = events.levels[first], events.levels[second]
    comparisons = Comparisons(
        first=events.items[first],
        second=events.items[second],
        sides=events.sides[rows] * np.sign(second - first),
        outcomes=TIE + (WIN - TIE) * np.sign(second_levels - first_levels),
        weights=events.weights[rows],
        event_rows=rows,
    )
    are_compared = np.minimum(first_levels, second_levels) != UNRANKED
    are_compared &= (comparisons.first != GONE) & (comparisons.second != GONE)
    return comparisons if are_compared.all() else Comparisons._make(column[are_compared] for column in comparisons)


def _later_rivals(events: Events) -> Ints:
    """For each place, how many later places of its event it is compared with."""
    later = np.repeat(events.starts[1:], events.lengths) - np.arange(1, len(events.items) + 1)
    return np.where(events.levels == UNRANKED, 0, later)
