"""A board's last events that have not been undone, kept whole.

An undo can subtract its original's counts, but not the older events that the original pushed out of a window, or the
time at which its items were seen before. Those are worked out again from here.
"""

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.events import GONE, Events, repeated_places, starts_from
from streamer.engine.growing_array import GrowingArray
from streamer.engine.state.saved import Saved, State, events_state
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Ints
from streamer.maths.compiled import compiled


def keeps_standing_events(settings: Settings) -> bool:
    window = settings.window
    has_ages = window.events or window.time or window.half_life or settings.items.inactive_after
    return bool(settings.input.undos_reach and has_ages)


class StandingEvents:
    """An event's *age* here is 1 for the last, and counts no event that was undone."""

    def __init__(self, horizon: int) -> None:
        self.horizon = horizon
        self._lengths, self._weights = GrowingArray(np.int32), GrowingArray(np.float64)
        self._times, self._sides, self._continues = GrowingArray(np.int64), GrowingArray(np.int8), GrowingArray(bool)
        self._items, self._levels = GrowingArray(np.int32), GrowingArray(np.int32)

    def __len__(self) -> int:
        return len(self._lengths)

    @property
    def appearances(self) -> int:
        return len(self._items)

    def add(self, events: Events) -> None:
        """`events` have the weights at which they were counted."""
        self._lengths.extend(np.diff(events.starts))
        self._weights.extend(events.weights)
        self._times.extend(events.times)
        self._sides.extend(events.sides)
        self._continues.extend(events.later_parts)
        self._items.extend(events.items)
        self._levels.extend(events.levels)
        if len(self) > self.horizon:
            surplus = len(self) - self.horizon
            self._delete(range(surplus), range(self._lengths.values[:surplus].sum()))

    def take_back(self, age: int) -> None:
        if age <= len(self):
            row, first = len(self) - age, self._first_appearance(age)
            self._delete(range(row, row + 1), range(first, first + self._lengths.values.item(row)))

    def last(self, count: int) -> Events:
        row, first = len(self) - count, self._first_appearance(count)
        return Events(
            starts_from(self._lengths.values[row:]),
            self._items.values[first:].astype(np.int64),
            self._levels.values[first:].astype(np.int64),
            self._weights.values[row:].copy(),
            self._times.values[row:].copy(),
            self._sides.values[row:].astype(np.int64),
            continues=self._continues.values[row:].copy(),
        )

    def latest_date(self, item: int, dates: Ints, undated: int) -> int:
        """The latest of `dates` among the item's events, or NO_TIME.

        The last `undated` events have no date, and `dates` are those of the events just before them.
        """
        return _latest_date(self._lengths.values, self._items.values, item, dates, undated)

    def renumber(self, numbers: Ints) -> None:
        items = np.append(numbers, GONE)[self._items.values]
        items[repeated_places(starts_from(self._lengths.values), items, len(numbers))] = GONE
        self._items.values[:] = items

    def save(self) -> State:
        events = self.last(len(self))
        return {"count": len(self), "events": events_state(events), "continues": events.later_parts.astype(np.int64)}

    def load(self, saved: Saved, size: int) -> None:
        count = saved.integer("count")
        self.add(saved.events("events", size, count).with_continues(saved.flags("continues", count)))

    def _first_appearance(self, age: int) -> int:
        return self.appearances - int(self._lengths.values[len(self) - age :].sum())

    def _delete(self, rows: range, appearances: range) -> None:
        for column in (self._lengths, self._weights, self._times, self._sides, self._continues):
            column.delete(rows.start, rows.stop)
        for column in (self._items, self._levels):
            column.delete(appearances.start, appearances.stop)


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
