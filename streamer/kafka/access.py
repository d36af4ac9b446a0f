"""Whether Kafka would let the service do its work, found out by asking and not by trying."""

from collections.abc import Collection

from streamer.config.kafka import KafkaSettings
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.clients.interface import refused
from streamer.kafka.task_writer import transactional_id


def check_access(cluster: Cluster, settings: KafkaSettings, tasks: int) -> None:
    """A topic or a group that does not exist yet cannot be asked about."""
    topics = settings.topics
    needed = {name: ["Read"] for name in topics.all_events}
    needed |= {name: ["Write"] for name in (topics.updates, topics.alerts, topics.rejected)}
    needed[topics.state] = ["Read", "Write"]
    missing = []
    for name, allowed in cluster.topic_operations(needed).items():
        missing += [f"{each} on topic {name}" for each in needed[name] if _is_denied(each, allowed)]
    if _is_denied("Read", cluster.group_operations()):
        missing.append(f"Read on group {settings.group_id}")
    ids = [transactional_id(settings, number) for number in range(tasks)]
    if settings.exactly_once and not cluster.allows_transactional_ids(ids):
        missing.append(f"Write on the transactional ids that start with {settings.group_id}-")
    if missing:
        raise refused(f"it does not grant {', '.join(sorted(missing))}")


def _is_denied(operation: str, allowed: Collection[str]) -> bool:
    # It has just described the resource, so a list without Describe is from a broker that does not tell.
    return "DESCRIBE" in allowed and operation.upper() not in allowed
