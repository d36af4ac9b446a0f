"""Interleaving partitions by time, so that on a backlog none is read far ahead of another."""

from collections import deque
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from streamer.engine.events import Batch
from streamer.engine.times import LATEST, NO_TIME
from streamer.errors import BadEventError
from streamer.kafka.client import Partition, Records
from streamer.kafka.intake import Parcel
from streamer.maths.arrays import Ints

# An event sorts no later than the next two, so that one absurd time cannot hold back its partition.
_LOOK_AHEAD = 2


@dataclass(frozen=True)
class Portion:
    """Rows `start` to `stop` of a parcel, with the faults and tombstones that follow each of them."""

    parcel: Parcel
    start: int
    stop: int

    @property
    def _span(self) -> range:
        indices = self.parcel.decoded.indices
        end = int(indices[self.stop]) if self.stop < len(indices) else len(self.parcel.records.values)
        return range(int(indices[self.start]) if self.start else 0, end)

    @property
    def next_offset(self) -> int:
        records, end = self.parcel.records, self._span.stop
        return records.offset(end) if end < len(records.values) else records.next_offset

    @property
    def tombstones(self) -> int:
        return sum(map(self._span.__contains__, self.parcel.tombstones))

    @property
    def faults(self) -> list[tuple[int, BadEventError]]:
        span = self._span
        return [fault for fault in self.parcel.decoded.faults if fault[0] in span]

    @property
    def batch(self) -> Batch:
        batch = self.parcel.decoded.batch
        return batch if self.stop - self.start == len(batch) else batch.take(np.arange(self.start, self.stop))


class Round:
    def __init__(self, portions: list[Portion], times: list[Ints]) -> None:
        self.portions = portions
        self.batch = Batch.joined([portion.batch for portion in portions])
        self._order = np.arange(len(self.batch))
        if len(portions) > 1:
            self._order = np.argsort(np.concatenate(times), kind="stable")
            self.batch = self.batch.take(self._order)

    def source(self, row: int) -> tuple[Records, int]:
        """The record behind a row of `batch`."""
        row = int(self._order[row])
        for portion in self.portions:
            if row < portion.stop - portion.start:
                break
            row -= portion.stop - portion.start
        return portion.parcel.records, int(portion.parcel.decoded.indices[portion.start + row])


class Merge:
    def __init__(self, partitions: Iterable[Partition]) -> None:
        self._queues: dict[Partition, deque[Parcel]] = {partition: deque() for partition in partitions}
        self._taken = dict.fromkeys(self._queues, 0)

    def add(self, parcel: Parcel) -> None:
        self._queues[parcel.records.partition].append(parcel)

    def queued(self, partition: Partition) -> int:
        """Records waiting, counting all of a parcel that is partly taken."""
        return sum(len(parcel.records.values) for parcel in self._queues[partition])

    def queued_bytes(self, partition: Partition) -> int:
        return sum(parcel.size for parcel in self._queues[partition])

    def is_starved(self, partition: Partition) -> bool:
        """Whether more of this partition must be seen before its next events can be placed."""
        return len(self._queues) > 1 and len(self._queues[partition]) < 2

    def take(self, behind: Collection[Partition]) -> Round | None:
        """The next events in time order, unless a partition that has more to come is starved."""
        if any(map(self.is_starved, behind)):
            return None
        heads = {partition: queue[0] for partition, queue in self._queues.items() if queue}
        if not heads:
            return None
        times = {partition: self._sort_times(partition) for partition in heads}
        bounds = [each[-1] if len(each) else NO_TIME for at, each in times.items() if len(self._queues[at]) > 1]
        bound = min(bounds, default=LATEST)
        portions, taken_times = [], []
        for partition, parcel in heads.items():
            start, rows = self._taken[partition], len(parcel.decoded.batch)
            stop = max(int(np.searchsorted(times[partition], bound, side="right")), start)
            if stop > start or not rows:
                portions.append(Portion(parcel, start, stop))
                taken_times.append(times[partition][start:stop])
            self._taken[partition] = stop % max(rows, 1)
            if stop == rows:
                self._queues[partition].popleft()
        return Round(portions, taken_times)

    def _sort_times(self, partition: Partition) -> Ints:
        head, *others = (parcel.decoded.batch.events.times for parcel in self._queues[partition])
        if len(self._queues) == 1:
            return np.zeros(len(head), dtype=np.int64)
        padded = np.concatenate([head, *(each[:_LOOK_AHEAD] for each in others), np.full(_LOOK_AHEAD, LATEST)])
        return np.maximum.accumulate(np.min([padded[at : at + len(head)] for at in range(_LOOK_AHEAD + 1)], axis=0))
