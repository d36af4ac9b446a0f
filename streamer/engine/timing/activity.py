"""When each item of a board last had an event, for `items.inactive_after`."""

import numpy as np

from streamer.engine.corrections.kept_events import KeptEvents
from streamer.engine.events import GONE, Events
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.engine.timing.queue import WatermarkQueue
from streamer.maths.arrays import Bools, Ints


class Activity:
    """An event counts at the date that the watermark gives it. While it waits for one, its items are active."""

    __slots__ = ("_after", "_kept_events", "_last", "_queue", "_started")

    def __init__(self, after: int, kept_events: KeptEvents | None) -> None:
        self._after, self._kept_events = after, kept_events
        # One wrong timestamp can then cost the others half their time at most.
        self._queue = WatermarkQueue(after // 2, 0 if kept_events is None else kept_events.horizon)
        self._last = np.zeros(0, dtype=np.int64)
        self._started = NO_TIME
        """The watermark's first time. An item that has no date counts as seen then."""

    def add(self, events: Events, size: int) -> None:
        if size > len(self._last):
            self._last = self._of(size + size // 8)
        dated, advance = self._queue.advance(events)
        present = dated.items != GONE
        np.maximum.at(self._last, dated.items[present], advance.dates.repeat(dated.lengths)[present])
        if self._started == NO_TIME and self._queue.now != NO_TIME:
            self._started = advance.now_when_dated[advance.now_when_dated != NO_TIME].item(0)

    def take_back(self, event: Events, kept_age: int) -> None:
        """The event must have left the kept events already."""
        queue = self._queue
        date = queue.take_back(kept_age)
        if date == NO_TIME or self._kept_events is None:
            return
        if date == queue.now:
            queue.watermark.now = queue.time_without_undone_events()
            self._started = min(self._started, queue.now)
        for item in event.items.tolist():
            if item != GONE and item < len(self._last) and self._last[item] == date:
                latest = queue.latest_date_among(self._kept_events.ages_with(item))
                # An item with no event left in memory may have had one until that memory begins.
                self._last[item] = min(queue.irrevocable, date) if latest == NO_TIME else latest

    def inactive(self, size: int) -> Bools:
        last, waiting = self._of(size), self._queue.waiting.items
        last[last == NO_TIME] = self._started
        inactive: Bools = last < max(self._queue.now - self._after, NO_TIME)
        inactive[waiting[waiting != GONE]] = False
        return inactive

    def renumber(self, numbers: Ints) -> None:
        """Several items may get one number."""
        last, kept = self._of(len(numbers)), numbers != GONE
        self._last = np.full(numbers.max(initial=GONE) + 1, NO_TIME)
        np.maximum.at(self._last, numbers[kept], last[kept])
        self._queue.renumber(numbers)

    def save(self, size: int) -> State:
        return {**self._queue.save(), "last": self._of(size), "started": self._started}

    def load(self, saved: Saved, size: int) -> None:
        self._queue.load(saved, size)
        self._last, self._started = saved.integers("last", size).copy(), saved.integer("started", NO_TIME)

    def _of(self, size: int) -> Ints:
        return np.append(self._last[:size], np.full(max(size - len(self._last), 0), NO_TIME))
