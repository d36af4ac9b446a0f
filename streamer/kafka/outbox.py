"""What a task has produced since its last commit."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from streamer.engine.messages import DriftAlert, Message, encode
from streamer.errors import BadEventError
from streamer.kafka.client import Headers, Records, Writer
from streamer.kafka.partitioner import partition_of
from streamer.kafka.topics import Topology

log = logging.getLogger(__name__)

_FULL_BYTES = 16 << 20
_RECORD_OVERHEAD = 500
_ROOM_FOR_HEADERS = 4096
_LOGGED_PER_MINUTE = 100


@dataclass
class Outbox:
    topology: Topology
    messages: list[Message] = field(default_factory=list)
    accepted: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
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
            topic = self.topology.alerts if isinstance(message, DriftAlert) else self.topology.updates
            key = message.board.encode()
            self._add(topic.name, partition_of(key, topic.size), key, encode(message), [])
            self.messages.append(message)

    def reject(self, records: Records, index: int, error: BadEventError) -> None:
        source, key, value = records.partition, records.key(index), records.values[index] or b""
        position = f"{source.topic}:{source.number}:{records.offset(index)}"
        self.rejected[error.cause] += 1
        _rejection_log.write(source.topic, source.number, records.offset(index), error)
        headers = [
            ("streamer.position", position.encode()),
            ("streamer.cause", error.cause.encode()),
            ("streamer.detail", str(error).encode(errors="backslashreplace")[: _ROOM_FOR_HEADERS // 2]),
        ]
        room = max(self.topology.largest_rejected - _ROOM_FOR_HEADERS, 0)
        if len(key or b"") + len(value) > room:
            # Otherwise the record could be neither used nor rejected, and would stop the service for good.
            headers.append(("streamer.cut_from", b"%d" % len(value)))
            key = key and key[: room // 2]
            value = value[: room - len(key or b"")]
        topic = self.topology.rejected
        self._add(topic.name, source.number % topic.size, key, value, headers)

    def send(self, writer: Writer) -> None:
        for record in self._records:
            writer.send(*record)

    def _add(self, topic: str, partition: int, key: bytes | None, value: bytes, headers: Headers) -> None:
        self._records.append((topic, partition, key, value, headers))
        self._bytes += len(key or b"") + len(value) + _RECORD_OVERHEAD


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
