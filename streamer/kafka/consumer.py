"""A task's input: its partitions' records, merged by timestamp so that none is read far ahead of another."""

import logging
import time
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.events import Batch
from streamer.engine.times import LATEST, NO_TIME
from streamer.errors import BadEventError
from streamer.kafka.clients.interface import Partition, Records
from streamer.kafka.clients.reader import LONGEST_COUNTED_WAIT, RecoveringReader
from streamer.kafka.deserializer import DecodedRecords, Deserializer
from streamer.kafka.registry.client import SchemaRegistry
from streamer.kafka.registry.transcoder import Transcoder
from streamer.maths.arrays import Ints

# An event sorts no later than the next two, so that one absurd time cannot hold back its partition.
_LOOK_AHEAD = 2

log = logging.getLogger(__name__)

_MOST_QUEUED, _MOST_QUEUED_BYTES = 100_000, 32 << 20


@dataclass(frozen=True)
class RecordSlice:
    """Rows `start` to `stop` of one poll's records, with the faults and tombstones that follow each of them."""

    fetched: DecodedRecords
    start: int
    stop: int

    @property
    def _span(self) -> range:
        indices = self.fetched.decoded.indices
        end = int(indices[self.stop]) if self.stop < len(indices) else len(self.fetched.records.values)
        return range(int(indices[self.start]) if self.start else 0, end)

    @property
    def next_offset(self) -> int:
        records, end = self.fetched.records, self._span.stop
        return records.offset(end) if end < len(records.values) else records.next_offset

    @property
    def tombstones(self) -> int:
        return sum(map(self._span.__contains__, self.fetched.tombstones))

    @property
    def without_result(self) -> int:
        return sum(map(self._span.__contains__, self.fetched.decoded.skipped))

    @property
    def faults(self) -> list[tuple[int, BadEventError]]:
        span = self._span
        return [fault for fault in self.fetched.decoded.faults if fault[0] in span]

    @property
    def batch(self) -> Batch:
        batch = self.fetched.decoded.batch
        return batch if self.stop - self.start == len(batch) else batch.take(np.arange(self.start, self.stop))


class MergedBatch:
    def __init__(self, slices: list[RecordSlice], times: list[Ints]) -> None:
        self.slices = slices
        self.batch = Batch.joined([each_slice.batch for each_slice in slices])
        self._order = np.arange(len(self.batch))
        if len(slices) > 1:
            self._order = np.argsort(np.concatenate(times), kind="stable")
            self.batch = self.batch.take(self._order)

    def source(self, row: int) -> tuple[Records, int]:
        """The record behind a row of `batch`."""
        row = int(self._order[row])
        for each_slice in self.slices:
            if row < each_slice.stop - each_slice.start:
                break
            row -= each_slice.stop - each_slice.start
        return each_slice.fetched.records, int(each_slice.fetched.decoded.indices[each_slice.start + row])


class TimestampMerge:
    def __init__(self, partitions: Iterable[Partition]) -> None:
        self._queues: dict[Partition, deque[DecodedRecords]] = {partition: deque() for partition in partitions}
        self._taken = dict.fromkeys(self._queues, 0)

    def add(self, fetched: DecodedRecords) -> None:
        self._queues[fetched.records.partition].append(fetched)

    def has_records(self, partition: Partition) -> bool:
        return bool(self._queues[partition])

    def queued(self, partition: Partition) -> int:
        """Records waiting, counting all of a poll that is partly taken."""
        return sum(len(fetched.records.values) for fetched in self._queues[partition])

    def queued_bytes(self, partition: Partition) -> int:
        return sum(fetched.records.size for fetched in self._queues[partition])

    def is_starved(self, partition: Partition) -> bool:
        """Whether more of this partition must be seen before its next events can be placed."""
        return len(self._queues) > 1 and len(self._queues[partition]) < 2

    def take(self, behind: Collection[Partition]) -> MergedBatch | None:
        """The next events in time order, unless a partition that has more to come is starved."""
        if any(map(self.is_starved, behind)):
            return None
        heads = {partition: queue[0] for partition, queue in self._queues.items() if queue}
        if not heads:
            return None
        times = {partition: self._sort_times(partition) for partition in heads}
        bounds = [each[-1] if len(each) else NO_TIME for at, each in times.items() if len(self._queues[at]) > 1]
        bound = min(bounds, default=LATEST)
        slices, taken_times = [], []
        for partition, fetched in heads.items():
            start, rows = self._taken[partition], len(fetched.decoded.batch)
            stop = max(int(np.searchsorted(times[partition], bound, side="right")), start)
            if stop > start or not rows:
                slices.append(RecordSlice(fetched, start, stop))
                taken_times.append(times[partition][start:stop])
            self._taken[partition] = stop % max(rows, 1)
            if stop == rows:
                self._queues[partition].popleft()
        return MergedBatch(slices, taken_times)

    def _sort_times(self, partition: Partition) -> Ints:
        head, *others = (fetched.decoded.batch.events.times for fetched in self._queues[partition])
        if len(self._queues) == 1:
            return np.zeros(len(head), dtype=np.int64)
        padded = np.concatenate([head, *(each[:_LOOK_AHEAD] for each in others), np.full(_LOOK_AHEAD, LATEST)])
        times = np.maximum.accumulate(np.min([padded[at : at + len(head)] for at in range(_LOOK_AHEAD + 1)], axis=0))
        # A commit between two events of one record would count the first again after a restart.
        records = self._queues[partition][0].decoded.indices
        is_first = np.diff(records, prepend=-1) != 0
        return times if is_first.all() else np.maximum.accumulate(np.where(is_first, times, NO_TIME))


class TaskConsumer:
    def __init__(
        self,
        settings: Settings,
        reader: RecoveringReader,
        partitions: Collection[Partition],
        size: int,
        registry: SchemaRegistry | None = None,
    ) -> None:
        """`size` is the partition count by which keys are placed."""
        self._reader = reader
        self._deserializer = Deserializer(settings, size)
        self._transcoder = registry and Transcoder(registry, self._deserializer, settings.limits.record_size)
        self._received: deque[Records] = deque()
        self._merge = TimestampMerge(partitions)
        self._patience = settings.kafka.partition_wait.seconds
        self._waited = dict.fromkeys(partitions, 0.0)
        self._merged_at = time.monotonic()

    @property
    def has_records(self) -> bool:
        return bool(self._received) or any(map(self._merge.has_records, self._waited))

    @property
    def trouble(self) -> str:
        return self._transcoder.trouble if self._transcoder else ""

    def add(self, records: Records) -> None:
        self._received.append(records)

    def batches(self) -> Iterator[MergedBatch]:
        now = time.monotonic()
        elapsed, self._merged_at = min(now - self._merged_at, LONGEST_COUNTED_WAIT), now
        while self._received:
            if not (decoded := (self._transcoder or self._deserializer).deserialize(self._received[0])):
                # The merge must not pass them by.
                return
            self._merge.add(decoded)
            self._waited[self._received.popleft().partition] = 0.0
        if self.has_records:
            behind = [partition for partition in self._waited if self._is_worth_waiting_for(partition, elapsed)]
            while taken := self._merge.take(behind):
                yield taken

    def limit_queues(self) -> None:
        """What the task cannot count yet stays on the broker."""
        for partition in self._waited:
            received = [records for records in self._received if records.partition == partition]
            size = self._merge.queued_bytes(partition) + sum(records.size for records in received)
            full = self._queued(partition) > _MOST_QUEUED or size > _MOST_QUEUED_BYTES
            self._reader.pause(partition, full and bool(received or not self._merge.is_starved(partition)))

    def lags(self) -> dict[int, int]:
        """By partition number, summed over the topics."""
        lags: Counter[int] = Counter()
        reader = self._reader
        for each in self._waited:
            unread = max(reader.lag(each) or 0, reader.ends.get(each, 0) - reader.positions[each])
            lags[each.number] += unread + self._queued(each)
        return lags

    def _queued(self, partition: Partition) -> int:
        received = sum(len(records.values) for records in self._received if records.partition == partition)
        return received + self._merge.queued(partition)

    def _is_worth_waiting_for(self, partition: Partition, elapsed: float) -> bool:
        if self._reader.lag(partition) == 0:
            self._waited[partition] = 0.0
            return False
        if self._merge.is_starved(partition) and self._waited[partition] <= self._patience:
            self._waited[partition] += elapsed
            if self._waited[partition] > self._patience:
                log.warning("topic %s partition %d has records that do not arrive; going on without it", *partition)
        return self._waited[partition] <= self._patience
