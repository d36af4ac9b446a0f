"""Windows that age with each event."""

import numpy as np

from streamer.engine.counts.base import Counts
from streamer.engine.counts.decay import Decay
from streamer.engine.counts.panes import Panes
from streamer.engine.events import Events
from streamer.engine.saved import Saved, State
from streamer.maths.arrays import Floats, Ints


class LastEvents(Counts):
    def __init__(self, length: int, panes: int) -> None:
        self._length = length
        self._panes = Panes(min(panes, length))
        self._seen = 0

    def add(self, events: Events, size: int) -> None:
        # Panes differ in size by one event at most, so that any full set of them is exactly `length`.
        panes = (self._seen + np.arange(len(events))) * self._panes.count // self._length
        self._seen += len(events)
        self._panes.add(events, size, panes, (self._seen - 1) * self._panes.count // self._length)

    def wins(self) -> Floats:
        return self._panes.wins()

    def held(self) -> int:
        return self._panes.held()

    def renumber(self, numbers: Ints) -> None:
        self._panes.renumber(numbers)

    def save(self) -> State:
        return {"seen": self._seen, **self._panes.save()}

    def load(self, saved: Saved, size: int) -> None:
        self._seen = saved.integer("seen")
        self._panes.load(saved, size)


class DecayByEvents(Counts):
    def __init__(self, half_life: int) -> None:
        self._decay = Decay(half_life)
        self._seen = 0

    def add(self, events: Events, size: int) -> None:
        moments = self._seen + np.arange(len(events))
        self._seen += len(events)
        self._decay.add(events, size, moments, self._seen - 1)

    def wins(self) -> Floats:
        return self._decay.wins(self._seen - 1)

    def held(self) -> None:
        return None

    def renumber(self, numbers: Ints) -> None:
        self._decay.renumber(numbers)

    def save(self) -> State:
        return {"seen": self._seen, **self._decay.save()}

    def load(self, saved: Saved, size: int) -> None:
        self._seen = saved.integer("seen")
        self._decay.load(saved, size)
