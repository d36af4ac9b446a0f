"""Telling a first start from a mistyped state topic, when the group has no offsets to show that it has run.

Kafka drops a group's offsets a week after its last member has left. The state outlasts them, so it is looked for.
"""

import difflib
import logging
from contextlib import suppress

from streamer.config.kafka import Topics
from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import Client
from streamer.kafka.clients.reader import read_between
from streamer.kafka.state.offsets import RESET_ADVICE
from streamer.kafka.state.records import key_prefix

log = logging.getLogger(__name__)

_SIMILAR_NAMES = 10


def check_first_start(settings: Settings, client: Client, cluster: Cluster, updates: Topic) -> None:
    kafka, name = settings.kafka, settings.kafka.topics.state
    # In this order: whoever wrote an update has by then written state too.
    if cluster.committed() or not any(cluster.end_offsets(updates.partitions, stable=True).values()):
        return
    own = cluster.topic(name)
    if own and _holds_state(settings, client, cluster, own):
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
    log.warning(
        "group %s starts with no state in topic %s, although topic %s has had messages; "
        "if the group has run before, stop it and check kafka.topics.state",
        *(kafka.group_id, name, updates.name),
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
