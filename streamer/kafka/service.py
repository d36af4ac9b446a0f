"""The service's loop: run the tasks that the consumer group gives this instance.

One thread polls one consumer and counts for every task. Whatever must wait for Kafka does so on another thread, and
each task fails and starts again by itself. So a task that is stuck holds up no other.
"""

import logging
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress
from dataclasses import replace

from streamer.config.settings import Settings
from streamer.engine.update.view import BoardView
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import (
    MOST_POLL_RECORDS,
    POLL_RECORDS,
    OutOfRangeError,
    Partition,
    RetriableKafkaError,
    TooLargeError,
)
from streamer.kafka.clients.reader import RecoveringReader
from streamer.kafka.membership import Membership
from streamer.kafka.monitor import ClusterMonitor, ClusterState
from streamer.kafka.registry.client import SchemaRegistry
from streamer.kafka.startup import Startup
from streamer.kafka.state.offsets import check_layout, layout_of
from streamer.kafka.supervisor import Supervisor
from streamer.kafka.task import Task, TaskContext
from streamer.kafka.topics import task_count
from streamer.observer import Observer, Phase

log = logging.getLogger(__name__)

# How long a turn waits for records: while a commit is due or under way, and while none is.
_BUSY_SECONDS, _IDLE_SECONDS = 0.01, 0.1
_REPORT_SECONDS = 0.25
_LAST_COMMIT_SECONDS = 7
# With no more tasks than this, each keeps its producer while it is idle.
_FEW_TASKS = 4


def serve(settings: Settings, observer: Observer, stop: threading.Event, compiling: Iterable[None] = ()) -> None:
    """Runs until `stop` is set. Kafka must be reachable at the start; later outages are waited out.

    `compiling` is stepped through before joining the group, where this instance would hold tasks that it cannot run.
    """
    kafka = settings.kafka
    client = choose_client(kafka)
    registry = SchemaRegistry(kafka.schema_registry) if kafka.schema_registry.url else None
    observer.tick("connecting")
    with connected(kafka) as cluster:
        topics = Startup(settings, client, cluster, registry, observer, stop).run(compiling)
        if topics is None:
            return
        log.info(
            "reading %s as group %s with %s, %s",
            *(", ".join(kafka.topics.all_events), kafka.group_id, client.name, kafka.guarantee.replace("_", " ")),
        )
        membership = Membership(client, kafka, observer.address)
        reader = RecoveringReader(client)
        _Service(TaskContext(settings, client, cluster, topics, membership, reader, registry, observer)).run(stop)


class _Service:
    def __init__(self, context: TaskContext) -> None:
        self._context = context
        self._monitor = ClusterMonitor(context.settings.kafka, context.cluster, context.topics, context.membership)
        self._cluster_state = self._monitor.state
        self._held: dict[int, Supervisor] = {}
        self._tenures: Mapping[int, int] = {}
        self._leaving: dict[int, tuple[Supervisor, float]] = {}
        """Tasks that are making their last commit, each with its deadline."""
        self._busy = self._is_settled = False
        self._reported_at, self._stuck_count = 0.0, 0
        self._phase: Phase = "connecting"

    def run(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                self._follow_cluster(self._monitor.state)
                self._follow_assignment()
                self._turn()
                self._report()
            self._context.observer.tick("stopping")
            for number in list(self._held):
                self._release(number)
            while self._finish_leaving():
                time.sleep(_BUSY_SECONDS)
        finally:
            self._monitor.stop()
            for supervisor in (*self._held.values(), *(each for each, _ in self._leaving.values())):
                supervisor.close()
            self._context.membership.leave()

    def _tasks(self) -> list[Task]:
        return [each.task for each in self._held.values() if each.task]

    def _turn(self) -> None:
        may_start = self._is_settled and not self._cluster_state.lacks_topic
        try:
            self._poll()
            self._busy = False
            for supervisor in self._held.values():
                self._busy |= supervisor.step(may_start=may_start)
        except OutOfRangeError as error:
            # Starting again finds out which events were lost.
            self._fail_all(str(error))
        except TooLargeError as error:
            # The other tasks' producers and outboxes go by the old limit too.
            self._fail_all(str(error))
            with suppress(RetriableKafkaError):
                self._context.topics.limits.refused(error)

    def _poll(self) -> None:
        tasks = self._tasks()
        awaited = [future for each in self._held.values() if (future := each.awaited)]
        if awaited and all(task.job for task in tasks):
            # No record could be counted, and the client fetches ahead meanwhile.
            wait(awaited, _IDLE_SECONDS, FIRST_COMPLETED)
            return
        at_rest = not (awaited or self._leaving or any(task.has_unsent_records for task in tasks))
        seconds = 0 if self._busy else _IDLE_SECONDS if at_rest else _BUSY_SECONDS
        # Each visit to a board has a fixed cost, so a poll should bring several events for each.
        most = min(POLL_RECORDS + 20 * sum(len(task.engine.boards) for task in tasks), MOST_POLL_RECORDS)
        for records in self._context.reader.poll(seconds, most):
            number = self._context.membership.task_of(records.partition)
            # One that is leaving has counted its last.
            if number in self._held and (task := self._held[number].task):
                task.receive(records)

    def _fail_all(self, reason: str) -> None:
        for supervisor in self._held.values():
            supervisor.fail(reason)

    def _follow_assignment(self) -> None:
        context = self._context
        # In this order, or a rebalance that ends in between would seem to have left this instance nothing.
        self._is_settled = context.membership.settled
        earlier, self._tenures = self._tenures, context.membership.tenures
        # And again, or so would the loss of its place.
        self._is_settled &= context.membership.settled
        wanted = self._tenures.keys() & range(task_count(context.settings.kafka, context.topics.events))
        for number in wanted & self._held.keys():
            # Without transactions nothing fences it, and it would add to a checkpoint that has been replaced.
            if self._tenures[number] != earlier.get(number) and not context.settings.kafka.exactly_once:
                self._held[number].fail("another instance may have had it meanwhile")
        for number in self._held.keys() - wanted:
            if self._is_settled or self._tenures:
                log.info("task %d has gone to another instance", number)
            else:
                log.warning("task %d stops: this instance has lost its place in the group", number)
            self._release(number)
        self._finish_leaving()
        for number in sorted(wanted - self._held.keys() - self._leaving.keys()):
            self._held[number] = Supervisor(context, number)

    def _release(self, number: int) -> None:
        self._leaving[number] = self._held.pop(number), time.monotonic() + _LAST_COMMIT_SECONDS

    def _finish_leaving(self) -> bool:
        """Returns whether any task is left."""
        for number, (supervisor, deadline) in list(self._leaving.items()):
            if supervisor.finish() or time.monotonic() > deadline:
                if supervisor.task and supervisor.task.job:
                    log.warning("task %d ends without a last commit; its successor resumes from the one before", number)
                supervisor.close()
                del self._leaving[number]
        return bool(self._leaving)

    def _follow_cluster(self, state: ClusterState) -> None:
        earlier, self._cluster_state = self._cluster_state, state
        if state is earlier:
            return
        context = self._context
        if state.lacks_topic and not earlier.lacks_topic:
            self._fail_all(state.trouble)
        if state.events != context.topics.events:
            kafka = context.settings.kafka
            check_layout(layout_of(kafka, context.topics.events), layout_of(kafka, state.events))
            for known, found in zip(context.topics.events, state.events, strict=True):
                if found.size != known.size:
                    log.warning(
                        "topic %s now has %d partitions, not %d; reading all", known.name, found.size, known.size
                    )
            while self._held:
                self._held.popitem()[1].close()
            self._context = replace(context, topics=replace(context.topics, events=state.events))
        context.reader.ends = state.ends
        context.observer.compacted(state.compacted)
        others = (name for name, assigned in state.members.items() if self._has_task(assigned))
        context.observer.grouped(context.membership.client_id, context.membership.peers_among(others))

    def _has_task(self, assigned: list[Partition]) -> bool:
        first, task_of = self._context.topics.events[0].name, self._context.membership.task_of
        return any(each.topic == first and each.number == task_of(each) for each in assigned)

    def _report(self) -> None:
        observer, state = self._context.observer, self._cluster_state
        if time.monotonic() - self._reported_at > _REPORT_SECONDS:
            self._reported_at = time.monotonic()
            stuck = [found for each in self._held.values() if (found := each.stuck(state))]
            observer.stuck(stuck)
            for supervisor in self._held.values():
                for partition, lag in supervisor.lags(state).items():
                    observer.lag(partition, lag)
            for task in self._tasks() if len(self._held) > _FEW_TASKS else ():
                task.suspend_if_idle()
            observer.lend(self._committed_view)
            self._stuck_count = len(stuck)
        consumed = frozenset(partition.number for task in self._tasks() for partition in task.partitions)
        observer.consuming(consumed, max(topic.size for topic in self._context.topics.events))
        phase = self._current_phase()
        if phase == "standby" != self._phase:
            log.info("standing by: other instances of the group have the work")
        self._phase = phase
        observer.tick(phase)

    def _current_phase(self) -> Phase:
        if not self._held:
            # Until it has seen the group, it could not answer for the others' boards.
            state = self._cluster_state
            knows_group = self._context.membership.client_id in state.members and not state.trouble
            return "standby" if self._is_settled and knows_group else "connecting"
        if any(each.is_restoring for each in self._held.values()):
            return "restoring"
        return "running" if self._tasks() and self._stuck_count < len(self._held) else "connecting"

    def _committed_view(self, board: str) -> BoardView | None:
        return next(filter(None, (task.committed_view(board) for task in self._tasks())), None)
