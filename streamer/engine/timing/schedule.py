"""Which events are followed by a recompute."""

from bisect import bisect_left, bisect_right

import numpy as np

from streamer.config.settings import RecomputeSettings
from streamer.engine.events import Events
from streamer.engine.messages import Trigger
from streamer.engine.times import NO_TIME
from streamer.engine.timing.watermark import Watermark
from streamer.maths.arrays import Bools, Ints

# Few, because where there are many boards most are small, and an update costs as much as hundreds of events.
_FIRST_POINTS = (10, 30, 100, 300, 1000)
_LONGEST_STEP = 100_000
# Beyond each of these sizes, a board waits until its events have doubled once more.
_LARGE_BOARDS = 400, 1000, 3000
# A timestamp more than this many periods ahead must be confirmed, or it would stop the schedule.
_TOLERATED_PERIODS = 10


def next_by_default(events: int) -> int:
    """Steps grow with the board: 10, 30, 100, 300, 1,000, 2,000, … 10,000, 20,000, … and at last every 100,000.

    >>> [next_by_default(events) for events in (0, 10, 999, 1000, 26_919, 50_000_000)]
    [10, 30, 1000, 2000, 30000, 50100000]
    """
    if events < _FIRST_POINTS[-1]:
        return _FIRST_POINTS[bisect_right(_FIRST_POINTS, events)]
    return _next_multiple(events, min(int(10 ** (len(str(events)) - 1)), _LONGEST_STEP))


def may_be_due(settings: RecomputeSettings, events: Ints) -> Bools:
    """Whether a board may publish by count when it reaches each of these numbers of events."""
    if settings.every_events or settings.every:
        return np.asarray(events % (settings.every_events or 2**62) == 0)
    return np.asarray(np.isin(events, _FIRST_POINTS) | (events % _FIRST_POINTS[-1] == 0))


def _next_multiple(events: int, step: int) -> int:
    return events + step - events % step


class Schedule:
    def __init__(self, settings: RecomputeSettings) -> None:
        self._every_events = settings.every_events
        self._period = settings.every.ms if settings.every else 0
        self.watermark = Watermark(_TOLERATED_PERIODS * self._period)

    def advance(self, events_before: int, events: Events) -> dict[int, Trigger]:
        """For the next events: after how many of them to recompute, and why."""
        due: dict[int, Trigger] = {}
        if self._period:
            due.update(dict.fromkeys(self._new_periods(events), "time"))
        if self._every_events or not self._period:
            point = events_before
            while True:
                point = _next_multiple(point, self._every_events) if self._every_events else next_by_default(point)
                if point > events_before + len(events):
                    break
                due[point - events_before] = "count"
        return due

    def skips(self, events: int, published_at: int, items: int) -> bool:
        """Whether a point of the default schedule comes too soon to repay an update of so many `items`."""
        by_default = not (self._every_events or self._period)
        # The events that must come first, as a multiple of those at the last update.
        growth = 2 ** bisect_left(_LARGE_BOARDS, items) - 1
        return by_default and events - published_at < min(growth * published_at, items**2)

    def _new_periods(self, events: Events) -> list[int]:
        timed = np.flatnonzero(events.times != NO_TIME)
        start = self.watermark.now
        advance = self.watermark.advance(events.times[timed], events.continues[timed])
        if not len(advance.dates):
            return []
        if start == NO_TIME:
            start = int(advance.now_when_dated[0])
        periods = np.maximum(advance.now_after, start) // self._period
        counts: list[int] = (timed[np.diff(periods, prepend=start // self._period) > 0] + 1).tolist()
        return counts
