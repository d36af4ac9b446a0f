"""The health checks and the Prometheus metrics, and the observer that feeds them and the page.

`docs/monitoring.md` lists the metrics.
"""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import get_args

from msgspec import Struct
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.engine.messages import BoardGone, DriftAlert, Kind, Message, Reason
from streamer.engine.update.view import BoardView
from streamer.observer import Instance, Observer, Phase, StuckTask
from streamer.output.rejections import LIMITS
from streamer.web.store import Store

# A large recompute also silences the loop, and a restart would only repeat it, so liveness waits long.
READY_SECONDS, LIVE_SECONDS = 30, 300

# Producers choose the boards, so only this many get series of their own.
LABELLED_BOARDS = 100
_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)
_WORK = {
    "recompute": "Time for one update, with the counting that led to it.",
    "commit": "Time to commit messages, state and offsets to Kafka.",
    "restore": "Time to restore boards from the state topic.",
}


class Status(Struct, frozen=True):
    live: bool
    ready: bool
    phase: Phase
    silent_seconds: float
    stuck_tasks: Sequence[StuckTask] = ()


class Health:
    """`ticks_when_idle` is false for a loop that blocks while it waits for input, where silence proves nothing."""

    def __init__(self, *, ticks_when_idle: bool = True, clock: Callable[[], float] = time.monotonic) -> None:
        self._ticks_when_idle, self._clock = ticks_when_idle, clock
        self._last: tuple[Phase, float] = ("connecting", clock())
        self.stuck: Sequence[StuckTask] = ()
        self.consumed: frozenset[int] = frozenset()
        self.partition_count = 0
        """0 until the events topics are known, and where there is no Kafka."""

    def tick(self, phase: Phase) -> None:
        self._last = phase, self._clock()

    def status(self) -> Status:
        phase, then = self._last
        silence = self._clock() - then if self._ticks_when_idle else 0.0
        # A standby is ready: a rolling update would otherwise wait for ever on the instance it has to replace.
        stuck = self.stuck
        ready = phase in ("running", "standby") and silence <= READY_SECONDS and not stuck
        return Status(silence <= LIVE_SECONDS, ready, phase, round(silence, 3), stuck)


class Metrics:
    def __init__(self, health: Health, store: Store) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self.accepted = Counter("streamer_events_accepted", "Events counted.", registry=registry)
        self.rejected = Counter("streamer_events_rejected", "Bad events.", ["cause"], registry=registry)
        self.over_limit = Counter(
            "streamer_events_over_limit", "Events rejected by a limit.", ["setting"], registry=registry
        )
        self.gone = Counter("streamer_boards_gone", "Boards dropped.", ["reason"], registry=registry)
        self.skipped = Counter("streamer_events_skipped", "Records that need no count.", ["reason"], registry=registry)
        self.uncategorised = Counter(
            "streamer_events_uncategorised", "Times that a limit kept an event out of a category.", registry=registry
        )
        self.updates = Counter("streamer_updates", "Bucket updates published.", registry=registry)
        self.alerts = Counter("streamer_alerts", "Drift alerts published.", ["kind"], registry=registry)
        self.lag = Gauge("streamer_lag_records", "Records not yet read.", ["partition"], registry=registry)
        self.compacted = Gauge(
            "streamer_events_topic_compacted",
            "1 if Kafka deletes events by compaction; set the topic's cleanup.policy to delete.",
            ["topic"],
            registry=registry,
        )
        self.seconds = {
            work: Histogram(f"streamer_{work}_seconds", meaning, buckets=_SECONDS, registry=registry)
            for work, meaning in _WORK.items()
        }
        # `increase()` misses the first step of a series that is born at one.
        for kind in get_args(Kind):
            self.alerts.labels(kind)
        for reason in get_args(Reason):
            self.gone.labels(reason)
        for setting in LIMITS:
            self.over_limit.labels(setting)
        registry.register(_Current(health, store))
        ProcessCollector(registry=registry)


class _Current(Collector):
    """The metrics that are read when a scrape asks, at no cost to the loop."""

    def __init__(self, health: Health, store: Store) -> None:
        self._health, self._store = health, store

    def collect(self) -> Iterator[Metric]:
        status = self._health.status()
        phases = GaugeMetricFamily("streamer_phase", "1 for what the loop is doing.", labels=["phase"])
        for phase in get_args(Phase):
            phases.add_metric([phase], phase == status.phase)
        yield phases
        yield GaugeMetricFamily("streamer_silent_seconds", "Time since the loop last turned.", status.silent_seconds)
        stuck = GaugeMetricFamily(
            "streamer_task_stuck_seconds", "How long a task has been unable to go on.", labels=["task"]
        )
        for each in status.stuck_tasks:
            stuck.add_metric([str(each.task)], each.seconds)
        yield stuck
        consumed = GaugeMetricFamily(
            "streamer_partition_consumed", "1 if this instance runs the partition's task.", labels=["partition"]
        )
        for partition in range(self._health.partition_count):
            consumed.add_metric([str(partition)], partition in self._health.consumed)
        yield consumed
        yield GaugeMetricFamily("streamer_boards", "Boards that this instance holds.", len(self._store))
        share = self._store.rejected_share()
        yield GaugeMetricFamily("streamer_rejected_share", "Of the records read since the start, from 0 to 1.", share)

        events = GaugeMetricFamily("streamer_board_events", "The board's accepted events.", labels=["board"])
        items = GaugeMetricFamily("streamer_board_items", "Items on the board.", labels=["board"])
        distortion = GaugeMetricFamily("streamer_board_distortion", "Distortion of its buckets.", labels=["board"])
        alerts = CounterMetricFamily("streamer_board_alerts", "Drift alerts on the board.", labels=["board"])
        for summary in self._store.summaries(LABELLED_BOARDS):
            events.add_metric([summary.board], summary.events)
            items.add_metric([summary.board], summary.items)
            alerts.add_metric([summary.board], summary.alerts)
            if summary.distortion is not None:
                distortion.add_metric([summary.board], summary.distortion)
        yield from (events, items, distortion, alerts)


class MonitoringObserver(Observer):
    def __init__(self, health: Health | None = None, store: Store | None = None) -> None:
        self.health = health or Health()
        self.store = Store() if store is None else store
        self.metrics = Metrics(self.health, self.store)
        self.name = ""
        self.peers: Sequence[Instance] = ()

    def tick(self, phase: Phase) -> None:
        self.health.tick(phase)

    def counted(self, accepted: int, rejected: Mapping[str, int], skipped: Mapping[str, int]) -> None:
        self.store.count(usable=accepted + sum(skipped.values()), by_cause=rejected)
        self.metrics.accepted.inc(accepted)
        for cause, events in rejected.items():
            self.metrics.rejected.labels(cause).inc(events)
        for reason, events in skipped.items():
            self.metrics.skipped.labels(reason).inc(events)

    def over_limits(self, events: Mapping[str, int]) -> None:
        self.store.count(by_limit=events)
        for setting, count in events.items():
            self.metrics.over_limit.labels(setting).inc(count)

    def uncategorised(self, events: int) -> None:
        self.metrics.uncategorised.inc(events)

    def published(self, messages: Sequence[Message], boards: Mapping[str, BoardView]) -> None:
        # A board may go and come back among these, and its view is then of the new one.
        gone_at = {each.board: place for place, each in enumerate(messages) if isinstance(each, BoardGone)}
        self.store.forget(gone_at)
        for name in dict.fromkeys(message.board for message in messages):
            if board := boards.get(name):
                self.store.keep(board)
        self.store.record(each for place, each in enumerate(messages) if place > gone_at.get(each.board, -1))
        for message in messages:
            if isinstance(message, DriftAlert):
                self.metrics.alerts.labels(message.kind).inc()
            elif isinstance(message, BoardGone):
                self.metrics.gone.labels(message.reason).inc()
            else:
                self.metrics.updates.inc()

    def restored(self, boards: Mapping[str, BoardView]) -> None:
        for board in boards.values():
            self.store.restore(board)

    def released(self, boards: Iterable[str], partitions: Collection[int]) -> None:
        # In this order, or the boards could be denied in between.
        self.health.consumed = self.health.consumed.difference(partitions)
        self.store.forget(boards)
        for partition in partitions:
            with suppress(KeyError):
                self.metrics.lag.remove(partition)

    def lend(self, view_of: Callable[[str], BoardView | None]) -> None:
        self.store.lend(view_of)

    def stuck(self, tasks: Sequence[StuckTask]) -> None:
        self.health.stuck = tasks

    def compacted(self, topics: Mapping[str, bool]) -> None:
        for topic, is_compacted in topics.items():
            self.metrics.compacted.labels(topic).set(is_compacted)

    def grouped(self, name: str, peers: Sequence[Instance]) -> None:
        self.name, self.peers = name, peers

    def consuming(self, partitions: frozenset[int], count: int) -> None:
        self.health.consumed, self.health.partition_count = partitions, count

    def lag(self, partition: int, records: int) -> None:
        self.metrics.lag.labels(partition).set(records)

    def timed(self, work: str, seconds: float) -> None:
        self.metrics.seconds[work].observe(seconds)
