"""The Prometheus metrics. `docs/monitoring.md` lists them."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamer.engine.messages import Kind
from streamer.observer import Phase
from streamer.web.health import Health
from streamer.web.store import Store

# Producers choose the boards, so only this many get series of their own.
LABELLED_BOARDS = 100
_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 120)
_WORK = {
    "recompute": "Time for one update, with the counting that led to it.",
    "commit": "Time to commit messages, state and offsets to Kafka.",
    "restore": "Time to restore boards from the state topic.",
}


class Metrics:
    def __init__(self, health: Health, store: Store) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        self.accepted = Counter("streamer_events_accepted", "Events counted.", registry=registry)
        self.rejected = Counter("streamer_events_rejected", "Bad events.", ["cause"], registry=registry)
        self.skipped = Counter("streamer_events_skipped", "Tombstones and repeats.", ["reason"], registry=registry)
        self.updates = Counter("streamer_updates", "Bucket updates published.", registry=registry)
        self.alerts = Counter("streamer_alerts", "Drift alerts published.", ["kind"], registry=registry)
        self.lag = Gauge("streamer_lag_records", "Records not yet read.", ["partition"], registry=registry)
        self.seconds = {
            work: Histogram(f"streamer_{work}_seconds", meaning, buckets=_SECONDS, registry=registry)
            for work, meaning in _WORK.items()
        }
        # `increase()` misses the first step of a series that is born at one.
        for kind in get_args(Kind):
            self.alerts.labels(kind)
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
        yield GaugeMetricFamily("streamer_boards", "Boards that this instance shows.", len(self._store))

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
