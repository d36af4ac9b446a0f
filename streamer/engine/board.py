"""One set of items that are ranked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.counts.windows import describe_window, new_counts
from streamer.engine.drift.alerts import Finding, ThresholdRule, alert_for
from streamer.engine.drift.monitor import DriftMonitor
from streamer.engine.events import Events
from streamer.engine.messages import SCHEMA, BoardGone, BucketUpdate, Message, Reason, Trigger, WindowReport, message_id
from streamer.engine.repeats import RecentIds
from streamer.engine.roster import Roster
from streamer.engine.schedule import Schedule
from streamer.engine.state.journal import Journal
from streamer.engine.state.migrations import migrated
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME, format_time
from streamer.engine.update.message import numbers_of, update_of
from streamer.engine.update.view import BoardView
from streamer.errors import CheckpointError
from streamer.maths.arrays import Ints
from streamer.text import quoted

# Work on a stretch is repeated from where an eviction or an alarm cuts it short, so stretches are bounded.
_LONGEST_STRETCH = 16_384


@dataclass
class BoardResult:
    messages: list[tuple[int, Message]] = field(default_factory=list)
    """Each with the row of the event that it follows."""
    overfull: list[int] = field(default_factory=list)
    """The rows that would have brought too many items."""


class Board:
    def __init__(self, name: str, settings: Settings) -> None:
        self.name = name
        self.settings = settings
        self.events = 0
        self.time = NO_TIME
        self.roster = Roster()
        self.counts = new_counts(settings.window)
        self.schedule = Schedule(settings.recompute)
        self.monitor = self._new_monitor()
        self.threshold = ThresholdRule(settings.drift.threshold)
        self.ids = RecentIds(settings.input.id_horizon) if settings.input.fields.id else None
        self.published_at = 0
        self.published_buckets: dict[str, int] = {}
        self.published_tiers: dict[str, int] = {}
        self.journal: Journal | None = None
        """Set by whoever stores changes. `changes.py` must carry all that `_count` does not derive from events."""

    def process(self, events: Events, rows: Ints, item_names: Sequence[str], most_items: int) -> BoardResult:
        result, done = BoardResult(), 0
        while done < len(events):
            stretch = events.between(done, min(done + _LONGEST_STRETCH, len(events)))
            admitted = self.roster.admit(stretch, item_names, most_items)
            if len(admitted.rows) < admitted.offered:
                result.overfull += np.delete(rows[done : done + admitted.offered], admitted.rows).tolist()
            self._count_and_publish(admitted.events, rows[done:][admitted.rows], result)
            if admitted.eviction_due:
                self._evict(most_items)
            done += admitted.offered
        return result

    def recount(self, events: Events) -> None:
        """Count events from a journal. They have this board's item numbers, and their messages are out."""
        self.schedule.advance(self.events, events.times)
        done = 0
        while done < len(events):
            done += self._count(events.between(done, len(events)), may_restart=False)[0]

    def read(self, trigger: Trigger) -> BucketUpdate | None:
        """An update with the events since the last regular one, if there are any. It changes no state."""
        return self.update(trigger) if self.events > self.published_at else None

    def update(self, trigger: Trigger) -> BucketUpdate:
        return update_of(self.view(), trigger)

    def gone(self, reason: Reason) -> BoardGone:
        """The message that tells subscribers to forget this board."""
        identity = message_id("board_gone", self.name, self.events, self.time, reason)
        return BoardGone(SCHEMA, self.name, identity, self.events, format_time(self.time), reason)

    def view(self) -> BoardView:
        return BoardView(
            self.name,
            self.settings,
            self.events,
            self.time,
            tuple(self.roster.numbers),
            self.counts.pairs(len(self.roster)).frozen(),
            WindowReport(self.counts.held(), self.counts.late, self.counts.future),
            self.published_at,
            MappingProxyType(self.published_buckets),
            MappingProxyType(self.published_tiers),
        )

    def _count_and_publish(self, events: Events, rows: Ints, result: BoardResult) -> None:
        due = self.schedule.advance(self.events, events.times)
        done = 0
        for stop in sorted({*due, len(events)}):
            while done < stop:
                taken, finding = self._count(events.between(done, stop))
                done += taken
                trigger = "alert" if finding else due.get(done)
                if trigger == "count" and self.schedule.skips(
                    self.events, self.published_at, len(self.published_buckets)
                ):
                    continue
                if trigger:
                    result.messages += [(int(rows[done - 1]), each) for each in self._publish(trigger, finding)]

    def _count(self, events: Events, *, may_restart: bool = True) -> tuple[int, Finding | None]:
        """Count `events` up to the first alarm."""
        size = len(self.roster)
        alarm = self.monitor.observe(events, size) if self.monitor else None
        if alarm:
            events = events.between(0, alarm.after)
        self.counts.add(events, size)
        self.events += len(events)
        if self.journal:
            self.journal.counted(events)
        timed = events.times if events.times[-1] != NO_TIME else events.times[events.times != NO_TIME]
        if len(timed):
            self.time = int(timed[-1])
        if not (self.monitor and alarm):
            return len(events), None
        finding, since_change = self.monitor.explain_and_relearn(alarm, self.roster.names)
        restart = may_restart and self.settings.drift.restart_counts
        if self.journal:
            self.journal.alarmed(dropped_counts=restart)
        if restart:
            old, self.counts = self.counts, new_counts(self.settings.window)
            self.counts.add(since_change, size)
            self.counts.late, self.counts.future = old.late, old.future
        return len(events), finding

    def _evict(self, most_items: int) -> None:
        names = self.roster.names
        numbers = self.roster.evict(self.counts.pairs(len(self.roster)).compared(), most_items)
        if self.journal:
            self.journal.evicted(names, numbers, self.roster.evict_at)
        self.renumber(numbers)

    def renumber(self, numbers: Ints) -> None:
        """Follow the roster, which has just evicted."""
        if len(self.roster) < len(numbers):
            self.counts.renumber(numbers)
            if self.monitor:
                self.monitor.renumber(numbers)
        if self.monitor:
            self.monitor.resize(self.roster.evict_at)

    def _publish(self, trigger: Trigger, finding: Finding | None) -> list[Message]:
        update = self.update(trigger)
        findings = (finding, self.threshold.check(update, self.time))
        self.published_at, self.published_buckets = self.events, numbers_of(update.buckets.order)
        self.published_tiers = numbers_of(update.tiers.order)
        return [*(alert_for(each, self.name, self.events, self.time) for each in findings if each), update]

    def _new_monitor(self) -> DriftMonitor | None:
        if self.settings.drift.detector == "none":
            return None
        monitor = DriftMonitor(self.settings, self.roster.evict_at, self.events)
        monitor.reference.grow(len(self.roster))
        return monitor

    def save(self) -> State:
        return {
            "name": self.name,
            "window": describe_window(self.settings.window),
            "events": self.events,
            "time": self.time,
            "roster": self.roster.save(),
            "counts": {"late": self.counts.late, "future": self.counts.future, **self.counts.save()},
            "schedule": self.schedule.clock.save(),
            "monitor": self.monitor.save() if self.monitor else None,
            "threshold": self.threshold.save(),
            "ids": self.ids.save() if self.ids else None,
            "published_at": self.published_at,
            "published_items": list(self.published_buckets),
            "published_buckets": np.array(list(self.published_buckets.values()), dtype=np.int64),
            "published_tiers": np.array(
                [self.published_tiers.get(item, 0) for item in self.published_buckets], np.int64
            ),
        }

    @staticmethod
    def load(saved: Saved, settings: Settings) -> "Board":
        saved = migrated(saved)
        board = Board(saved.text("name"), settings)
        if (stored := saved.text("window")) != (wanted := describe_window(settings.window)):
            raise CheckpointError(
                f"board {quoted(board.name)} was counted with {stored}, and the settings ask for {wanted}"
            )
        board.events, board.time = saved.integer("events"), saved.integer("time", NO_TIME)
        board.roster.load(saved.section("roster"))
        counts = saved.section("counts")
        board.counts.load(counts, len(board.roster))
        board.counts.late, board.counts.future = counts.integer("late"), counts.integer("future")
        board.schedule.clock.load(saved.section("schedule"))
        board.monitor = board._new_monitor()
        if board.monitor and saved.has("monitor"):
            board.monitor.load(saved.section("monitor"), len(board.roster))
        board.threshold.load(saved.section("threshold"))
        if board.ids and saved.has("ids"):
            board.ids.load(saved.section("ids"))
        board.published_at = saved.integer("published_at")
        items = saved.texts("published_items")
        numbers = saved.integers("published_buckets", len(items)).tolist()
        board.published_buckets = dict(zip(items, numbers, strict=True))
        tiers = saved.integers("published_tiers", len(items), range(len(items) + 1)).tolist()
        board.published_tiers = {item: tier for item, tier in zip(items, tiers, strict=True) if tier}
        return board
