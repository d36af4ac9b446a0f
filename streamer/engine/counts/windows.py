"""Which events a board's counts cover: all history, a sliding window, or exponential decay."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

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

NewStore = Callable[[], Panes | Decay]

# Older events have less than 10⁻¹² of their weight left.
_HALF_LIVES_RECOUNTED = 40


class Counts(ABC):
    late = 0
    """Events that were already older than the window when they came."""
    future = 0
    """Events whose time was too far ahead to be accepted."""

    @abstractmethod
    def add(self, events: Events) -> None:
        """Count the next events."""

    @abstractmethod
    def take_back(self, event: Events, original: Original) -> None:
        """Uncount one event, where it was counted. It must have left the kept events already."""

    def without_gaps(self) -> "Counts":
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

    def pass_time(self, time: int) -> None:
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

    def add(self, events: Events) -> None:
        self._table.add(events, events.weights)
        self._events += len(events)

    def take_back(self, event: Events, original: Original) -> None:
        self._table.take_back(event, event.weights)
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


class AgedByEvents(Counts):
    """Counts that age by one step with each event.

    An undone event leaves a gap, which makes all earlier events one step too old. Closing it at each undo would take
    as long as counting the window again, so that is done only for a reading.
    """

    def __init__(self, new_store: NewStore, reach: int, kept_events: KeptEvents | None) -> None:
        """Only the last `reach` events can count."""
        self._new_store, self._store = new_store, new_store()
        self._reach, self._kept_events = reach, kept_events
        self._seen = 0
        self._gaps = 0

    def add(self, events: Events) -> None:
        moments = self._seen + np.arange(len(events))
        self._seen += len(events)
        self._store.add(events, moments, moments, self._seen - 1)

    def take_back(self, event: Events, original: Original) -> None:
        self._store.take_back(event, self._seen - original.age)
        self._gaps += 1

    def without_gaps(self) -> Counts:
        if not self._gaps or self._kept_events is None:
            return self
        seen = self._seen - self._gaps
        needed = min(seen, self._reach)
        if needed > len(self._kept_events):
            return self
        counts = AgedByEvents(self._new_store, self._reach, None)
        counts._seen = seen - needed
        counts.add(self._kept_events.last(needed))
        return counts

    def pairs(self, size: int) -> Pairs:
        return self._store.pairs(size, self._seen - 1)

    def held(self) -> int | None:
        return self._store.held()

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


class AgedByTime(Counts):
    """Events that wait for the watermark to accept their time count in full meanwhile."""

    def __init__(self, new_store: NewStore, tolerance: int, kept_events: KeptEvents | None) -> None:
        self._new_store, self._tolerance, self._kept_events = new_store, tolerance, kept_events
        self._clear()

    def _clear(self) -> None:
        self._store = self._new_store()
        self._queue = WatermarkQueue(self._tolerance, 0 if self._kept_events is None else self._kept_events.horizon)
        self.late = self.future = 0

    def add(self, events: Events) -> None:
        self._count(*self._queue.advance(events))

    def _count(self, events: Events, advance: WatermarkAdvance) -> None:
        self.future += advance.redated
        self.late += int(self._store.is_too_old(advance.dates, advance.now_when_dated).sum())
        # Until the watermark starts nothing is stored, so any moment will do.
        now = self._queue.now if self._queue.now != NO_TIME else 0
        self._store.add(events, advance.dates, advance.now_when_dated, now)

    def take_back(self, event: Events, original: Original) -> None:
        date = self._queue.take_back(original.kept_age)
        if date == NO_TIME:
            return
        if not self._store.is_too_old(date, self._queue.now):
            self._store.take_back(event, date)
        elif self.late and self._store.is_too_old(date, self._queue.latest_date(before_age=original.kept_age)):
            self.late -= 1
        if date != original.time:
            self.future = max(self.future - 1, 0)
        if date == self._queue.now:
            self._go_back(self._queue.time_without_undone_events())

    def _go_back(self, time: int) -> None:
        """Put the watermark back to before an undone event. If that event aged the counts, they are counted again."""
        queue, kept_events = self._queue, self._kept_events
        counted = len(queue.dates) + len(queue.waiting)
        if self.period(time) == self.period():
            queue.watermark.now = time
        elif kept_events is not None and queue.irrevocable == NO_TIME and counted <= len(kept_events):
            self._clear()
            self.add(kept_events.last(counted))

    def pass_time(self, time: int) -> None:
        confirmed = self._queue.watermark.confirm(time)
        if confirmed != NO_TIME and self.period(confirmed) > self.period():
            self._count(*self._queue.move_to(confirmed))
            self._store.prune(self._queue.now)

    def period(self, time: int | None = None) -> int:
        return self._store.period(self._queue.now if time is None else time)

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
        dated, waiting = self._store.pairs(size, self._queue.now), self._queue.waiting
        if not len(waiting):
            return dated
        table = PairTable(dated.ends, dated.sums)
        table.add(waiting, waiting.weights)
        return table.pairs(size)

    def held(self) -> int | None:
        dated = self._store.held()
        return None if dated is None else dated + len(self._queue.waiting)

    def compared(self, size: int, newcomer_weight: float) -> Bools:
        # Under decay the heaviest pair never fades on its own, however long ago it met.
        least = FADED * min(1.0, newcomer_weight) if isinstance(self._store, Decay) else 0.0
        pairs = self.pairs(size)
        return pairs.where(pairs.counts >= least).compared()

    def renumber(self, numbers: Ints) -> None:
        self._queue.renumber(numbers)
        self._store.renumber(numbers)

    def save(self) -> State:
        return self._queue.save() | self._store.save()

    def load(self, saved: Saved, size: int) -> None:
        self._queue.load(saved, size)
        self._store.load(saved, size)


def new_counts(window: WindowSettings, kept_events: KeptEvents | None = None) -> Counts:
    """A window whose events can be taken back needs `kept_events`, which the caller keeps up to date."""
    if window.events:
        return AgedByEvents(partial(Panes, window.events, window.panes), window.events, kept_events)
    if window.time:
        # One timestamp can then cost half the window at most.
        return AgedByTime(partial(Panes, window.time.ms, window.panes), window.time.ms // 2, kept_events)
    if isinstance(window.half_life, Duration):
        return AgedByTime(partial(Decay, window.half_life.ms), window.half_life.ms, kept_events)
    if window.half_life:
        return AgedByEvents(partial(Decay, window.half_life), _HALF_LIVES_RECOUNTED * window.half_life, kept_events)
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
