"""The client interface on kafka-python."""

import difflib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition, errors

from streamer.config import values
from streamer.config.kafka import KafkaSettings, OAuthSettings
from streamer.errors import ConfigError
from streamer.kafka.clients import interface, security, workarounds
from streamer.kafka.clients.interface import Headers, OnAssignment, Partition, Records, RetriableKafkaError
from streamer.kafka.clients.oauth import token_source

_DEFAULTS = KafkaConsumer.DEFAULT_CONFIG | KafkaProducer.DEFAULT_CONFIG


def connection_options(settings: KafkaSettings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": list(settings.bootstrap_servers),
        "bootstrap_timeout_ms": settings.connect_timeout.ms,
        "client_id": settings.client_id,
        "request_timeout_ms": round(settings.request_seconds * 1000),
        "reconnect_backoff_max_ms": 2000,
        "connections_max_idle_ms": interface.IDLE_CONNECTION_MS,
        "metadata_max_age_ms": 10_000,
        "security_protocol": settings.security_protocol,
    }
    if settings.uses_tls:
        options |= {
            "ssl_context": security.tls_context(settings.tls),
            "ssl_check_hostname": settings.tls.check_hostname,
        }
    if settings.uses_sasl:
        options |= {
            "sasl_mechanism": settings.sasl.mechanism,
            "sasl_plain_username": settings.sasl.username,
            "sasl_plain_password": security.sasl_password(settings),
        }
    if settings.sasl.uses_oauth:
        options["sasl_oauth_token_provider"] = _token_provider(settings.sasl.oauth)
    return options


def _token_provider(oauth: OAuthSettings) -> object:
    from kafka.net.sasl.oauth import AbstractTokenProvider

    class Provider(AbstractTokenProvider):  # type: ignore[misc]
        def token(self) -> str:
            return token_source(oauth).token().text

        def extensions(self) -> dict[str, str]:
            return dict(oauth.extensions)

    return Provider()


def properties_for(kind: Any, settings: KafkaSettings) -> dict[str, Any]:
    """Those of `kafka.properties` that this class of kafka-python's takes, with the types of its defaults."""
    options: dict[str, Any] = {}
    for name, text in settings.properties.pairs:
        if (option := name.replace(".", "_")) in kind.DEFAULT_CONFIG:
            default = kind.DEFAULT_CONFIG[option]
            try:
                if isinstance(default, bool):
                    options[option] = values.flag(text)
                elif isinstance(default, int | float) or option.endswith("_bytes"):
                    options[option] = values.integer(0)(text)
                elif isinstance(default, str | None):
                    options[option] = None if text == "none" else text
                else:
                    raise ValueError("a Python object, which a setting cannot be")
            except ValueError as expected:
                raise ConfigError(f"kafka.properties.{name} must be {expected}") from None
    return options


def connect(kind: Any, options: Mapping[str, Any]) -> Any:
    try:
        return workarounds.connect(kind, options)
    except (ValueError, errors.KafkaConfigurationError) as error:
        raise ConfigError(f"kafka-python refuses kafka.properties: {error}") from None


@contextmanager
def translated_errors() -> Iterator[None]:
    try:
        yield
    except errors.AuthorizationError as error:
        raise interface.refused(error) from None
    except (errors.OffsetOutOfRangeError, errors.LogTruncationError) as error:
        raise interface.OutOfRangeError(str(error)) from None
    except (errors.KafkaError, OSError) as error:
        # A failed transaction wraps its cause, leaving only the name.
        if "AuthorizationFailed" in str(error):
            raise interface.refused(error) from None
        raise RetriableKafkaError(str(error)) from None


class KafkaPythonClient:
    name = "kafka-python"

    def __init__(self, settings: KafkaSettings) -> None:
        self._settings = settings
        self._options = connection_options(settings) | {"allow_auto_create_topics": False, "metrics_enabled": False}
        known = [option.replace("_", ".") for option in _DEFAULTS]
        for name, _ in settings.properties.pairs:
            if name not in known:
                guess = "".join(f"; did you mean {each}?" for each in difflib.get_close_matches(name, known, n=1))
                raise ConfigError(f"kafka.properties.{name} is not a setting of kafka-python{guess}")
        self._properties = {kind: properties_for(kind, settings) for kind in (KafkaConsumer, KafkaProducer)}
        if self._properties[KafkaProducer].get("compression_type") not in (None, "gzip", "snappy", "lz4", "zstd"):
            raise ConfigError("kafka.properties.compression.type must be one of none, gzip, snappy, lz4, zstd")

    def _make(self, kind: Any, options: Mapping[str, Any], **fixed: Any) -> Any:
        return connect(kind, {**self._options, **options, **self._properties[kind], **fixed})

    @translated_errors()
    def reader(self, positions: Mapping[Partition, int]) -> "_KafkaPythonReader":
        options = {
            "auto_offset_reset": "none",
            "enable_auto_commit": False,
            "isolation_level": "read_committed",
            "fetch_max_wait_ms": interface.FETCH_WAIT_MS,
        }
        return _KafkaPythonReader(self._make(KafkaConsumer, options), positions)

    @translated_errors()
    def writer(
        self, transactional_id: str | None = None, batch_bytes: int = interface.BATCH_BYTES, patience: float = 0
    ) -> "_KafkaPythonWriter":
        settings, seconds = self._settings, max(patience, interface.TRANSACTION_SECONDS)
        request_seconds = max(patience, settings.request_seconds)
        options = {
            "transactional_id": transactional_id,
            "enable_idempotence": True,
            "transaction_timeout_ms": round(seconds * 1000),
            "delivery_timeout_ms": round((seconds + request_seconds + 1) * 1000),
            "max_request_size": 2 * interface.MAX_MESSAGE_BYTES,
            "max_block_ms": max(settings.connect_timeout.ms, round(patience * 1000)),
            "compression_type": None if settings.compression == "none" else settings.compression,
            "linger_ms": 5,
            "retry_backoff_ms": 20,
        }
        batch_bytes = min(batch_bytes, self._properties[KafkaProducer].get("batch_size", batch_bytes))
        producer = self._make(
            KafkaProducer, options, batch_size=batch_bytes, request_timeout_ms=round(request_seconds * 1000)
        )
        writer = _KafkaPythonWriter(producer)
        try:
            if transactional_id:
                producer.init_transactions()
        except BaseException:
            writer.close()
            raise
        return writer

    @translated_errors()
    def member(self, client_id: str, on_assignment: OnAssignment) -> "_KafkaPythonMember":
        session, topics = self._settings.session_timeout.ms, self._settings.topics
        options = {
            "group_id": self._settings.group_id,
            "enable_auto_commit": False,
            **workarounds.range_assignment(),
            "session_timeout_ms": session,
            "heartbeat_interval_ms": min(session // 4, 1000),
            "max_poll_interval_ms": 3 * session,
        }
        consumer = self._make(KafkaConsumer, options, client_id=client_id)
        consumer.subscribe(topics.all_events, listener=_Listener(consumer, topics.first_events, on_assignment))
        workarounds.learn_partitions(consumer, topics.first_events)
        return _KafkaPythonMember(consumer)


class _KafkaPythonRecords(Records):
    def __init__(self, partition: Partition, records: list[Any], next_offset: int) -> None:
        super().__init__(partition, [record.value for record in records], next_offset)
        self._records = records

    def offset(self, index: int) -> int:
        return int(self._records[index].offset)

    def key(self, index: int) -> bytes | None:
        key: bytes | None = self._records[index].key
        return key

    def keys(self) -> list[bytes | None]:
        return [record.key for record in self._records]

    def times(self) -> list[int]:
        return [record.timestamp for record in self._records]

    def headers(self, index: int) -> Headers:
        return [(name, bytes(value or b"")) for name, value in self._records[index].headers]

    def has_header(self, index: int, name: str) -> bool:
        return any(header == name for header, _ in self._records[index].headers)


class _KafkaPythonReader:
    def __init__(self, consumer: Any, positions: Mapping[Partition, int]) -> None:
        self._consumer = consumer
        self._positions = dict(positions)
        consumer.assign([TopicPartition(*partition) for partition in positions])
        for partition, offset in positions.items():
            consumer.seek(TopicPartition(*partition), offset)

    @translated_errors()
    def poll(self, seconds: float, most: int = interface.POLL_RECORDS) -> list[Records]:
        try:
            polled = self._consumer.poll(timeout_ms=seconds * 1000, max_records=most)
        except errors.CorruptRecordError as error:
            # Only its words say where.
            for partition in self._positions:
                if str(TopicPartition(*partition)) in str(error):
                    raise interface.UnreadableError(partition, error) from None
            raise
        found: list[Records] = []
        for partition, known in self._positions.items():
            records = polled.get(partition, [])
            position = records[-1].offset + 1 if records else known
            if not records and self.lag(partition):
                # Transaction markers and aborted records move the position without being returned.
                position = self._consumer.position(TopicPartition(*partition), timeout_ms=0) or known
            if position > known:
                self._positions[partition] = position
                found.append(_KafkaPythonRecords(partition, records, position))
        return found

    def pause(self, partition: Partition, paused: bool) -> None:
        (self._consumer.pause if paused else self._consumer.resume)(TopicPartition(*partition))

    def lag(self, partition: Partition) -> int | None:
        end = self._consumer.highwater(TopicPartition(*partition))
        return None if end is None else max(int(end) - self._positions[partition], 0)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)


class _KafkaPythonWriter:
    def __init__(self, producer: Any) -> None:
        self._producer = producer
        self._offsets: dict[tuple[str, int], int] = {}
        self._sent: list[tuple[str, int, Any]] = []

    def send(
        self,
        topic: str,
        partition: int,
        key: bytes | None,
        value: bytes | None,
        headers: Headers,
        time: int | None = None,
    ) -> None:
        size, stamp = len(value or b""), None if time is None or time < 0 else time
        try:
            future = self._producer.send(topic, value, key, headers, partition, stamp)
        except errors.MessageSizeTooLargeError:
            raise interface.TooLargeError(topic, size) from None
        except errors.KafkaError:
            with translated_errors():
                self._raise_first_failure()
                raise
        self._sent.append((topic, size, future))

    @translated_errors()
    def flush(self) -> None:
        self._producer.flush()
        self._raise_first_failure()
        for _, _, future in self._sent:
            written = future.get()
            self._offsets[written.topic, written.partition] = written.offset
        self._sent.clear()

    def last_offset(self, partition: Partition) -> int:
        return self._offsets[partition]

    def _raise_first_failure(self) -> None:
        """One failure fails the rest of its transaction, so look for a cause before an effect."""
        failed = [(topic, size, future.exception) for topic, size, future in self._sent if future.failed()]
        for topic, size, error in sorted(failed, key=lambda each: -each[1]):
            if isinstance(error, errors.MessageSizeTooLargeError | errors.RecordListTooLargeError):
                raise interface.TooLargeError(topic, size)
        if failed:
            raise failed[0][2]

    @translated_errors()
    def begin(self) -> None:
        self._producer.begin_transaction()

    @translated_errors()
    def commit(self) -> None:
        self.flush()
        self._producer.commit_transaction()

    @translated_errors()
    def abort(self) -> None:
        self._producer.abort_transaction()

    def close(self) -> None:
        workarounds.close_producer(self._producer)


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, so it must not block."""

    def __init__(self, consumer: Any, topic: str, on_assignment: OnAssignment) -> None:
        self._consumer, self._topic, self._on_assignment = consumer, topic, on_assignment

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self._on_assignment("rebalancing")

    def on_partitions_lost(self, lost: Iterable[Any]) -> None:
        self._on_assignment("lost")

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        partitions = list(assigned)
        self._consumer.pause(*partitions)
        self._on_assignment([each.partition for each in partitions if each.topic == self._topic])


class _KafkaPythonMember:
    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer

    @translated_errors()
    def poll(self, seconds: float) -> None:
        self._consumer.poll(timeout_ms=seconds * 1000)

    @translated_errors()
    def commit(self, offsets: Mapping[Partition, int], metadata: str) -> None:
        self._consumer.commit(committable(offsets, metadata), timeout_ms=2000)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)


def committable(offsets: Mapping[Partition, int], metadata: str) -> dict[Any, Any]:
    return {TopicPartition(*partition): OffsetAndMetadata(offset, metadata) for partition, offset in offsets.items()}
