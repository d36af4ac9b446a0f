"""Windows that age with event time."""

from abc import abstractmethod
from typing import Generic, TypeVar

from streamer.engine.clock import Clock, Reading
from streamer.engine.counts.base import Counts
from streamer.engine.counts.decay import Decay
from streamer.engine.counts.panes import Panes
from streamer.engine.counts.tally import tally
from streamer.engine.events import NO_EVENTS, Events
from streamer.engine.saved import Saved, State, events_state
from streamer.maths.arrays import Floats, Ints

Store = TypeVar("Store", Panes, Decay)


class _Timed(Counts, Generic[Store]):
    """Events that wait for the clock to believe them count in full meanwhile."""

    def __init__(self, store: Store, tolerance: int) -> None:
        self._store: Store = store
        self._clock = Clock(tolerance)
        self._waiting = NO_EVENTS

    def add(self, events: Events, size: int) -> None:
        reading = self._clock.advance(events.times)
        queue = Events.joined([self._waiting, events]) if len(self._waiting) else events
        dated = len(reading.dates)
        self._waiting = queue.between(dated, len(queue)).copy() if dated < len(queue) else NO_EVENTS
        self.future += reading.redated
        self._add_dated(queue.between(0, dated), size, reading)

    def wins(self) -> Floats:
        wins = self._dated_wins()
        tally(wins, self._waiting, self._waiting.weights)
        return wins

    def renumber(self, numbers: Ints) -> None:
        self._waiting = self._waiting.renumbered(numbers)
        self._store.renumber(numbers)

    def save(self) -> State:
        return {"clock": self._clock.save(), "waiting": events_state(self._waiting), **self._store.save()}

    def load(self, saved: Saved, size: int) -> None:
        self._clock.load(saved.section("clock"))
        self._waiting = saved.events("waiting", size, len(self._clock.waiting))
        self._store.load(saved, size)

    @abstractmethod
    def _add_dated(self, events: Events, size: int, reading: Reading) -> None: ...

    @abstractmethod
    def _dated_wins(self) -> Floats: ...


class LastTime(_Timed[Panes]):
    def __init__(self, length: int, panes: int) -> None:
        # One timestamp can then cost half the window at most.
        super().__init__(Panes(min(panes, length)), tolerance=length // 2)
        self._length = length

    def _add_dated(self, events: Events, size: int, reading: Reading) -> None:
        count = self._store.count
        panes = reading.dates * count // self._length
        self.late += int((panes <= reading.now_when_dated * count // self._length - count).sum())
        # Until the clock starts there are no panes, so any newest one will do.
        newest = self._clock.now * count // self._length if len(events) or self._store.held() else 0
        self._store.add(events, size, panes, newest)

    def _dated_wins(self) -> Floats:
        return self._store.wins()

    def held(self) -> int:
        return self._store.held() + len(self._waiting)


class DecayByTime(_Timed[Decay]):
    def __init__(self, half_life: int) -> None:
        super().__init__(Decay(half_life), tolerance=half_life)

    def _add_dated(self, events: Events, size: int, reading: Reading) -> None:
        self._store.add(events, size, reading.dates, self._clock.now)

    def _dated_wins(self) -> Floats:
        return self._store.wins(self._clock.now)

    def held(self) -> None:
        return None
