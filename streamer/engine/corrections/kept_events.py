"""A board's last events that have not been undone, kept whole.

An undo can subtract its original's counts, but not the older events that the original pushed out of a window, or the
time at which its items were seen before. Those are worked out again from here.
"""

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.events import GONE, Events, starts_from
from streamer.engine.events.buffers import EventBuffer
from streamer.engine.events.columns import repeated_places
from streamer.engine.state.saved import Saved, State, events_state
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Ints
from streamer.maths.compiled import compiled


def keeps_events(settings: Settings) -> bool:
    window = settings.window
    has_ages = window.events or window.time or window.half_life or settings.items.inactive_after
    return bool(settings.input.undos_reach and has_ages)


class KeptEvents:
    """An event's *age* here is 1 for the last, and counts no event that was undone."""

    def __init__(self, horizon: int) -> None:
        self.horizon = horizon
        self._events = EventBuffer()

    def __len__(self) -> int:
        return len(self._events)

    @property
    def appearances(self) -> int:
        return self._events.appearances

    def add(self, events: Events) -> None:
        """`events` have the weights at which they were counted."""
        self._events.add(events)
        if len(self) > self.horizon:
            self._events.delete(0, len(self) - self.horizon)

    def take_back(self, age: int) -> None:
        if age <= len(self):
            row = len(self) - age
            self._events.delete(row, row + 1)

    def last(self, count: int) -> Events:
        return self._events.last(count)

    def latest_date(self, item: int, dates: Ints, undated: int) -> int:
        """The latest of `dates` among the item's events, or NO_TIME.

        The last `undated` events have no date, and `dates` are those of the events just before them.
        """
        return _latest_date(self._events.values("lengths"), self._events.values("items"), item, dates, undated)

    def renumber(self, numbers: Ints) -> None:
        stored = self._events.values("items")
        items = np.append(numbers, GONE)[stored]
        items[repeated_places(starts_from(self._events.values("lengths")), items, len(numbers))] = GONE
        stored[:] = items

    def save(self) -> State:
        return {"count": len(self), "events": events_state(self.last(len(self)))}

    def load(self, saved: Saved, size: int) -> None:
        self.add(saved.events("events", size, saved.integer("count")))


@compiled
def _latest_date(lengths: Ints, items: Ints, item: int, dates: Ints, undated: int) -> int:
    latest, stop = NO_TIME, len(items)
    # No row of `dates` before this one is later than `latest`, so the search can end there.
    first_later = 0
    for age in range(1, len(lengths) + 1):
        row, start = len(dates) + undated - age, stop - lengths[len(lengths) - age]
        if row < first_later:
            break
        for place in range(start, stop):
            if items[place] == item and age > undated:
                latest = max(latest, dates[row])
                while first_later < row and dates[first_later] <= latest:
                    first_later += 1
        stop = start
    return latest
