"""Serving the page, metrics and health checks for as long as a loop runs."""

from collections.abc import Iterator
from contextlib import contextmanager

from streamer.config.settings import Settings
from streamer.observer import Observer


@contextmanager
def observing(settings: Settings) -> Iterator[Observer]:
    """The observer for the service's loop. With `http.port` 0 it ignores everything, and nothing listens."""
    if settings.http.port == 0:
        yield Observer()
        return
    from streamer.web.routes import Routes
    from streamer.web.server import listening
    from streamer.web.watcher import Watcher

    watcher = Watcher()
    with listening(settings.http, Routes(watcher).respond):
        yield watcher
