"""Time limits for client calls that have none, and for reading a partition to its end."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, wait
from typing import TypeVar

from streamer.kafka.clients.interface import TRANSACTION_SECONDS, Client, Partition, Records, RetriableKafkaError

T = TypeVar("T")

# Long enough for a dead writer's transaction to time out.
_STALL_SECONDS = TRANSACTION_SECONDS + 20


def in_background(call: Callable[[], T]) -> Future[T]:
    """On a daemon thread, which unlike an executor's does not hold up the exit."""
    result: Future[T] = Future()

    def work() -> None:
        try:
            result.set_result(call())
        except BaseException as error:
            result.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return result


def with_timeout(call: Callable[[], T], seconds: float, what: str, meanwhile: Callable[[], None] | None = None) -> T:
    """Run `call` on a thread that is abandoned if it takes too long, or if `meanwhile` raises."""
    result = in_background(call)
    deadline = time.monotonic() + seconds
    while not wait([result], timeout=0.1).done:
        if meanwhile:
            meanwhile()
        if time.monotonic() > deadline:
            raise RetriableKafkaError(f"{what} got no answer in {seconds:g} s")
    return result.result()


def close_quietly(close: Callable[[], object], seconds: float = 1.0) -> None:
    """Clients hang or raise while closing when the brokers are down, and nothing depends on the result."""
    wait([in_background(close)], timeout=seconds)


def read_between(
    client: Client, starts: Mapping[Partition, int], ends: Mapping[Partition, int], meanwhile: Callable[[], None]
) -> Iterator[Records]:
    """At least everything before `ends`.

    It goes by position and not by the last record, since an end is often a transaction marker.
    """
    unfinished = {partition for partition in starts if starts[partition] < ends[partition]}
    if not unfinished:
        return
    reader = client.reader({partition: starts[partition] for partition in unfinished})
    try:
        progressed = time.monotonic()
        while unfinished:
            meanwhile()
            for records in reader.poll(0.1):
                yield records
                progressed = time.monotonic()
                if records.next_offset >= ends[records.partition]:
                    unfinished.discard(records.partition)
            if time.monotonic() - progressed > _STALL_SECONDS:
                raise RetriableKafkaError(f"reading topic {min(unfinished).topic} stalled for {_STALL_SECONDS} s")
    finally:
        close_quietly(reader.close, 0)
