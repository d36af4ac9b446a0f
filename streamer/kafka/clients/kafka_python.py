"""The client interface on kafka-python.

Four things here reach past its public interface: lenient header names, emptied transaction markers, the range
assignor's module, and stopping a producer's sender. Each is guarded, so that a kafka-python without it loses only that.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from kafka import ConsumerRebalanceListener, KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition, errors

from streamer.config.settings import KafkaSettings
from streamer.kafka.clients import interface, security
from streamer.kafka.clients.interface import Headers, OnAssignment, Partition, Records, RetriableKafkaError


class _LenientBytes(bytearray):
    def __getitem__(self, at: Any) -> Any:
        found = super().__getitem__(at)
        return _LenientBytes(found) if isinstance(at, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def _accept_any_header_name() -> None:
    """Brokers allow a header name that is not UTF-8. kafka-python calls that corrupt, and could never get past it."""
    try:
        from kafka.record import memory_records

        strict_batch = memory_records.DefaultRecordBatch
        read_strictly = strict_batch._read_msg
    except (ImportError, AttributeError):
        return

    class LenientBatch(strict_batch):  # type: ignore[misc, valid-type]
        _buffer: bytearray

        def _read_msg(self, *arguments: Any) -> Any:
            try:
                # Spreading no arguments would cost time on every record.
                return read_strictly(self, *arguments) if arguments else read_strictly(self)
            except UnicodeError:
                if not hasattr(self, "_buffer"):
                    raise
                self._buffer = _LenientBytes(self._buffer)
                return read_strictly(self, *arguments)

    memory_records.DefaultRecordBatch = LenientBatch


def _accept_emptied_markers() -> None:
    """Compaction may leave a transaction marker's batch with no record. kafka-python could never get past it."""
    try:
        from kafka.consumer.fetcher import Fetcher

        is_abort = Fetcher.PartitionRecords._contains_abort_marker
    except (ImportError, AttributeError):
        return

    def is_abort_unless_empty(*arguments: Any) -> Any:
        try:
            return is_abort(*arguments)
        except StopIteration:
            # As in Java's client (KAFKA-7467): the transaction's own records went before its marker did.
            return False

    Fetcher.PartitionRecords._contains_abort_marker = is_abort_unless_empty


_accept_any_header_name()
_accept_emptied_markers()


def _range_assignment() -> dict[str, Any]:
    """The option that offers only the range assignor. Without it kafka-python offers others too, but range first."""
    try:
        from kafka.coordinator.assignors.range import RangePartitionAssignor
    except ImportError:
        return {}
    return {"partition_assignment_strategy": [RangePartitionAssignor]}


def connection_options(settings: KafkaSettings) -> dict[str, Any]:
    options: dict[str, Any] = {
        "bootstrap_servers": list(settings.bootstrap_servers),
        "bootstrap_timeout_ms": settings.connect_timeout.ms,
        "client_id": "streamer",
        "reconnect_backoff_max_ms": 2000,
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
    return options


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

    @translated_errors()
    def reader(self, positions: Mapping[Partition, int]) -> "_Reader":
        consumer = KafkaConsumer(
            **self._options,
            auto_offset_reset="none",
            enable_auto_commit=False,
            isolation_level="read_committed",
            fetch_max_wait_ms=interface.FETCH_WAIT_MS,
        )
        return _Reader(consumer, positions)

    @translated_errors()
    def writer(self, transactional_id: str | None = None, batch_bytes: int = interface.BATCH_BYTES) -> "_Writer":
        producer = KafkaProducer(
            **self._options,
            transactional_id=transactional_id,
            transaction_timeout_ms=interface.TRANSACTION_SECONDS * 1000,
            max_request_size=2 * interface.MAX_MESSAGE_BYTES,
            max_block_ms=self._settings.connect_timeout.ms,
            batch_size=batch_bytes,
            linger_ms=5,
            retry_backoff_ms=20,
        )
        writer = _Writer(producer, self._settings.group_id)
        try:
            if transactional_id:
                producer.init_transactions()
        except BaseException:
            writer.close()
            raise
        return writer

    @translated_errors()
    def member(self, client_id: str, on_assignment: OnAssignment) -> "_Member":
        session = self._settings.session_timeout.ms
        consumer = KafkaConsumer(
            **(self._options | {"client_id": client_id}),
            group_id=self._settings.group_id,
            enable_auto_commit=False,
            **_range_assignment(),
            session_timeout_ms=session,
            heartbeat_interval_ms=min(session // 4, 1000),
            max_poll_interval_ms=3 * session,
            metadata_max_age_ms=10_000,
        )
        consumer.subscribe([self._settings.topics.events], listener=_Listener(consumer, on_assignment))
        # A leader that has not yet heard of the topic assigns nothing, and does not always make up for it.
        consumer.partitions_for_topic(self._settings.topics.events)
        return _Member(consumer)


class _Records(Records):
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

    def has_header(self, index: int, name: str) -> bool:
        return any(header == name for header, _ in self._records[index].headers)


class _Reader:
    def __init__(self, consumer: Any, positions: Mapping[Partition, int]) -> None:
        self._consumer = consumer
        self._positions = dict(positions)
        consumer.assign([TopicPartition(*partition) for partition in positions])
        for partition, offset in positions.items():
            consumer.seek(TopicPartition(*partition), offset)

    @translated_errors()
    def poll(self, seconds: float, most: int = interface.POLL_RECORDS) -> list[Records]:
        polled = self._consumer.poll(timeout_ms=seconds * 1000, max_records=most)
        found: list[Records] = []
        for partition, known in self._positions.items():
            records = polled.get(partition, [])
            position = records[-1].offset + 1 if records else known
            if not records and self.lag(partition):
                # Transaction markers and aborted records move the position without being returned.
                position = self._consumer.position(TopicPartition(*partition), timeout_ms=0) or known
            if position > known:
                self._positions[partition] = position
                found.append(_Records(partition, records, position))
        return found

    def pause(self, partition: Partition, paused: bool) -> None:
        (self._consumer.pause if paused else self._consumer.resume)(TopicPartition(*partition))

    def lag(self, partition: Partition) -> int | None:
        end = self._consumer.highwater(TopicPartition(*partition))
        return None if end is None else max(int(end) - self._positions[partition], 0)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)


class _Writer:
    def __init__(self, producer: Any, group_id: str) -> None:
        self._producer, self._group_id = producer, group_id
        self._sent: list[tuple[str, int, Any]] = []

    def send(self, topic: str, partition: int, key: bytes | None, value: bytes | None, headers: Headers) -> None:
        size = len(value or b"")
        try:
            future = self._producer.send(topic, value, key, headers, partition)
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
            future.get()
        self._sent.clear()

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
    def commit(self, offsets: Mapping[Partition, int], metadata: str) -> None:
        self.flush()
        if offsets:
            self._producer.send_offsets_to_transaction(committable(offsets, metadata), self._group_id)
        self._producer.commit_transaction()

    def close(self) -> None:
        try:
            self._producer.close(timeout=0)
        except errors.KafkaTimeoutError:
            # `close` gives up at its own flush, and would leave the sender retrying for two minutes.
            with suppress(AttributeError):
                self._producer._sender.force_close()


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's I/O thread, so it must not block."""

    def __init__(self, consumer: Any, on_assignment: OnAssignment) -> None:
        self._consumer, self._on_assignment = consumer, on_assignment

    def on_partitions_revoked(self, revoked: Iterable[Any]) -> None:
        self._on_assignment(None)

    def on_partitions_lost(self, lost: Iterable[Any]) -> None:
        self._on_assignment([])

    def on_partitions_assigned(self, assigned: Iterable[Any]) -> None:
        partitions = list(assigned)
        self._consumer.pause(*partitions)
        self._on_assignment([each.partition for each in partitions])


class _Member:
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
