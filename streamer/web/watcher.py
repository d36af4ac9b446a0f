"""The observer that feeds the page, the metrics and the health checks."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from streamer.engine.board import Board
from streamer.engine.messages import DriftAlert, Message
from streamer.observer import Observer, Phase
from streamer.web.health import Health
from streamer.web.metrics import Metrics
from streamer.web.store import Store


class Watcher(Observer):
    def __init__(self, health: Health | None = None, store: Store | None = None) -> None:
        self.health = health or Health()
        self.store = Store() if store is None else store
        self.metrics = Metrics(self.health, self.store)

    def tick(self, phase: Phase) -> None:
        self.health.tick(phase)

    def counted(self, accepted: int, rejected: Mapping[str, int], skipped: Mapping[str, int]) -> None:
        self.metrics.accepted.inc(accepted)
        for cause, events in rejected.items():
            self.metrics.rejected.labels(cause).inc(events)
        for reason, events in skipped.items():
            self.metrics.skipped.labels(reason).inc(events)

    def published(self, messages: Sequence[Message], boards: Mapping[str, Board]) -> None:
        for name in dict.fromkeys(message.board for message in messages):
            if name in boards:
                self.store.keep(boards[name])
        self.store.record(messages)
        for message in messages:
            if isinstance(message, DriftAlert):
                self.metrics.alerts.labels(message.kind).inc()
            else:
                self.metrics.updates.inc()

    def restored(self, boards: Mapping[str, Board]) -> None:
        for board in boards.values():
            self.store.keep(board)

    def released(self, boards: Iterable[str], partitions: Iterable[int]) -> None:
        self.store.forget(boards)
        for partition in partitions:
            with suppress(KeyError):
                self.metrics.lag.remove(partition)

    def lag(self, partition: int, records: int) -> None:
        self.metrics.lag.labels(partition).set(records)

    def timed(self, work: str, seconds: float) -> None:
        self.metrics.seconds[work].observe(seconds)
