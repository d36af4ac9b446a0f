"""One set of items that are ranked against each other."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat

import numpy as np
from msgspec.structs import replace

from streamer.config.settings import Settings
from streamer.engine.corrections.ledger import Ledger
from streamer.engine.corrections.repeats import RecentIds
from streamer.engine.corrections.standing import StandingEvents, keeps_standing_events
from streamer.engine.counts.windows import describe_window, new_counts
from streamer.engine.drift.alerts import Finding, ThresholdRule, alert_for
from streamer.engine.drift.monitor import Alarm, DriftMonitor
from streamer.engine.drift.scan import NO_SHARES
from streamer.engine.events import GONE, Batch, Event, Events, factorize, hashed
from streamer.engine.messages import (
    SCHEMA,
    BoardGone,
    BucketUpdate,
    Message,
    Reason,
    Trigger,
    WindowReport,
    message_id,
)
from streamer.engine.roster import Roster
from streamer.engine.state.journal import Journal
from streamer.engine.state.migrations import migrated
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.engine.times import NO_TIME, format_time
from streamer.engine.timing.activity import Activity
from streamer.engine.timing.schedule import Schedule
from streamer.engine.update.message import publication_of
from streamer.engine.update.published import Published
from streamer.engine.update.view import BoardView
from streamer.engine.voters.damping import DETECTOR_SHARE, WEIGHT
from streamer.engine.voters.voters import Voters
from streamer.errors import CheckpointError
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.text import quoted

# Work on a stretch is repeated from where an eviction or an alarm cuts it short, so stretches are bounded.
_LONGEST_STRETCH = 16_384

# What the drift detector sees of an undo, so that it numbers events as the board does. Only it weighs nothing.
_NO_COMPARISON = Batch.of([Event("", [""], [0], weight=0.0, time=NO_TIME)]).events.with_items(np.array([GONE]))


class Board:
    def __init__(self, name: str, settings: Settings, generation: int = 0) -> None:
        self.name = name
        self.settings = settings
        self.generation = generation
        """How many boards its stream had dropped before it. A board that comes back gets new ids by it."""
        self.active_at = NO_TIME
        """The stream's watermark at its last event, under `boards.expire_after`."""
        self.charged = 0
        """The bytes that the budget last reckoned it at."""
        self.events = 0
        self.aged_at = 0
        """Its events when a refused one last aged the window, which outdates an update of as many. Not saved."""
        self.time = NO_TIME
        self.roster = Roster()
        self.standing = StandingEvents(settings.input.undos_reach) if keeps_standing_events(settings) else None
        self.counts = new_counts(settings.window, self.standing)
        self._uncharged_pairs = 0
        self.schedule = Schedule(settings.recompute)
        self.monitor = self._new_monitor()
        self.threshold = ThresholdRule(settings.drift.threshold)
        self.ids = RecentIds(settings.input.id_horizon) if settings.input.fields.id else None
        self.activity = Activity(after.ms, self.standing) if (after := settings.items.inactive_after) else None
        self.voters = Voters(settings) if settings.input.fields.voter else None
        self.ledger = Ledger(reach) if (reach := settings.input.undos_reach) else None
        self.published = Published()
        self.journal: Journal | None = None
        """Set by whoever stores changes. `changes.py` must carry all that `_add` does not derive from events."""

    def take(self, events: Events, rows: Ints, item_names: Sequence[str]) -> list[tuple[int, Message]]:
        """Count admitted events, which are these `rows` of a batch. Each message comes with the row that it follows."""
        messages: list[tuple[int, Message]] = []
        done, found = 0, np.full(len(item_names), GONE) if len(rows) > _LONGEST_STRETCH else None
        while done < len(rows):
            offered = events.between(done, min(done + _LONGEST_STRETCH, len(rows)))
            stretch = self.roster.admit(offered, item_names, found)
            for counted, trigger, finding in self._count(stretch, restart=self.settings.drift.restart_counts):
                messages += zip(repeat(rows.item(done + counted - 1)), self._publish(trigger, finding))
            if (size := len(self.roster)) >= self.roster.evict_at:
                self._evict(self.settings.limits.items_per_board)
                if found is not None and len(self.roster) < size:
                    found[:] = GONE
            done += len(stretch)
        return messages

    def recount(self, events: Events) -> None:
        """Count events from a journal. They have this board's item numbers, and their messages are out."""
        for _ in self._count(events, restart=False):
            pass

    def undo(self, event: Events, names: Sequence[str]) -> list[Message] | None:
        """Take back the event that said the same about these items. None if there is none."""
        keys = np.array(list(map(hashed, names)))
        if not (self.ledger and (age := self.ledger.find(event.with_items(np.arange(len(names))), keys))):
            return None
        numbers = np.array([self.roster.numbers.get(name, GONE) for name in names])
        trigger = self.take_back(event.with_items(numbers), age)
        return self._publish(trigger, None) if trigger and not self._skips(trigger) else []

    def take_back(self, event: Events, age: int) -> Trigger | None:
        """An undo is an event of the board, with no time and no place in the window. Returns why an update is due."""
        if not self.ledger:
            raise BadStateError("an undo is stored for a board that takes none")
        due, original = self.schedule.advance(self.events, _NO_COMPARISON), self.ledger.take_back(age)
        if self.standing is not None:
            self.standing.take_back(original.standing_age)
        pairs_before = self.pairs_held()
        self.counts.take_back(replace(event, weights=np.array([original.weight])), len(self.roster), original)
        self._leave_uncharged(pairs_before)
        self.roster.note_undo(self.counts.period())
        self.schedule.watermark.take_back(original.time, self.ledger.latest_standing_time)
        if self.voters:
            self.voters.take_back(event, self.roster.keys(), age, original.weight)
            self.voters.take_back_time(original.time, self.ledger.latest_standing_time)
        if self.activity:
            self.activity.take_back(event, original.standing_age)
        if self.monitor:
            self.monitor.pass_over(_NO_COMPARISON)
        if self.journal:
            self.journal.taken_back(self.roster.numbers, event, age)
        self.events += 1
        return due.get(1)

    def pairs_held(self) -> int:
        return max(self.counts.rows() - self._uncharged_pairs, 0)

    def _leave_uncharged(self, pairs_before: int) -> None:
        """Counting again may bring pairs back into the window. The budget trusts a board not to grow by leaps."""
        self._uncharged_pairs = max(self._uncharged_pairs, self.counts.rows() - pairs_before)

    def may_free_room(self, time: int, uncounted: int = 0) -> bool:
        """Whether `free_room` would do anything after so many more events. It is cheap, and errs towards yes."""
        counts, roster = self.counts, self.roster
        return roster.is_stale(uncounted) or counts.has_unconfirmed_time() or counts.period(time) > roster.evicted_in

    def free_room(self, time: int, weight: float, most_items: int) -> None:
        """For an event that does not fit: let its time age the window, and evict if that or other events have.

        Looking at every such event would be too slow, so it waits for a new period or for enough counted events.
        """
        is_new_period = self.counts.period(time) > self.roster.evicted_in
        if is_new_period or self.counts.has_unconfirmed_time():
            self.counts.pass_time(time, len(self.roster))
            self.aged_at = self.events
            if self.journal:
                self.journal.time_passed(self.roster.numbers, time)
        if self.roster.is_stale(0) or (is_new_period and self.counts.period() > self.roster.evicted_in):
            self._evict(most_items, weight)

    def read(self, trigger: Trigger) -> BucketUpdate | None:
        """An update with the events since the last regular one, if there are any. It changes no state."""
        return self.update(trigger) if self.events > self.published.at else None

    def update(self, trigger: Trigger) -> BucketUpdate:
        return publication_of(self.view(lasting=False), trigger)[0]

    def gone(self, reason: Reason) -> BoardGone:
        """The message that tells subscribers to forget this board."""
        identity = message_id("board_gone", self.name, self.events, self.time, reason, generation=self.generation)
        return BoardGone(SCHEMA, self.name, identity, self.events, format_time(self.time), reason)

    def view(self, *, lasting: bool = True) -> BoardView:
        """One that is not `lasting` saves a copy of the counts, and is good only until the next event."""
        counts = self.counts.without_gaps(len(self.roster))
        return BoardView(
            self.name,
            self.settings,
            self.events,
            self.time,
            tuple(self.roster.numbers),
            counts.pairs(len(self.roster)).frozen(copy=lasting),
            WindowReport(counts.held(), counts.late, counts.future),
            self.published,
            self.generation,
            self._unlisted(),
            self.voters.records.view(len(self.roster)) if self.voters else None,
            self.aged_at == self.events,
        )

    def rename(self, new_names: Mapping[str, str]) -> None:
        """For a board that was counted before these aliases were set. Items that get one name are merged."""
        if not new_names or new_names.keys().isdisjoint(self.roster.numbers):
            return
        numbers, names = factorize([new_names.get(name, name) for name in self.roster.numbers])
        self.roster.numbers = {name: number for number, name in enumerate(names)}
        # No change could say this, so the board is next stored whole.
        self.journal = None
        if len(names) < len(numbers):
            self._renumber_counts(numbers)
            if self.monitor:
                self.monitor.merge(numbers)

    def _unlisted(self) -> Bools | None:
        hidden, numbers = self.settings.items.hidden_names, self.roster.numbers
        if not (hidden or self.activity):
            return None
        unlisted = self.activity.inactive(len(numbers)) if self.activity else np.zeros(len(numbers), dtype=bool)
        unlisted[[numbers[name] for name in numbers.keys() & hidden]] = True
        return unlisted if unlisted.any() else None

    def _count(self, events: Events, *, restart: bool) -> Iterator[tuple[int, Trigger, Finding | None]]:
        """Pauses wherever an update is due, with the number of these events that have been counted."""
        due, size = self.schedule.advance(self.events, events), len(self.roster)
        damped, weighed = self.voters.weigh(events, self.roster.keys(), self.events) if self.voters else (events, None)
        done, count = 0, len(events)
        while done < count:
            # The detector never looks at the counts, so it may run ahead of them as far as its next alarm.
            shares = NO_SHARES if weighed is None else weighed[DETECTOR_SHARE, done:]
            alarm = self.monitor.observe(damped.between(done, count), size, shares) if self.monitor else None
            end = done + alarm.after if alarm else count
            for stop in [*sorted([each for each in due if done < each < end]), end] if due else (end,):
                self._add(events.between(done, stop), None if weighed is None else weighed[:, done:stop])
                done, trigger = stop, due.get(stop)
                if alarm and stop == end and (finding := self._explain(alarm, restart=restart)):
                    yield stop, "alert", finding
                elif trigger and not self._skips(trigger):
                    yield stop, trigger, None

    def _skips(self, trigger: Trigger) -> bool:
        return trigger == "count" and self.schedule.skips(self.events, self.published.at, len(self.published.items))

    def _add(self, events: Events, weighed: Floats | None) -> None:
        size, damped = len(self.roster), events
        if self.voters and weighed is not None:
            damped = replace(events, weights=weighed[WEIGHT])
            self.voters.count(events, size, weighed, self.events)
        self.counts.add(damped, size)
        if self.ledger:
            self.ledger.add(events, self.roster.keys(), damped.weights)
        if self.standing is not None:
            self.standing.add(damped)
        if self.activity:
            self.activity.add(events, size)
        self.events += len(events.times)
        if self.journal:
            self.journal.counted(events)
        if (time := events.times.item(-1)) != NO_TIME:
            self.time = time
        elif len(timed := events.times[events.times != NO_TIME]):
            self.time = timed.item(-1)

    def _explain(self, alarm: Alarm, *, restart: bool) -> Finding | None:
        """With `restart`, the counts keep only the events since a change that is reported."""
        assert self.monitor
        finding, since_change = self.monitor.explain_and_relearn(alarm, self.roster.names, self._unlisted())
        restart = restart and finding is not None
        if self.journal:
            self.journal.alarmed(dropped_counts=restart)
        if restart:
            held = self.pairs_held()
            old, self.counts = self.counts, new_counts(self.settings.window, self.standing)
            rows = np.flatnonzero(since_change.weights)
            if self.ledger:
                rows = rows[self.ledger.standing(len(rows))]
                self.ledger.clear()
            if len(rows):
                # The detector does not keep records apart. A time that was not accepted must not confirm itself now.
                kept = since_change.take(rows)
                self.counts.add(kept.with_optional(continues=old.is_ahead(kept.times)), len(self.roster))
            self.counts.late, self.counts.future = old.late, old.future
            self._uncharged_pairs = 0
            self._leave_uncharged(held)
        return finding

    def _evict(self, most_items: int, newcomer_weight: float = 0.0) -> None:
        size = len(self.roster)
        in_window = self.counts.without_gaps(size).compared(size, newcomer_weight)
        names = self.roster.names
        numbers = self.roster.evict(in_window, most_items, self.counts.period())
        if self.journal:
            self.journal.evicted(names, numbers, self.roster.evict_at)
        self.renumber(numbers)

    def renumber(self, numbers: Ints) -> None:
        """Follow the roster, which has just evicted."""
        if len(self.roster) < len(numbers):
            self._renumber_counts(numbers)
            if self.monitor:
                self.monitor.renumber(numbers)
        if self.monitor:
            self.monitor.resize(self.roster.evict_at)

    def _renumber_counts(self, numbers: Ints) -> None:
        for part in (self.counts, self.standing, self.activity, self.voters.records if self.voters else None):
            if part is not None:
                part.renumber(numbers)

    def _publish(self, trigger: Trigger, finding: Finding | None) -> list[Message]:
        update, self.published = publication_of(self.view(lasting=False), trigger)
        findings = (finding, self.threshold.check(update, self.time))
        alerts = [alert_for(each, self.name, self.events, self.time, self.generation) for each in findings if each]
        return [*alerts, update]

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
            "generation": self.generation,
            "active_at": self.active_at,
            "uncharged_pairs": self._uncharged_pairs,
            "roster": self.roster.save(),
            "counts": {"late": self.counts.late, "future": self.counts.future, **self.counts.save()},
            "schedule": self.schedule.watermark.save(),
            "monitor": self.monitor.save() if self.monitor else None,
            "threshold": self.threshold.save(),
            "ids": self.ids.save() if self.ids else None,
            "activity": self.activity.save(len(self.roster)) if self.activity else None,
            "voters": self.voters.save(len(self.roster)) if self.voters else None,
            "ledger": self.ledger.save() if self.ledger else None,
            "standing": None if self.standing is None else self.standing.save(),
            **self.published.save(),
        }

    @staticmethod
    def load(saved: Saved, settings: Settings) -> "Board":
        saved = migrated(saved)
        board = Board(saved.text("name"), settings, saved.integer("generation", missing=0))
        if (stored := saved.text("window")) != (wanted := describe_window(settings.window)):
            raise CheckpointError(
                f"board {quoted(board.name)} was counted with {stored}, and the settings ask for {wanted}"
            )
        board.events, board.time = saved.integer("events"), saved.integer("time", NO_TIME)
        board.active_at = saved.integer("active_at", NO_TIME, missing=NO_TIME)
        board._uncharged_pairs = saved.integer("uncharged_pairs", missing=0)
        board.roster.load(saved.section("roster"))
        counts = saved.section("counts")
        board.counts.load(counts, len(board.roster))
        board.counts.late, board.counts.future = counts.integer("late"), counts.integer("future")
        board.schedule.watermark.load(saved.section("schedule"))
        board.monitor = board._new_monitor()
        if board.monitor and saved.has("monitor"):
            board.monitor.load(saved.section("monitor"), len(board.roster))
        board.threshold.load(saved.section("threshold"))
        if board.ids and saved.has("ids"):
            board.ids.load(saved.section("ids"))
        if board.activity and saved.has("activity"):
            board.activity.load(saved.section("activity"), len(board.roster))
        if board.voters and saved.has("voters"):
            board.voters.load(saved.section("voters"), len(board.roster))
        if board.ledger and saved.has("ledger"):
            board.ledger.load(saved.section("ledger"))
        if board.standing is not None and saved.has("standing"):
            board.standing.load(saved.section("standing"), len(board.roster))
        board.published = Published.load(saved)
        return board
