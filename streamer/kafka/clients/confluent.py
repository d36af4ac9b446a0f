"""The client interface on confluent-kafka, the `fast` extra."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import groupby
from operator import itemgetter
from typing import Any, cast

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition

from streamer.config.kafka import KafkaSettings
from streamer.config.properties import is_secret_property
from streamer.errors import ConfigError, StreamerError
from streamer.kafka.clients import interface, security, workarounds
from streamer.kafka.clients.interface import Headers, OnAssignment, Partition, Records, RetriableKafkaError
from streamer.kafka.clients.oauth import token_source

# librdkafka has other names for these, or another meaning.
_PROPERTY_NAMES = {
    "max.request.size": ["message.max.bytes"],
    "request.timeout.ms": ["request.timeout.ms", "socket.timeout.ms"],
}
_LONGEST_REQUEST_SECONDS = 300
_DAMAGE = KafkaError._BAD_MSG, KafkaError._BAD_COMPRESSION, KafkaError.INVALID_MSG


def _failure(error: Any) -> StreamerError:
    if error.code() == KafkaError._INVALID_ARG and "onfiguration property" in error.str():
        return ConfigError(f"confluent-kafka refuses a setting: {error.str().strip()}")
    if "AUTHORIZATION_FAILED" in error.name():
        return interface.refused(error.str())
    if error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.OFFSET_OUT_OF_RANGE, KafkaError._LOG_TRUNCATION):
        return interface.OutOfRangeError(error.str())
    return RetriableKafkaError(error.str())


@contextmanager
def _translated_errors() -> Iterator[None]:
    try:
        yield
    except (KafkaException, SystemError) as error:
        if isinstance(cause := workarounds.unwrapped(error), KafkaException):
            raise _failure(cause.args[0]) from None
        raise RetriableKafkaError(f"the client has failed: {error}") from None


class ConfluentClient:
    name = "confluent"

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        tls, sasl = settings.tls, settings.sasl
        options = {
            "bootstrap.servers": ",".join(settings.bootstrap_servers),
            "client.id": settings.client_id,
            "reconnect.backoff.max.ms": 2000,
            "socket.timeout.ms": round(settings.request_seconds * 1000),
            "socket.connection.setup.timeout.ms": max(round(settings.request_seconds * 500), 1000),
            "socket.keepalive.enable": True,
            "connections.max.idle.ms": interface.IDLE_CONNECTION_MS,
            "topic.metadata.refresh.interval.ms": 10_000,
            "allow.auto.create.topics": False,
            "security.protocol": settings.security_protocol,
            "ssl.ca.location": tls.ca_file and str(tls.ca_file),
            "ssl.certificate.location": tls.cert_file and str(tls.cert_file),
            "ssl.key.location": tls.cert_file and str(tls.key_file or tls.cert_file),
            "ssl.key.password": security.key_password(tls),
            "ssl.endpoint.identification.algorithm": None if tls.check_hostname else "none",
            "sasl.mechanism": sasl.mechanism,
            "sasl.username": sasl.username,
            "sasl.password": security.sasl_password(settings),
            "oauth_cb": self._token if sasl.uses_oauth else None,
            "logger": logging.getLogger("kafka.confluent"),
        }
        self._options: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        self._consuming = self._options | {"group.id": settings.group_id, "enable.auto.commit": False}
        self._properties = {
            own_name: value
            for name, value in settings.properties.pairs
            for own_name in _PROPERTY_NAMES.get(name, [name])
        }
        if self._properties:
            # A standby would otherwise find out when it has to take over.
            self._check_properties(self._properties)

    def _check_properties(self, properties: Mapping[str, str]) -> None:
        """With no address these clients connect to nothing."""
        quiet: dict[str, Any] = {"logger": self._options["logger"], **properties}
        try:
            Producer(quiet | {"transactional.id": "check"})
            Consumer(quiet | {"group.id": "check"}).close()
        except KafkaException as error:
            # Its own words may have another name for the property, so find the one that fails by itself.
            for name in properties if len(properties) > 1 else ():
                self._check_properties({name: properties[name]})
            reason = error.args[0].str()
            for name in filter(is_secret_property, properties):
                reason = reason.replace(properties[name], "...")
            raise ConfigError(
                f"confluent-kafka refuses {', '.join(properties)} in kafka.properties: {reason}"
            ) from None

    def _token(self, _config: str) -> tuple[str, float, str, dict[str, str]]:
        oauth = self._settings.sasl.oauth
        token = token_source(oauth).token()
        return token.text, token.expires_at, oauth.client_id or "streamer", dict(oauth.extensions)

    def _make(self, kind: Any, options: Mapping[str, Any], fixed: Mapping[str, Any] = {}) -> Any:
        if self._settings.sasl.uses_oauth:
            # A failure in the callback would show only as a timeout.
            self._token("")
        return kind({**options, **self._properties, **fixed})

    @_translated_errors()
    def reader(self, positions: Mapping[Partition, int]) -> "_ConfluentReader":
        options = {
            "auto.offset.reset": "error",
            "isolation.level": "read_committed",
            "enable.auto.offset.store": False,
            "enable.partition.eof": True,
            "check.crcs": True,
            "fetch.wait.max.ms": interface.FETCH_WAIT_MS,
            "fetch.queue.backoff.ms": 10,
            "queued.min.messages": interface.MOST_POLL_RECORDS,
        }
        return _ConfluentReader(self._make(Consumer, self._consuming | options), positions)

    @_translated_errors()
    def writer(
        self, transactional_id: str | None = None, batch_bytes: int = interface.BATCH_BYTES, patience: float = 0
    ) -> "_ConfluentWriter":
        seconds = max(patience, interface.TRANSACTION_SECONDS)
        request_ms = round(min(max(patience, self._settings.request_seconds), _LONGEST_REQUEST_SECONDS) * 1000)
        options: dict[str, Any] = {
            "enable.idempotence": True,
            "message.max.bytes": 2 * interface.MAX_MESSAGE_BYTES,
            "message.timeout.ms": round(seconds * 1000),
            "compression.type": self._settings.compression,
            "retry.backoff.ms": 20,
            "delivery.report.only.error": transactional_id is None,
        }
        if transactional_id:
            options |= {"transactional.id": transactional_id, "transaction.timeout.ms": round(seconds * 1000)}
        batch_bytes = min(batch_bytes, int(self._properties.get("batch.size", batch_bytes)))
        fixed = {"batch.size": batch_bytes, "socket.timeout.ms": request_ms, "request.timeout.ms": request_ms}
        producer = self._make(Producer, self._options | options, fixed)
        if transactional_id:
            producer.init_transactions(self._settings.connect_timeout.seconds)
        return _ConfluentWriter(producer, seconds)

    @_translated_errors()
    def member(self, client_id: str, on_assignment: OnAssignment) -> "_ConfluentMember":
        session, topics = self._settings.session_timeout.ms, self._settings.topics
        options = {
            "group.protocol": "classic",
            "partition.assignment.strategy": "range",
            "session.timeout.ms": session,
            "heartbeat.interval.ms": min(session // 4, 1000),
            "max.poll.interval.ms": 3 * session,
        }

        def assigned(consumer: Any, partitions: list[Any]) -> None:
            consumer.assign(partitions)
            consumer.pause(partitions)
            on_assignment([each.partition for each in partitions if each.topic == topics.first_events])

        consumer = self._make(Consumer, self._consuming | options, {"client.id": client_id})
        consumer.subscribe(
            topics.all_events,
            on_assign=assigned,
            on_revoke=lambda *_: on_assignment("rebalancing"),
            on_lost=lambda *_: on_assignment("lost"),
        )
        return _ConfluentMember(consumer)


class _ConfluentRecords(Records):
    def __init__(self, partition: Partition, messages: list[Any], next_offset: int) -> None:
        super().__init__(partition, list(map(Message.value, messages)), next_offset)
        self._messages = messages

    def offset(self, index: int) -> int:
        return int(self._messages[index].offset())

    def key(self, index: int) -> bytes | None:
        return cast("bytes | None", self._messages[index].key())

    def keys(self) -> list[bytes | None]:
        return list(map(Message.key, self._messages))

    def times(self) -> list[int]:
        return list(map(itemgetter(1), map(Message.timestamp, self._messages)))

    def headers(self, index: int) -> Headers:
        return [(name, value or b"") for name, value in workarounds.readable_headers(self._messages[index])]

    def has_header(self, index: int, name: str) -> bool:
        return any(header == name for header, _ in workarounds.readable_headers(self._messages[index]))


class _ConfluentReader:
    def __init__(self, consumer: Any, positions: Mapping[Partition, int]) -> None:
        self._consumer = consumer
        self._positions = dict(positions)
        consumer.assign([TopicPartition(*partition, offset) for partition, offset in positions.items()])
        topics = {partition.topic for partition in positions}
        self._only_topic = topics.pop() if len(topics) == 1 else None
        self._ends: dict[Partition, int] = {}

    @_translated_errors()
    def poll(self, seconds: float, most: int = interface.POLL_RECORDS) -> list[Records]:
        # `consume` waits until it has all that was asked for, so wait for one and take the rest as it stands.
        messages = self._consumer.consume(1, seconds)
        if messages:
            messages += self._consumer.consume(most, 0)
        if any(map(Message.error, messages)):
            messages = [message for message in messages if self._is_record(message)]
        found: list[Records] = []
        for partition, records in self._by_partition(messages).items():
            position = max(records[-1].offset() + 1 if records else 0, self._ends.get(partition, 0))
            if position > self._positions[partition]:
                self._positions[partition] = position
                found.append(_ConfluentRecords(partition, records, position))
        return found

    def _is_record(self, message: Any) -> bool:
        error = message.error()
        if error and error.code() in _DAMAGE:
            raise interface.UnreadableError(Partition(message.topic(), message.partition()), error.str())
        if error and error.code() != KafkaError._PARTITION_EOF:
            raise _failure(error)
        if error:
            self._ends[Partition(message.topic(), message.partition())] = message.offset()
        return not error

    def _by_partition(self, messages: list[Any]) -> dict[Partition, list[Any]]:
        if len(self._positions) == 1:
            return dict.fromkeys(self._positions, messages)
        grouped: dict[Partition, list[Any]] = {partition: [] for partition in self._positions}
        # A fetch brings long runs of one partition, so no Python loop need visit each message.
        for topic, of_topic in [(self._only_topic, messages)] if self._only_topic else groupby(messages, Message.topic):
            for number, run in groupby(of_topic, Message.partition):
                grouped[topic, number] += run  # type: ignore[index]
        return grouped

    @_translated_errors()
    def pause(self, partition: Partition, paused: bool) -> None:
        (self._consumer.pause if paused else self._consumer.resume)([TopicPartition(*partition)])

    @_translated_errors()
    def lag(self, partition: Partition) -> int | None:
        _, end = self._consumer.get_watermark_offsets(TopicPartition(*partition), cached=True)
        return None if end < 0 else max(int(end) - self._positions[partition], 0)

    def close(self) -> None:
        self._consumer.close()


class _ConfluentWriter:
    def __init__(self, producer: Any, seconds: float) -> None:
        self._producer, self._seconds = producer, seconds
        self._offsets: dict[tuple[str, int], int] = {}
        self._failures: list[StreamerError] = []

    def send(
        self,
        topic: str,
        partition: int,
        key: bytes | None,
        value: bytes | None,
        headers: Headers,
        time: int | None = None,
    ) -> None:
        # To librdkafka, 0 means the present.
        stamp = 0 if time is None or time < 0 else max(time, 1)
        try:
            self._producer.produce(topic, value, key, partition, self._delivered, timestamp=stamp, headers=headers)
        except BufferError:
            self.flush()
            self.send(topic, partition, key, value, headers, time)
        except KafkaException as error:
            self._note_failure(error.args[0], topic, value)
            self.flush()

    def _delivered(self, error: Any, message: Any) -> None:
        if error:
            self._note_failure(error, message.topic(), message.value())
        else:
            self._offsets[message.topic(), message.partition()] = message.offset()

    def last_offset(self, partition: Partition) -> int:
        return self._offsets[partition]

    def _note_failure(self, error: Any, topic: str, value: bytes | None) -> None:
        large = error.code() in (KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE)
        self._failures.append(interface.TooLargeError(topic, len(value or b"")) if large else _failure(error))

    @_translated_errors()
    def flush(self) -> None:
        while self._producer.flush(1):
            pass
        if self._failures:
            # One failure fails the rest of its transaction, so prefer a cause to an effect.
            raise max(self._failures, key=_gravity)

    @_translated_errors()
    def begin(self) -> None:
        self._producer.begin_transaction()

    @_translated_errors()
    def commit(self) -> None:
        self.flush()
        self._producer.commit_transaction(self._seconds)

    @_translated_errors()
    def abort(self) -> None:
        self._producer.abort_transaction(self._seconds)

    def close(self) -> None:
        # Its threads end with the last reference to it, and that may block, so it is dropped on this thread.
        producer, self._producer = self._producer, None
        producer.purge()
        producer.poll(0)


def _gravity(failure: StreamerError) -> tuple[bool, int]:
    size = failure.size if isinstance(failure, interface.TooLargeError) else -1
    return not isinstance(failure, RetriableKafkaError), size


class _ConfluentMember:
    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer

    @_translated_errors()
    def poll(self, seconds: float) -> None:
        message = self._consumer.poll(seconds)
        if message is not None and message.error():
            raise _failure(message.error())

    @_translated_errors()
    def commit(self, offsets: Mapping[Partition, int], metadata: str) -> None:
        committable = [TopicPartition(*partition, offset, metadata) for partition, offset in offsets.items()]
        self._consumer.commit(offsets=committable, asynchronous=False)

    def close(self) -> None:
        self._consumer.close()
