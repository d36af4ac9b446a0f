"""How long a record each of the service's topics takes, by its own account and by experience."""

import logging
from collections.abc import Collection, Iterable

from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.clients.interface import BATCH_BYTES, MAX_MESSAGE_BYTES, TooLargeError

log = logging.getLogger(__name__)

_BROKER_DEFAULT = 1_048_588
# The limit is on a batch, which adds its own header and one for each record.
_FRAMING, _REQUEST_FRAMING = 128, 1024
_PART_BYTES, _LEAST_FOR_STATE = 500_000, 8192


class SizeLimits:
    """Shared by the tasks and their successors."""

    def __init__(self, cluster: Cluster, outputs: Iterable[str], state: str, request_bytes: int = 0) -> None:
        self._cluster, self._state = cluster, state
        self._most = min(request_bytes - _REQUEST_FRAMING, MAX_MESSAGE_BYTES) if request_bytes else MAX_MESSAGE_BYTES
        self._configured = self._read({*outputs, state})
        self._believed = dict(self._configured)
        self._warned: set[tuple[str, str]] = set()

    def room(self, topic: str) -> int:
        """For a record's key, value and headers."""
        return self._believed[topic] - _FRAMING

    @property
    def batch_bytes(self) -> int:
        """Small records are refused too, if a producer puts too many into one batch."""
        return max(min(BATCH_BYTES, *map(self.room, self._believed)), 1)

    @property
    def part_bytes(self) -> int:
        """For a part of the state. Half is left for its key."""
        self.check_room_for_state()
        return min(_PART_BYTES, self._believed[self._state] // 2)

    def check_room_for_state(self) -> None:
        limit = self._believed[self._state]
        if limit < _LEAST_FOR_STATE:
            raise StreamerError(f"topic {self._state} takes only {limit:,} bytes; raise its max.message.bytes")

    def notice_raised(self) -> None:
        """A lowered limit is left to `refused`, since producers must be made anew for it."""
        for topic, limit in self._read(self._configured).items():
            if limit > self._configured[topic]:
                self._configured[topic] = self._believed[topic] = limit

    def refused(self, error: TooLargeError) -> None:
        self._configured = self._read(self._configured)
        # A client may fail a whole transaction with one error, and so name a topic that refused nothing.
        lowered = {topic: limit for topic, limit in self._configured.items() if limit < self._believed[topic]}
        if not lowered:
            # The topic takes less than it says, as behind a proxy. It may have been a batch that was refused.
            lowered[error.topic] = min(max(error.size, self.batch_bytes), self._believed[error.topic]) // 2
        for topic, limit in lowered.items():
            self._believed[topic] = limit
            log.warning("keeping to %s bytes a message on topic %s from now on", f"{limit:,}", topic)

    def warn_once(self, topic: str, cause: str, warning: str) -> None:
        if (topic, cause) not in self._warned:
            self._warned.add((topic, cause))
            log.warning("%s", warning)

    def _read(self, topics: Collection[str]) -> dict[str, int]:
        limits = self._cluster.topic_config(topics, "max.message.bytes")
        return {topic: min(int(limits.get(topic) or _BROKER_DEFAULT), self._most) for topic in topics}
