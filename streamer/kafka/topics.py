"""Making sure that the service's topics exist and suit it, and which partition a key goes to."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from kafka.partitioner import murmur2

from streamer.config.kafka import KafkaSettings
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import MAX_MESSAGE_BYTES, Partition, RetriableKafkaError
from streamer.kafka.size_limits import SizeLimits

log = logging.getLogger(__name__)

Wanted = Mapping[str, Sequence[int]]
"""Topic configs that the service can do without, each with its values from the best to the worst."""

# Confluent Cloud and MSK Serverless allow 8 MiB.
_ROOMY: Wanted = {"max.message.bytes": [MAX_MESSAGE_BYTES, 8 << 20, 2 << 20]}
_COMPACTED = {"cleanup.policy": "compact"}
# Compaction never touches the newest segment, so small segments keep the topic small and recovery quick.
_SOON_COMPACTED: Wanted = {"segment.bytes": [64 << 20], "segment.ms": [3_600_000], "delete.retention.ms": [3_600_000]}

COMPACTION_WARNING = (
    "topic %s is compacted, so Kafka deletes all but the last event of each key, and those that go "
    "before they are read are never counted; set its cleanup.policy to delete"
)


class MissingTopicError(RetriableKafkaError):
    pass


@dataclass(frozen=True)
class EventsTopics:
    events: tuple[Topic, ...]

    @property
    def event_partitions(self) -> list[Partition]:
        return [partition for topic in self.events for partition in topic.partitions]

    @property
    def event_ids(self) -> dict[str, str]:
        return {topic.name: topic.id for topic in self.events}


@dataclass(frozen=True)
class ServiceTopics(EventsTopics):
    updates: Topic
    alerts: Topic
    rejected: Topic
    state: Topic
    limits: SizeLimits


def task_count(settings: KafkaSettings, events: Sequence[Topic]) -> int:
    if settings.sharding != "by_key":
        return 1
    if len({topic.size for topic in events}) > 1:
        sizes = ", ".join(f"{topic.name} has {topic.size}" for topic in events)
        raise StreamerError(
            f"with kafka.sharding=by_key the events topics need the same number of partitions, but {sizes}; "
            "a board would be split between tasks"
        )
    return events[0].size


def task_partitions(settings: KafkaSettings, topics: EventsTopics, number: int) -> list[Partition]:
    return [each for each in topics.event_partitions if settings.sharding != "by_key" or each.number == number]


def ensure_topic(
    cluster: Cluster,
    settings: KafkaSettings,
    name: str,
    partitions: int | None = None,
    needed: Mapping[str, str] = {},
    wanted: Mapping[str, Sequence[int]] = {},
) -> Topic:
    if topic := cluster.topic(name):
        return topic
    partitions, needed = partitions or settings.new_topics.partitions, _with_replicas(settings, needed)
    best = {key: str(values[0]) for key, values in wanted.items()}
    refusal = cluster.create_topic(name, partitions, {**needed, **best})
    if refusal and wanted:
        reason, allowed = refusal, _allowed(cluster, name, partitions, needed, wanted)
        if not (refusal := cluster.create_topic(name, partitions, {**needed, **allowed})):
            changed = [key for key in best if allowed.get(key) != best[key]]
            instead = ", ".join(f"{key}={allowed[key]}" if key in allowed else f"the default {key}" for key in changed)
            log.warning("Kafka refused our settings for topic %s (%s), so it has %s", name, reason, instead)
    if refusal:
        raise _cannot_create(name, needed, refusal)
    log.info("created topic %s", name)
    for _ in range(50):
        if topic := cluster.topic(name):
            return topic
        time.sleep(0.1)
    raise RetriableKafkaError(f"topic {name} was created, but is not visible yet")


def _with_replicas(settings: KafkaSettings, configs: Mapping[str, str]) -> Mapping[str, str]:
    in_sync = settings.new_topics.min_insync_replicas
    return {**configs, "min.insync.replicas": str(in_sync)} if in_sync else configs


def _cannot_create(name: str, needed: Mapping[str, str], refusal: str) -> StreamerError:
    how = "".join(f" with {key}={value}" for key, value in needed.items())
    return StreamerError(f"topic {name} does not exist and Kafka would not create it ({refusal}); create it{how}")


def _allowed(
    cluster: Cluster, name: str, partitions: int | None, needed: Mapping[str, str], wanted: Wanted
) -> dict[str, str]:
    """Managed clusters each refuse other configs."""
    allowed = {}
    for key, values in wanted.items():
        for value in map(str, values):
            if not cluster.create_topic(name, partitions, {**needed, key: value}, validate_only=True):
                allowed[key] = value
                break
    return allowed


def check_own_topics(cluster: Cluster, settings: KafkaSettings, tasks: int) -> list[str]:
    """Raises what `ensure_service_topics` would, and creates nothing. Returns the topics that it would create."""
    state = settings.topics.state
    names = dict.fromkeys([*_output_names(settings), state])
    found = cluster.topics(names)
    missing = [name for name in names if name not in found]
    for name in missing:
        partitions = tasks if name == state else settings.new_topics.partitions
        needed = _with_replicas(settings, _COMPACTED if name == state else {})
        refusal = cluster.create_topic(name, partitions, needed, validate_only=True)
        if refusal:
            raise _cannot_create(name, needed, refusal)
    if state in found:
        _check_compacted(state, cluster.topic_config([state], "cleanup.policy").get(state))
        _size_limits(cluster, settings, outputs=()).check_room_for_state()
        if missing and cluster.group().members:
            raise MissingTopicError(
                f"topic {missing[0]} does not exist, although group {settings.group_id} is running; "
                "check kafka.topics, or else create it or stop every instance"
            )
    return missing


def ensure_service_topics(cluster: Cluster, settings: KafkaSettings, events: Sequence[Topic]) -> ServiceTopics:
    tasks, outputs = task_count(settings, events), _output_names(settings)
    updates, alerts, rejected = (ensure_topic(cluster, settings, name, wanted=_ROOMY) for name in outputs)
    state = ensure_topic(cluster, settings, settings.topics.state, tasks, _COMPACTED, _SOON_COMPACTED)
    policy = cluster.topic_config([state.name], "cleanup.policy").get(state.name)
    _check_compacted(state.name, policy)
    if policy is None:
        log.warning(
            "cannot tell whether topic %s is compacted, and if it is not, retention will delete the state; "
            "grant DescribeConfigs on it",
            state.name,
        )
    return ServiceTopics(tuple(events), updates, alerts, rejected, state, _size_limits(cluster, settings, outputs))


def _output_names(settings: KafkaSettings) -> list[str]:
    return [settings.topics.updates, settings.topics.alerts, settings.topics.rejected]


def _check_compacted(state: str, policy: str | None) -> None:
    if policy not in (None, "compact"):
        raise StreamerError(
            f"topic {state} has cleanup.policy={policy}, so retention would delete the state; set it to compact"
        )


def _size_limits(cluster: Cluster, settings: KafkaSettings, outputs: Sequence[str]) -> SizeLimits:
    request_bytes = int(settings.properties.get("max.request.size") or 0)
    return SizeLimits(cluster, outputs, settings.topics.state, request_bytes)


def events_topics(cluster: Cluster, settings: KafkaSettings) -> tuple[Topic, ...]:
    return _existing_events(settings.topics.all_events, cluster.topics(settings.topics.all_events))


def _existing_events(names: Sequence[str], found: Mapping[str, Topic]) -> tuple[Topic, ...]:
    for name in names:
        if name not in found:
            raise MissingTopicError(f"topic {name} does not exist; create it, or send it events with streamer produce")
    return tuple(found[name] for name in names)


def present_events_topics(cluster: Cluster, topics: ServiceTopics) -> tuple[Topic, ...]:
    """As they are now. It raises if any topic is gone, or if one that the service writes has been replaced."""
    outputs = topics.updates, topics.alerts, topics.rejected, topics.state
    found = cluster.topics(topic.name for topic in (*topics.events, *outputs))
    events = _existing_events([topic.name for topic in topics.events], found)
    # A producer only times out on a deleted topic, and would add to a new state topic as if it held the rest.
    for known in outputs:
        if known.name not in found:
            raise MissingTopicError(f"topic {known.name} no longer exists, and only a restart creates it")
        if found[known.name].id != known.id:
            raise StreamerError(f"topic {known.name} was deleted and created again; restart the service")
    return events


def check_unchanged(cluster: Cluster, topics: ServiceTopics) -> None:
    if present_events_topics(cluster, topics) != topics.events:
        # The monitor will see it too, and every task then starts anew.
        raise RetriableKafkaError("an events topic has changed")


@lru_cache(maxsize=1 << 17)
def partition_of(key: bytes, partitions: int) -> int:
    return 0 if partitions == 1 else int(murmur2(key) & 0x7FFFFFFF) % partitions
