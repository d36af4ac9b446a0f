"""`streamer run`: the Kafka service, and how it stops."""

import logging
import os
import signal
import threading
from argparse import Namespace
from concurrent.futures import wait
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING

from streamer.config.settings import Settings

if TYPE_CHECKING:
    from streamer.observer import Observer
    from streamer.output.views import View

log = logging.getLogger(__name__)

STOP_SECONDS = 8


def observing(settings: Settings, view: "View | None" = None) -> AbstractContextManager["Observer"]:
    """The observer for the service's loop. With `http.port` 0 it ignores everything, and nothing listens."""
    if settings.http.port == 0:
        from streamer.observer import Observer

        return nullcontext(Observer())
    from streamer.web.serving import monitoring

    return monitoring(settings, view)


def main(arguments: Namespace, settings: Settings) -> None:
    if settings.input.fields.voter and not settings.voters.key:
        log.warning("voters.key is not set, so anyone who can guess a voter's id can find its hash in the updates")
    # The handler only appends: setting an Event takes a lock, which the interrupted code might hold.
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))

    # Imported after the handlers are in place, so that an early signal is a clean stop too.
    from streamer.cli.compile import compile_if_needed
    from streamer.kafka.clients.timeouts import in_background
    from streamer.kafka.service import serve

    stop = threading.Event()
    with observing(settings, arguments.view) as observer:
        # On a thread, so that this one can keep the deadline whatever a client or a solver is stuck in.
        result = in_background(lambda: serve(settings, observer, stop, compile_if_needed()))
        while not signals and not result.done():
            wait([result], timeout=0.1)
        stop.set()
        if not wait([result], timeout=STOP_SECONDS).done:
            log.warning("stopped without a last commit; the next start resumes from the one before")
            os._exit(0)
    result.result()
    log.info("stopped")
