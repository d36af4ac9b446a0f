"""A board's last events that have not been undone, kept whole.

An undo can subtract its original's counts, but not the older events that the original pushed out of a window, or the
time at which its items were seen before. Those are worked out again from here.
"""

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.events import Events
from streamer.engine.events.buffers import EventBuffer
from streamer.engine.events.columns import drop_repeated_items
from streamer.engine.state.saved import Saved, State, events_state
from streamer.maths.arrays import Ints


def keeps_events(settings: Settings) -> bool:
    window = settings.window
    has_ages = window.events or window.time or window.half_life or settings.items.inactive_after
    return bool(settings.input.undos_reach and has_ages)


class KeptEvents(EventBuffer):
    """An event's *age* here is 1 for the last, and counts no event that was undone."""

    def __init__(self, horizon: int) -> None:
        super().__init__()
        self.horizon = horizon

    def add(self, events: Events) -> None:
        """`events` have the weights at which they were counted."""
        super().add(events)
        if len(self) > self.horizon:
            self.delete(0, len(self) - self.horizon)

    def take_back(self, age: int) -> None:
        if age <= len(self):
            self.delete(len(self) - age, len(self) - age + 1)

    def ages_with(self, item: int) -> Ints:
        """Those of the events that name it."""
        places = np.flatnonzero(self.values("items") == item)
        return len(self) - self.values("lengths").cumsum().searchsorted(places, "right")

    def renumber(self, numbers: Ints) -> None:
        super().renumber(numbers)
        drop_repeated_items(self.values("lengths"), self.values("items"))

    def save(self) -> State:
        return {"count": len(self), "events": events_state(self.last(len(self)))}

    def load(self, saved: Saved, size: int) -> None:
        self.add(saved.events("events", size, saved.integer("count")))
