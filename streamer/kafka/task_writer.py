"""A task's producer: taking it over from the last owner, and giving it up while the task is idle.

Starting a transactional producer fences the last one. A *claim* then writes one record to the task's state partition
and aborts it. Only the partition's true leader can acknowledge that, so its offset is an end up to which the state
must be read. A deposed leader that has not yet heard would give an end that is too early, and so an old checkpoint.

A producer that is closed fences nobody. So a later claim looks at what was written since the task's last record.
"""

from collections.abc import Callable

from streamer.config.kafka import KafkaSettings
from streamer.config.settings import Settings
from streamer.kafka.clients.interface import Client, Partition, RetriableKafkaError, Writer
from streamer.kafka.clients.reader import read_between
from streamer.kafka.clients.timeouts import CommitTimeout, close_quietly, with_timeout
from streamer.kafka.state.records import key_prefix, state_partition
from streamer.kafka.topics import ServiceTopics

_CLAIM_KEY = b"claim"


def transactional_id(kafka: KafkaSettings, owner: int | str) -> str:
    return f"{kafka.group_id}-{kafka.topics.first_events}-{owner}"


def claim_end(
    writer: Writer, partition: Partition, seconds: float, meanwhile: Callable[[], None] = lambda: None
) -> int:
    def write() -> int:
        writer.begin()
        writer.send(*partition, _CLAIM_KEY, None, [])
        writer.flush()
        writer.abort()
        return writer.last_offset(partition)

    return with_timeout(write, seconds, f"a write to topic {partition.topic}", meanwhile)


class TaskWriter:
    def __init__(
        self,
        settings: Settings,
        client: Client,
        topics: ServiceTopics,
        number: int,
        timeout: CommitTimeout | None = None,
    ) -> None:
        self._settings, self._client, self._limits, self._number = settings, client, topics.limits, number
        self._partition: Partition = state_partition(topics.state, number)
        kafka = settings.kafka
        self._transactional_id = transactional_id(kafka, number) if kafka.exactly_once else None
        self.timeout = timeout or CommitTimeout(settings.kafka.request_seconds)
        self.writer: Writer | None = None
        self._last_offset: int | None = None
        self._is_closed = False

    def fence(self) -> Writer:
        kafka = self._settings.kafka
        writer = self.writer = with_timeout(
            lambda: self._client.writer(self._transactional_id, self._limits.batch_bytes, self.timeout.seconds),
            2 * kafka.connect_timeout.seconds + self.timeout.seconds,
            "starting a producer",
        )
        if self._is_closed:
            self.close()
            raise RetriableKafkaError("the task has ended")
        return writer

    def abort_earlier(self) -> None:
        """Have the broker abort what an earlier owner left open. It does so at once wherever there is a leader."""
        if self._settings.kafka.exactly_once:
            self._client.writer(self._transactional_id).close()

    def claim(self, meanwhile: Callable[[], None] = lambda: None) -> int:
        """Returns an offset of the state partition that is past all that earlier owners wrote."""
        writer = self.fence()
        if not self._settings.kafka.exactly_once:
            return 0
        end = claim_end(writer, self._partition, self.timeout.seconds, meanwhile)
        if self._last_offset is not None:
            # After the last record comes the marker of its transaction, and only then another owner's records.
            self._check_untouched(self._last_offset + 2, end, meanwhile)
        return end

    def suspend(self) -> None:
        """Until the next claim."""
        if self.writer and self._settings.kafka.exactly_once:
            self._last_offset = self.writer.last_offset(self._partition)
        self._close_writer()

    def close(self) -> None:
        self._is_closed = True
        self._close_writer()

    def _close_writer(self) -> None:
        writer, self.writer = self.writer, None
        if writer:
            close_quietly(writer.close, 0)

    def _check_untouched(self, start: int, end: int, meanwhile: Callable[[], None]) -> None:
        prefix = key_prefix(self._settings, self._number)
        for records in read_between(self._client, {self._partition: start}, {self._partition: end}, meanwhile):
            if any(key and key.startswith(prefix) for key in records.keys()):  # noqa: SIM118
                raise RetriableKafkaError("another instance has written this task's state meanwhile")
