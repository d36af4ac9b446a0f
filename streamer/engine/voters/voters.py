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
from streamer.engine.voters.damping import EARLIER, MOMENT, WEIGHT, Damping
from streamer.engine.voters.history import VoteHistory
from streamer.engine.voters.records import VoterRecords
from streamer.maths.arrays import Floats, Ints


class Voters:
    """`weigh` may take a whole batch at once, since no update reads its state. `count` keeps step with the counts."""

    __slots__ = ("_damping", "_history", "_undos", "_watermark", "records")

    def __init__(self, settings: Settings) -> None:
        window = settings.window
        # A vote is remembered for about as long as it counts.
        length = window.events or window.time or window.half_life or math.inf
        span = float(length.ms if isinstance(length, Duration) else length)
        if window.half_life:
            span /= math.log(2)
        self._watermark = Watermark(int(span) // 2) if window.needs_time else None
        self._damping = Damping(settings.voters.damping, span)
        self.records = VoterRecords(span)
        self._history = VoteHistory(settings.input.undos_reach) if settings.input.undos_reach else None
        self._undos = 0
        """The board numbers undos as events. This count is taken off its indices, so that an undo ages no vote."""

    def weigh(self, events: Events, item_keys: Ints, first_index: int) -> tuple[Events, Floats]:
        """The events with their damped weights, and the result of `Damping.weigh`."""
        first_index -= self._undos
        weighed = self._damping.weigh(events, item_keys, self._moments(events, first_index), first_index)
        return replace(events, weights=weighed[WEIGHT]), weighed

    def count(self, events: Events, size: int, weighed: Floats, first_index: int) -> None:
        first_index -= self._undos
        odds = self.records.add(events, size, weighed, first_index)
        if self._history:
            self._history.add(first_index, events, weighed[MOMENT], weighed[EARLIER], odds)

    def take_back(self, event: Events, item_keys: Ints, age: int, counted_weight: float) -> None:
        """Remove a vote from the damping and the records, allowing for its decay. Call it once for every undo.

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
        # The watermark is used because events may be out of order: each step back and forth would decay a sum again.
        waiting = self._watermark.waiting
        watermarks = self._watermark.advance(events.times, events.continues).now_after
        # Until the watermark starts, the earliest time so far stands in for it, as it will when it starts.
        earliest = np.minimum.accumulate(np.append(waiting, events.times))[len(waiting) :]
        return np.where(watermarks == NO_TIME, earliest, watermarks).astype(np.float64)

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
