"""A watermark with the events that wait for it, and the dates that it gave to those that can still be undone."""

import numpy as np

from streamer.engine.events import NO_EVENTS, Events
from streamer.engine.events.buffers import GrowingArray
from streamer.engine.events.columns import drop_repeated_items
from streamer.engine.state.saved import Saved, State, events_state
from streamer.engine.times import NO_TIME
from streamer.engine.timing.watermark import Watermark, WatermarkAdvance
from streamer.maths.arrays import Ints


class WatermarkQueue:
    def __init__(self, tolerance: int, undo_horizon: int) -> None:
        self.watermark = Watermark(tolerance)
        self.waiting = NO_EVENTS
        self.dates = GrowingArray(np.int64)
        """Those of the last `undo_horizon` events that have stopped waiting and have not been undone."""
        self.irrevocable = NO_TIME
        """The latest time that no undo can take back. NO_TIME if `dates` has all that the watermark has had."""
        self._undo_horizon = undo_horizon

    @property
    def now(self) -> int:
        return self.watermark.now

    def advance(self, events: Events) -> tuple[Events, WatermarkAdvance]:
        """Returns the events that have stopped waiting, and their dates."""
        advance = self.watermark.advance(events.times, events.continues)
        return self._release(events, advance), advance

    def move_to(self, time: int) -> tuple[Events, WatermarkAdvance]:
        """As `advance`, for a time from `Watermark.confirm`."""
        advance, self.irrevocable = self.watermark.move_to(time), time
        return self._release(NO_EVENTS, advance), advance

    def take_back(self, age: int) -> int:
        """Forget the event of that age among those not undone. Returns its date, or NO_TIME if it had none yet."""
        waiting = len(self.waiting)
        if age <= waiting:
            self.watermark.withdraw(waiting - age)
            self.waiting = self.waiting.take(np.delete(np.arange(waiting), waiting - age))
            return NO_TIME
        row = len(self.dates) + waiting - age
        if row < 0:
            return NO_TIME
        date: int = self.dates.values.item(row)
        self.dates.delete(row, row + 1)
        return date

    def latest_date(self, before_age: int = 1) -> int:
        """Among the remembered events that are at least so old."""
        count = len(self.dates) - max(before_age - 1 - len(self.waiting), 0)
        return int(self.dates.values[: max(count, 0)].max(initial=NO_TIME))

    def latest_date_among(self, ages: Ints) -> int:
        """Of the events of these ages that are remembered and have a date."""
        rows = len(self.dates) + len(self.waiting) - ages
        return int(self.dates.values[rows[(rows >= 0) & (rows < len(self.dates))]].max(initial=NO_TIME))

    def time_without_undone_events(self) -> int:
        return max(self.latest_date(), self.irrevocable)

    def renumber(self, numbers: Ints) -> None:
        self.waiting = self.waiting.renumbered(numbers)
        drop_repeated_items(self.waiting.lengths, self.waiting.items)

    def save(self) -> State:
        state: State = {"clock": self.watermark.save(), "waiting": events_state(self.waiting)}
        if self._undo_horizon:
            state |= {"date_steps": np.diff(self.dates.values, prepend=0), "settled": self.irrevocable}
        return state

    def load(self, saved: Saved, size: int) -> None:
        self.watermark.load(saved.section("clock"))
        self.waiting = saved.events("waiting", size, len(self.watermark.waiting)).for_history()
        self.irrevocable = saved.integer("settled", NO_TIME, missing=self.now)
        if saved.has("date_steps"):
            self._remember(saved.integers("date_steps").cumsum())

    def _release(self, events: Events, advance: WatermarkAdvance) -> Events:
        queue = Events.joined([self.waiting, events]) if len(self.waiting) else events
        dated = len(advance.dates)
        self.waiting = queue.between(dated, len(queue)).for_history() if dated < len(queue) else NO_EVENTS
        self._remember(advance.dates)
        return queue.between(0, dated)

    def _remember(self, dates: Ints) -> None:
        if not self._undo_horizon:
            return
        self.dates.extend(dates)
        surplus = len(self.dates) - self._undo_horizon
        if surplus > 0:
            self.irrevocable = int(self.dates.values[:surplus].max(initial=self.irrevocable))
            self.dates.delete(0, surplus)
