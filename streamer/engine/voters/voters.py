"""One board's voters."""

import math
from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from streamer.config.settings import Settings
from streamer.config.values import Duration
from streamer.engine.events import Events
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.engine.timing.watermark import Watermark
from streamer.engine.voters.damping import EARLIER, NOW, WEIGHT, Damping
from streamer.engine.voters.history import VoteHistory
from streamer.engine.voters.records import VoterRecords
from streamer.maths.arrays import Floats, Ints


class Voters:
    """`weigh` may run ahead of the counts, since no update looks at what it keeps. `count` goes with them."""

    __slots__ = ("_damping", "_history", "_undos", "_watermark", "records")

    def __init__(self, settings: Settings) -> None:
        window = settings.window
        length = window.events or window.time or window.half_life or math.inf
        # A vote is remembered for about as long as it counts.
        span = (length.ms if isinstance(length, Duration) else length) / (math.log(2) if window.half_life else 1.0)
        self._watermark = Watermark(int(span) // 2) if window.needs_time else None
        self._damping, self.records = Damping(settings.voters.damping, span), VoterRecords(span)
        self._history = VoteHistory(settings.input.undos_reach) if settings.input.undos_reach else None
        self._undos = 0
        """The board numbers its undos as events. They are left out here, so that they age no vote."""

    def weigh(self, events: Events, item_keys: Ints, first_index: int) -> tuple[Events, Floats]:
        """The events with their damped weights, and all that `Damping.weigh` found."""
        first_index -= self._undos
        weighed = self._damping.weigh(events, item_keys, self._moments(events, first_index), first_index)
        return replace(events, weights=weighed[WEIGHT]), weighed

    def count(self, events: Events, size: int, weighed: Floats, first_index: int) -> None:
        first_index -= self._undos
        odds = self.records.add(events, size, weighed, first_index)
        if self._history:
            self._history.add(first_index, events, weighed[NOW], weighed[EARLIER], odds)

    def take_back(self, event: Events, item_keys: Ints, age: int, counted_weight: float) -> None:
        """Remove a vote from the damping and the records, as far as it has not faded. Call it once for every undo.

        `event` is the undo, with its own weight and its marks, and with the board's item numbers or GONE. The ledger
        has matched it, so it has the original's voter, or none if that had none. Its time is not used.
        `item_keys` are the roster's. `age` is the ledger's: 1 for the last event that was not an undo.
        `counted_weight` is the damped weight, which the ledger gives back.

        A vote that the history does not hold stays, such as one from state of format 2.
        """
        self._undos += 1
        vote = self._history.recall(age, event, counted_weight) if self._history else None
        if vote is None or len(event.items) < 2:
            return
        self._damping.take_back(event, item_keys, vote)
        self.records.take_back(event, vote)

    def take_back_time(self, time: int, latest_standing_time: Callable[[], int]) -> None:
        if self._watermark:
            self._watermark.take_back(time, latest_standing_time)

    def _moments(self, events: Events, first_index: int) -> Floats:
        if not self._watermark:
            return first_index + np.arange(len(events), dtype=np.float64)
        # Not the events' own times, which would fade a count again each time that they went back and forth.
        waiting = self._watermark.waiting
        nows = self._watermark.advance(events.times, events.continues).now_after
        # Until the watermark starts, the earliest time so far stands in for it, as it will when it starts.
        earliest = np.minimum.accumulate(np.append(waiting, events.times))[len(waiting) :]
        return np.where(nows == NO_TIME, earliest, nows).astype(np.float64)

    def save(self, size: int) -> State:
        return {
            "clock": self._watermark.save() if self._watermark else None,
            "damping": self._damping.save(),
            "records": self.records.save(size),
            "history": self._history.save() if self._history else None,
            "undos": self._undos,
        }

    def load(self, saved: Saved, size: int) -> None:
        if self._watermark:
            self._watermark.load(saved.section("clock"))
        self.records.load(saved.section("records"), size)
        self._damping.load(saved.section("damping"), self.records.voters)
        if self._history and saved.has("history"):
            self._history.load(saved.section("history"))
        self._undos = saved.integer("undos", missing=0)
