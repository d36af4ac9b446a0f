"""Topics, offsets and groups. This is kafka-python's admin client, whichever client moves the records."""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

from kafka import IsolationLevel, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from streamer.config.kafka import KafkaSettings
from streamer.errors import StreamerError
from streamer.kafka.clients import interface, workarounds
from streamer.kafka.clients.connecting import connect_admin
from streamer.kafka.clients.interface import Partition, RetriableKafkaError
from streamer.kafka.clients.kafka_python import committable, translated_errors
from streamer.kafka.clients.timeouts import close_quietly, with_timeout

T = TypeVar("T")


class Topic(NamedTuple):
    name: str
    id: str
    size: int

    @property
    def partitions(self) -> list[Partition]:
        return [Partition(self.name, number) for number in range(self.size)]


class Committed(NamedTuple):
    offset: int
    metadata: str


class Group(NamedTuple):
    is_stable: bool
    members: dict[str, list[Partition]]
    """What each is assigned, by its client id."""


def leaderless_reason(partitions: Collection[Partition]) -> str:
    topic, number = min(partitions)
    return f"topic {topic} partition {number} has no leader"


class Cluster:
    """Any thread may ask. A question that fails is asked again through a new client, for a short while."""

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._admin: Any = None
        self._has_connected = False
        self._connecting = threading.Lock()

    def connect(self) -> Any:
        if not self._connecting.acquire(timeout=self._settings.connect_timeout.seconds):
            raise RetriableKafkaError(f"cannot reach Kafka at {','.join(self._settings.bootstrap_servers)}")
        try:
            admin = self._admin = self._admin or connect_admin(self._settings)
        except StreamerError as error:
            # The settings have worked, so it is a broker that is wrong, as when its certificate is being renewed.
            raise RetriableKafkaError(str(error)) if self._has_connected else error from None
        finally:
            self._connecting.release()
        self._has_connected = True
        return admin

    def close(self) -> None:
        admin, self._admin = self._admin, None
        if admin:
            close_quietly(admin.close)

    def topic(self, name: str) -> Topic | None:
        """None if it does not exist."""
        return self.topics([name]).get(name)

    def topics(self, names: Iterable[str]) -> dict[str, Topic]:
        """Those that exist."""
        return {
            each["name"]: Topic(each["name"], str(each.get("topic_id") or ""), len(each["partitions"]))
            for each in self._describe(names)
        }

    def topic_names(self) -> list[str]:
        """All that this user may see."""
        return list(self._ask(lambda admin: admin.list_topics()))

    def leaderless(self, partitions: Collection[Partition]) -> set[Partition]:
        led = {
            (topic["name"], each["partition_index"])
            for topic in self._describe(partition.topic for partition in partitions)
            for each in topic["partitions"]
            if each["leader_id"] >= 0
        }
        return {partition for partition in partitions if partition not in led}

    def create_topic(
        self, name: str, partitions: int | None, configs: Mapping[str, str], *, validate_only: bool = False
    ) -> str | None:
        """Returns the broker's reason if it refuses. None for `partitions` takes the broker's default."""
        replicas = self._settings.new_topics.replication_factor
        topics = {name: {"num_partitions": partitions or -1, "replication_factor": replicas or -1, "configs": configs}}
        answer = self._ask(lambda admin: admin.create_topics(topics, validate_only=validate_only, raise_errors=False))
        (result,) = answer["topics"]
        failure = errors.for_code(result["error_code"])
        if failure.retriable:
            raise RetriableKafkaError(f"creating topic {name}: {failure.__name__}")
        if failure not in (errors.NoError, errors.TopicAlreadyExistsError):
            return str(result.get("error_message") or failure.__name__)
        if not validate_only:
            self._ask(lambda admin: admin.wait_for_topics([name]))
        return None

    def topic_config(self, names: Iterable[str], key: str) -> dict[str, str]:
        """By topic, for those whose configs this user may see."""
        resources = [ConfigResource("TOPIC", name, [key]) for name in names]
        found = self._ask(lambda admin: admin.describe_configs(resources, config_filter="all"))
        return {name: configs[key]["value"] for name, configs in found["topic"].items() if key in configs}

    def first_offsets(self, partitions: Collection[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.EARLIEST, IsolationLevel.READ_UNCOMMITTED)

    def end_offsets(self, partitions: Collection[Partition], *, stable: bool = False) -> dict[Partition, int]:
        """`stable` stops at the first open transaction."""
        isolation = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
        return self._offsets(partitions, OffsetSpec.LATEST, isolation)

    def committed(self, *, unlisted: bool = False) -> dict[Partition, Committed]:
        """The group's offsets on the events topics, or else on those that are no longer among them."""
        group = self._settings.group_id
        found = self._ask(lambda admin: admin.list_group_offsets(group))[group]
        return {
            Partition(*partition): Committed(each.offset, workarounds.offset_metadata(each.metadata))
            for partition, each in found.items()
            if (partition.topic in self._settings.topics.all_events) != unlisted and each.offset >= 0
        }

    def set_committed(self, offsets: Mapping[Partition, int], metadata: str = "") -> None:
        group = self._settings.group_id

        def alter(admin: Any) -> None:
            for failure in admin.alter_group_offsets(group, committable(offsets, metadata)).values():
                if failure.retriable:
                    raise failure
                if failure is not errors.NoError:
                    raise StreamerError(f"cannot move the offsets of group {group}: {failure.__name__}")

        if offsets:
            self._ask(alter)

    def group(self) -> Group:
        name = self._settings.group_id

        def describe(admin: Any) -> Any:
            found = admin.describe_groups([name])[name]
            # An answer that failed has no members either.
            if found["error"] and "GroupIdNotFound" not in found["error"]:
                raise errors.KafkaError(f"group {name}: {found['error']}")
            return found

        found, members = self._ask(describe), dict[str, list[Partition]]()
        for member in found["members"]:
            shares = (member["member_assignment"] or {}).get("assigned_partitions", ())
            assigned = members.setdefault(member["client_id"], [])
            assigned += [Partition(share["topic"], number) for share in shares for number in share["partitions"]]
        return Group(found["group_state"] == "Stable", members)

    def topic_operations(self, names: Iterable[str]) -> dict[str, list[str]]:
        """What this user may do to each topic that exists, such as `READ`. Empty if the broker does not tell."""
        return {each["name"]: each.get("authorized_operations") or [] for each in self._describe(names)}

    def group_operations(self) -> list[str]:
        name = self._settings.group_id
        return self._ask(lambda admin: admin.describe_groups([name]))[name].get("authorized_operations") or []

    def allows_transactional_ids(self, ids: Collection[str]) -> bool:
        """False only if a broker says so. It asks for Describe, which Write implies, since a write would fence."""

        def describe(admin: Any) -> bool:
            try:
                admin.describe_transactions(ids)
            except errors.TransactionalIdAuthorizationFailedError:
                return False
            except errors.BrokerResponseError:
                # An id is new, its coordinator is not up yet, or the broker is too old to be asked.
                pass
            return True

        return self._ask(describe)

    def _describe(self, names: Iterable[str]) -> Iterator[Any]:
        asked = list(set(names))
        for found in self._ask(lambda admin: admin.describe_topics(asked)) if asked else ():
            failure = errors.for_code(found["error_code"])
            if failure is errors.TopicAuthorizationFailedError:
                raise interface.refused(f"to topic {found['name']}")
            if failure is errors.NoError:
                yield found
            elif failure is not errors.UnknownTopicOrPartitionError:
                raise RetriableKafkaError(f"topic {found['name']}: {failure.__name__}")

    def _offsets(self, partitions: Collection[Partition], spec: object, isolation: object) -> dict[Partition, int]:
        # A broker may not yet have heard of a topic that another has just created.
        for pause in (0.2, 0.5, 0):
            if not (leaderless := self.leaderless(partitions)):
                break
            time.sleep(pause)
        else:
            raise interface.LeaderlessError(leaderless_reason(leaderless))
        specs = {TopicPartition(*partition): spec for partition in partitions}
        found = self._ask(lambda admin: admin.list_partition_offsets(specs, isolation_level=isolation))
        return {Partition(*partition): int(each.offset) for partition, each in found.items()}

    def _ask(self, question: Callable[[Any], T]) -> T:
        """The client remembers coordinators and brokers that have gone, and waits for frozen ones."""
        patience = self._settings.request_seconds
        deadline, seconds, pause = time.monotonic() + patience, patience / 3, 0.05
        while True:
            admin = self._admin or self.connect()
            try:
                return with_timeout(partial(_answer, question, admin), seconds, "a request to Kafka")
            except RetriableKafkaError:
                if self._admin is admin:
                    self._admin = None
                    close_quietly(admin.close, 0)
                if time.monotonic() > deadline:
                    raise
            time.sleep(pause)
            seconds, pause = 2 * patience / 3, min(2 * pause, 1)


def _answer(question: Callable[[Any], T], admin: Any) -> T:
    try:
        with translated_errors():
            return question(admin)
    except RuntimeError as error:
        # Another thread has closed this client.
        raise RetriableKafkaError(str(error)) from None


@contextmanager
def connected(settings: KafkaSettings) -> Iterator[Cluster]:
    cluster = Cluster(settings)
    cluster.connect()
    try:
        yield cluster
    finally:
        cluster.close()
