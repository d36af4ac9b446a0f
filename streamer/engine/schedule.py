"""Which events are followed by a recompute."""

import numpy as np

from streamer.config.counting import RecomputeSettings
from streamer.engine.clock import Clock
from streamer.engine.messages import Trigger
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Ints

_SHORTEST_STEP = 10
_LONGEST_STEP = 100_000
# A timestamp more than this many periods ahead must be confirmed, or it would stop the schedule.
_TOLERATED_PERIODS = 10


def default_step(events: int) -> int:
    """Steps grow with the board: 10, 20, … 100, 200, … 1,000, 2,000, … and at last every 100,000.

    >>> [default_step(events) for events in (0, 99, 100, 26_919, 50_000_000)]
    [10, 10, 100, 10000, 100000]
    """
    return min(max(int(10 ** (len(str(events)) - 1)), _SHORTEST_STEP), _LONGEST_STEP)


class Schedule:
    def __init__(self, settings: RecomputeSettings) -> None:
        self._every_events = settings.every_events
        self._period = settings.every.ms if settings.every else 0
        self.clock = Clock(_TOLERATED_PERIODS * self._period)

    def advance(self, events_before: int, times: Ints) -> dict[int, Trigger]:
        """For the next events, which have `times`: after how many of them to recompute, and why."""
        due: dict[int, Trigger] = {}
        if self._period:
            due.update(dict.fromkeys(self._new_periods(times), "time"))
        if self._every_events or not self._period:
            events = events_before
            while True:
                step = self._every_events or default_step(events)
                events += step - events % step
                if events > events_before + len(times):
                    break
                due[events - events_before] = "count"
        return due

    def _new_periods(self, times: Ints) -> list[int]:
        timed = np.flatnonzero(times != NO_TIME)
        start = self.clock.now
        reading = self.clock.advance(times[timed])
        if not len(reading.dates):
            return []
        if start == NO_TIME:
            start = int(reading.now_when_dated[0])
        periods = np.maximum(reading.now_after, start) // self._period
        counts: list[int] = (timed[np.diff(periods, prepend=start // self._period) > 0] + 1).tolist()
        return counts
