"""The ledger of `streamer redrive`, in the state topic: which rejected records must never be sent again.

A record that has been sent again is replaced by its copy. So a task that reads the events topic anew, after a reset,
passes over the original. The ledger therefore outlasts resets, and is shared by the groups of a state topic.
"""

import uuid
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterable

import msgspec

from streamer.errors import CheckpointError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import Client, Partition, Records, Writer
from streamer.kafka.rejected import Rejection
from streamer.kafka.state.records import latest_values

# No group has an empty name, so no task takes these keys for its own.
_KEY_PREFIX = b'["","redrive",'


class Offsets:
    """A set of offsets, kept as ranges, since a wrong setting rejects millions in a row."""

    def __init__(self) -> None:
        self._starts: list[int] = []
        self._stops: list[int] = []

    def __contains__(self, offset: int) -> bool:
        at = bisect_right(self._starts, offset)
        return at > 0 and offset < self._stops[at - 1]

    @property
    def end(self) -> int:
        return self._stops[-1] if self._stops else 0

    def ranges(self) -> list[tuple[int, int]]:
        return list(zip(self._starts, self._stops, strict=True))

    def add(self, start: int, stop: int) -> None:
        # The ranges from `first` to `last` overlap the new one, or touch it.
        first, last = bisect_right(self._stops, start - 1), bisect_right(self._starts, stop)
        self._starts[first:last] = [min([start, *self._starts[first:last]])]
        self._stops[first:last] = [max([stop, *self._stops[first:last]])]


class Sent(msgspec.Struct, tag="sent"):
    """Originals whose copies were written in the same transaction as this entry."""

    topic: str
    topic_id: str
    partition: int
    ranges: list[tuple[int, int]]


class Superseded(msgspec.Struct, tag="superseded"):
    """A reset. What the group had rejected until then, it has since counted, rejected anew or been told to ignore."""

    group: str
    rejected_id: str
    rejected_ends: list[int]
    """For each partition of the rejected topic, its end at the reset."""
    starts: list[tuple[str, int, int]]
    """Topic, partition and offset. Earlier events were not read again, so their rejections stand."""


Entry = Sent | Superseded


def ledger_partition(state: Topic) -> Partition:
    return Partition(state.name, 0)


def write_entry(writer: Writer, state: Topic, entry: Entry) -> None:
    key = _KEY_PREFIX + b'"%s"]' % uuid.uuid4().hex.encode()
    writer.send(*ledger_partition(state), key, msgspec.json.encode(entry), [])


def ledger_records(
    client: Client, cluster: Cluster, state: Topic, meanwhile: Callable[[], None] = lambda: None, end: int = 0
) -> dict[bytes, bytes]:
    return latest_values(client, cluster, ledger_partition(state), _KEY_PREFIX, meanwhile, end)


class Ledger:
    def __init__(self, entries: Iterable[Entry] = ()) -> None:
        self._sent: dict[Partition, dict[str, Offsets]] = defaultdict(lambda: defaultdict(Offsets))
        """By partition, and then by the topic's id."""
        self._resets: list[tuple[Superseded, dict[Partition, int]]] = []
        for entry in entries:
            if isinstance(entry, Sent):
                for start, stop in entry.ranges:
                    self._sent[Partition(entry.topic, entry.partition)][entry.topic_id].add(start, stop)
            else:
                starts = {Partition(topic, number): offset for topic, number, offset in entry.starts}
                self._resets.append((entry, starts))

    @staticmethod
    def read(
        client: Client, cluster: Cluster, state: Topic, meanwhile: Callable[[], None] = lambda: None, end: int = 0
    ) -> "Ledger":
        values = ledger_records(client, cluster, state, meanwhile, end).values()
        try:
            return Ledger(map(msgspec.json.Decoder(Entry).decode, values))
        except (msgspec.DecodeError, UnicodeError):
            raise CheckpointError(
                f"the ledger of redrive in topic {state.name} is damaged, or from a newer release"
            ) from None

    def add(self, rejection: Rejection, topic_id: str) -> None:
        self._sent[rejection.source][topic_id].add(rejection.offset, rejection.offset + 1)

    def entries(self) -> list[Sent]:
        return [
            Sent(partition.topic, topic_id, partition.number, offsets.ranges())
            for partition, by_id in self._sent.items()
            for topic_id, offsets in by_id.items()
        ]

    def has_sent(self, rejection: Rejection) -> bool:
        """One that does not say which topic of that name it came from may be of any."""
        by_id = self._sent.get(rejection.source, {})
        return any(rejection.offset in offsets for known, offsets in by_id.items() if rejection.topic_id in ("", known))

    def is_superseded(self, rejection: Rejection, group: str, rejected: Topic, partition: int, offset: int) -> bool:
        """`partition` and `offset` are where it is in the rejected topic."""
        for reset, starts in self._resets:
            if (reset.group, reset.rejected_id) != (group, rejected.id) or partition >= len(reset.rejected_ends):
                continue
            if offset < reset.rejected_ends[partition] and rejection.offset >= starts.get(rejection.source, 0):
                return True
        return False

    def has_reset(self, group: str) -> bool:
        return any(reset.group == group for reset, _ in self._resets)

    def originals(self, partition: Partition, topic_id: str) -> Offsets:
        return self._sent[partition][topic_id]


def pass_over(records: Records, originals: Offsets) -> None:
    """Turns those that have been sent again into tombstones."""
    if records.values and records.offset(0) < originals.end:
        for index in range(len(records.values)):
            if records.offset(index) in originals:
                records.values[index] = None
