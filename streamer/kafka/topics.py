"""Making sure that the service's topics exist and suit it, and which partition a key goes to."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from kafka.partitioner import murmur2

from streamer.config.settings import KafkaSettings
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import MAX_MESSAGE_BYTES, RetriableKafkaError
from streamer.kafka.size_limits import SizeLimits

log = logging.getLogger(__name__)

_ROOMY = {"max.message.bytes": str(MAX_MESSAGE_BYTES)}
_COMPACTED = {"cleanup.policy": "compact"}
# Compaction never touches the newest segment, so small segments keep the topic small and recovery quick.
_SOON_COMPACTED = {"segment.bytes": str(64 << 20), "segment.ms": "3600000", "delete.retention.ms": "3600000"}


@dataclass(frozen=True)
class ServiceTopics:
    events: Topic
    updates: Topic
    alerts: Topic
    rejected: Topic
    state: Topic
    limits: SizeLimits


def ensure_topic(
    cluster: Cluster,
    name: str,
    partitions: int | None = None,
    needed: Mapping[str, str] = {},
    wanted: Mapping[str, str] = {},
) -> Topic:
    """Managed clusters refuse some configs, so `wanted` ones are dropped on a second try."""
    if topic := cluster.topic(name):
        return topic
    refusal = cluster.create_topic(name, partitions, {**needed, **wanted})
    if refusal and wanted:
        refusal = cluster.create_topic(name, partitions, needed)
    if refusal:
        how = "".join(f" with {key}={value}" for key, value in needed.items())
        raise StreamerError(f"topic {name} does not exist and Kafka would not create it ({refusal}); create it{how}")
    log.info("created topic %s", name)
    if topic := cluster.topic(name):
        return topic
    raise RetriableKafkaError(f"topic {name} was created, but is not visible yet")


def ensure_outputs(cluster: Cluster, settings: KafkaSettings) -> list[Topic]:
    names = settings.topics
    return [ensure_topic(cluster, name, wanted=_ROOMY) for name in (names.updates, names.alerts, names.rejected)]


def ensure_service_topics(cluster: Cluster, settings: KafkaSettings, events: Topic) -> ServiceTopics:
    updates, alerts, rejected = ensure_outputs(cluster, settings)
    tasks = events.size if settings.sharding == "by_key" else 1
    state = ensure_topic(cluster, settings.topics.state, tasks, _COMPACTED, _SOON_COMPACTED)
    policy = cluster.topic_configs(state.name).get("cleanup.policy", "compact")
    if policy != "compact":
        raise StreamerError(
            f"topic {state.name} has cleanup.policy={policy}, so retention would delete the state; set it to compact"
        )
    limits = SizeLimits(cluster, (updates.name, alerts.name, rejected.name), state.name)
    return ServiceTopics(events, updates, alerts, rejected, state, limits)


def check_outputs(cluster: Cluster, topics: ServiceTopics) -> None:
    """A producer only times out on a deleted topic, and would add to a new state topic as if it held the rest."""
    for known in (topics.updates, topics.alerts, topics.rejected, topics.state):
        found = cluster.topic(known.name)
        if found is None:
            raise RetriableKafkaError(f"topic {known.name} no longer exists, and only a restart creates it")
        if found.id != known.id:
            raise StreamerError(f"topic {known.name} was deleted and created again; restart the service")


@lru_cache(maxsize=1 << 17)
def partition_of(key: bytes, partitions: int) -> int:
    return 0 if partitions == 1 else int(murmur2(key) & 0x7FFFFFFF) % partitions
