"""A set of partitions and their boards, with the one writer that may publish for them.

A task counts on the service's thread, and waits for Kafka on threads of its own: to start, to commit, and to claim its
producer again after an idle spell. It does one of these things at a time, so nothing in it needs a lock.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate, DriftAlert
from streamer.engine.update.view import BoardView
from streamer.errors import CheckpointError
from streamer.kafka.batch_faults import faults_of
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.clients.interface import Client, Records, Writer
from streamer.kafka.clients.reader import RecoveringReader
from streamer.kafka.clients.timeouts import in_background
from streamer.kafka.commit import Committer
from streamer.kafka.consumer import MergedBatch, TaskConsumer
from streamer.kafka.input_trial import InputTrial
from streamer.kafka.membership import Membership
from streamer.kafka.outbox import Outbox, PendingUpdates, rejected_needs_key
from streamer.kafka.registry.client import SchemaRegistry
from streamer.kafka.resent import Ledger, pass_over
from streamer.kafka.state.offsets import cannot_open, layout_of, resume_positions
from streamer.kafka.state.store import Checkpoint, StateStore
from streamer.kafka.task_notes import TaskNotes
from streamer.kafka.task_writer import TaskWriter
from streamer.kafka.topics import ServiceTopics, check_unchanged, task_partitions
from streamer.observer import Observer
from streamer.output.categories import CategoryWarning
from streamer.output.sides import SideWarning
from streamer.text import counted

log = logging.getLogger(__name__)

# Seconds of consuming for each second of committing: little when caught up, more on a backlog.
_REST_WHEN_CAUGHT_UP, _REST_WHEN_BEHIND = 1, 9
# A backlog is both so many records, and so many seconds of work.
_BEHIND_RECORDS, _BEHIND_SECONDS = 10_000, 0.5
# A producer costs several threads and connections. A task that has needed its own again keeps it for longer.
_FIRST_IDLE_SECONDS, _LATER_IDLE_SECONDS = 5, 300


@dataclass(frozen=True)
class TaskContext:
    settings: Settings
    client: Client
    cluster: Cluster
    topics: ServiceTopics
    membership: Membership
    reader: RecoveringReader
    """One for all the tasks."""
    registry: SchemaRegistry | None
    observer: Observer
    side_warning: SideWarning = field(default_factory=SideWarning)
    """Shared by the tasks and their successors, so that the service says it once."""
    category_warning: CategoryWarning = field(default_factory=CategoryWarning)


class Job(NamedTuple):
    what: str
    started: float
    result: Future[object]
    then: Callable[[], None]
    """Runs on the service's thread, once the job has succeeded."""


class Task:
    """Any failure ends it. Its successor starts from the last commit, so there is no other recovery."""

    def __init__(self, context: TaskContext, number: int, writer: TaskWriter, meanwhile: Callable[[], None]) -> None:
        """This waits for Kafka. It touches nothing that other tasks share; `open` does."""
        self._context, self._number, self._writer, self._started = context, number, writer, time.monotonic()
        settings, cluster, topics = context.settings, context.cluster, context.topics
        self._store = StateStore(settings, topics.state, number, transactional=settings.kafka.exactly_once)
        check_unchanged(cluster, topics)
        # These fail at once for a partition that has no leader, where a producer would wait.
        committed = cluster.committed()
        cluster.first_offsets([self._store.partition])
        meanwhile()
        try:
            restored = self._store.restore(context.client, cluster, meanwhile, end=writer.claim(meanwhile))
        except CheckpointError as error:
            raise cannot_open(topics.state.name, error) from None
        self.partitions = task_partitions(settings.kafka, topics, number)
        self._layout = layout_of(settings.kafka, topics.events)
        # A topic that is no longer read keeps its offsets, so that nothing counts twice if it comes back.
        self._topic_ids = restored.topic_ids | topics.event_ids
        self._offsets = {at: offset for at, offset in restored.offsets.items() if at.topic not in topics.event_ids}
        self._offsets |= resume_positions(settings.kafka, cluster, topics, self.partitions, restored, committed)
        self.committed_offsets = {partition: self._offsets[partition] for partition in self.partitions}
        self._has_checkpoint = bool(restored.offsets)
        self.engine = Engine(settings, restored.boards, restored.stream)
        self._pending = PendingUpdates(self.engine.boards, restored.announced, settings.recompute.pending_delay.seconds)
        self._consumer = TaskConsumer(
            settings, context.reader, self.partitions, topics.events[0].size, context.registry
        )
        self._trial = InputTrial(settings, number, restored)
        ledger = Ledger()
        if not restored.offsets or TaskNotes.of(restored.stream).needs_ledger:
            ledger = Ledger.read(context.client, cluster, topics.state, meanwhile)
        self._resent = {each: ledger.originals(each, topics.event_ids[each.topic]) for each in self.partitions}
        self._outbox = Outbox(settings, topics, rejected_needs_key(cluster, topics))
        self._changed: set[str] = set()
        # Skipping lost events is a decision to record, even if nothing follows.
        self._moved = restored.offsets != self._offsets
        self._committed_at, self._commit_seconds = time.monotonic(), 0.0
        self._idle_seconds = _FIRST_IDLE_SECONDS
        self.job: Job | None = None
        self.commits = 0

    def open(self) -> None:
        context, seconds = self._context, time.monotonic() - self._started
        context.reader.assign(self.committed_offsets)
        if not self._has_checkpoint:
            # Only a record of where it began shows that events were deleted before it read any.
            self._commit()
        elif not self._moved:
            # The last owner may have died between its commit and the group's.
            context.membership.commit_soon(self.committed_offsets, self._layout)
        context.observer.restored(self.engine.views)
        context.observer.timed("restore", seconds)
        log.info(
            "task %d is running: restored %s in %.2f s",
            self._number,
            counted(len(self.engine.boards), "board"),
            seconds,
        )

    def close(self) -> None:
        self._context.reader.unassign(self.partitions)
        self._writer.close()

    def receive(self, records: Records) -> None:
        pass_over(records, self._resent[records.partition])
        self._consumer.add(records)

    def step(self) -> bool:
        """Counts what has arrived, and never waits. Returns whether there was anything."""
        busy = False
        if self._finish_job() and not self._trial.failure:
            if self._writer.writer:
                busy = self._count()
            elif self._consumer.has_records:
                self._idle_seconds = _LATER_IDLE_SECONDS
                self._start_job("starting a producer", self._writer.claim)
        self._consumer.limit_queues()
        return busy

    def finish(self) -> bool:
        """A step towards the last commit. Returns whether that is done."""
        if self._finish_job() and self._writer.writer and not self.withholds_commits:
            self._announce(early=True)
            self._commit()
        return not self.job

    def suspend_if_idle(self) -> None:
        is_idle = time.monotonic() - self._committed_at > self._idle_seconds
        if is_idle and self._writer.writer and self.is_all_committed and not self._pending:
            self._writer.suspend()

    @property
    def is_all_committed(self) -> bool:
        return not (self.job or self._moved or self._changed or self._consumer.has_records)

    @property
    def withholds_commits(self) -> bool:
        return self._trial.held_records > 0

    @property
    def has_unsent_records(self) -> bool:
        return self._outbox.has_records and not self.withholds_commits

    @property
    def trouble(self) -> str:
        """What keeps it from decoding its records."""
        return self._trial.failure or self._consumer.trouble

    def lags(self) -> dict[int, int]:
        lags = Counter(self._consumer.lags())
        if self.withholds_commits:
            for partition, committed in self.committed_offsets.items():
                lags[partition.number] += self._offsets[partition] - committed
        return lags

    def shown_boards(self) -> set[str]:
        """All that the observer may know, which a board that was dropped since the last commit is among."""
        return {*self.engine.boards, *self._changed}

    def committed_view(self, board: str) -> BoardView | None:
        return None if self.job or board in self._changed else self.engine.views.get(board)

    def _start_job(self, what: str, work: Callable[[], object], then: Callable[[], None] = lambda: None) -> None:
        self.job = Job(what, time.monotonic(), in_background(work), then)

    def _finish_job(self) -> bool:
        """Returns whether the task is free."""
        if (job := self.job) and job.result.done():
            job.result.result()
            self.job, self._committed_at = None, time.monotonic()
            job.then()
        return not self.job

    def _count(self) -> bool:
        busy = False
        for merged in self._consumer.batches():
            self._process(merged)
            busy = True
            if self._trial.failure:
                return True
            if self._outbox.is_full and not self.withholds_commits:
                self._commit()
                return True
        if self.withholds_commits or (self.is_all_committed and not self._pending):
            return busy
        rate = self._outbox.accepted / max(time.monotonic() - self._committed_at, 1e-3)
        behind = sum(self.lags().values()) > max(_BEHIND_RECORDS, rate * _BEHIND_SECONDS)
        self._announce(behind=behind)
        rest = self._commit_seconds * (_REST_WHEN_BEHIND if behind else _REST_WHEN_CAUGHT_UP)
        interval = self._context.settings.kafka.commit_interval.seconds
        if time.monotonic() - self._committed_at >= (min(rest, interval) if self._outbox.has_records else interval):
            self._commit()
        return busy

    def _process(self, merged: MergedBatch) -> None:
        started = time.monotonic()
        result = self.engine.process(merged.batch)
        if updates := sum(isinstance(message, BucketUpdate) for message in result.messages):
            self._context.observer.timed("recompute", (time.monotonic() - started) / updates)
        outbox = self._outbox
        outbox.publish(result.messages)
        outbox.accepted += result.accepted
        self._context.category_warning.check(result.uncategorised)
        self._context.observer.uncategorised(len(result.uncategorised))
        outbox.skipped["repeat"] += result.repeats
        for each_slice in merged.slices:
            outbox.skipped["tombstone"] += each_slice.tombstones
            outbox.skipped["no_result"] += each_slice.without_result
            self._offsets[each_slice.fetched.records.partition] = each_slice.next_offset
        faults = faults_of(merged, result.refused)
        if self._trial.proven is not None:
            self._trial.note(merged, faults)
        for fault in () if self._trial.failure else faults:
            outbox.reject(fault.records, fault.record, fault.error, partly_counted=fault.is_partly_counted)
        self._changed.update(result.changed_boards, result.removed_boards)
        self._pending.forget(result.removed_boards)
        self._pending.notice(result.changed_boards)
        self._moved = True

    def _announce(self, *, behind: bool = False, early: bool = False) -> None:
        started = time.monotonic()
        for update in self._pending.updates(behind=behind, early=early):
            self._outbox.publish([update])
            self._changed.add(update.board)
            self._context.observer.timed("recompute", time.monotonic() - started)
            started = time.monotonic()

    def _commit(self) -> None:
        if (self._moved or self._changed) and (writer := self._writer.writer):
            self._start_job("a commit", partial(self._write, writer), self._report_commit)

    def _write(self, writer: Writer) -> None:
        context, engine, started = self._context, self.engine, time.monotonic()
        # Records do not say which topic of this name they came from, nor how many partitions it had by then.
        check_unchanged(context.cluster, context.topics)
        needs_ledger = any(self._offsets[each] < resent.end for each, resent in self._resent.items())
        stream = TaskNotes(self._trial.proven, needs_ledger).added_to(engine.save_stream())
        announced = self._pending.announced
        checkpoint = Checkpoint(
            engine.boards, self._changed, announced, self._offsets, stream, self._layout, self._topic_ids
        )
        Committer(writer, self._store, self._writer.timeout).commit(checkpoint, self._outbox)
        self._commit_seconds = time.monotonic() - started

    def _report_commit(self) -> None:
        context, outbox = self._context, self._outbox
        self._outbox = Outbox(context.settings, context.topics, outbox.rejected_needs_key)
        self._changed, self._moved = set(), False
        self.committed_offsets = {partition: self._offsets[partition] for partition in self.partitions}
        self.commits += 1
        context.membership.commit_soon(self.committed_offsets, self._layout)
        context.observer.timed("commit", self._commit_seconds)
        context.observer.counted(outbox.accepted, +outbox.rejected, +outbox.skipped)
        context.observer.over_limits(outbox.over_limits)
        context.observer.published(outbox.messages, self.engine.views)
        context.side_warning.check(outbox.messages)
        for message in outbox.messages:
            if isinstance(message, DriftAlert):
                log.warning("drift alert: %s", message.message)
