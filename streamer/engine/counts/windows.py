"""Which events a board's counts cover: all history, a sliding window, or exponential decay."""

import math
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import numpy as np

from streamer.config.settings import WindowSettings
from streamer.config.values import Duration
from streamer.engine.corrections.kept_events import KeptEvents
from streamer.engine.corrections.ledger import Original
from streamer.engine.counts.ageing import FADED, Decay, Panes
from streamer.engine.counts.tables import PairTable
from streamer.engine.events import Events
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.engine.timing.queue import WatermarkQueue
from streamer.engine.timing.watermark import WatermarkAdvance
from streamer.maths.arrays import Bools, Ints
from streamer.maths.pairs import Pairs

Store = TypeVar("Store", Panes, Decay)

# Older events have less than 10⁻¹² of their weight left.
_HALF_LIVES_RECOUNTED = 40


class Counts(ABC):
    late = 0
    """Events that were already older than the window when they came."""
    future = 0
    """Events whose time was too far ahead to be accepted."""

    @abstractmethod
    def add(self, events: Events, size: int) -> None:
        """Count the next events of a board that now has `size` items."""

    @abstractmethod
    def take_back(self, event: Events, size: int, original: Original) -> None:
        """Uncount one event, where it was counted. It must have left the kept events already."""

    def without_gaps(self, size: int) -> "Counts":
        """The counts to read: these, unless undone events still hold places in them."""
        return self

    @abstractmethod
    def pairs(self, size: int) -> Pairs:
        """The pairs in the window. Reading changes nothing, and the caller must not write."""

    @abstractmethod
    def held(self) -> int | None:
        """The number of events in the window; None under decay, where there is no edge."""

    @abstractmethod
    def rows(self) -> int:
        """How many pairs are stored, each as often as it is. An event adds no more than its comparisons."""

    def period(self, time: int | None = None) -> int:
        """The pane or half-life of `time`, or else of the watermark. NO_TIME if time does not age these counts."""
        return NO_TIME

    def pass_time(self, time: int, size: int) -> None:
        """Age the counts by the time of an event that was refused."""
        return

    def has_unconfirmed_time(self) -> bool:
        """Whether the last refused event was far ahead, and the next may confirm or refute it."""
        return False

    def is_ahead(self, times: Ints) -> Bools:
        """For each time, whether the watermark has yet to reach it. False if time does not age these counts."""
        return np.zeros(len(times), dtype=bool)

    def compared(self, size: int, newcomer_weight: float) -> Bools:
        """The items that are in the window, and would stay there beside an event of that weight."""
        return self.pairs(size).compared()

    @abstractmethod
    def renumber(self, numbers: Ints) -> None:
        """Give item i the number `numbers[i]`, or drop it if that is GONE. Items that get one number are merged."""

    @abstractmethod
    def save(self) -> State: ...

    @abstractmethod
    def load(self, saved: Saved, size: int) -> None: ...


class AllHistory(Counts):
    def __init__(self) -> None:
        self._table = PairTable()
        self._events = 0

    def add(self, events: Events, size: int) -> None:
        self._table.add(events, size, events.weights)
        self._events += len(events)

    def take_back(self, event: Events, size: int, original: Original) -> None:
        self._table.take_back(event, size, event.weights)
        self._events -= 1

    def pairs(self, size: int) -> Pairs:
        return self._table.pairs(size)

    def held(self) -> int:
        return self._events

    def rows(self) -> int:
        return len(self._table)

    def renumber(self, numbers: Ints) -> None:
        self._table = self._table.renumbered(numbers)

    def save(self) -> State:
        return {"events": self._events, **self._table.save()}

    def load(self, saved: Saved, size: int) -> None:
        self._table, self._events = PairTable.load(saved, size), saved.integer("events")


class _ByEvents(Counts, Generic[Store]):
    """Counts that age by one step with each event.

    An undone event leaves a gap, which makes all earlier events one step too old. Closing it at each undo would take
    as long as counting the window again, so that is done only for a reading.
    """

    def __init__(self, store: Store, reach: int, kept_events: KeptEvents | None) -> None:
        """Only the last `reach` events can count."""
        self._store: Store = store
        self._reach, self._kept_events = reach, kept_events
        self._seen = 0
        self._gaps = 0

    def take_back(self, event: Events, size: int, original: Original) -> None:
        self._subtract(event, size, self._seen - original.age)
        self._gaps += 1

    def without_gaps(self, size: int) -> Counts:
        if not self._gaps or self._kept_events is None:
            return self
        seen = self._seen - self._gaps
        needed = min(seen, self._reach)
        if needed > len(self._kept_events):
            return self
        counts = self._empty()
        counts._seen = seen - needed
        counts.add(self._kept_events.last(needed), size)
        return counts

    def rows(self) -> int:
        return self._store.rows()

    def renumber(self, numbers: Ints) -> None:
        self._store.renumber(numbers)

    def save(self) -> State:
        return {"seen": self._seen, "gaps": self._gaps, **self._store.save()}

    def load(self, saved: Saved, size: int) -> None:
        self._seen = saved.integer("seen")
        self._gaps = min(saved.integer("gaps", missing=0), self._seen)
        self._store.load(saved, size)

    @abstractmethod
    def _subtract(self, event: Events, size: int, position: int) -> None:
        """The first event has `position` 0."""

    @abstractmethod
    def _empty(self) -> "_ByEvents[Store]": ...


class LastEvents(_ByEvents[Panes]):
    def __init__(self, length: int, panes: int, kept_events: KeptEvents | None) -> None:
        super().__init__(Panes(min(panes, length)), length, kept_events)
        self._length = length

    def add(self, events: Events, size: int) -> None:
        # Panes differ in size by one event at most, so that any full set of them is exactly `length`.
        panes = (self._seen + np.arange(len(events))) * self._store.count // self._length
        self._seen += len(events)
        self._store.add(events, size, panes, self._pane_of(self._seen - 1))

    def _pane_of(self, position: int) -> int:
        return position * self._store.count // self._length

    def _subtract(self, event: Events, size: int, position: int) -> None:
        self._store.take_back(event, size, self._pane_of(position))

    def _empty(self) -> "LastEvents":
        return LastEvents(self._length, self._store.count, None)

    def pairs(self, size: int) -> Pairs:
        return self._store.total().pairs(size)

    def held(self) -> int:
        return self._store.held()


class DecayByEvents(_ByEvents[Decay]):
    def __init__(self, half_life: int, kept_events: KeptEvents | None) -> None:
        super().__init__(Decay(half_life), _HALF_LIVES_RECOUNTED * half_life, kept_events)
        self._half_life = half_life

    def add(self, events: Events, size: int) -> None:
        moments = self._seen + np.arange(len(events))
        self._seen += len(events)
        self._store.add(events, size, moments, moments)

    def _subtract(self, event: Events, size: int, position: int) -> None:
        self._store.take_back(event, size, position)

    def _empty(self) -> "DecayByEvents":
        return DecayByEvents(self._half_life, None)

    def pairs(self, size: int) -> Pairs:
        return self._store.pairs(size, self._seen - 1)

    def held(self) -> None:
        return None


class _Timed(Counts, Generic[Store]):
    """Events that wait for the watermark to accept their time count in full meanwhile."""

    def __init__(self, tolerance: int, kept_events: KeptEvents | None) -> None:
        self._tolerance, self._kept_events = tolerance, kept_events
        self._clear()

    def _clear(self) -> None:
        self._store: Store = self._new_store()
        self._queue = WatermarkQueue(self._tolerance, 0 if self._kept_events is None else self._kept_events.horizon)
        self.late = self.future = 0

    def add(self, events: Events, size: int) -> None:
        dated, advance = self._queue.advance(events)
        self._count(dated, advance, size)

    def _count(self, events: Events, advance: WatermarkAdvance, size: int) -> None:
        self.future += advance.redated
        self._add_dated(events, size, advance)

    def take_back(self, event: Events, size: int, original: Original) -> None:
        date = self._queue.take_back(original.kept_age)
        if date == NO_TIME:
            return
        self._subtract(event, size, date, original.kept_age)
        if date != original.time:
            self.future = max(self.future - 1, 0)
        if date == self._queue.now:
            self._go_back(self._queue.time_without_undone_events(), size)

    def _go_back(self, time: int, size: int) -> None:
        """Put the watermark back to before an undone event. If that event aged the counts, they are counted again."""
        queue, kept_events = self._queue, self._kept_events
        counted = len(queue.dates) + len(queue.waiting)
        if self.period(time) == self.period():
            queue.watermark.now = time
        elif kept_events is not None and queue.irrevocable == NO_TIME and counted <= len(kept_events):
            self._clear()
            self.add(kept_events.last(counted), size)

    def pass_time(self, time: int, size: int) -> None:
        confirmed = self._queue.watermark.confirm(time)
        if confirmed != NO_TIME and self.period(confirmed) > self.period():
            dated, advance = self._queue.move_to(confirmed)
            self._count(dated, advance, size)

    def has_unconfirmed_time(self) -> bool:
        return bool(self._queue.watermark.unconfirmed)

    def is_ahead(self, times: Ints) -> Bools:
        return times > self._queue.now

    def rows(self) -> int:
        waiting = self._queue.waiting
        if not len(waiting):
            return self._store.rows()
        return self._store.rows() + sum(math.comb(length, 2) for length in waiting.lengths.tolist())

    def pairs(self, size: int) -> Pairs:
        dated, waiting = self._dated_pairs(size), self._queue.waiting
        if not len(waiting):
            return dated
        table = PairTable(dated.ends, dated.sums)
        table.add(waiting, size, waiting.weights)
        return table.pairs(size)

    def renumber(self, numbers: Ints) -> None:
        self._queue.renumber(numbers)
        self._store.renumber(numbers)

    def save(self) -> State:
        return self._queue.save() | self._store.save()

    def load(self, saved: Saved, size: int) -> None:
        self._queue.load(saved, size)
        self._store.load(saved, size)

    @abstractmethod
    def _new_store(self) -> Store: ...

    @abstractmethod
    def _subtract(self, event: Events, size: int, date: int, kept_age: int) -> None: ...

    @abstractmethod
    def _add_dated(self, events: Events, size: int, advance: WatermarkAdvance) -> None: ...

    @abstractmethod
    def _dated_pairs(self, size: int) -> Pairs: ...


class LastTime(_Timed[Panes]):
    def __init__(self, length: int, panes: int, kept_events: KeptEvents | None) -> None:
        self._length, self._pane_count = length, min(panes, length)
        # One timestamp can then cost half the window at most.
        super().__init__(length // 2, kept_events)

    def _new_store(self) -> Panes:
        return Panes(self._pane_count)

    def _add_dated(self, events: Events, size: int, advance: WatermarkAdvance) -> None:
        count = self._store.count
        panes = advance.dates * count // self._length
        self.late += int((panes <= advance.now_when_dated * count // self._length - count).sum())
        # Until the watermark starts there are no panes, so any newest one will do.
        self._store.add(events, size, panes, self.period() if self._queue.now != NO_TIME else 0)

    def period(self, time: int | None = None) -> int:
        return (self._queue.now if time is None else time) * self._store.count // self._length

    def _subtract(self, event: Events, size: int, date: int, kept_age: int) -> None:
        pane = self.period(date)
        if pane > self.period() - self._pane_count:
            self._store.take_back(event, size, pane)
        elif self.late and pane <= self.period(self._queue.latest_date(before_age=kept_age)) - self._pane_count:
            self.late -= 1

    def _dated_pairs(self, size: int) -> Pairs:
        return self._store.total().pairs(size)

    def held(self) -> int:
        return self._store.held() + len(self._queue.waiting)


class DecayByTime(_Timed[Decay]):
    def __init__(self, half_life: int, kept_events: KeptEvents | None) -> None:
        self._half_life = half_life
        super().__init__(half_life, kept_events)

    def _new_store(self) -> Decay:
        return Decay(self._half_life)

    def _subtract(self, event: Events, size: int, date: int, kept_age: int) -> None:
        self._store.take_back(event, size, date)

    def _add_dated(self, events: Events, size: int, advance: WatermarkAdvance) -> None:
        self._store.add(events, size, advance.dates, advance.now_when_dated)

    def period(self, time: int | None = None) -> int:
        return (self._queue.now if time is None else time) // self._half_life

    def pass_time(self, time: int, size: int) -> None:
        before = self._queue.now
        super().pass_time(time, size)
        if self._queue.now != before:
            self._store.prune(self._queue.now)

    def compared(self, size: int, newcomer_weight: float) -> Bools:
        # On its own the heaviest pair never fades, however long ago it met.
        pairs = self.pairs(size)
        kept = pairs.counts >= FADED * min(1.0, newcomer_weight)
        return Pairs(size, pairs.ends[kept], pairs.sums[kept]).compared()

    def _dated_pairs(self, size: int) -> Pairs:
        return self._store.pairs(size, self._queue.now)

    def held(self) -> None:
        return None


def new_counts(window: WindowSettings, kept_events: KeptEvents | None = None) -> Counts:
    """A window whose events can be taken back needs `kept_events`, which the caller keeps up to date."""
    if window.events:
        return LastEvents(window.events, window.panes, kept_events)
    if window.time:
        return LastTime(window.time.ms, window.panes, kept_events)
    if isinstance(window.half_life, Duration):
        return DecayByTime(window.half_life.ms, kept_events)
    if window.half_life:
        return DecayByEvents(window.half_life, kept_events)
    return AllHistory()


def describe_window(window: WindowSettings) -> str:
    """Everything that gives stored counts their meaning. Checkpoints compare this text, so it is fixed."""
    if window.events:
        return f"window.events={window.events} in {window.panes} panes"
    if window.time:
        return f"window.time={window.time.ms}ms in {window.panes} panes"
    if isinstance(window.half_life, Duration):
        return f"window.half_life={window.half_life.ms}ms"
    if window.half_life:
        return f"window.half_life={window.half_life}"
    return "no window"
