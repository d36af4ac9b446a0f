"""A set of partitions and their boards, with the one writer that may publish for them."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass

from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate, DriftAlert
from streamer.errors import CheckpointError
from streamer.kafka.bounded import bounded, close_quietly
from streamer.kafka.client import TRANSACTION_SECONDS, Client, Partition, Writer
from streamer.kafka.cluster import Cluster
from streamer.kafka.feed import Feed
from streamer.kafka.intake import MISPLACED
from streamer.kafka.membership import Membership
from streamer.kafka.merge import Round
from streamer.kafka.outbox import Outbox
from streamer.kafka.pending import Pending
from streamer.kafka.positions import WAY_OUT, check_layout, layout_of, resume_positions
from streamer.kafka.state_store import StateStore
from streamer.kafka.topics import Topology
from streamer.observer import Observer
from streamer.text import counted

log = logging.getLogger(__name__)

# Seconds of consuming for each second of committing: little when caught up, more on a backlog.
_REST_WHEN_CAUGHT_UP, _REST_WHEN_BEHIND = 1, 9
_BEHIND_RECORDS = 10_000


@dataclass(frozen=True)
class Context:
    settings: Settings
    client: Client
    cluster: Cluster
    topology: Topology
    membership: Membership
    observer: Observer


def task_writer(settings: Settings, client: Client, number: int) -> Writer:
    """Making it fences the task's last owner, so it must come before the state is read."""
    kafka = settings.kafka
    name = f"{kafka.group_id}-{kafka.topics.events}-{number}" if kafka.exactly_once else None
    return bounded(lambda: client.writer(name), 2 * kafka.connect_timeout.seconds + 1, "starting a producer")


def task_partitions(settings: Settings, topology: Topology, number: int) -> list[Partition]:
    partitions = topology.events.partitions
    return [Partition(topology.events.name, number)] if settings.kafka.sharding == "by_key" else partitions


class Task:
    """Any failure ends it. Its successor starts from the last commit, so there is no other recovery."""

    def __init__(self, context: Context, number: int, writer: Writer, meanwhile: Callable[[], None]) -> None:
        log.info("task %d is restoring its state", number)
        started = time.monotonic()
        self._context, self._writer = context, writer
        settings, events = context.settings, context.topology.events
        self._store = StateStore(settings, context.topology.state, number, transactional=settings.kafka.exactly_once)
        try:
            restored = self._store.restore(context.client, context.cluster, meanwhile)
        except CheckpointError as error:
            raise CheckpointError(
                f"cannot open the checkpoint in topic {context.topology.state.name}: {error}. {WAY_OUT}"
            ) from None
        partitions = task_partitions(settings, context.topology, number)
        self._offsets = resume_positions(settings.kafka, context.cluster, events, partitions, restored)
        self._engine = Engine(settings, restored.boards)
        self._pending = Pending(self._engine.boards, restored.announced, settings.recompute.pending_delay.seconds)
        self._feed = Feed(settings, context.client, self._offsets, events.size)
        self._outbox = Outbox(context.topology)
        self._changed: set[str] = set()
        # Skipping lost events is a decision to record, even if nothing follows.
        self._moved = bool(restored.offsets) and restored.offsets != self._numbered_offsets()
        self._committed_at, self._commit_seconds = time.monotonic(), 0.0
        context.observer.restored(self._engine.boards)
        context.observer.timed("restore", time.monotonic() - started)
        log.info(
            "task %d is running: restored %s in %.2f s",
            *(number, counted(len(restored.boards), "board"), time.monotonic() - started),
        )

    def step(self, wait: float) -> bool:
        """Consume what has arrived, waiting up to `wait` seconds. Returns whether there was anything."""
        busy = False
        for taken in self._feed.rounds(wait, len(self._engine.boards)):
            self._process(taken)
            busy = True
            if self._outbox.is_full:
                self.commit()
        lags = self._feed.lags()
        for partition, lag in lags.items():
            self._context.observer.lag(partition, lag)
        behind = sum(lags.values()) > _BEHIND_RECORDS
        self._announce(behind=behind)
        rest = self._commit_seconds * (_REST_WHEN_BEHIND if behind else _REST_WHEN_CAUGHT_UP)
        interval = self._context.settings.kafka.commit_interval.seconds
        if time.monotonic() - self._committed_at >= (min(rest, interval) if self._outbox.has_records else interval):
            self.commit()
        return busy

    def finish(self) -> None:
        self._announce(early=True)
        self.commit()

    def close(self) -> None:
        close_quietly(self._feed.reader.close, 0)
        close_quietly(self._writer.close, 0)
        self._context.observer.released(self._engine.boards, self._numbered_offsets())

    def _process(self, taken: Round) -> None:
        started = time.monotonic()
        outcome = self._engine.process(taken.batch)
        if updates := sum(isinstance(message, BucketUpdate) for message in outcome.messages):
            self._context.observer.timed("recompute", (time.monotonic() - started) / updates)
        outbox = self._outbox
        outbox.publish(outcome.messages)
        outbox.accepted += outcome.accepted
        outbox.skipped["repeat"] += outcome.repeats
        for portion in taken.portions:
            for index, error in portion.faults:
                outbox.reject(portion.parcel.records, index, error)
            outbox.skipped["tombstone"] += portion.tombstones
            self._offsets[portion.parcel.records.partition] = portion.next_offset
        for row, error in outcome.refused:
            outbox.reject(*taken.source(row), error)
        self._changed.update(outcome.changed_boards)
        self._pending.notice(outcome.changed_boards)
        self._moved = True

    def _announce(self, *, behind: bool = False, early: bool = False) -> None:
        started = time.monotonic()
        for update in self._pending.updates(behind=behind, early=early):
            self._outbox.publish([update])
            self._changed.add(update.board)
            self._context.observer.timed("recompute", time.monotonic() - started)
            started = time.monotonic()

    def commit(self) -> None:
        if not (self._moved or self._changed):
            return
        context, outbox, started = self._context, self._outbox, time.monotonic()
        layout = layout_of(context.settings.kafka, context.topology.events)
        if outbox.rejected[MISPLACED] and (events := context.cluster.topic(context.topology.events.name)):
            # If the topic has just grown, these records are not at fault and must not be passed over.
            check_layout(layout, layout_of(context.settings.kafka, events))
        bounded(
            lambda: self._write(layout),
            TRANSACTION_SECONDS,
            "a commit",
            lambda: context.observer.tick("running" if time.monotonic() - started < 5 else "connecting"),
        )
        self._outbox, self._changed, self._moved = Outbox(context.topology), set(), False
        self._committed_at = time.monotonic()
        self._commit_seconds = self._committed_at - started
        context.observer.timed("commit", self._commit_seconds)
        context.observer.counted(outbox.accepted, +outbox.rejected, +outbox.skipped)
        context.observer.published(outbox.messages, self._engine.boards)
        for message in outbox.messages:
            if isinstance(message, DriftAlert):
                log.warning("drift alert: %s", message.message)

    def _write(self, layout: str) -> None:
        writer, transactional = self._writer, self._context.settings.kafka.exactly_once
        if transactional:
            writer.begin()
        self._outbox.send(writer)
        if not transactional:
            # Messages before state: a crash between the two repeats messages, and never loses one.
            writer.flush()
        boards, topic_id = self._engine.boards, self._context.topology.events.id
        announced, offsets = self._pending.announced, self._numbered_offsets()
        self._store.write(writer, boards, self._changed, announced, offsets, layout, topic_id)
        if transactional:
            writer.commit(self._offsets, layout)
        else:
            writer.flush()
            self._context.membership.commit_soon(self._offsets, layout)

    def _numbered_offsets(self) -> dict[int, int]:
        return {partition.number: offset for partition, offset in self._offsets.items()}
