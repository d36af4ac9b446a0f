"""The service's loop: run the tasks that the consumer group gives this instance, and wait out outages."""

import logging
import threading
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

from streamer.config.settings import Settings
from streamer.kafka.clients.admin import Cluster, connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import Client, RetriableKafkaError, TooLargeError, Writer
from streamer.kafka.clients.timeouts import close_quietly
from streamer.kafka.membership import Membership
from streamer.kafka.state.offsets import check_layout, layout_of
from streamer.kafka.task import Task, TaskContext, task_writer
from streamer.kafka.topics import ServiceTopics, check_outputs, ensure_outputs, ensure_service_topics
from streamer.observer import Observer

log = logging.getLogger(__name__)

_TOPIC_CHECK_SECONDS = 5
_FIRST_BACKOFF, _LONGEST_BACKOFF = 1.0, 10.0
_IDLE_SECONDS = 0.02


class _NotWantedError(Exception):
    """The task being restored went to another instance, or the service is stopping."""


def serve(settings: Settings, observer: Observer, stop: threading.Event) -> None:
    """Runs until `stop` is set. Kafka must be reachable at the start; later outages are waited out."""
    client = choose_client(settings.kafka)
    observer.tick("connecting")
    with connected(settings.kafka) as cluster:
        topics = _wait_for_topics(settings, cluster, observer, stop)
        if topics is None:
            return
        log.info(
            "reading %s as group %s with %s, %s",
            *(topics.events.name, settings.kafka.group_id, client.name, settings.kafka.guarantee.replace("_", " ")),
        )
        _Service(settings, client, cluster, topics, observer, stop).run()


def _wait_for_topics(
    settings: Settings, cluster: Cluster, observer: Observer, stop: threading.Event
) -> ServiceTopics | None:
    reported = ""
    while not stop.is_set():
        observer.tick("connecting")
        try:
            ensure_outputs(cluster, settings.kafka)
            if events := cluster.topic(settings.kafka.topics.events):
                return ensure_service_topics(cluster, settings.kafka, events)
            reason = _missing(settings)
        except RetriableKafkaError as error:
            reason = str(error)
        if reason != reported:
            log.warning("waiting: %s", reported := reason)
        stop.wait(0.5)
    return None


def _missing(settings: Settings) -> str:
    return f"topic {settings.kafka.topics.events} does not exist; create it, or send it events with streamer produce"


class _Service:
    def __init__(
        self,
        settings: Settings,
        client: Client,
        cluster: Cluster,
        topics: ServiceTopics,
        observer: Observer,
        stop: threading.Event,
    ) -> None:
        self._context = TaskContext(settings, client, cluster, topics, Membership(client), observer)
        self._stop = stop
        self._tasks: dict[int, Task] = {}
        self._checked_at = time.monotonic()
        self._backoff, self._troubled_at = 0.0, 0.0
        self._standing_by = self._seen_unowned = False

    def run(self) -> None:
        try:
            while not self._stop.is_set():
                try:
                    self._step()
                except RetriableKafkaError as error:
                    self._back_off(error)
            self._context.observer.tick("stopping")
            for number in list(self._tasks):
                self._release(number)
        finally:
            for task in self._tasks.values():
                task.close()
            self._context.membership.leave()

    def _step(self) -> None:
        if time.monotonic() - self._checked_at > _TOPIC_CHECK_SECONDS:
            check_outputs(self._context.cluster, self._context.topics)
            self._context.topics.limits.notice_raised()
            self._check_events_topic()
            self._check_group()
        self._follow_assignment()
        settled = self._context.membership.settled
        self._context.observer.tick("running" if self._tasks else "standby" if settled else "connecting")
        if settled and not self._tasks and not self._standing_by:
            log.info("standing by: other instances of the group have the work")
        self._standing_by = settled and not self._tasks
        busy = False
        for number, task in list(self._tasks.items()):
            try:
                busy |= task.step(_IDLE_SECONDS if len(self._tasks) == 1 else 0)
            except TooLargeError as error:
                # The other tasks' producers and outboxes go by the old limit too.
                self._drop_tasks()
                self._context.topics.limits.refused(error)
                raise
            except RetriableKafkaError:
                self._tasks.pop(number).close()
                raise
        if not busy and len(self._tasks) != 1:
            self._stop.wait(_IDLE_SECONDS)

    def _wanted(self) -> frozenset[int]:
        """With `sharding: none` there is one task, and it goes with partition 0."""
        partitions = self._context.membership.partitions
        return partitions if self._context.settings.kafka.sharding == "by_key" else partitions & {0}

    def _follow_assignment(self) -> None:
        context, wanted = self._context, self._wanted()
        for number in self._tasks.keys() - wanted:
            log.info("task %d has gone to another instance", number)
            self._release(number)
        if not (context.membership.settled and wanted - self._tasks.keys()):
            return
        self._check_events_topic()
        writers: dict[int, Writer] = {}
        try:
            # All writers first: that aborts the old owners' transactions, any of which could block a restore.
            for number in sorted(wanted - self._tasks.keys()):
                self._still_wanted(number)
                writers[number] = task_writer(context.settings, context.client, context.topics, number)
            for number in list(writers):
                self._tasks[number] = Task(self._context, number, writers[number], partial(self._still_wanted, number))
                del writers[number]
        except _NotWantedError:
            pass
        finally:
            for writer in writers.values():
                close_quietly(writer.close, 0)

    def _still_wanted(self, number: int) -> None:
        self._context.observer.tick("restoring")
        if self._stop.is_set() or number not in self._wanted():
            raise _NotWantedError

    def _release(self, number: int) -> None:
        task = self._tasks.pop(number)
        try:
            # If this fails, the next owner does the same work again from the last commit.
            with suppress(RetriableKafkaError):
                task.finish()
        finally:
            task.close()

    def _drop_tasks(self) -> None:
        while self._tasks:
            self._tasks.popitem()[1].close()

    def _check_events_topic(self) -> None:
        """This also notices an outage while no events come."""
        settings, known = self._context.settings, self._context.topics.events
        events = self._context.cluster.topic(known.name)
        if events is None:
            raise RetriableKafkaError(_missing(settings))
        self._checked_at = time.monotonic()
        if events != known:
            check_layout(layout_of(settings.kafka, known), layout_of(settings.kafka, events))
            if events.size != known.size:
                log.warning("topic %s now has %d partitions, not %d; reading all", known.name, events.size, known.size)
            self._drop_tasks()
            self._context = replace(self._context, topics=replace(self._context.topics, events=events))

    def _check_group(self) -> None:
        """A leader with stale metadata leaves partitions unread, while every instance looks healthy."""
        context = self._context
        unowned = context.cluster.has_unowned(context.topics.events)
        if unowned and self._seen_unowned:
            log.warning("the group has left a partition to nobody; asking for a new assignment")
            context.membership.rejoin()
        self._seen_unowned = unowned and not self._seen_unowned

    def _back_off(self, error: RetriableKafkaError) -> None:
        recurring = time.monotonic() - self._troubled_at < 3 * _LONGEST_BACKOFF
        self._backoff = min(1.5 * self._backoff, _LONGEST_BACKOFF) if recurring else _FIRST_BACKOFF
        log.warning("%s; trying again from the last commit in %.1f s", error, self._backoff)
        self._context.observer.tick("connecting")
        self._stop.wait(self._backoff)
        self._troubled_at = time.monotonic()
