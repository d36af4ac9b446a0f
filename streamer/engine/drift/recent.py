"""The last events of a board, kept so that an alarm can be explained."""

from typing import NamedTuple

import numpy as np

from streamer.engine.events import Events
from streamer.engine.state.saved import Saved, State, events_state
from streamer.maths.arrays import Floats, Ints

# Enough for a change that takes a few hundred comparisons of each item to show.
APPEARANCES_PER_ITEM = 400
# How many times its capacity may be held before the oldest events are dropped.
SLACK = 1.25
_MAX_PARTS = 16
# Up to so many appearances are kept in one part, since a part's arrays weigh as much as 15 events.
_FEW = 256


class WeightedEvents(NamedTuple):
    events: Events
    effective_weights: Floats
    """As the scan gave them: negated where the event was held out of the reference."""

    def last(self, count: int) -> "WeightedEvents":
        start = max(len(self.events) - count, 0)
        return WeightedEvents(self.events.between(start, len(self.events)), self.effective_weights[start:])

    def within(self, appearances: int) -> "WeightedEvents":
        """The most last events that name items at most `appearances` times in all."""
        starts = self.events.starts
        return self.last(len(self.events) - int(np.searchsorted(starts, starts[-1] - appearances)))

    def copy(self) -> "WeightedEvents":
        return WeightedEvents(self.events.copy(), self.effective_weights.copy())


class RecentEvents:
    """The longest run of last events that fits the capacity, which depends on the items alone."""

    def __init__(self, items: int) -> None:
        self._capacity = items * APPEARANCES_PER_ITEM
        self._parts: list[WeightedEvents] = []
        self._held = 0

    def add(self, part: WeightedEvents) -> None:
        if len(part.events.items) > self._capacity:
            self._replace(part.within(self._capacity))
            return
        self._parts.append(part.copy())
        self._held += len(part.events.items)
        if len(self._parts) > (_MAX_PARTS if self._held > _FEW else 1) or self._held > SLACK * self._capacity:
            self._replace(self.whole())

    def whole(self) -> WeightedEvents:
        events = Events.joined([part.events for part in self._parts])
        effective_weights = np.concatenate([np.zeros(0), *(part.effective_weights for part in self._parts)])
        return WeightedEvents(events, effective_weights).within(self._capacity)

    def renumber(self, numbers: Ints) -> None:
        events, effective_weights = self.whole()
        self._replace(WeightedEvents(events.renumbered(numbers), effective_weights))

    def resize(self, items: int) -> None:
        # What is held beyond the old capacity depends on the batches, so a larger one must not show it.
        if self._held > self._capacity:
            self._replace(self.whole())
        self._capacity = items * APPEARANCES_PER_ITEM

    def save(self) -> State:
        events, effective_weights = self.whole()
        return {"events": events_state(events), "says": effective_weights}

    def load(self, saved: Saved, size: int) -> None:
        effective_weights = saved.floats("says", None, signed=True)
        self._replace(WeightedEvents(saved.events("events", size, len(effective_weights)), effective_weights))

    def _replace(self, part: WeightedEvents) -> None:
        self._parts = [part.copy()]
        self._held = len(part.events.items)
