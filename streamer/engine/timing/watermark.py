"""The watermark: how far event time has got on a board or a stream. One wrong timestamp cannot carry it off.

It is the latest time that has been accepted. An event more than `tolerance` ahead of it waits. When three records in a
row are waiting, time really has passed, and the watermark moves to the earliest of them. When an event of the present
comes first, those still far ahead are dated at the watermark. The events of one record share its time, so together
they count as one.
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
class WatermarkAdvance:
    dates: Ints
    """When each event that stopped waiting counts, starting with those that were waiting before.

    One that has no time counts at the watermark.
    """
    now_when_dated: Ints
    """The watermark just after each of those stopped waiting."""
    now_after: Ints
    """The watermark after each new event."""
    waiting_after: Ints
    """How many events wait after each new one."""
    redated: int
    """How many were not dated at their own time."""


class Watermark:
    def __init__(self, tolerance: int) -> None:
        self.tolerance = tolerance
        self.now = NO_TIME
        self.waiting: Ints = np.zeros(0, dtype=np.int64)
        self.continues: Bools = np.zeros(0, dtype=bool)
        """For each that waits, whether it is a later part of a record."""
        self.unconfirmed: tuple[int, ...] = ()
        """The times, far ahead, of the last events in a row that were refused. No event waits with them."""

    def advance(self, times: Ints, continues: Bools) -> WatermarkAdvance:
        self.unconfirmed = ()
        queue = np.concatenate([self.waiting, times])
        continues = np.concatenate([self.continues, continues])
        dates, now_when_dated, now_after, waiting_after = _advance(
            queue, continues, len(self.waiting), self.now, self.tolerance
        )
        self.waiting, self.continues = queue[len(dates) :].copy(), continues[len(dates) :].copy()
        if len(now_after):
            self.now = int(now_after[-1])
        redated = int(np.count_nonzero(dates != queue[: len(dates)]))
        return WatermarkAdvance(dates, now_when_dated, now_after, waiting_after, redated)

    def confirm(self, time: int) -> int:
        """Takes the time of a refused event, and returns one to move to, or NO_TIME.

        As with other events, a time far ahead is accepted only when three in a row are.
        """
        unconfirmed = (*self.unconfirmed, time)
        self.unconfirmed = ()
        if time <= self.now + self.tolerance:
            return time
        if len(unconfirmed) >= CONFIRMATIONS:
            return min(unconfirmed)
        self.unconfirmed = unconfirmed
        return NO_TIME

    def move_to(self, time: int) -> WatermarkAdvance:
        """Go forward to a time from `confirm`. That ends every wait."""
        waiting = self.waiting
        self.waiting, self.continues = waiting[:0], self.continues[:0]
        dates = np.where(waiting <= time + self.tolerance, waiting, time)
        self.now = int(dates.max(initial=time))
        redated = int(np.count_nonzero(dates != waiting))
        now_when_dated = np.maximum.accumulate(np.maximum(dates, time))
        return WatermarkAdvance(dates, now_when_dated, now_after=dates[:0], waiting_after=dates[:0], redated=redated)

    def withdraw(self, place: int) -> None:
        """Forget a time that waits, because its event was undone."""
        continues = self.continues.copy()
        # If it was the first part of a record, the next part now is.
        continues[place + 1 : place + 2] &= continues[place]
        self.waiting, self.continues = np.delete(self.waiting, place), np.delete(continues, place)

    def take_back(self, time: int, latest_time_not_undone: Callable[[], int]) -> None:
        """Forget the time of an undone event, for an owner that does not keep the events."""
        places = np.flatnonzero(self.waiting == time)
        if len(places):
            self.withdraw(places.item(-1))
        elif time == self.now and time != NO_TIME:
            self.now = min(self.now, latest_time_not_undone())

    def save(self) -> State:
        continues = self.continues.astype(np.int64)
        return {"now": self.now, "waiting": self.waiting, "continues": continues, "doubted": list(self.unconfirmed)}

    def load(self, saved: Saved) -> None:
        self.now, self.waiting = saved.integer("now", NO_TIME), saved.integers("waiting")
        count = len(self.waiting)
        self.continues = saved.flags("continues", count) if saved.has("continues") else np.zeros(count, dtype=bool)
        self.unconfirmed = tuple(saved.integer_list("doubted").tolist()) if saved.has("doubted") else ()


@compiled
def _advance(queue: Ints, continues: Bools, waiting: int, now: int, tolerance: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The first `waiting` times of `queue` were waiting before. Returns the arrays of a `WatermarkAdvance`."""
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
