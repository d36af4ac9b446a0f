"""Offering the page while a command runs: for the service, and as `--report` and `--serve`."""

import logging
import signal
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from streamer.config.settings import Settings
from streamer.engine.update.view import BoardView
from streamer.errors import ConfigError
from streamer.observer import Observer
from streamer.output.views import View
from streamer.web.monitoring import Health, MonitoringObserver
from streamer.web.peers import advertised_host
from streamer.web.report import write_report
from streamer.web.routes import Routes
from streamer.web.server import listening
from streamer.web.store import SNAPSHOT_BYTES, Store

log = logging.getLogger(__name__)


@contextmanager
def monitoring(settings: Settings, view: View | None = None) -> Iterator[Observer]:
    """The page, the metrics and the health checks of the service."""
    observer = MonitoringObserver()
    with listening(settings.http, Routes(observer, view).respond) as server:
        observer.address = advertised_host(settings), server.port
        yield observer


@contextmanager
def showing(
    settings: Settings, boards: Mapping[str, BoardView], report: Path | None, *, serve: bool, view: View | None = None
) -> Iterator[Observer]:
    """`boards` are the engine's own, and must not change once the block has ended."""
    if serve and settings.http.port == 0:
        raise ConfigError("--serve needs a port, but http.port is 0; set another, or leave it unset")
    # A report alone reads the boards at the end, so it keeps no views on the way.
    observer = MonitoringObserver(Health(ticks_when_idle=False), Store(SNAPSHOT_BYTES if serve else 0))
    observer.restored(boards)
    observer.tick("running")
    with ExitStack() as stack:
        url = stack.enter_context(listening(settings.http, Routes(observer, view).respond)).url if serve else None
        try:
            yield observer
        except KeyboardInterrupt:
            if report:
                log.warning("stopped before the end of the input, so %s was not written", report)
            raise
        observer.store.settle(boards)
        if report:
            write_report(report, observer.store, view)
        if url:
            _wait_to_be_stopped(url)


def _wait_to_be_stopped(url: str) -> None:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        log.info("Done. The page stays at %s until you press Ctrl-C.", url)
        while True:
            time.sleep(60)
    signal.signal(signal.SIGTERM, before)
