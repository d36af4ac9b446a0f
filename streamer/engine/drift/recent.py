"""The last events of a board, kept so that an alarm can be explained."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from streamer.engine.events import Events
from streamer.engine.state.saved import Saved, State, events_state
from streamer.maths.arrays import Floats, Ints

# Enough for a change that takes a few hundred comparisons of each item to show.
APPEARANCES_PER_ITEM = 400
_MOST_APPEARANCES = 1_000_000
# How many times its capacity may be held before the oldest events are dropped.
SLACK = 1.25
# Short parts are joined when there are this many, until together they name so many items.
_MOST_SHORT_PARTS, _LONG_PART = 16, 4096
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

    def packed(self) -> "WeightedEvents":
        """A copy with narrow integers, to be kept. `_joined` widens them again."""
        events = self.events
        items, levels, sides = events.items.astype(np.int32), events.levels.astype(np.int32), events.sides.astype("i1")
        columns: tuple[Any, ...] = (
            events.starts.copy(),
            items,
            levels,
            events.weights.copy(),
            events.times.copy(),
            sides,
        )
        return WeightedEvents(Events(*columns), self.effective_weights.copy())


class RecentEvents:
    """The longest run of last events that fits the capacity, which depends on the items alone."""

    def __init__(self, items: int) -> None:
        self._capacity = _capacity_for(items)
        self._parts: list[WeightedEvents] = []
        self._held = self._short_parts = 0

    def add(self, part: WeightedEvents) -> None:
        if len(part.events.items) > self._capacity:
            self._replace(part.within(self._capacity))
            return
        self._held += len(part.events.items)
        if self._short_parts >= (_MOST_SHORT_PARTS if self._held > _FEW else 1):
            part = _joined([*self._parts[-self._short_parts :], part])
            del self._parts[-self._short_parts :]
            self._short_parts = 0
        self._parts.append(part.packed())
        self._short_parts = self._short_parts + 1 if len(part.events.items) < _LONG_PART else 0
        if self._held > SLACK * self._capacity:
            self._trim()

    def whole(self) -> WeightedEvents:
        return _joined(self._parts).within(self._capacity)

    def renumber(self, numbers: Ints) -> None:
        events, effective_weights = self.whole()
        self._replace(WeightedEvents(events.renumbered(numbers), effective_weights))

    def resize(self, items: int) -> None:
        # What is held beyond the old capacity depends on the batches, so a larger one must not show it.
        if self._held > self._capacity:
            self._trim()
        self._capacity = _capacity_for(items)

    def save(self) -> State:
        events, effective_weights = self.whole()
        return {"events": events_state(events), "says": effective_weights}

    def load(self, saved: Saved, size: int) -> None:
        effective_weights = saved.floats("says", None, signed=True)
        self._replace(WeightedEvents(saved.events("events", size, len(effective_weights)), effective_weights))

    def _replace(self, part: WeightedEvents) -> None:
        self._parts = [part.packed()]
        self._held, self._short_parts = len(part.events.items), 0

    def _trim(self) -> None:
        """Drop the oldest events, down to the capacity. At most one part is copied."""
        while self._held > self._capacity:
            oldest = self._parts.pop(0)
            self._held -= len(oldest.events.items)
            if self._held < self._capacity:
                self._parts.insert(0, oldest.within(self._capacity - self._held).packed())
                self._held += len(self._parts[0].events.items)
        self._short_parts = min(self._short_parts, len(self._parts))


def _capacity_for(items: int) -> int:
    return min(items * APPEARANCES_PER_ITEM, _MOST_APPEARANCES)


def _joined(parts: Sequence[WeightedEvents]) -> WeightedEvents:
    effective_weights = np.concatenate([np.zeros(0), *(part.effective_weights for part in parts)])
    return WeightedEvents(Events.joined([part.events for part in parts]), effective_weights)
