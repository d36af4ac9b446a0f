"""When each item of a board last had an event, for `items.inactive_after`."""

import numpy as np

from streamer.engine.event_clock import EventClock
from streamer.engine.events import GONE, Events
from streamer.engine.standing import StandingEvents
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Bools, Ints
from streamer.maths.compiled import compiled


class Activity:
    """An event counts at the date that the clock gives it. While it waits for one, its items are active."""

    __slots__ = ("_after", "_clock", "_last", "_standing", "_started")

    def __init__(self, after: int, standing: StandingEvents | None) -> None:
        self._after, self._standing = after, standing
        # One wrong timestamp can then cost the others half their time at most.
        self._clock = EventClock(after // 2, 0 if standing is None else standing.horizon)
        self._last = np.zeros(0, dtype=np.int64)
        self._started = NO_TIME
        """The clock's first time. An item that has no date counts as seen then."""

    def add(self, events: Events, size: int) -> None:
        if size > len(self._last):
            self._last = self._of(size + size // 8)
        dated, advance = self._clock.advance(events)
        _note_dates(dated.starts, dated.items, advance.dates, self._last)
        if self._started == NO_TIME and self._clock.now != NO_TIME:
            self._started = advance.now_when_dated[advance.now_when_dated != NO_TIME].item(0)

    def take_back(self, event: Events, standing_age: int) -> None:
        """The event must have left the standing ones already."""
        clock = self._clock
        date = clock.take_back(standing_age)
        if date == NO_TIME or self._standing is None:
            return
        if date == clock.now:
            clock.clock.now = clock.time_without_undone_events()
            self._started = min(self._started, clock.now)
        for item in event.items.tolist():
            if item != GONE and item < len(self._last) and self._last[item] == date:
                latest = self._standing.latest_date(item, clock.dates.values, len(clock.waiting))
                # An item with no event left in memory may have had one until that memory begins.
                self._last[item] = min(clock.settled, date) if latest == NO_TIME else latest

    def inactive(self, size: int) -> Bools:
        last, waiting = self._of(size), self._clock.waiting.items
        last[last == NO_TIME] = self._started
        inactive: Bools = last < max(self._clock.now - self._after, NO_TIME)
        inactive[waiting[waiting != GONE]] = False
        return inactive

    def renumber(self, numbers: Ints) -> None:
        """Several items may get one number."""
        last, kept = self._of(len(numbers)), numbers != GONE
        self._last = np.full(numbers.max(initial=GONE) + 1, NO_TIME)
        np.maximum.at(self._last, numbers[kept], last[kept])
        self._clock.renumber(numbers)

    def save(self, size: int) -> State:
        return {**self._clock.save(), "last": self._of(size), "started": self._started}

    def load(self, saved: Saved, size: int) -> None:
        self._clock.load(saved, size)
        self._last, self._started = saved.integers("last", size).copy(), saved.integer("started", NO_TIME)

    def _of(self, size: int) -> Ints:
        return np.append(self._last[:size], np.full(max(size - len(self._last), 0), NO_TIME))


@compiled
def _note_dates(starts: Ints, items: Ints, dates: Ints, last: Ints) -> None:
    for event in range(len(dates)):
        for item in items[starts[event] : starts[event + 1]]:
            if item != GONE:
                last[item] = max(last[item], dates[event])
