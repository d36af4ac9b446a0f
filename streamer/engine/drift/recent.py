"""The last events of a board, kept so that an alarm can be explained."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.engine.events import Events, starts_from
from streamer.engine.state.saved import Saved, State, events_state
from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled

# Enough for a change that takes a few hundred comparisons of each item to show.
APPEARANCES_PER_ITEM = 400
_MOST_APPEARANCES = 1_000_000
# How many times its capacity may be held before the oldest events are dropped.
SLACK = 1.25
_EVENT = np.dtype([("weight", "f8"), ("effective_weight", "f8"), ("time", "i8"), ("length", "i4"), ("side", "i4")])
_APPEARANCE = np.dtype([("item", "i4"), ("level", "i4")])


class WeightedEvents(NamedTuple):
    events: Events
    effective_weights: Floats
    """As the scan gave them: negated where the event was held out of the reference."""

    def last(self, count: int) -> "WeightedEvents":
        start = max(len(self.events) - count, 0)
        return WeightedEvents(self.events.between(start, len(self.events)), self.effective_weights[start:])


class RecentEvents:
    """The longest run of last events that fits the capacity, which depends on the items alone.

    A bytearray grows at its end and shrinks at its start without copying, and weighs little when it is short.
    """

    __slots__ = ("_appearances", "_capacity", "_events")

    def __init__(self, items: int) -> None:
        self._capacity = _capacity_for(items)
        self._events, self._appearances = bytearray(), bytearray()

    def add(self, events: Events, effective_weights: Floats) -> None:
        """As many of the first `events` as there are weights."""
        columns = events.starts, events.items, events.levels, events.weights, events.times, events.sides
        packed_events, packed_appearances = _packed(columns, effective_weights)
        self._events += packed_events.data
        self._appearances += packed_appearances.data
        if len(self._appearances) > SLACK * self._capacity * _APPEARANCE.itemsize:
            self._trim()

    def whole(self) -> WeightedEvents:
        first_event, first_appearance = self._surplus()
        events = np.frombuffer(self._events, _EVENT)[first_event:]
        appearances = np.frombuffer(self._appearances, _APPEARANCE)[first_appearance:]
        items, levels = appearances["item"].astype(np.int64), appearances["level"].astype(np.int64)
        of_events = events["weight"].copy(), events["time"].copy(), events["side"].astype(np.int64)
        whole = Events(starts_from(events["length"]), items, levels, *of_events)
        return WeightedEvents(whole, events["effective_weight"].copy())

    def renumber(self, numbers: Ints) -> None:
        events, effective_weights = self.whole()
        self._replace(events.renumbered(numbers), effective_weights)

    def resize(self, items: int) -> None:
        # What is held beyond the old capacity depends on the batches, so a larger one must not show it.
        self._trim()
        self._capacity = _capacity_for(items)

    def save(self) -> State:
        events, effective_weights = self.whole()
        return {"events": events_state(events), "says": effective_weights}

    def load(self, saved: Saved, size: int) -> None:
        effective_weights = saved.floats("says", None, signed=True)
        self._replace(saved.events("events", size, len(effective_weights)), effective_weights)

    def _replace(self, events: Events, effective_weights: Floats) -> None:
        self._events, self._appearances = bytearray(), bytearray()
        self.add(events, effective_weights)

    def _surplus(self) -> tuple[int, int]:
        """How many of the oldest events, and of their appearances, lie beyond the capacity."""
        beyond = len(self._appearances) // _APPEARANCE.itemsize - self._capacity
        return _first_events(np.frombuffer(self._events, _EVENT), beyond) if beyond > 0 else (0, 0)

    def _trim(self) -> None:
        events, appearances = self._surplus()
        del self._events[: events * _EVENT.itemsize], self._appearances[: appearances * _APPEARANCE.itemsize]


def _capacity_for(items: int) -> int:
    return min(items * APPEARANCES_PER_ITEM, _MOST_APPEARANCES)


@compiled
def _first_events(events: NDArray[Any], appearances: int) -> tuple[int, int]:
    """The fewest that have so many appearances, and how many they have."""
    count = found = 0
    while found < appearances:
        count, found = count + 1, found + events[count]["length"]
    return count, found


@compiled
def _packed(
    columns: tuple[Ints, Ints, Ints, Floats, Ints, Ints], effective_weights: Floats
) -> tuple[NDArray[Any], NDArray[Any]]:
    """As bytes, which leave compiled code sooner than records do."""
    starts, items, levels, weights, times, sides = columns
    events, appearances = (
        np.empty(len(effective_weights), _EVENT),
        np.empty(starts[len(effective_weights)], _APPEARANCE),
    )
    for row in range(len(events)):
        event = events[row]
        event["weight"], event["effective_weight"], event["time"] = weights[row], effective_weights[row], times[row]
        event["length"], event["side"] = starts[row + 1] - starts[row], sides[row]
    for place in range(len(appearances)):
        appearances[place]["item"], appearances[place]["level"] = items[place], levels[place]
    return events.view(np.uint8), appearances.view(np.uint8)
