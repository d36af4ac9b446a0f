"""A board's or a stream's idea of the present, which one wrong timestamp cannot carry off.

The clock is the latest time it has believed. An event more than `tolerance` ahead of it waits. When
three in a row are waiting, time really has passed, and the clock moves to the earliest of them. When
an event of the present comes first, those still far ahead are dated at the clock.
"""

from dataclasses import dataclass

import numpy as np

from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Ints
from streamer.maths.compiled import compiled

_CONFIRMATIONS = 3


@dataclass(frozen=True)
class ClockAdvance:
    dates: Ints
    """When each event that stopped waiting counts, starting with those that were waiting before."""
    now_when_dated: Ints
    now_after: Ints
    """The clock after each new event."""
    waiting_after: Ints
    """How many events wait after each new one."""
    redated: int


class Clock:
    def __init__(self, tolerance: int) -> None:
        self.tolerance = tolerance
        self.now = NO_TIME
        self.waiting: Ints = np.zeros(0, dtype=np.int64)
        self.doubted: tuple[int, ...] = ()
        """As `waiting`, for the times of events that were refused, and so have nothing to be dated."""

    def advance(self, times: Ints) -> ClockAdvance:
        self.doubted = ()
        queue = np.concatenate([self.waiting, times])
        dates, now_when_dated, now_after, waiting_after = _advance(queue, len(self.waiting), self.now, self.tolerance)
        self.waiting = queue[len(dates) :].copy()
        if len(now_after):
            self.now = int(now_after[-1])
        redated = int(np.count_nonzero(dates != queue[: len(dates)]))
        return ClockAdvance(dates, now_when_dated, now_after, waiting_after, redated)

    def believe(self, time: int) -> int:
        """The time that a refused event proves, or NO_TIME. One far ahead needs three in a row, as others do."""
        doubted, self.doubted = (*self.doubted, time), ()
        if time <= self.now + self.tolerance:
            return time
        if len(doubted) >= _CONFIRMATIONS:
            return min(doubted)
        self.doubted = doubted
        return NO_TIME

    def move_to(self, time: int) -> ClockAdvance:
        """Go forward to a time from `believe`. That ends every wait."""
        waiting, self.waiting = self.waiting, self.waiting[:0]
        dates = np.where(waiting <= time + self.tolerance, waiting, time)
        self.now = int(dates.max(initial=time))
        redated = int(np.count_nonzero(dates != waiting))
        return ClockAdvance(dates, np.maximum.accumulate(np.maximum(dates, time)), dates[:0], dates[:0], redated)

    def save(self) -> State:
        return {"now": self.now, "waiting": self.waiting, "doubted": list(self.doubted)}

    def load(self, saved: Saved) -> None:
        self.now, self.waiting = saved.integer("now", NO_TIME), saved.integers("waiting")
        self.doubted = tuple(saved.integer_list("doubted").tolist()) if saved.has("doubted") else ()


@compiled
def _advance(queue: Ints, waiting: int, now: int, tolerance: int) -> tuple[Ints, Ints, Ints, Ints]:
    dates = np.empty(len(queue), dtype=np.int64)
    now_when_dated = np.empty(len(queue), dtype=np.int64)
    now_after = np.empty(len(queue) - waiting, dtype=np.int64)
    waiting_after = np.empty(len(queue) - waiting, dtype=np.int64)
    head = 0
    for newest in range(waiting, len(queue)):
        while head <= newest:
            earliest = queue[head]
            for other in range(head + 1, newest + 1):
                earliest = min(earliest, queue[other])
            if earliest > now + tolerance:
                if newest - head + 1 < _CONFIRMATIONS:
                    break
                now = earliest
            dates[head] = queue[head] if queue[head] <= now + tolerance else now
            now = max(now, dates[head])
            now_when_dated[head] = now
            head += 1
        now_after[newest - waiting], waiting_after[newest - waiting] = now, newest + 1 - head
    return dates[:head], now_when_dated[:head], now_after, waiting_after
