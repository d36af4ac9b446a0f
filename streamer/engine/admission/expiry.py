"""Which boards have had no event for `boards.expire_after`, by the watermark of their whole stream.

Each event stamps its board with the watermark, whether or not it is then counted. So the points at which boards expire
depend on nothing but the log's boards and times, and are known before a batch is counted. A board whose event waits
for the watermark to accept its time does not expire meanwhile, and is stamped again when the wait ends.

Only a new result tells the time. An undo, a later part of a record and a record sent again count as having none.
"""

from collections import OrderedDict, deque
from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from streamer.engine.board import Board
from streamer.engine.events import Batch, hashed
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.engine.timing.watermark import CONFIRMATIONS, Watermark
from streamer.maths.arrays import Ints

# One wrong timestamp can bring an expiry forward by a tenth of `boards.expire_after` at most.
_TOLERANCES_PER_EXPIRY = 10


class Expiry:
    def __init__(self, after: int, boards: Mapping[str, Board], saved: Saved | None) -> None:
        self._after, self._boards = after, boards
        self._watermark = Watermark(after // _TOLERANCES_PER_EXPIRY)
        self._waiting: deque[tuple[str, ...]] = deque()
        """The boards of each time in `_watermark.waiting`."""
        self._spared: tuple[str, ...] = ()
        """Boards whose waiting time an undo has withdrawn. They go with the next event that has a time."""
        self._last_records: deque[int] = deque(maxlen=CONFIRMATIONS - 1)
        """Hashes of the board, id and time of the last records, so that one sent again does not confirm its time."""
        if saved:
            self._load(saved)
        # Boards may come without their stream, as when a file's are dealt out to the service's tasks.
        now = self._watermark.now = max([self._watermark.now, *(board.active_at for board in boards.values())])
        stamps = ((now if board.active_at == NO_TIME else board.active_at, name) for name, board in boards.items())
        self._stamps = OrderedDict((name, stamp) for stamp, name in sorted(stamps))
        """Oldest first."""
        self._stamped: list[str] = []
        """The boards whose stamps the last batch may have changed."""

    def advance(self, batch: Batch, boards: Sequence[tuple[str, ...]]) -> list[tuple[int, str]]:
        """The boards that expire, each with the event that it goes before. Call `stamp_boards` once those are counted.

        An event has one time, however many `boards` it counts on.
        """
        self._stamped = list(chain(self._spared, *self._waiting, *dict.fromkeys(boards)))
        times, start = self._times_of_new_results(batch), 0
        expired: list[tuple[int, str]] = []
        for row in batch.events.rows_with("undos"):
            expired += self._advance(times[start:row], boards[start:row], start)
            self._withdraw(boards[row][0])
            start = row
        return expired + self._advance(times[start:], boards[start:], start)

    def _times_of_new_results(self, batch: Batch) -> Ints:
        times = np.where(batch.events.continues, NO_TIME, batch.events.times)
        times[batch.events.rows_with("undos")] = NO_TIME
        for row, event_id in enumerate(batch.events.optional.get("ids", ())):
            if event_id is not None and times[row] != NO_TIME:
                record = hashed(repr((batch.board_at(row), event_id, times.item(row))))
                if record in self._last_records:
                    times[row] = NO_TIME
                else:
                    self._last_records.append(record)
        return times

    def _withdraw(self, board: str) -> None:
        """For an undo: withdraw the time of its board's last waiting event, which may be the original.

        Only the board can tell whether it is, so that event's boards are still kept from expiring.
        """
        places = [place for place, names in enumerate(self._waiting) if board in names]
        if places:
            self._spared = tuple(dict.fromkeys([*self._spared, *self._waiting[places[-1]]]))
            self._watermark.withdraw(places[-1])
            del self._waiting[places[-1]]

    def _advance(self, times: Ints, boards: Sequence[tuple[str, ...]], first_row: int) -> list[tuple[int, str]]:
        timed, now = times != NO_TIME, self._watermark.now
        advance = self._watermark.advance(times[timed], np.zeros(np.count_nonzero(timed), dtype=bool))
        steps = zip(advance.now_after.tolist(), advance.waiting_after.tolist(), strict=True)
        now_when_dated = iter(advance.now_when_dated.tolist())
        stamps, waiting = self._stamps, self._waiting
        expired: list[tuple[int, str]] = []
        next_due = NO_TIME
        for row, (names, has_time) in enumerate(zip(boards, timed.tolist(), strict=True), first_row):
            if has_time:
                if self._spared:
                    names, self._spared = (*names, *self._spared), ()
                had_started = now != NO_TIME
                now, still_waiting = next(steps)
                if not had_started and now != NO_TIME:
                    self._start(int(advance.now_when_dated[0]))
                while waiting and len(waiting) >= still_waiting:
                    self._stamp(waiting.popleft(), next(now_when_dated))
                if now >= next_due and now != NO_TIME:
                    expired += [(row, each) for each in self._take_expired(now)]
                    next_due = next(iter(stamps.values()), now) + self._after
                if still_waiting:
                    waiting.append(names)
                else:
                    next(now_when_dated)
            self._stamp(names, now)
        return expired

    def stamp_boards(self) -> list[str]:
        """Give the boards their stamps to be saved with. Returns those that changed."""
        changed = []
        for name in self._stamped:
            board = self._boards.get(name)
            if board is None:
                self._stamps.pop(name, None)
            elif name in self._stamps and board.active_at != self._stamps[name]:
                board.active_at = self._stamps[name]
                changed.append(name)
        return changed

    def save(self) -> State:
        return {
            "now": self._watermark.now,
            "waiting": self._watermark.waiting.tolist(),
            "waiting_boards": list(map(list, self._waiting)),
            "spared": list(self._spared),
            "last_records": list(self._last_records),
        }

    def _load(self, saved: Saved) -> None:
        self._waiting.extend(saved.struct("waiting_boards", list[tuple[str, ...]]))
        self._watermark.now = saved.integer("now", NO_TIME)
        self._watermark.waiting = saved.integer_list("waiting", len(self._waiting))
        self._watermark.continues = np.zeros(len(self._waiting), dtype=bool)
        if saved.has("spared"):
            self._spared = tuple(saved.texts("spared"))
            self._last_records.extend(saved.struct("last_records", list[int]))

    def _start(self, now: int) -> None:
        self._stamped += self._stamps
        self._stamps.update(dict.fromkeys(self._stamps, now))

    def _stamp(self, names: tuple[str, ...], now: int) -> None:
        for name in names:
            self._stamps[name] = now
            self._stamps.move_to_end(name)

    def _take_expired(self, now: int) -> list[str]:
        """By name, since the order of equal stamps is not saved."""
        names = []
        while self._stamps and next(iter(self._stamps.values())) + self._after <= now:
            names.append(self._stamps.popitem(last=False)[0])
        return sorted(name for name in names if not any(name in boards for boards in self._waiting))
