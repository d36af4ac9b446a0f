"""Reading partitions for as long as it takes. One remedy serves for every fault: a new consumer at the same place."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping

from streamer.kafka.clients.interface import (
    POLL_RECORDS,
    TRANSACTION_SECONDS,
    Client,
    OutOfRangeError,
    Partition,
    Reader,
    Records,
    RetriableKafkaError,
    UnreadableError,
)
from streamer.kafka.clients.timeouts import close_quietly

log = logging.getLogger(__name__)

# It doubles each time that a new consumer does no better, since a fetch may be slow and not stuck.
_FIRST_PATIENCE, _LONGEST_PATIENCE = 5.0, 60.0
# Time spent computing between polls is no evidence that a partition is stuck.
LONGEST_COUNTED_WAIT = 0.25
# Long enough for a dead writer's transaction to time out.
_STALL_SECONDS = TRANSACTION_SECONDS + 20


class RecoveringReader:
    """`poll` raises only for a position that is no longer in the log, or for what will not pass."""

    def __init__(self, client: Client) -> None:
        self.positions: dict[Partition, int] = {}
        self.ends: Mapping[Partition, int] = {}
        """Offsets that the partitions are known to have reached. One that stays short of its end is stalled."""
        self._client = client
        self._reader: Reader | None = None
        self._paused: set[Partition] = set()
        self._unreadable: set[Partition] = set()
        """Left out, so that the others go on, until they have stalled for long enough to be tried again."""
        self._waited: dict[Partition, float] = {}
        self._renew_after = _FIRST_PATIENCE
        self._polled_at = self._retry_at = time.monotonic()

    def assign(self, positions: Mapping[Partition, int]) -> None:
        self.positions.update(positions)
        self.close()

    def unassign(self, partitions: Iterable[Partition]) -> None:
        for partition in partitions:
            del self.positions[partition]
            self._paused.discard(partition)
            self._unreadable.discard(partition)
            self._waited.pop(partition, None)
        self.close()

    def pause(self, partition: Partition, paused: bool) -> None:
        if paused != (partition in self._paused):
            self._paused ^= {partition}
            try:
                if self._reader and partition not in self._unreadable:
                    self._reader.pause(partition, paused)
            except RetriableKafkaError:
                self.close()

    def lag(self, partition: Partition) -> int | None:
        """As of the last fetch; None before the first."""
        try:
            return self._reader.lag(partition) if self._reader else None
        except RetriableKafkaError:
            return None

    def stalled_seconds(self, partition: Partition) -> float:
        return self._waited.get(partition, 0.0)

    def poll(self, seconds: float, most: int = POLL_RECORDS) -> list[Records]:
        polled = []
        if self.positions and time.monotonic() >= self._retry_at:
            try:
                polled = (self._reader or self._open()).poll(seconds, most)
            except UnreadableError as error:
                self.close()
                log.warning("%s; trying again later", error)
                self._unreadable.add(error.partition)
            except RetriableKafkaError as error:
                self.close()
                if isinstance(error, OutOfRangeError):
                    raise
                log.warning("reading: %s; trying again", error)
                self._retry_at = time.monotonic() + 1
        else:
            time.sleep(seconds)
        for records in polled:
            self.positions[records.partition] = records.next_offset
            self._waited.pop(records.partition, None)
        self._note_stalls(polled, most)
        return polled

    def close(self) -> None:
        """The next poll opens another."""
        if self._reader:
            close_quietly(self._reader.close, 0)
        self._reader = None

    def _open(self) -> Reader:
        self._reader = self._client.reader(self.positions)
        for partition in self._paused | self._unreadable:
            self._reader.pause(partition, True)
        return self._reader

    def _note_stalls(self, polled: list[Records], most: int) -> None:
        now = time.monotonic()
        elapsed, self._polled_at = min(now - self._polled_at, LONGEST_COUNTED_WAIT), now
        if sum(len(records.values) for records in polled) >= most:
            # The others may only be waiting their turn.
            return
        self._waited = {
            partition: self._waited.get(partition, 0.0) + elapsed
            for partition, position in self.positions.items()
            if position < self.ends.get(partition, 0) and partition not in self._paused
        }
        longest = max(self._waited.values(), default=0.0)
        if longest < _FIRST_PATIENCE:
            self._renew_after = _FIRST_PATIENCE
        elif longest >= self._renew_after:
            topic, number = max(self._waited, key=self._waited.__getitem__)
            log.warning("topic %s partition %d has sent nothing for %.0f s; connecting anew", topic, number, longest)
            self._renew_after = longest + min(2 * longest, _LONGEST_PATIENCE)
            self._unreadable.clear()
            self.close()


def read_between(
    client: Client, starts: Mapping[Partition, int], ends: Mapping[Partition, int], meanwhile: Callable[[], None]
) -> Iterator[Records]:
    """At least everything before `ends`.

    It goes by position and not by the last record, since an end is often a transaction marker.
    """
    reader = RecoveringReader(client)
    reader.assign({partition: start for partition, start in starts.items() if start < ends[partition]})
    reader.ends = ends
    try:
        progressed = time.monotonic()
        while unfinished := [partition for partition, at in reader.positions.items() if at < ends[partition]]:
            meanwhile()
            for records in reader.poll(0.1):
                yield records
                progressed = time.monotonic()
            if time.monotonic() - progressed > _STALL_SECONDS:
                raise RetriableKafkaError(f"reading topic {min(unfinished).topic} stalled for {_STALL_SECONDS} s")
    finally:
        reader.close()
