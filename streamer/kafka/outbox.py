"""What a task has produced since its last commit, and the pending updates that it still owes."""

import logging
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.messages import BoardGone, BucketUpdate, DriftAlert, Message, encode
from streamer.engine.update.top import fitted, top_of
from streamer.errors import BadEventError
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.clients.interface import Headers, Records, Writer, record_bytes
from streamer.kafka.rejected import Rejection
from streamer.kafka.topics import ServiceTopics, partition_of
from streamer.output.rejections import limit_of
from streamer.text import quoted

log = logging.getLogger(__name__)

_FULL_BYTES = 16 << 20
_RECORD_OVERHEAD = 500
_UNLISTED_ITEM_BYTES = 200
_LOGGED_PER_MINUTE = 100

_LONGEST_TURN = 0.25
# Seconds of consuming for each second of pending updates, while there is a backlog.
_REST_WHEN_BEHIND = 19


@dataclass
class Outbox:
    settings: Settings
    topics: ServiceTopics
    rejected_needs_key: bool = False
    messages: list[Message] = field(default_factory=list)
    """Whole, whatever was cut from their records."""
    accepted: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    over_limits: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)
    _records: list[tuple[str, int, bytes | None, bytes | None, Headers]] = field(default_factory=list)
    _bytes: int = 0

    @property
    def has_records(self) -> bool:
        return bool(self._records)

    @property
    def is_full(self) -> bool:
        return self._bytes > _FULL_BYTES

    def publish(self, messages: Iterable[Message]) -> None:
        for message in messages:
            topic = self.topics.alerts if isinstance(message, DriftAlert) else self.topics.updates
            key = message.board.encode()
            self._add(topic.name, partition_of(key, topic.size), key, self._encoded(message, topic.name), [])
            self.messages.append(message)

    def reject(self, records: Records, index: int, error: BadEventError, *, partly_counted: bool = False) -> None:
        source, offset, value = records.partition, records.offset(index), records.values[index] or b""
        if value.startswith(b"\0") and not self.settings.kafka.schema_registry.url:
            error = BadEventError(error.cause, f"{error}; if it is Avro or Protobuf, set kafka.schema_registry.url")
        self.rejected[error.cause] += 1
        if limit := limit_of(error):
            self.over_limits[limit] += 1
        _rejection_log.write(source.topic, source.number, offset, error)
        rejection = Rejection(
            source=source,
            offset=offset,
            cause=error.cause,
            detail=str(error),
            key=records.key(index),
            value=value,
            headers=records.headers(index),
            time=records.time(index),
            group=self.settings.kafka.group_id,
            topic_id=self.topics.event_ids[source.topic],
            is_partly_counted=partly_counted,
        )
        topic = self.topics.rejected
        record = rejection.as_record(self.topics.limits.room(topic.name), needs_key=self.rejected_needs_key)
        self._add(topic.name, source.number % topic.size, *record)

    def send(self, writer: Writer) -> None:
        for record in self._records:
            writer.send(*record)

    def _encoded(self, message: Message, topic: str) -> bytes:
        limits, most = self.topics.limits, self.settings.kafka.top_items
        room = limits.room(topic) - len(message.board.encode())
        top = top_of(message, most) if isinstance(message, BucketUpdate) else message
        value, cause = encode(top), f"kafka.top_items is {most:,}"
        if len(value) > room:
            top = fitted(top, room)
            value, cause = encode(top), f"topic {topic} has no room for more; see its max.message.bytes"
        if not isinstance(top, BoardGone) and (cut := top.truncated):
            self._bytes += _UNLISTED_ITEM_BYTES * (cut.total - cut.listed)
            limits.warn_once(
                topic,
                cause,
                f"a message of board {quoted(message.board)} lists the first {cut.listed:,} of {cut.total:,} items, "
                f"since {cause}. Such messages have the field `truncated`, and /api/update has the whole list",
            )
        return value

    def _add(self, topic: str, partition: int, key: bytes | None, value: bytes, headers: Headers) -> None:
        limits = self.topics.limits
        size = record_bytes(key, value, headers)
        if size > limits.room(topic):
            warning = f"topic {topic} is too small even for a record that is cut short, so such records are left out"
            limits.warn_once(topic, "left out", f"{warning}; raise its max.message.bytes")
            return
        self._records.append((topic, partition, key, value, headers))
        self._bytes += size + _RECORD_OVERHEAD


def rejected_needs_key(cluster: Cluster, topics: ServiceTopics) -> bool:
    """A compacted topic refuses a record that has no key."""
    name = topics.rejected.name
    policy = cluster.topic_config([name], "cleanup.policy").get(name)
    if policy and "compact" in policy:
        topics.limits.warn_once(
            name,
            "compacted",
            f"topic {name} is compacted, so Kafka keeps only the last rejected record of each key, "
            "and redrive cannot bring back the others; set its cleanup.policy to delete",
        )
    return policy is None or "compact" in policy


class _RejectionLog:
    def __init__(self) -> None:
        self._minute, self._written = 0, 0

    def write(self, topic: str, partition: int, offset: int, error: BadEventError) -> None:
        if (minute := int(time.monotonic() // 60)) != self._minute:
            self._minute, self._written = minute, 0
        self._written += 1
        if self._written <= _LOGGED_PER_MINUTE:
            log.warning("%s partition %d offset %d: rejected: %s", topic, partition, offset, error)
        if self._written == _LOGGED_PER_MINUTE:
            log.warning("no more rejections are logged this minute; the rejected topic has them all")


_rejection_log = _RejectionLog()


class PendingUpdates:
    def __init__(self, boards: Mapping[str, Board], announced: dict[str, int], delay: float) -> None:
        self._boards, self._delay = boards, delay
        self.announced = announced
        """For each board, the events covered by its last pending update."""
        self._due: dict[str, tuple[float, int]] = {}
        self._rest_until = 0.0
        self.notice(boards)

    def __len__(self) -> int:
        return len(self._due)

    def notice(self, names: Iterable[str]) -> None:
        """The wait runs from a board's first uncovered event, so a steady trickle cannot put it off."""
        due = time.monotonic() + self._delay
        for name in names:
            board = self._boards[name]
            if name in self._due and self._due[name][1] != board.published.at:
                del self._due[name]
            if board.events > max(board.published.at, self.announced.get(name, 0)):
                self._due.setdefault(name, (due, board.published.at))

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            self._due.pop(name, None)
            self.announced.pop(name, None)

    def updates(self, *, behind: bool = False, early: bool = False) -> Iterator[BucketUpdate]:
        """Those that are due, for one short turn. `early` takes those that are not yet due as well."""
        started = time.monotonic()
        if behind and started < self._rest_until:
            return
        while self._due and time.monotonic() - started < _LONGEST_TURN:
            name, (due, _) = next(iter(self._due.items()))
            if due > started and not early:
                break
            del self._due[name]
            self.announced[name] = self._boards[name].events
            yield self._boards[name].update("pending")
            self._rest_until = time.monotonic() + (time.monotonic() - started) * _REST_WHEN_BEHIND
