"""Counts over all history."""

import numpy as np

from streamer.engine.counts.base import Counts
from streamer.engine.counts.tally import grown, tally, without_gone
from streamer.engine.events import Events
from streamer.engine.saved import Saved, State
from streamer.maths.arrays import Floats, Ints


class AllHistory(Counts):
    def __init__(self) -> None:
        self._wins = np.zeros((0, 0))
        self._events = 0

    def add(self, events: Events, size: int) -> None:
        self._wins = grown(self._wins, size)
        tally(self._wins, events, events.weights)
        self._events += len(events)

    def wins(self) -> Floats:
        return self._wins

    def held(self) -> int:
        return self._events

    def renumber(self, numbers: Ints) -> None:
        self._wins = without_gone(self._wins, numbers)

    def save(self) -> State:
        return {"wins": self._wins, "events": self._events}

    def load(self, saved: Saved, size: int) -> None:
        self._wins, self._events = saved.floats("wins", size, size), saved.integer("events")
