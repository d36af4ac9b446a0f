"""One set of items that are ranked against each other."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamer.config.settings import Settings
from streamer.engine.corrections.kept_events import KeptEvents, keeps_events
from streamer.engine.corrections.ledger import new_ledger
from streamer.engine.corrections.repeats import RecentIds
from streamer.engine.counts.windows import describe_window, new_counts
from streamer.engine.current.tracker import RatingTracker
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
from streamer.maths.moving.ratings import Ratings
from streamer.maths.pairs import Pairs
from streamer.text import quoted

# An eviction or an alarm cuts a part short, and the work on the rest of it is repeated. So parts are bounded.
_MOST_EVENTS_AT_ONCE = 16_384

# What the drift detector sees of an undo, so that it numbers events as the board does. No real event has weight 0.
_NO_COMPARISON = Batch.of([Event("", [""], [0], weight=0.0, time=NO_TIME)]).events.with_items(np.array([GONE]))


class _DueUpdate(NamedTuple):
    after: int
    """How many of the events at hand have been counted."""
    trigger: Trigger
    finding: Finding | None


class Board:
    def __init__(self, name: str, settings: Settings, generation: int = 0) -> None:
        self.name = name
        self.settings = settings
        self.generation = generation
        """How many boards its stream had dropped before it. This gives a board that comes back new message ids."""
        self.active_at = NO_TIME
        """The stream's watermark at its last event, under `boards.expire_after`."""
        self.charged = 0
        """Its size in bytes, as the budget last counted it."""
        self.events = 0
        self.aged_at = 0
        """The event count when a refused event last advanced the window. An update cached at this count is stale."""
        self.time = NO_TIME
        self.roster = Roster()
        self.kept_events = KeptEvents(settings.input.undos_reach) if keeps_events(settings) else None
        self.counts = new_counts(settings.window, self.kept_events)
        self._uncharged_pairs = 0
        """Pairs that a recount brought back into the window, and that the budget leaves out."""
        self.schedule = Schedule(settings.recompute)
        self.monitor = self._new_monitor()
        self.threshold = ThresholdRule(settings.drift.threshold)
        self.ids = RecentIds(settings.input.ids_reach) if settings.input.ids_reach else None
        inactive_after = settings.items.inactive_after
        self.activity = Activity(inactive_after.ms, self.kept_events) if inactive_after else None
        self.voters = Voters(settings) if settings.input.fields.voter else None
        self.ledger = new_ledger(settings)
        self.tracker = None if settings.estimate.model == "steady" else RatingTracker(settings)
        self.published = Published()
        self.journal: Journal | None = None
        """Set by whoever stores changes. `changes.py` must carry all that `_add` does not derive from events."""

    def take(self, events: Events, rows: Ints, item_names: Sequence[str]) -> list[tuple[int, Message]]:
        """Count admitted events, which are these `rows` of a batch. Each message comes with the row that it follows."""
        messages: list[tuple[int, Message]] = []
        known_numbers = np.full(len(item_names), GONE) if len(rows) > _MOST_EVENTS_AT_ONCE else None
        done = 0
        while done < len(rows):
            offered = events.between(done, min(done + _MOST_EVENTS_AT_ONCE, len(rows)))
            part = self.roster.admit(offered, item_names, known_numbers)
            for due in self._count(part, restart=self.settings.drift.restart_counts):
                row = rows.item(done + due.after - 1)
                messages += [(row, message) for message in self._publish(due.trigger, due.finding)]
            size = len(self.roster)
            if size >= self.roster.evict_at:
                self._evict(self.settings.limits.items_per_board)
                if known_numbers is not None and len(self.roster) < size:
                    known_numbers[:] = GONE
            done += len(part)
        return messages

    def recount(self, events: Events) -> None:
        """Count events from a journal. They have this board's item numbers, and their messages are out."""
        for _ in self._count(events, restart=False):
            pass

    def undo(self, event: Events, names: Sequence[str]) -> list[Message] | None:
        """Take back the event that said the same about these items. None if there is none."""
        if not self.ledger:
            return None
        keys = np.array([hashed(name) for name in names])
        age = self.ledger.find(event.with_items(np.arange(len(names))), keys)
        if age == 0:
            return None
        numbers = np.array([self.roster.numbers.get(name, GONE) for name in names])
        trigger = self.take_back(event.with_items(numbers), age)
        return self._publish(trigger, None) if trigger and not self._skips(trigger) else []

    def take_back(self, event: Events, age: int) -> Trigger | None:
        """An undo is an event of the board, with no time and no place in the window. Returns why an update is due."""
        if not self.ledger:
            raise BadStateError("an undo is stored for a board that takes none")
        due = self.schedule.advance(self.events, _NO_COMPARISON)
        original = self.ledger.take_back(age)
        if self.kept_events is not None:
            self.kept_events.take_back(original.kept_age)
        pairs_before = self.pairs_held()
        self.counts.take_back(replace(event, weights=np.array([original.weight])), original)
        self._leave_uncharged(pairs_before)
        self.roster.note_undo(self.counts.period())
        self.schedule.watermark.take_back(original.time, self.ledger.latest_time_not_undone)
        if self.voters:
            self.voters.take_back(event, self.roster.keys(), age, original.weight)
            self.voters.take_back_time(original.time, self.ledger.latest_time_not_undone)
        if self.activity:
            self.activity.take_back(event, original.kept_age)
        if self.tracker:
            self.tracker.take_back(original.kept_age, self.events)
        if self.monitor:
            self.monitor.pass_over(_NO_COMPARISON)
        if self.journal:
            self.journal.taken_back(self.roster.numbers, event, age)
        self.events += 1
        self._refit_if_due()
        return due.get(1)

    def pairs_held(self) -> int:
        return max(self.counts.rows() - self._uncharged_pairs, 0)

    def _leave_uncharged(self, pairs_before: int) -> None:
        """The budget assumes that an event adds only its own pairs, so those that a recount adds go uncharged."""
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
            self.counts.pass_time(time)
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
        """A view that is not `lasting` shares the counts, and is good only until the next event."""
        counts = self.counts.without_gaps()
        ratings, unlisted = self._moving_ratings(), self._unlisted()
        if ratings:
            ratings = ratings.of_items(np.arange(len(self.roster)))
            if self.settings.estimate.model == "moving":
                idle = ratings.idle()
                unlisted = idle if unlisted is None else unlisted | idle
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
            unlisted,
            self.voters.records.view(len(self.roster)) if self.voters else None,
            self.aged_at == self.events,
            ratings,
        )

    def ratings_in_use(self) -> Ratings | None:
        """The current ratings, if it is they that predict. The next event changes them."""
        return None if self.settings.predicts_by_counts else self._moving_ratings()

    def _moving_ratings(self) -> Ratings | None:
        ratings = self.tracker.ratings if self.tracker else None
        if ratings and (self.settings.estimate.model == "moving" or ratings.is_moving):
            return ratings
        return None

    def rename(self, new_names: Mapping[str, str]) -> None:
        """For a board that was counted before these aliases were set. Items that get one name are merged."""
        if not new_names or new_names.keys().isdisjoint(self.roster.numbers):
            return
        numbers, names = factorize([new_names.get(name, name) for name in self.roster.numbers])
        self.roster.numbers = {name: number for number, name in enumerate(names)}
        # The journal cannot record a renaming. Without one, the board is next stored as a snapshot.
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

    def _count(self, events: Events, *, restart: bool) -> Iterator[_DueUpdate]:
        """Count the events, and yield wherever an update is due. With `restart`, an alert restarts the counts.

        It must be run to its end, since the schedule has already advanced over all the events.
        """
        # `scheduled` has a trigger for each number of counted events at which one is due. `damped` has the events
        # with their voters' weights, and `weighed` a column for each with all that the damping found.
        scheduled, size = self.schedule.advance(self.events, events), len(self.roster)
        damped, weighed = events, None
        if self.voters:
            damped, weighed = self.voters.weigh(events, self.roster.keys(), self.events)
        if self.tracker and not self.tracker.refit_at:
            self._start_tracking(self.tracker, events)
        done, count = 0, len(events)
        while done < count:
            # The detector never looks at the counts, so it may run ahead of them as far as its next alarm.
            shares = NO_SHARES if weighed is None else weighed[DETECTOR_SHARE, done:]
            alarm = self.monitor.observe(damped.between(done, count), size, shares) if self.monitor else None
            end = done + alarm.events_taken if alarm else count
            stops = sorted([stop for stop in scheduled if done < stop < end])
            for stop in [*stops, end]:
                while done < stop:
                    until = min(stop, done + self.tracker.refit_at - self.events) if self.tracker else stop
                    self._add(events.between(done, until), None if weighed is None else weighed[:, done:until])
                    self._refit_if_due()
                    done = until
                finding = self._explain(alarm, restart=restart) if alarm and stop == end else None
                if finding:
                    yield _DueUpdate(stop, "alert", finding)
                elif stop in scheduled and not self._skips(scheduled[stop]):
                    yield _DueUpdate(stop, scheduled[stop], None)

    def _skips(self, trigger: Trigger) -> bool:
        return trigger == "count" and self.schedule.skips(self.events, self.published.at, len(self.published.items))

    def _add(self, events: Events, weighed: Floats | None) -> None:
        size, damped = len(self.roster), events
        if self.voters and weighed is not None:
            damped = replace(events, weights=weighed[WEIGHT])
            self.voters.count(events, size, weighed, self.events)
        self.counts.add(damped)
        if self.ledger:
            self.ledger.add(events, self.roster.keys(), damped.weights)
        if self.kept_events is not None:
            self.kept_events.add(damped)
        if self.activity:
            self.activity.add(events, size)
        if self.tracker:
            self.tracker.add(damped, None if weighed is None else weighed[DETECTOR_SHARE])
        self.events += len(events.times)
        if self.journal:
            self.journal.counted(events)
        times = events.times
        if times.item(-1) == NO_TIME:
            times = times[times != NO_TIME]
        if len(times):
            self.time = times.item(-1)

    def _start_tracking(self, tracker: RatingTracker, events: Events) -> None:
        """A board that was stored without current ratings starts them at once."""
        if self.events:
            tracker.refit(self._pairs(), self.events, self.monitor.recent.whole().events if self.monitor else None)
        else:
            tracker.plan_start(events.starts.item(1))

    def _refit_if_due(self) -> None:
        if self.tracker and 0 < self.tracker.refit_at <= self.events:
            self.tracker.refit(self._pairs(), self.events)
            if self.journal:
                self.journal.refitted()

    def _pairs(self) -> Pairs:
        return self.counts.without_gaps().pairs(len(self.roster))

    def _explain(self, alarm: Alarm, *, restart: bool) -> Finding | None:
        """With `restart`, the counts keep only the events since a change that is reported."""
        assert self.monitor
        finding, since_change, moved = self.monitor.explain_and_relearn(alarm, self.roster.names, self._unlisted())
        restart = restart and finding is not None
        # The detector's history keeps undone events, and has a row of weight 0 for each undo.
        rows = np.flatnonzero(since_change.weights)
        since_change = since_change.take(rows[self.ledger.not_undone(len(rows))] if self.ledger else rows)
        if self.tracker:
            self.tracker.alerted(moved, since_change)
        if self.journal:
            self.journal.alarmed(dropped_counts=restart)
        if restart:
            self._restart_counts(since_change)
        return finding

    def _restart_counts(self, events: Events) -> None:
        pairs_before, old = self.pairs_held(), self.counts
        self.counts = new_counts(self.settings.window, self.kept_events)
        if self.ledger:
            self.ledger.clear()
        if len(events):
            # Events ahead of the old watermark are marked as later parts, so that they do not confirm their time.
            self.counts.add(events.with_optional(continues=old.is_ahead(events.times)))
        self.counts.late, self.counts.future = old.late, old.future
        self._uncharged_pairs = 0
        self._leave_uncharged(pairs_before)

    def _evict(self, most_items: int, newcomer_weight: float = 0.0) -> None:
        size = len(self.roster)
        in_window = self.counts.without_gaps().compared(size, newcomer_weight)
        names = self.roster.names
        numbers = self.roster.evict(in_window, most_items, self.counts.period())
        if self.journal:
            self.journal.evicted(names, numbers, self.roster.evict_at)
        self.renumber(numbers)

    def renumber(self, numbers: Ints) -> None:
        """After the roster has evicted: item i now has `numbers[i]`, or is GONE."""
        if len(self.roster) < len(numbers):
            self._renumber_counts(numbers)
            if self.monitor:
                self.monitor.renumber(numbers)
        if self.monitor:
            self.monitor.resize(self.roster.evict_at)

    def _renumber_counts(self, numbers: Ints) -> None:
        records = self.voters.records if self.voters else None
        for part in (self.counts, self.kept_events, self.activity, records, self.tracker):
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
            "kept_events": None if self.kept_events is None else self.kept_events.save(),
            "current": self.tracker.save(len(self.roster)) if self.tracker else None,
            **self.published.save(),
        }

    @staticmethod
    def load(saved: Saved, settings: Settings) -> "Board":
        saved = migrated(saved)
        board = Board(saved.text("name"), settings, saved.integer("generation", missing=0))
        stored, wanted = saved.text("window"), describe_window(settings.window)
        if stored != wanted:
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
        if board.kept_events is not None and saved.has("kept_events"):
            board.kept_events.load(saved.section("kept_events"), len(board.roster))
        if board.tracker and saved.has("current"):
            board.tracker.load(saved.section("current"), len(board.roster))
        board.published = Published.load(saved)
        return board
