"""Telling a first start from a mistyped topic, when the state topic holds nothing for these settings.

Kafka drops a group's offsets a week after its last member has left. The state outlasts them, so it is looked for.
"""

import difflib
import logging
from contextlib import suppress

from streamer.config.kafka import KafkaSettings, Topics
from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import Client, RetriableKafkaError
from streamer.kafka.clients.reader import read_between
from streamer.kafka.state.offsets import RESET_ADVICE, has_run
from streamer.kafka.state.records import key_prefix

log = logging.getLogger(__name__)

_SIMILAR_NAMES = 10


def check_first_start(settings: Settings, client: Client, cluster: Cluster) -> None:
    _check_other_events(settings.kafka, cluster)
    _check_other_state(settings, client, cluster)


def _check_other_events(kafka: KafkaSettings, cluster: Cluster) -> None:
    unlisted = cluster.committed(unlisted=True)
    earlier = sorted({each.topic for each in unlisted if has_run(unlisted, [each])})
    if not earlier:
        return
    group = cluster.group()
    if group.members and not group.is_stable:
        raise RetriableKafkaError(f"group {kafka.group_id} is rebalancing")
    difference = f"topic {', '.join(earlier)}, and has no state for topic {kafka.topics.first_events}"
    if any(each.topic in earlier for assigned in group.members.values() for each in assigned):
        raise StreamerError(
            f"group {kafka.group_id} is reading {difference}. Check kafka.topics.events. "
            "To start afresh on that topic, stop every instance first, or use another kafka.group_id"
        )
    log.warning("group %s has read %s, so it starts afresh; check kafka.topics.events", kafka.group_id, difference)


def _check_other_state(settings: Settings, client: Client, cluster: Cluster) -> None:
    kafka, name = settings.kafka, settings.kafka.topics.state
    has_offsets, updates = bool(cluster.committed()), cluster.topic(kafka.topics.updates)
    # In this order: whoever wrote an update has by then written state too.
    has_updates = updates is not None and any(cluster.end_offsets(updates.partitions, stable=True).values())
    own = cluster.topic(name)
    if not (has_offsets or has_updates):
        return
    # A reset leaves offsets and a state topic, and so says that this one is meant.
    if own and (has_offsets or _holds_state(settings, client, cluster, own)):
        return
    names = set(cluster.topic_names()) - {name}
    similar = {*difflib.get_close_matches(name, names, _SIMILAR_NAMES), *names.intersection([Topics().state])}
    policies = cluster.topic_config(similar, "cleanup.policy") if similar else {}
    for topic in cluster.topics(each for each, policy in policies.items() if policy == "compact").values():
        found = False
        # It may be someone else's, and closed to us.
        with suppress(StreamerError):
            found = _holds_state(settings, client, cluster, topic)
        if found:
            raise StreamerError(
                f"group {kafka.group_id} has run before, but topic {name} holds no state for it; topic {topic.name} "
                f"does. Check kafka.topics.state. {RESET_ADVICE}"
            )
    if not has_offsets:
        log.warning(
            "group %s starts with no state in topic %s, although topic %s has had messages; "
            "if the group has run before, stop it and check kafka.topics.state",
            *(kafka.group_id, name, kafka.topics.updates),
        )


def _holds_state(settings: Settings, client: Client, cluster: Cluster, topic: Topic) -> bool:
    """It reads no further than a key of this group's, or one that no state topic has."""
    prefix = key_prefix(settings)
    starts, ends = cluster.first_offsets(topic.partitions), cluster.end_offsets(topic.partitions, stable=True)
    for records in read_between(client, starts, ends, lambda: None):
        keys = [key or b"" for key in records.keys()]  # noqa: SIM118
        if any(key.startswith(prefix) and value for key, value in zip(keys, records.values, strict=True)):
            return True
        if keys and not any(key.startswith(b'["') for key in keys):
            break
    return False
