"""The little that the service needs from a Kafka client.

Implementations raise `RetriableKafkaError` for whatever may pass, and `StreamerError` for what will not.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

from streamer.errors import StreamerError

Headers = list[tuple[str, bytes]]

MAX_MESSAGE_BYTES = 16 << 20
BATCH_BYTES = 1 << 18
TRANSACTION_SECONDS = 60
FETCH_WAIT_MS = 100
# Load balancers drop a silent connection without a word: Azure's after 240 seconds.
IDLE_CONNECTION_MS = 180_000
# About what stays in the processor's cache.
POLL_RECORDS = 15_000
MOST_POLL_RECORDS = 200_000
# The lengths of a header's name and value.
_HEADER_FRAMING = 6


class RetriableKafkaError(StreamerError):
    """An outage, a timeout or a takeover. The service starts again from its last commit."""


class OutOfRangeError(RetriableKafkaError):
    """A position is no longer in the log."""


class LeaderlessError(RetriableKafkaError):
    pass


class UnreadableError(RetriableKafkaError):
    """A partition has a damaged batch at the reader's position. The others can still be read."""

    def __init__(self, partition: "Partition", reason: object) -> None:
        super().__init__(f"topic {partition.topic} partition {partition.number} cannot be read ({reason})")
        self.partition = partition


class TooLargeError(RetriableKafkaError):
    def __init__(self, topic: str, size: int) -> None:
        super().__init__(f"topic {topic} refused a message of {size:,} bytes, or its batch; see its max.message.bytes")
        self.topic, self.size = topic, size


def refused(reason: object) -> StreamerError:
    return StreamerError(f"Kafka refused access ({reason}); docs/security.md lists the ACLs needed")


def record_bytes(key: bytes | None, value: bytes | None, headers: Headers) -> int:
    framed_headers = sum(len(name.encode()) + len(text) + _HEADER_FRAMING for name, text in headers)
    return len(key or b"") + len(value or b"") + framed_headers


class Partition(NamedTuple):
    topic: str
    number: int


class Records(ABC):
    """Consecutive records of one partition. Columns other than `values` are read only when asked for."""

    def __init__(self, partition: Partition, values: list[bytes | None], next_offset: int) -> None:
        self.partition = partition
        self.values = values
        self.next_offset = next_offset
        """Past transaction markers too, so it can advance with no records at all."""

    @cached_property
    def size(self) -> int:
        return sum(map(len, filter(None, self.values)))

    @abstractmethod
    def offset(self, index: int) -> int: ...

    @abstractmethod
    def key(self, index: int) -> bytes | None: ...

    @abstractmethod
    def keys(self) -> list[bytes | None]: ...

    @abstractmethod
    def times(self) -> list[int]:
        """Negative where a record has none."""

    @abstractmethod
    def headers(self, index: int) -> Headers:
        """A null value is given as an empty one, since kafka-python could not write it."""

    @abstractmethod
    def has_header(self, index: int, name: str) -> bool: ...

    def time(self, index: int) -> int:
        return self._times[index]

    @cached_property
    def _times(self) -> list[int]:
        return self.times()


class Reader(Protocol):
    """Reads committed records from given positions, outside any group."""

    def poll(self, seconds: float, most: int = POLL_RECORDS) -> list[Records]: ...

    def pause(self, partition: Partition, paused: bool) -> None: ...

    def lag(self, partition: Partition) -> int | None:
        """Offsets not yet returned, as of the last fetch; None before the first."""

    def close(self) -> None: ...


class Writer(Protocol):
    def send(
        self,
        topic: str,
        partition: int,
        key: bytes | None,
        value: bytes | None,
        headers: Headers,
        time: int | None = None,
    ) -> None:
        """Without a `time`, or with a negative one, the record has the present."""

    def flush(self) -> None:
        """Wait for everything sent, and raise if any of it failed."""

    def begin(self) -> None: ...

    def commit(self) -> None: ...

    def abort(self) -> None: ...

    def last_offset(self, partition: Partition) -> int:
        """Of the last record that a transaction has flushed there."""

    def close(self) -> None: ...


class Member(Protocol):
    """A place in the consumer group, held only to learn which partitions are this instance's."""

    def poll(self, seconds: float) -> None: ...

    def commit(self, offsets: Mapping[Partition, int], metadata: str) -> None: ...

    def close(self) -> None: ...


Assignment = Sequence[int] | Literal["rebalancing", "lost"]
"""The partitions now held of the first events topic, or why that is not known. A lost member is out of the group."""
OnAssignment = Callable[[Assignment], None]


class Client(Protocol):
    name: str

    def reader(self, positions: Mapping[Partition, int]) -> Reader: ...

    def writer(
        self, transactional_id: str | None = None, batch_bytes: int = BATCH_BYTES, patience: float = 0
    ) -> Writer:
        """With an id, this fences every earlier writer that had it, and aborts its open transaction.

        None of its time limits is under `patience` seconds, since a quota can silence a broker for long.
        """

    def member(self, client_id: str, on_assignment: OnAssignment) -> Member: ...
