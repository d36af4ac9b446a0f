"""Sending rejected records to the events topics again, each once.

Copies are written in one transaction with their entry in the ledger. A run first fences any other, and only then reads
the ledger. So neither a kill nor a second run can send a record twice.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import (
    TRANSACTION_SECONDS,
    Client,
    RetriableKafkaError,
    Writer,
    record_bytes,
)
from streamer.kafka.clients.reader import read_between
from streamer.kafka.clients.timeouts import close_quietly, with_timeout
from streamer.kafka.rejected import Rejection, read_rejection
from streamer.kafka.resent import Ledger, ledger_partition, write_entry
from streamer.kafka.size_limits import SizeLimits
from streamer.kafka.state.records import key_prefix, latest_values
from streamer.kafka.task_writer import claim_end, transactional_id
from streamer.kafka.topics import events_topics, partition_of
from streamer.text import counted

log = logging.getLogger(__name__)

# An open transaction holds up the service, so each is short.
_MOST_RECORDS, _MOST_BYTES = 1000, 4 << 20
_NAMED_RECORDS = 100


@dataclass(frozen=True)
class Choice:
    causes: Collection[str] = ()
    """Empty for all."""
    since: int | None = None
    until: int | None = None

    def takes(self, cause: str, rejected_at: int) -> bool:
        if self.causes and cause not in self.causes:
            return False
        return (self.since is None or rejected_at >= self.since) and (self.until is None or rejected_at < self.until)


@dataclass
class Report:
    sent: Counter[str] = field(default_factory=Counter)
    """By cause. In a dry run, those that would be."""
    without_headers: int = 0
    """Of those, the ones that an earlier release rejected."""
    sent_before: int = 0
    superseded: int = 0
    not_chosen: Counter[str] = field(default_factory=Counter)
    unsendable: Counter[str] = field(default_factory=Counter)
    """By reason."""


class _Found(NamedTuple):
    """A record of the rejected topic."""

    rejection: Rejection | None
    partition: int
    offset: int
    time: int


def fence_redrive(settings: Settings, client: Client, batch_bytes: int) -> Writer:
    name, seconds = transactional_id(settings.kafka, "redrive"), 2 * settings.kafka.connect_timeout.seconds
    return with_timeout(lambda: client.writer(name, batch_bytes), seconds, "starting a transactional producer")


class Redrive:
    def __init__(self, settings: Settings, client: Client, cluster: Cluster, choice: Choice) -> None:
        """It refuses here whatever it will not do, before anything is written."""
        self._settings, self._client, self._cluster, self._choice = settings, client, cluster, choice
        kafka = settings.kafka
        self._events = {topic.name: topic for topic in events_topics(cluster, kafka)}
        self._rejected, self._state = self._existing(kafka.topics.rejected), self._existing(kafka.topics.state)
        request_bytes = int(kafka.properties.get("max.request.size") or 0)
        self._limits = SizeLimits(cluster, self._events, self._state.name, request_bytes)
        self._policies = cluster.topic_config(self._events, "cleanup.policy")
        self._oldest_allowed = cluster.topic_config(self._events, "message.timestamp.before.max.ms")
        self._time_types = cluster.topic_config(self._events, "message.timestamp.type")
        self._check_state_topic()
        self.report = Report()

    def rehearse(self) -> None:
        for lot in self._lots(Ledger.read(self._client, self._cluster, self._state), lambda: None):
            self._count(lot)

    def send(self, meanwhile: Callable[[], None] = lambda: None) -> None:
        """`meanwhile` may raise to stop it. It is called only while no transaction is open."""
        writer = None
        try:
            writer = fence_redrive(self._settings, self._client, self._limits.batch_bytes)
            end = claim_end(writer, ledger_partition(self._state), TRANSACTION_SECONDS)
            ledger = Ledger.read(self._client, self._cluster, self._state, meanwhile, end)
            for lot in self._lots(ledger, meanwhile):
                meanwhile()
                with_timeout(partial(self._commit, writer, lot), TRANSACTION_SECONDS, "a commit")
                self._count(lot)
        except RetriableKafkaError as error:
            raise StreamerError(
                f"stopped after {counted(self.report.sent.total(), 'record')}, since Kafka failed or another redrive "
                f"or a reset took over ({error}). Running it again sends the rest, and none twice"
            ) from None
        finally:
            if writer:
                close_quietly(writer.close)

    def _existing(self, name: str) -> Topic:
        topic = self._cluster.topic(name)
        if not topic:
            raise StreamerError(f"topic {name} does not exist; give redrive the service's kafka settings")
        return topic

    def _check_state_topic(self) -> None:
        """Another state topic would have another ledger, and everything would be sent a second time."""
        client, cluster, group = self._client, self._cluster, self._settings.kafka.group_id
        for partition in self._state.partitions:
            # Short of any open transaction, since that of a redrive that was killed stays until it is fenced.
            end = cluster.end_offsets([partition], stable=True)[partition]
            if end and latest_values(client, cluster, partition, key_prefix(self._settings), lambda: None, end):
                return
        if not Ledger.read(client, cluster, self._state).has_reset(group):
            raise StreamerError(
                f"topic {self._state.name} holds no state for group {group}; give redrive the service's kafka settings"
            )

    def _lots(self, ledger: Ledger, meanwhile: Callable[[], None]) -> Iterator[list[Rejection]]:
        lot: list[Rejection] = []
        size = 0
        for rejection in self._due(ledger, meanwhile):
            lot.append(rejection)
            size += record_bytes(rejection.key, rejection.value, rejection.headers)
            if len(lot) >= _MOST_RECORDS or size >= _MOST_BYTES:
                yield lot
                lot, size = [], 0
        if lot:
            yield lot

    def _due(self, ledger: Ledger, meanwhile: Callable[[], None]) -> Iterator[Rejection]:
        report, group = self.report, self._settings.kafka.group_id
        for rejection, partition, offset, rejected_at in self._read_rejected(meanwhile):
            if rejection is None:
                self._cannot_send(f"{self._rejected.name}:{partition}:{offset}", "the service did not write it")
            elif rejection.group not in ("", group):
                continue
            elif ledger.has_sent(rejection):
                report.sent_before += 1
            elif ledger.is_superseded(rejection, group, self._rejected, partition, offset):
                report.superseded += 1
            elif not self._choice.takes(rejection.cause, rejected_at):
                report.not_chosen[rejection.cause] += 1
            else:
                if rejection.time is None:
                    rejection = replace(rejection, time=rejected_at)
                obstacle = self._obstacle(rejection)
                if obstacle:
                    self._cannot_send(rejection.position, obstacle)
                else:
                    # Under at_least_once the topic may have it twice.
                    ledger.add(rejection, self._topic_id(rejection))
                    yield rejection

    def _read_rejected(self, meanwhile: Callable[[], None]) -> Iterator[_Found]:
        """A copy that is rejected during this run waits for the next run."""
        partitions = self._rejected.partitions
        starts, ends = self._cluster.first_offsets(partitions), self._cluster.end_offsets(partitions)
        for records in read_between(self._client, starts, ends, meanwhile):
            for index in range(len(records.values)):
                offset = records.offset(index)
                if offset < ends[records.partition]:
                    yield _Found(read_rejection(records, index), records.partition.number, offset, records.time(index))

    def _obstacle(self, rejection: Rejection) -> str:
        topic = rejection.source.topic
        if rejection.cut_from is not None:
            return "it was cut to fit the rejected topic"
        if rejection.is_partly_counted:
            return "some of its events were counted, and would count twice"
        if topic not in self._events:
            return f"topic {topic} is not in kafka.topics.events"
        if record_bytes(rejection.key, rejection.value, rejection.headers) > self._limits.room(topic):
            return f"it is larger than max.message.bytes of topic {topic}"
        if rejection.key is None and "compact" in self._policies.get(topic, ""):
            return f"it has no key, and topic {topic} is compacted"
        age = 0 if rejection.time is None or rejection.time < 0 else time.time() * 1000 - rejection.time
        if topic in self._oldest_allowed and age > int(self._oldest_allowed[topic]):
            return f"it is older than message.timestamp.before.max.ms of topic {topic}"
        return ""

    def _cannot_send(self, position: str, reason: str) -> None:
        self.report.unsendable[reason] += 1
        if self.report.unsendable.total() <= _NAMED_RECORDS:
            log.warning("%s cannot be sent: %s", position, reason)

    def _topic_id(self, rejection: Rejection) -> str:
        return rejection.topic_id or self._events[rejection.source.topic].id

    def _partition_for(self, rejection: Rejection) -> int:
        kafka, size = self._settings.kafka, self._events[rejection.source.topic].size
        if rejection.key and kafka.sharding == "by_key" and kafka.check_partitions:
            # Any other would reject it. That is where it came from, unless it was misplaced or the topic has grown.
            return partition_of(rejection.key, size)
        return rejection.source.number % size

    def _commit(self, writer: Writer, lot: list[Rejection]) -> None:
        sent = Ledger()
        try:
            writer.begin()
            for each in lot:
                writer.send(each.source.topic, self._partition_for(each), each.key, each.value, each.headers, each.time)
                sent.add(each, self._topic_id(each))
            for entry in sent.entries():
                write_entry(writer, self._state, entry)
            writer.commit()
        except StreamerError:
            with suppress(StreamerError):
                writer.abort()
            raise

    def _count(self, lot: list[Rejection]) -> None:
        self.report.sent.update(each.cause for each in lot)
        self.report.without_headers += sum(1 for each in lot if not each.group)
        for topic in {each.source.topic for each in lot}:
            if self._time_types.get(topic) == "LogAppendTime":
                warning = f"topic {topic} has LogAppendTime, so an event that has no ts of its own counts as of now"
                self._limits.warn_once(topic, "time", warning)
