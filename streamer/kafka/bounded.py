"""A time limit for client calls that have none."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from streamer.kafka.client import KafkaTroubleError

T = TypeVar("T")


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


def bounded(call: Callable[[], T], seconds: float, what: str, meanwhile: Callable[[], None] | None = None) -> T:
    """Run `call` on a thread that is abandoned if it takes too long, or if `meanwhile` raises."""
    result = in_background(call)
    deadline = time.monotonic() + seconds
    while not wait([result], timeout=0.1).done:
        if meanwhile:
            meanwhile()
        if time.monotonic() > deadline:
            raise KafkaTroubleError(f"{what} got no answer in {seconds:g} s")
    return result.result()


def close_quietly(close: Callable[[], object], seconds: float = 1.0) -> None:
    """Clients hang or raise while closing when the brokers are down, and nothing depends on the result."""
    wait([in_background(close)], timeout=seconds)
