"""The last events of a board, kept so that an alarm can be explained."""

from typing import NamedTuple

import numpy as np

from streamer.engine.events import Events
from streamer.engine.events.buffers import EventBuffer, GrowingArray
from streamer.engine.state.saved import Saved, State, events_state
from streamer.maths.arrays import Floats, Ints

# Enough for a change that takes a few hundred comparisons of each item to show.
APPEARANCES_PER_ITEM = 400
_MOST_APPEARANCES = 1_000_000
# How many times its capacity may be held before the oldest events are dropped.
SLACK = 1.25


class WeightedEvents(NamedTuple):
    events: Events
    effective_weights: Floats
    """As the scan gave them: negated where the event was held out of the reference."""

    def last(self, count: int) -> "WeightedEvents":
        start = max(len(self.events) - count, 0)
        return WeightedEvents(self.events.between(start, len(self.events)), self.effective_weights[start:])


class RecentEvents:
    """The longest run of last events that fits the capacity, which depends on the items alone."""

    __slots__ = ("_capacity", "_effective_weights", "_events")

    def __init__(self, items: int) -> None:
        self._capacity = _capacity_for(items)
        self._events, self._effective_weights = EventBuffer(), GrowingArray(np.float64)

    def add(self, events: Events, effective_weights: Floats) -> None:
        """Add the first `len(effective_weights)` of `events`."""
        self._events.add(events.between(0, len(effective_weights)))
        self._effective_weights.extend(effective_weights)
        if self._events.appearances > SLACK * self._capacity:
            self._trim()

    def whole(self) -> WeightedEvents:
        surplus = self._surplus()
        events = self._events.last(len(self._events) - surplus)
        return WeightedEvents(events, self._effective_weights.values[surplus:].copy())

    def renumber(self, numbers: Ints) -> None:
        self._events.renumber(numbers)

    def resize(self, items: int) -> None:
        # Trim first: what is held beyond the old capacity depends on the batches, and a larger capacity would keep it.
        self._trim()
        self._capacity = _capacity_for(items)

    def save(self) -> State:
        events, effective_weights = self.whole()
        return {"events": events_state(events), "says": effective_weights}

    def load(self, saved: Saved, size: int) -> None:
        effective_weights = saved.floats("says", None, signed=True)
        self.add(saved.events("events", size, len(effective_weights)), effective_weights)

    def _surplus(self) -> int:
        """How many of the oldest events lie beyond the capacity."""
        beyond = self._events.appearances - self._capacity
        if beyond <= 0:
            return 0
        return int(self._events.values("lengths")[:beyond].cumsum().searchsorted(beyond)) + 1

    def _trim(self) -> None:
        surplus = self._surplus()
        self._events.delete(0, surplus)
        self._effective_weights.delete(0, surplus)


def _capacity_for(items: int) -> int:
    return min(items * APPEARANCES_PER_ITEM, _MOST_APPEARANCES)
