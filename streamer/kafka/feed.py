"""A task's input: polling its partitions, and deciding which of them are worth waiting for."""

import logging
import time
from collections.abc import Iterator, Mapping

from streamer.config.settings import Settings
from streamer.kafka.client import MOST_POLL_RECORDS, POLL_RECORDS, Client, Partition
from streamer.kafka.intake import Intake
from streamer.kafka.merge import Merge, Round

log = logging.getLogger(__name__)

_MOST_QUEUED, _MOST_QUEUED_BYTES = 100_000, 32 << 20
# Time spent computing between polls is no evidence that a partition is stuck.
_LONGEST_COUNTED_WAIT = 0.25


class Feed:
    def __init__(self, settings: Settings, client: Client, positions: Mapping[Partition, int], partitions: int) -> None:
        self.reader = client.reader(positions)
        self._intake = Intake(settings, partitions)
        self._merge = Merge(positions)
        self._patience = settings.kafka.partition_wait.seconds
        self._waited = dict.fromkeys(positions, 0.0)
        self._paused: set[Partition] = set()
        self._polled_at = time.monotonic()

    def rounds(self, seconds: float, boards: int = 0) -> Iterator[Round]:
        # Each visit to a board has a fixed cost, so a poll should bring several events for each.
        polled = self.reader.poll(seconds, min(POLL_RECORDS + 20 * boards, MOST_POLL_RECORDS))
        now = time.monotonic()
        elapsed, self._polled_at = min(now - self._polled_at, _LONGEST_COUNTED_WAIT), now
        for records in polled:
            self._merge.add(self._intake.open(records))
            self._waited[records.partition] = 0.0
        behind = [partition for partition in self._waited if self._is_worth_waiting_for(partition, elapsed)]
        while taken := self._merge.take(behind):
            yield taken
        for partition in self._waited:
            full = not self._merge.is_starved(partition) and (
                self._merge.queued(partition) > _MOST_QUEUED or self._merge.queued_bytes(partition) > _MOST_QUEUED_BYTES
            )
            if full != (partition in self._paused):
                self.reader.pause(partition, full)
                self._paused ^= {partition}

    def lags(self) -> dict[int, int]:
        return {each.number: (self.reader.lag(each) or 0) + self._merge.queued(each) for each in self._waited}

    def _is_worth_waiting_for(self, partition: Partition, elapsed: float) -> bool:
        if self.reader.lag(partition) == 0:
            self._waited[partition] = 0.0
            return False
        if self._merge.is_starved(partition) and self._waited[partition] <= self._patience:
            self._waited[partition] += elapsed
            if self._waited[partition] > self._patience:
                log.warning("partition %d has records that do not arrive; going on without it", partition.number)
        return self._waited[partition] <= self._patience
