"""A board's or a stream's idea of the present, which one wrong timestamp cannot carry off.

The clock is the latest time it has believed. An event more than `tolerance` ahead of it waits. When
three records in a row are waiting, time really has passed, and the clock moves to the earliest of them. When
an event of the present comes first, those still far ahead are dated at the clock. The events of one record
share its time, so together they count as one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Bools, Ints
from streamer.maths.compiled import compiled

CONFIRMATIONS = 3


@dataclass(frozen=True)
class ClockAdvance:
    dates: Ints
    """When each event that stopped waiting counts, starting with those that were waiting before.

    One that has no time counts at the clock.
    """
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
        self.continues: Bools = np.zeros(0, dtype=bool)
        """For each that waits, whether it is a later part of a record."""
        self.doubted: tuple[int, ...] = ()
        """As `waiting`, for the times of events that were refused, and so have nothing to be dated."""

    def advance(self, times: Ints, continues: Bools | None = None) -> ClockAdvance:
        self.doubted = ()
        queue = np.concatenate([self.waiting, times])
        continues = np.concatenate([self.continues, np.zeros(len(times), bool) if continues is None else continues])
        dates, now_when_dated, now_after, waiting_after = _advance(
            queue, continues, len(self.waiting), self.now, self.tolerance
        )
        self.waiting, self.continues = queue[len(dates) :].copy(), continues[len(dates) :].copy()
        if len(now_after):
            self.now = int(now_after[-1])
        redated = int(np.count_nonzero(dates != queue[: len(dates)]))
        return ClockAdvance(dates, now_when_dated, now_after, waiting_after, redated)

    def believe(self, time: int) -> int:
        """The time that a refused event proves, or NO_TIME. One far ahead needs three in a row, as others do."""
        doubted, self.doubted = (*self.doubted, time), ()
        if time <= self.now + self.tolerance:
            return time
        if len(doubted) >= CONFIRMATIONS:
            return min(doubted)
        self.doubted = doubted
        return NO_TIME

    def move_to(self, time: int) -> ClockAdvance:
        """Go forward to a time from `believe`. That ends every wait."""
        waiting = self.waiting
        self.waiting, self.continues = waiting[:0], self.continues[:0]
        dates = np.where(waiting <= time + self.tolerance, waiting, time)
        self.now = int(dates.max(initial=time))
        redated = int(np.count_nonzero(dates != waiting))
        return ClockAdvance(dates, np.maximum.accumulate(np.maximum(dates, time)), dates[:0], dates[:0], redated)

    def withdraw(self, place: int) -> None:
        """Forget a time that waits, because its event was undone."""
        continues = self.continues.copy()
        # If it was the first part of a record, the next part now is.
        continues[place + 1 : place + 2] &= continues[place]
        self.waiting, self.continues = np.delete(self.waiting, place), np.delete(continues, place)

    def take_back(self, time: int, latest_standing_time: Callable[[], int]) -> None:
        """Forget the time of an undone event, for an owner that does not keep the events."""
        if len(places := np.flatnonzero(self.waiting == time)):
            self.withdraw(places.item(-1))
        elif time == self.now != NO_TIME:
            self.now = min(self.now, latest_standing_time())

    def save(self) -> State:
        continues = self.continues.astype(np.int64)
        return {"now": self.now, "waiting": self.waiting, "continues": continues, "doubted": list(self.doubted)}

    def load(self, saved: Saved) -> None:
        self.now, self.waiting = saved.integer("now", NO_TIME), saved.integers("waiting")
        count = len(self.waiting)
        self.continues = saved.flags("continues", count) if saved.has("continues") else np.zeros(count, dtype=bool)
        self.doubted = tuple(saved.integer_list("doubted").tolist()) if saved.has("doubted") else ()


@compiled
def _advance(queue: Ints, continues: Bools, waiting: int, now: int, tolerance: int) -> tuple[Ints, Ints, Ints, Ints]:
    dates = np.empty(len(queue), dtype=np.int64)
    now_when_dated = np.empty(len(queue), dtype=np.int64)
    now_after = np.empty(len(queue) - waiting, dtype=np.int64)
    waiting_after = np.empty(len(queue) - waiting, dtype=np.int64)
    head = 0
    for newest in range(waiting, len(queue)):
        while head <= newest:
            earliest, records = queue[head], 1
            for other in range(head + 1, newest + 1):
                earliest = min(earliest, queue[other])
                # A later part stands for its record if the first part was refused or skipped.
                if not continues[other] or queue[other] != queue[other - 1]:
                    records += 1
            if earliest > now + tolerance:
                if records < CONFIRMATIONS:
                    break
                now = earliest
            dates[head] = queue[head] if NO_TIME < queue[head] <= now + tolerance else now
            now = max(now, dates[head])
            now_when_dated[head] = now
            head += 1
        now_after[newest - waiting], waiting_after[newest - waiting] = now, newest + 1 - head
    return dates[:head], now_when_dated[:head], now_after, waiting_after
