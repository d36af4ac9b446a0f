"""The events around a change, and one item's comparisons among them in order."""

from typing import NamedTuple

import numpy as np

from streamer.engine.drift.recent import WeightedEvents
from streamer.engine.events import GONE, Events
from streamer.engine.events.comparisons import comparisons_of_item
from streamer.maths.arrays import Floats, Ints

# How far before its estimated start a change is still looked for, in lengths of the stretch since.
_LOOK_BACK = 2


class Record(NamedTuple):
    """A row for each of an item's comparisons."""

    appearances: Ints
    """Which of the item's events it is from, counted from 0."""
    rivals: Ints
    outcomes: Floats
    """1 for a win, and a half for a tie."""
    worth: Floats
    """In independent comparisons."""


class Timeline(NamedTuple):
    events: Events
    worth: Floats
    """Of each comparison of an event."""
    lost: float
    """The events since the change that were no longer held, for each one that was. They pass for older history."""

    @staticmethod
    def around(recent: WeightedEvents, since_change: int) -> "Timeline":
        """`since_change` is how many of the last events are thought to have followed the change."""
        events, effective_weights = recent.last((1 + _LOOK_BACK) * since_change)
        return Timeline(events, np.abs(effective_weights), max(since_change / max(len(events), 1) - 1, 0.0))

    def among(self, numbers: Ints, size: int) -> "Timeline":
        """Of the `size` items, `numbers[i]` becomes i, and all others go."""
        indices = np.full(size, GONE)
        indices[numbers] = np.arange(len(numbers))
        return self._replace(events=self.events.renumbered(indices))

    def record_of(self, item: int) -> Record:
        own = comparisons_of_item(self.events, item)
        first_places = self.events.starts[own.event_rows]
        appearances = np.flatnonzero(self.events.items == item).searchsorted(first_places)
        return Record(appearances, own.second, own.outcomes, self.worth[own.event_rows])
