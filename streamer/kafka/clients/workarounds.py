"""Every workaround for a fault of a Kafka client, with the version in which it was seen and the reason.

Those that reach past a public interface are guarded: a version that has moved the part loses only that workaround,
and a warning says so. `tests/test_private_hooks.py` holds each guard.

Two faults are avoided by design, under both clients:

- librdkafka 2.16: `send_offsets_to_transaction` hangs, past its timeout, when the group's coordinator has left the
  cluster (its issues 5511 and 5456). The checkpoint has the offsets, so `Membership` commits the group's afterwards.
- kafka-python 3.0.13 and librdkafka 2.16 go on waiting for a frozen leader after it has been replaced.
  `RecoveringReader` replaces a consumer that gets nothing.
"""

import logging
import random
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any

import kafka
from kafka import errors

from streamer.kafka.clients.timeouts import in_background

log = logging.getLogger(__name__)

_HEAD_START_SECONDS = 0.5
_MOST_BROKERS_TRIED = 5
_AVOID_FROZEN_BROKERS = "avoid a frozen broker when it connects"
_answered_last: set[str] = set()


@cache
def _warn_of_loss(purpose: str) -> None:
    """Once for each workaround."""
    log.warning(
        "a workaround does not fit kafka-python %s, which may therefore not %s. "
        "Install the version in requirements.lock, or set kafka.client=confluent",
        *(kafka.__version__, purpose),
    )


@contextmanager
def _workaround(purpose: str) -> Iterator[None]:
    """Around the use of a private part."""
    try:
        yield
    except (ImportError, AttributeError, TypeError):
        _warn_of_loss(purpose)


def unwrapped(error: BaseException) -> BaseException | None:
    """confluent-kafka 2.16: a fatal error in a callback arrives as a SystemError, with it as the cause or with none."""
    return error.__cause__ if isinstance(error, SystemError) else error


def readable_headers(message: Any) -> list[tuple[str, bytes]]:
    """confluent-kafka 2.16 raises for a header name that is not UTF-8, which brokers allow. We write none such."""
    try:
        return message.headers() or []
    except (SystemError, UnicodeError):
        return []


def offset_metadata(stored: str | None) -> str:
    """confluent-kafka 2.16 stores an offset's metadata with the zero that ends a C string."""
    return (stored or "").rstrip("\0")


class _LenientBytes(bytearray):
    def __getitem__(self, at: Any) -> Any:
        found = super().__getitem__(at)
        return _LenientBytes(found) if isinstance(at, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


def _accept_any_header_name() -> None:
    """kafka-python 3.0.13 calls a header name that is not UTF-8 corrupt, and could never get past it."""
    purpose = "read a record whose header's name is not UTF-8"
    try:
        from kafka.record import memory_records

        strict_batch = memory_records.DefaultRecordBatch
        read_strictly = strict_batch._read_msg
    except (ImportError, AttributeError):
        _warn_of_loss(purpose)
        return

    class LenientBatch(strict_batch):  # type: ignore[misc, valid-type]
        _buffer: bytearray

        def _read_msg(self, *arguments: Any) -> Any:
            try:
                # Spreading no arguments would cost time on every record.
                return read_strictly(self, *arguments) if arguments else read_strictly(self)
            except UnicodeError:
                if not hasattr(self, "_buffer"):
                    _warn_of_loss(purpose)
                    raise
                self._buffer = _LenientBytes(self._buffer)
                return read_strictly(self, *arguments)

    memory_records.DefaultRecordBatch = LenientBatch


def _accept_emptied_markers() -> None:
    """kafka-python 3.0.13 could never get past a transaction marker whose record compaction has removed."""
    try:
        from kafka.consumer.fetcher import Fetcher

        is_abort = Fetcher.PartitionRecords._contains_abort_marker
    except (ImportError, AttributeError):
        _warn_of_loss("read past a transaction marker that compaction has emptied")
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


def range_assignment() -> dict[str, Any]:
    """kafka-python 3.0.13 does not export its range assignor. Without this option it offers others too, range first."""
    try:
        from kafka.coordinator.assignors.range import RangePartitionAssignor
    except ImportError:
        _warn_of_loss("assign partitions by range")
        return {}
    return {"partition_assignment_strategy": [RangePartitionAssignor]}


def learn_partitions(consumer: Any, topic: str) -> None:
    """kafka-python 3.0.13: a leader that has not yet heard of the topic assigns nothing, and may leave it at that."""
    consumer.partitions_for_topic(topic)


def close_producer(producer: Any) -> None:
    """kafka-python 3.0.13: `close` gives up at its own flush, and leaves the sender retrying.

    Nor does it wake a thread that waits for the end of a transaction, which would then be kept for ever.
    """
    with suppress(errors.KafkaTimeoutError):
        producer.close(timeout=0)
    with _workaround("stop the threads of a closed producer"):
        producer._sender.force_close()
        producer._sender.join(60)
        if producer._transaction_manager:
            producer._transaction_manager.authentication_failed(errors.Cancelled("the producer was closed"))


def connect(kind: Any, options: Mapping[str, Any]) -> Any:
    """One of kafka-python's clients, through the first bootstrap address that answers.

    Version 3.0.13 gives one address the whole deadline, even if it accepts and stays silent. So each address gets a
    client of its own, a moment after the one before.
    """
    attempts: dict[Future[Any], str] = {}
    addresses = sorted(options["bootstrap_servers"], key=lambda address: address not in _answered_last)
    waiting: set[Future[Any]] = set()
    while addresses or waiting:
        if addresses:
            attempt = in_background(partial(_connect_to, kind, {**options, "bootstrap_servers": addresses[0]}))
            attempts[attempt] = addresses.pop(0)
            waiting.add(attempt)
        done, waiting = wait(waiting, _HEAD_START_SECONDS if addresses else None, FIRST_COMPLETED)
        if winner := next((each for each in done if not each.exception()), None):
            _answered_last.difference_update(attempts.values())
            _answered_last.add(attempts.pop(winner))
            for loser in attempts:
                loser.add_done_callback(lambda late: late.exception() or in_background(late.result().close))
            return winner.result()
    return next(iter(attempts)).result()


def _connect_to(kind: Any, options: dict[str, Any]) -> Any:
    """kafka-python 3.0.13: a client that fails to bootstrap keeps its thread and its sockets."""
    made: list[Any] = []
    if make_network_client := kind.DEFAULT_CONFIG.get("kafka_client"):
        options["kafka_client"] = partial(_network_client, make_network_client, made)
    else:
        _warn_of_loss("cope with brokers that are frozen or away")
    try:
        return kind(**options)
    except BaseException:
        for network in made:
            with suppress(Exception):
                network.close()
        raise


def _network_client(make: Callable[..., Any], made: list[Any], **options: Any) -> Any:
    # 3.0.13 has no option for this, and waits 10 to 30 seconds for a frozen broker.
    setup_ms = max(min(options["request_timeout_ms"], options["bootstrap_timeout_ms"]) // 2, 1000)
    network = make(
        **options | {"socket_connection_setup_timeout_ms": setup_ms, "socket_connection_setup_timeout_max_ms": setup_ms}
    )
    made.append(network)
    with _workaround("refrain from creating topics"):
        # 3.0.13 takes this option and does not pass it on, so a broker that allows it would recreate a deleted topic.
        network.cluster.config["allow_auto_create_topics"] = False
    with _workaround("finish a transaction while a broker is away"):
        network.await_ready = partial(_is_ready_in_time, network.await_ready)
    with _workaround("wait idly for a leader that is away"):
        if "transactional_id" in options:
            network.connection_delay = partial(_sender_delay_ms, network.connection_delay)
    with _workaround(_AVOID_FROZEN_BROKERS):
        network._manager.bootstrap = partial(_bootstrap, network._manager.bootstrap, network._manager)
    return network


def _bootstrap(bootstrap: Callable[..., None], manager: Any, *arguments: Any, **options: Any) -> None:
    """kafka-python 3.0.13 hangs up on the address that answered, and then asks a broker at random, even a frozen one.

    It does prefer a broker that it is connected to, so one that answers is found first.
    """
    bootstrap(*arguments, **options)
    with _workaround(_AVOID_FROZEN_BROKERS):
        manager.run(_connect_to_any_broker, manager)


async def _connect_to_any_broker(manager: Any) -> None:
    brokers, tried = list(manager.cluster.brokers()), []
    for broker in random.sample(brokers, min(len(brokers), _MOST_BROKERS_TRIED)):
        with suppress(errors.KafkaError):
            tried.append(manager.get_connection(broker.node_id))
            await manager.wait_for(tried[-1].init_future, 1000 * _HEAD_START_SECONDS)
        if any(connection.connected for connection in tried):
            return


def _is_ready_in_time(await_ready: Callable[..., bool], *arguments: Any, **options: Any) -> bool:
    """kafka-python 3.0.13 raises where its sender expects False, and the sender then drops a transaction's request."""
    try:
        return await_ready(*arguments, **options)
    except errors.KafkaConnectionError:
        return False


def _sender_delay_ms(connection_delay: Callable[[Any], float], node: Any) -> float:
    """kafka-python 3.0.13 takes these seconds for milliseconds, and spins on a whole core while a leader is away."""
    return max(connection_delay(node), 20)
