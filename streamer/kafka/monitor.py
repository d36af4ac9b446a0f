"""Looking at the cluster every few seconds, on a thread of its own, so that no task waits for the answers."""

import logging
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from streamer.config.kafka import KafkaSettings
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import Partition, RetriableKafkaError
from streamer.kafka.membership import Membership
from streamer.kafka.topics import COMPACTION_WARNING, MissingTopicError, ServiceTopics, present_events_topics

log = logging.getLogger(__name__)

_INTERVAL_SECONDS, _RETRY_SECONDS = 5, 1
_REPEAT_WARNING_SECONDS = 60


@dataclass(frozen=True)
class ClusterState:
    events: tuple[Topic, ...]
    trouble: str = ""
    """Why Kafka cannot be used at all."""
    lacks_topic: bool = False
    leaderless: frozenset[Partition] = frozenset()
    starts: Mapping[Partition, int] = field(default_factory=dict)
    """The group's offsets, or else the oldest."""
    ends: Mapping[Partition, int] = field(default_factory=dict)
    """Short of any open transaction."""
    compacted: Mapping[str, bool] = field(default_factory=dict)
    """For each events topic whose configs may be seen."""
    members: Mapping[str, list[Partition]] = field(default_factory=dict)


class ClusterMonitor:
    def __init__(
        self, settings: KafkaSettings, cluster: Cluster, topics: ServiceTopics, membership: Membership
    ) -> None:
        self._settings, self._cluster, self._topics, self._membership = settings, cluster, topics, membership
        self._state = ClusterState(topics.events)
        self._failure: BaseException | None = None
        self._is_stopped = self._seen_unowned = self._has_read_policies = False
        self._warned_at = 0.0
        threading.Thread(target=self._run, name="monitor", daemon=True).start()

    @property
    def state(self) -> ClusterState:
        if self._failure:
            raise self._failure
        return self._state

    def stop(self) -> None:
        self._is_stopped = True
        self._membership.changed.set()

    def _run(self) -> None:
        try:
            while not self._is_stopped:
                self._membership.changed.clear()
                self._membership.changed.wait(_INTERVAL_SECONDS if self._look() else _RETRY_SECONDS)
        except Exception as failure:
            self._failure = failure

    def _look(self) -> bool:
        try:
            events = present_events_topics(self._cluster, self._topics)
        except RetriableKafkaError as error:
            if str(error) != self._state.trouble or time.monotonic() - self._warned_at > _REPEAT_WARNING_SECONDS:
                log.warning("%s; trying again", error)
                self._warned_at = time.monotonic()
            lacks_topic = self._state.lacks_topic or isinstance(error, MissingTopicError)
            self._state = replace(self._state, trouble=str(error), lacks_topic=lacks_topic)
            return False
        self._state = replace(self._state, events=events, trouble="", lacks_topic=False)
        succeeded = True
        # Each may need a broker that the others do not.
        for check in (self._check_configs, self._check_offsets, self._check_group):
            try:
                check()
            except RetriableKafkaError as error:
                log.debug("looking at the cluster: %s", error)
                succeeded = False
        return succeeded

    def _check_configs(self) -> None:
        self._topics.limits.notice_raised()
        policies = self._cluster.topic_config(names := self._settings.topics.all_events, "cleanup.policy")
        compacted = {name: "compact" in policy for name, policy in policies.items()}
        for name in names:
            if compacted.get(name) and not self._state.compacted.get(name):
                log.warning(COMPACTION_WARNING, name)
            elif name not in compacted and not self._has_read_policies:
                log.warning("cannot tell whether topic %s is compacted; grant DescribeConfigs on it", name)
        self._state, self._has_read_policies = replace(self._state, compacted=compacted), True

    def _check_offsets(self) -> None:
        partitions = {partition for topic in self._state.events for partition in topic.partitions}
        leaderless = self._cluster.leaderless(partitions)
        self._state = replace(self._state, leaderless=frozenset(leaderless))
        led = partitions - leaderless
        firsts, ends = self._cluster.first_offsets(led), self._cluster.end_offsets(led, stable=True)
        starts = {each: max(first, self._state.starts.get(each, 0)) for each, first in firsts.items()}
        self._state = replace(self._state, starts=starts, ends=ends)
        committed = self._cluster.committed()
        starts = {
            each: max(first, committed[each].offset if each in committed else 0) for each, first in firsts.items()
        }
        self._state = replace(self._state, starts=starts)

    def _check_group(self) -> None:
        """A leader with stale metadata leaves partitions unread, while every instance looks healthy."""
        group = self._cluster.group()
        if not group.is_stable:
            self._seen_unowned = False
            raise RetriableKafkaError("the group is rebalancing")
        self._state = replace(self._state, members=group.members)
        owned = {partition for assigned in group.members.values() for partition in assigned}
        unowned = not owned.issuperset(self._state.events[0].partitions)
        if unowned and self._seen_unowned:
            log.warning("the group has left a partition to nobody; asking for a new assignment")
            self._membership.rejoin()
        self._seen_unowned = unowned and not self._seen_unowned
