"""The last events of a board, kept so that an alarm can be explained."""

from typing import NamedTuple

import numpy as np

from streamer.engine.events import Events
from streamer.engine.state.saved import Saved, State, events_state
from streamer.maths.arrays import Floats, Ints

# Enough for a change that takes a few hundred comparisons of each item to show.
APPEARANCES_PER_ITEM = 400
SLACK = 1.25
_MAX_PARTS = 16


class Stretch(NamedTuple):
    events: Events
    says: Floats

    def last(self, count: int) -> "Stretch":
        start = max(len(self.events) - count, 0)
        return Stretch(self.events.between(start, len(self.events)), self.says[start:])

    def within(self, appearances: int) -> "Stretch":
        starts = self.events.starts
        return self.last(len(self.events) - int(np.searchsorted(starts, starts[-1] - appearances)))


class Recent:
    """The longest run of last events that fits the capacity, which depends on the items alone."""

    def __init__(self, items: int) -> None:
        self._capacity = items * APPEARANCES_PER_ITEM
        self._parts: list[Stretch] = []
        self._held = 0

    def add(self, stretch: Stretch) -> None:
        if len(stretch.events.items) > self._capacity:
            self._replace(stretch.within(self._capacity))
            return
        self._parts.append(Stretch(stretch.events.copy(), stretch.says.copy()))
        self._held += len(stretch.events.items)
        if len(self._parts) > _MAX_PARTS or self._held > SLACK * self._capacity:
            self._replace(self.whole())

    def whole(self) -> Stretch:
        events = Events.joined([part.events for part in self._parts])
        says = np.concatenate([np.zeros(0), *(part.says for part in self._parts)])
        return Stretch(events, says).within(self._capacity)

    def renumber(self, numbers: Ints) -> None:
        events, says = self.whole()
        self._replace(Stretch(events.renumbered(numbers), says))

    def resize(self, items: int) -> None:
        # What is held beyond the old capacity depends on the batches, so a larger one must not show it.
        if self._held > self._capacity:
            self._replace(self.whole())
        self._capacity = items * APPEARANCES_PER_ITEM

    def save(self) -> State:
        events, says = self.whole()
        return {"events": events_state(events), "says": says}

    def load(self, saved: Saved, size: int) -> None:
        says = saved.floats("says", None, signed=True)
        self._replace(Stretch(saved.events("events", size, len(says)), says))

    def _replace(self, stretch: Stretch) -> None:
        self._parts = [Stretch(stretch.events.copy(), stretch.says.copy())]
        self._held = len(stretch.events.items)
