"""One task for as long as this instance holds it: starting it, and starting it again when it fails."""

import logging
import threading
import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import Any

from streamer.kafka.clients.admin import leaderless_reason
from streamer.kafka.clients.interface import LeaderlessError, Partition, RetriableKafkaError, TooLargeError
from streamer.kafka.clients.timeouts import CommitTimeout, in_background
from streamer.kafka.monitor import ClusterState
from streamer.kafka.task import Task, TaskContext
from streamer.kafka.task_writer import TaskWriter
from streamer.kafka.topics import task_partitions
from streamer.observer import StuckTask

log = logging.getLogger(__name__)

_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.5, 5.0
# After so long, waiting counts as being stuck.
_SLOW_SECONDS, _SLOW_START_SECONDS = 5, 30
_REPEAT_WARNING_SECONDS = 60


class Supervisor:
    def __init__(self, context: TaskContext, number: int) -> None:
        self.context, self.number = context, number
        self.task: Task | None = None
        self._start: _Start | None = None
        self._timeout = CommitTimeout(context.settings.kafka.request_seconds)
        self._abort: Future[None] | None = None
        """Of a transaction that was left open, once for each time that the task cannot start."""
        self._failure = ""
        """Why the task last failed, until its successor is seen to work."""
        self._backoff = self._retry_at = self._warned_at = 0.0
        self._stuck_since: float | None = None
        self._shown: Iterable[str] = ()
        """The page keeps a failed task's boards, as of their last commit."""
        self._committed_offsets: Mapping[Partition, int] = {}

    @property
    def partitions(self) -> list[Partition]:
        return task_partitions(self.context.settings.kafka, self.context.topics, self.number)

    @property
    def awaited(self) -> Future[Any] | None:
        if self.task:
            return self.task.job.result if self.task.job else None
        return self._start.result if self._start else None

    @property
    def is_restoring(self) -> bool:
        return bool(self._start and not self._failure)

    def step(self, *, may_start: bool) -> bool:
        """Returns whether there was anything to count."""
        try:
            if self.task:
                busy = self.task.step()
                if self._failure and (self.task.commits or self._has_nothing_to_do(self.task)):
                    self._failure = ""
                return busy
            if self._start and self._start.result.done():
                self._open(self._start.result.result())
            elif not self._start and may_start and self._may_retry():
                log.log(logging.DEBUG if self._failure else logging.INFO, "task %d is restoring its state", self.number)
                self._start = _Start(self.context, self.number, self._timeout)
        except TooLargeError:
            raise
        except RetriableKafkaError as error:
            if not self.task:
                # Or a limit that the broker refuses as a transaction's timeout would stay for ever.
                self._timeout.took(0)
            if isinstance(error, LeaderlessError) and self._start and not self._abort:
                # While it is open, subscribers get nothing from the other tasks either.
                self._abort = in_background(self._start.writer.abort_earlier)
            self.fail(str(error))
        return False

    def finish(self) -> bool:
        """A step towards the last commit. If that fails, the next owner does the same work again."""
        try:
            return not self.task or self.task.finish()
        except RetriableKafkaError:
            return True

    def fail(self, reason: str) -> None:
        now = time.monotonic()
        self._backoff = min(1.5 * self._backoff, _LONGEST_BACKOFF) if self._failure else _FIRST_BACKOFF
        if reason != self._failure or now - self._warned_at > _REPEAT_WARNING_SECONDS:
            log.warning("task %d: %s; trying again from the last commit", self.number, reason)
            self._warned_at = now
        self._failure, self._retry_at = reason, now + self._backoff
        self._stop()

    def close(self) -> None:
        self._stop()
        self.context.observer.released(self._shown, {partition.number for partition in self.partitions})

    def stuck(self, cluster: ClusterState) -> StuckTask | None:
        if not (reason := self._why_stuck(cluster)):
            self._stuck_since = None
            return None
        self._stuck_since = self._stuck_since or time.monotonic()
        return StuckTask(self.number, round(time.monotonic() - self._stuck_since, 3), reason)

    def lags(self, cluster: ClusterState) -> dict[int, int]:
        """By partition number. A task that is not running has yet to read all that it has not committed."""
        if self.task:
            return self.task.lags()
        lags: dict[int, int] = {}
        for partition in self.partitions:
            if partition in cluster.ends:
                start = max(cluster.starts[partition], self._committed_offsets.get(partition, 0))
                lags[partition.number] = lags.get(partition.number, 0) + max(cluster.ends[partition] - start, 0)
        return lags

    def _may_retry(self) -> bool:
        """An abort that ended after the start would fence it."""
        return time.monotonic() >= self._retry_at and (not self._abort or self._abort.done())

    def _why_stuck(self, cluster: ClusterState) -> str:
        if reason := self._failure or cluster.trouble:
            return reason
        now, task = time.monotonic(), self.task
        if not task:
            is_slow = self._start and now - self._start.at > _SLOW_START_SECONDS
            return "it has not finished restoring its state" if is_slow else ""
        if task.trouble:
            return task.trouble
        if task.job and now - task.job.started > _SLOW_SECONDS:
            return f"{task.job.what} has not finished"
        if leaderless := cluster.leaderless.intersection(task.partitions):
            return leaderless_reason(leaderless)
        for partition in task.partitions:
            if self.context.reader.stalled_seconds(partition) > _SLOW_SECONDS:
                return f"topic {partition.topic} partition {partition.number} has records that do not arrive"
        return ""

    def _has_nothing_to_do(self, task: Task) -> bool:
        reader = self.context.reader
        if task.withholds_commits:
            return True
        return task.is_all_committed and all(
            reader.lag(each) == 0 or reader.ends.get(each) == reader.positions[each] for each in task.partitions
        )

    def _open(self, task: Task) -> None:
        self.task, self._start, self._abort = task, None, None
        self.context.observer.released(self._shown, ())
        self._shown = ()
        task.open()

    def _stop(self) -> None:
        if self._start:
            self._start.cancel()
        if self.task:
            self._shown, self._committed_offsets = self.task.shown_boards(), self.task.committed_offsets
            self.task.close()
        self.task = self._start = None


class _Start:
    def __init__(self, context: TaskContext, number: int, timeout: CommitTimeout) -> None:
        self.at = time.monotonic()
        self._cancelled = threading.Event()
        self.writer = TaskWriter(context.settings, context.client, context.topics, number, timeout)
        self.result = in_background(lambda: Task(context, number, self.writer, self._raise_if_cancelled))

    def cancel(self) -> None:
        self._cancelled.set()
        self.writer.close()

    def _raise_if_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise RetriableKafkaError("the task is no longer wanted")
