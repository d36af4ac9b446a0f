"""The latest records of the events topics, decoded as a task would decode them."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from streamer.config.settings import Settings
from streamer.engine.events import Event
from streamer.errors import BadEventError
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.clients.interface import Client, Records
from streamer.kafka.clients.reader import read_between
from streamer.kafka.deserializer import DecodedRecords, Deserializer
from streamer.kafka.registry.client import SchemaRegistry
from streamer.kafka.registry.transcoder import Transcoder, schema_ids
from streamer.kafka.topics import EventsTopics
from streamer.text import counted

# Offsets, of which transaction markers take some.
_IN_ALL, _LEAST_PER_PARTITION = 200, 10


class Example(NamedTuple):
    position: str
    value: bytes
    events: list[Event]


@dataclass
class Sample:
    accepted: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    """By cause."""
    example: Example | None = None
    """One that was accepted."""
    first_errors: dict[str, str] = field(default_factory=dict)
    """For each cause, a record's position and what is wrong with it."""
    needs_registry: bool = False

    @property
    def size(self) -> int:
        return self.accepted + self.rejected.total()

    @property
    def is_all_rejected(self) -> bool:
        return bool(self.rejected) and self.accepted == 0

    def describe_rejections(self) -> str:
        cause, _ = self.rejected.most_common(1)[0]
        return (
            f"these settings reject {self.rejected.total():,} of the latest {counted(self.size, 'record')}; "
            f"the main cause is '{cause}', as at {self.first_errors[cause]}"
        )

    def add(self, found: DecodedRecords) -> None:
        records, decoded = found.records, found.decoded
        faults: dict[int, BadEventError] = dict(decoded.faults)
        for index, error in faults.items():
            self.rejected[error.cause] += 1
            self.first_errors.setdefault(error.cause, f"{_position(records, index)}: {error}")
        sources = decoded.indices.tolist()
        accepted = set(sources) - faults.keys()
        self.accepted += len(accepted)
        if accepted:
            last = max(accepted)
            events = [event for source, event in zip(sources, decoded.batch, strict=True) if source == last]
            self.example = Example(_position(records, last), records.values[last] or b"", events)


def sample_events(
    settings: Settings,
    client: Client,
    cluster: Cluster,
    topics: EventsTopics,
    registry: SchemaRegistry | None,
    meanwhile: Callable[[], None],
) -> Sample:
    """Raises `RetriableKafkaError` if the registry gives no answer about their schemas."""
    deserializer, sample = Deserializer(settings, topics.events[0].size), Sample()
    for records in _latest_records(client, cluster, topics, meanwhile):
        ids = schema_ids(records)
        if ids:
            sample.needs_registry = True
        if registry:
            transcoder = Transcoder(registry, deserializer, settings.limits.record_size)
            sample.add(transcoder.transcode(records, registry.fetch(ids)))
        else:
            sample.add(deserializer.deserialize(records))
    return sample


def _latest_records(
    client: Client, cluster: Cluster, topics: EventsTopics, meanwhile: Callable[[], None]
) -> Iterator[Records]:
    partitions = set(topics.event_partitions) - cluster.leaderless(topics.event_partitions)
    firsts, ends = cluster.first_offsets(partitions), cluster.end_offsets(partitions, stable=True)
    filled = [each for each in partitions if firsts[each] < ends[each]]
    share = max(_IN_ALL // max(len(filled), 1), _LEAST_PER_PARTITION)
    starts = {each: max(firsts[each], ends[each] - share) for each in filled}
    return (records for records in read_between(client, starts, ends, meanwhile) if records.values)


def _position(records: Records, index: int) -> str:
    return f"{records.partition.topic}:{records.partition.number}:{records.offset(index)}"
