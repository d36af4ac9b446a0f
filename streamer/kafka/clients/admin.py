"""Topics, offsets and groups. This is kafka-python's admin client, whichever client moves the records."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

from kafka import IsolationLevel, KafkaAdminClient, OffsetSpec, TopicPartition, errors
from kafka.admin import ConfigResource

from streamer.config.settings import KafkaSettings
from streamer.errors import StreamerError
from streamer.kafka.clients import interface
from streamer.kafka.clients.interface import Partition, RetriableKafkaError
from streamer.kafka.clients.kafka_python import committable, connection_options, translated_errors
from streamer.kafka.clients.timeouts import close_quietly, with_timeout

T = TypeVar("T")

_ANSWER_SECONDS = 10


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


class _LastError(logging.Handler):
    """While connecting, kafka-python logs each failure and retries, and in the end raises only a timeout."""

    def __init__(self, servers: str) -> None:
        super().__init__()
        self._servers = servers
        self.error: BaseException | None = None
        self._hopeless = ""

    def emit(self, record: logging.LogRecord) -> None:
        for error in record.args or ():
            if isinstance(error, errors.SaslAuthenticationFailedError | errors.UnsupportedSaslMechanismError):
                self._hopeless = f"Kafka at {self._servers} refused the credentials in kafka.sasl: {error}"
            elif isinstance(error, Exception) and "CERTIFICATE_VERIFY_FAILED" in str(error):
                self._hopeless = f"cannot trust Kafka at {self._servers}: {error}; check kafka.tls.ca_file"
            elif isinstance(error, Exception) and not isinstance(error, errors.KafkaTimeoutError):
                self.error = error

    def raise_if_hopeless(self) -> None:
        if self._hopeless:
            raise StreamerError(self._hopeless)


class Cluster:
    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._options = connection_options(settings)
        self._admin: Any = None

    def connect(self) -> None:
        servers, seconds = ",".join(self._settings.bootstrap_servers), self._settings.connect_timeout.seconds
        last = _LastError(servers)
        logging.getLogger("kafka").addHandler(last)
        try:
            with translated_errors():
                self._admin = with_timeout(
                    lambda: KafkaAdminClient(**self._options), seconds + 1, "connecting", last.raise_if_hopeless
                )
        except RetriableKafkaError:
            last.raise_if_hopeless()
            # A broker hangs up on a wrong password, and the client may notice that before the reason.
            login = "the credentials in kafka.sasl, " if self._settings.uses_sasl else ""
            raise RetriableKafkaError(
                f"cannot reach Kafka at {servers} in {seconds:g} s ({last.error or 'no answer'}); "
                f"check {login}kafka.bootstrap_servers and kafka.security_protocol"
            ) from None
        finally:
            logging.getLogger("kafka").removeHandler(last)

    def close(self) -> None:
        if self._admin:
            close_quietly(self._admin.close)
        self._admin = None

    def topic(self, name: str) -> Topic | None:
        """None if it does not exist."""
        (found,) = self._ask(lambda admin: admin.describe_topics([name]))
        failure = errors.for_code(found["error_code"])
        if failure is errors.UnknownTopicOrPartitionError:
            return None
        if failure is errors.TopicAuthorizationFailedError:
            raise interface.refused(f"to topic {name}")
        if failure is not errors.NoError:
            raise RetriableKafkaError(f"topic {name}: {failure.__name__}")
        return Topic(name, str(found.get("topic_id") or ""), len(found["partitions"]))

    def create_topic(self, name: str, partitions: int | None, configs: Mapping[str, str]) -> str | None:
        """Returns the broker's reason if it refuses. None for `partitions` takes the broker's default."""
        options = {"num_partitions": partitions or -1, "configs": dict(configs)}
        (result,) = self._ask(lambda admin: admin.create_topics({name: options}, raise_errors=False))["topics"]
        failure = errors.for_code(result["error_code"])
        if failure.retriable:
            raise RetriableKafkaError(f"creating topic {name}: {failure.__name__}")
        if failure not in (errors.NoError, errors.TopicAlreadyExistsError):
            return str(result.get("error_message") or failure.__name__)
        self._ask(lambda admin: admin.wait_for_topics([name]))
        return None

    def topic_configs(self, name: str) -> dict[str, str]:
        """Empty if this user may not see them."""
        found = self._ask(lambda admin: admin.describe_configs([ConfigResource("TOPIC", name)], config_filter="all"))
        return {key: config["value"] for key, config in found["topic"][name].items()}

    def first_offsets(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.EARLIEST, IsolationLevel.READ_UNCOMMITTED)

    def end_offsets(self, partitions: Iterable[Partition], *, stable: bool = False) -> dict[Partition, int]:
        """`stable` stops at the first open transaction."""
        isolation = IsolationLevel.READ_COMMITTED if stable else IsolationLevel.READ_UNCOMMITTED
        return self._offsets(partitions, OffsetSpec.LATEST, isolation)

    def committed(self) -> dict[Partition, Committed]:
        """The group's offsets on the events topic."""
        group = self._settings.group_id
        found = self._ask(lambda admin: admin.list_group_offsets(group))[group]
        # confluent-kafka stores an offset's metadata with the zero that ends a C string.
        return {
            Partition(*partition): Committed(each.offset, (each.metadata or "").rstrip("\0"))
            for partition, each in found.items()
            if partition.topic == self._settings.topics.events and each.offset >= 0
        }

    def set_committed(self, offsets: Mapping[Partition, int]) -> None:
        group = self._settings.group_id
        results = self._ask(lambda admin: admin.alter_group_offsets(group, committable(offsets, "")))
        for failure in results.values():
            if failure is not errors.NoError:
                raise StreamerError(f"cannot move the offsets of group {group}: {failure.__name__}")

    def members(self) -> int:
        group = self._settings.group_id
        return len(self._ask(lambda admin: admin.describe_groups([group]))[group]["members"])

    def has_unowned(self, topic: Topic) -> bool:
        """Whether the group has settled, and yet left some partition of `topic` to nobody."""
        group = self._settings.group_id
        found = self._ask(lambda admin: admin.describe_groups([group]))[group]
        shares = [
            share
            for each in found["members"]
            for share in (each["member_assignment"] or {}).get("assigned_partitions", ())
        ]
        owned = sum(len(share["partitions"]) for share in shares if share["topic"] == topic.name)
        return bool(found["group_state"] == "Stable" and owned < topic.size)

    def _offsets(self, partitions: Iterable[Partition], spec: object, isolation: object) -> dict[Partition, int]:
        specs = {TopicPartition(*partition): spec for partition in partitions}
        found = self._ask(lambda admin: admin.list_partition_offsets(specs, isolation_level=isolation))
        return {Partition(*partition): int(each.offset) for partition, each in found.items()}

    def _ask(self, question: Callable[[Any], T]) -> T:
        if not self._admin:
            self.connect()
        admin = self._admin
        try:
            with translated_errors():
                return with_timeout(lambda: _patiently(question, admin), _ANSWER_SECONDS, "a request to Kafka")
        except RetriableKafkaError:
            self.close()
            raise


def _patiently(question: Callable[[Any], T], admin: Any) -> T:
    """A cluster makes its first group coordinator only when it is asked for one, and a coordinator may be moving."""
    deadline = time.monotonic() + _ANSWER_SECONDS - 1
    while time.monotonic() < deadline:
        with suppress(errors.CoordinatorNotAvailableError, errors.CoordinatorLoadInProgressError):
            return question(admin)
        time.sleep(0.1)
    return question(admin)


@contextmanager
def connected(settings: KafkaSettings) -> Iterator[Cluster]:
    cluster = Cluster(settings)
    cluster.connect()
    try:
        yield cluster
    finally:
        cluster.close()
