"""All that an instance does before it joins the group, where it would count as ready and be given tasks.

It changes nothing until it knows that it could take over any of them. So a rollout with a wrong setting stops at its
first instance, and leaves the others running.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import wait
from dataclasses import dataclass
from typing import TypeVar

from streamer.config.settings import Settings
from streamer.kafka.access import check_access
from streamer.kafka.clients.admin import Cluster, leaderless_reason
from streamer.kafka.clients.interface import Client, RetriableKafkaError
from streamer.kafka.clients.timeouts import in_background
from streamer.kafka.input_trial import InputTrial
from streamer.kafka.registry.client import SchemaRegistry
from streamer.kafka.sample import sample_events
from streamer.kafka.state.survey import Survey, survey_state
from streamer.kafka.topics import (
    EventsTopics,
    ServiceTopics,
    check_own_topics,
    ensure_service_topics,
    events_topics,
    task_count,
)
from streamer.kafka.warm_up import load_compiled_code
from streamer.observer import Observer, StuckTask

log = logging.getLogger(__name__)

T = TypeVar("T")

_TICK_SECONDS, _RETRY_SECONDS, _RESAMPLE_SECONDS = 0.25, 0.5, 3


class _StoppedError(Exception):
    pass


@dataclass(frozen=True)
class Startup:
    settings: Settings
    client: Client
    cluster: Cluster
    registry: SchemaRegistry | None
    observer: Observer
    stop: threading.Event

    def run(self, compiling: Iterable[None]) -> ServiceTopics | None:
        """None if it was told to stop."""
        try:
            topics, survey = self._retried(self._check)
            if survey.leaderless:
                log.warning("%s, so its tasks are checked only as they start", leaderless_reason(survey.leaderless))
            self._wait_for_readable_events(topics, survey)
            created = self._retried(lambda: ensure_service_topics(self.cluster, self.settings.kafka, topics.events))
            self._warm_up(compiling)
        except _StoppedError:
            return None
        return created

    def _check(self) -> tuple[EventsTopics, Survey]:
        kafka, cluster = self.settings.kafka, self.cluster
        topics = EventsTopics(events_topics(cluster, kafka))
        tasks = task_count(kafka, topics.events)
        check_own_topics(cluster, kafka, tasks)
        check_access(cluster, kafka, tasks)
        return topics, survey_state(self.settings, self.client, cluster, topics, self._tick)

    def _wait_for_readable_events(self, topics: EventsTopics, survey: Survey) -> None:
        """Only while other instances run. Waiting, and not refusing, lets producers change their format later."""
        started, reported = time.monotonic(), False
        while self._retried(self.cluster.group).members:
            reason = self._why_unreadable(topics, survey)
            if not reason:
                break
            if not reported:
                log.warning("not joining the group while other instances run: %s", reason)
                reported = True
            self.observer.stuck([StuckTask(0, round(time.monotonic() - started, 3), reason)])
            self._pause(_RESAMPLE_SECONDS)
        self.observer.stuck([])

    def _why_unreadable(self, topics: EventsTopics, survey: Survey) -> str:
        settings = self.settings
        try:
            sample = sample_events(settings, self.client, self.cluster, topics, self.registry, self._tick)
        except RetriableKafkaError as error:
            return str(error)
        # Otherwise the records are at fault, and the others reject them too. The registry's settings are not stored.
        may_be_mistaken = sample.needs_registry or any(
            InputTrial(settings, number, checkpoint).proven for number, checkpoint in survey.checkpoints.items()
        )
        if sample.is_all_rejected and may_be_mistaken and settings.kafka.on_all_rejected == "wait":
            return sample.describe_rejections()
        return ""

    def _warm_up(self, compiling: Iterable[None]) -> None:
        def take_steps() -> None:
            for _ in compiling:
                if self.stop.is_set():
                    return
            load_compiled_code(self.settings)

        # On a thread, so that the health checks see this one turn.
        job = in_background(take_steps)
        while not wait([job], _TICK_SECONDS).done:
            self.observer.tick("connecting")
        job.result()
        self._tick()

    def _retried(self, step: Callable[[], T]) -> T:
        reported = ""
        while True:
            self._tick()
            try:
                return step()
            except RetriableKafkaError as error:
                if str(error) != reported:
                    reported = str(error)
                    log.warning("waiting: %s", reported)
            self._pause(_RETRY_SECONDS)

    def _pause(self, seconds: float) -> None:
        self.stop.wait(seconds)
        self._tick()

    def _tick(self) -> None:
        if self.stop.is_set():
            raise _StoppedError
        self.observer.tick("connecting")
