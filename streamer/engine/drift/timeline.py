"""The events around a change, and one item's comparisons among them in order."""

from typing import NamedTuple

import numpy as np

from streamer.engine.drift.recent import WeightedEvents
from streamer.engine.events import GONE, Events
from streamer.engine.events.comparisons import comparisons_of_item
from streamer.maths.arrays import Floats, Ints

# A change is also looked for before its estimated start, by up to this many times the number of events since.
_LOOK_BACK = 2


class ItemResults(NamedTuple):
    """A row for each of an item's comparisons."""

    appearances: Ints
    """Which of the item's events it is from, counted from 0."""
    rivals: Ints
    outcomes: Floats
    """1 for a win, and a half for a tie."""
    weights: Floats
    """In independent comparisons."""


class Timeline(NamedTuple):
    events: Events
    effective_weights: Floats
    """For each event, the weight of one of its comparisons."""
    dropped_ratio: float
    """Of the events since the change, those no longer held divided by those held. The former count as old history."""

    @staticmethod
    def around(recent: WeightedEvents, since_change: int) -> "Timeline":
        """`since_change` is how many of the last events are thought to have followed the change."""
        events, effective_weights = recent.last((1 + _LOOK_BACK) * since_change)
        dropped_ratio = max(since_change / max(len(events), 1) - 1, 0.0)
        return Timeline(events, np.abs(effective_weights), dropped_ratio)

    def among(self, numbers: Ints, size: int) -> "Timeline":
        """Renumber item `numbers[i]` to i, and drop the rest of the `size` items."""
        indices = np.full(size, GONE)
        indices[numbers] = np.arange(len(numbers))
        return self._replace(events=self.events.renumbered(indices))

    def results_of(self, item: int) -> ItemResults:
        own = comparisons_of_item(self.events, item)
        first_places = self.events.starts[own.event_rows]
        appearances = np.flatnonzero(self.events.items == item).searchsorted(first_places)
        return ItemResults(appearances, own.second, own.outcomes, self.effective_weights[own.event_rows])
