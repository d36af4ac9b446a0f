"""Writing messages, state and offsets so that they count together, or not at all."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice

from streamer.kafka.clients.interface import TRANSACTION_SECONDS, Partition, Writer
from streamer.kafka.clients.timeouts import with_timeout
from streamer.kafka.outbox import Outbox
from streamer.kafka.state.records import Record
from streamer.kafka.state.store import Checkpoint, StateStore

# What one transaction is asked to carry of the state, so that none comes near its time limit.
_MOST_BYTES, _MOST_RECORDS = 16 << 20, 10_000


@dataclass(frozen=True)
class Committer:
    writer: Writer
    store: StateStore
    waiting: Callable[[float], None] = lambda _: None
    """Called now and then, with the seconds for which Kafka has not finished a write."""

    def commit(self, checkpoint: Checkpoint, outbox: Outbox, offsets: Mapping[Partition, int]) -> None:
        """Usually one transaction. Large snapshots go in earlier ones, and many tombstones in later ones."""
        store = self.store
        ahead: list[Record] = []
        size = 0
        for record in store.write(checkpoint, outbox.topics.limits.part_bytes):
            if size >= _MOST_BYTES or len(ahead) >= _MOST_RECORDS:
                self._write([partial(self._send, ahead)])
                ahead, size = [], 0
            ahead.append(record)
            size += len(record[1] or b"")
        last = ahead.pop()
        tombstones = _in_lots(store.obsolete())

        def send_ahead() -> None:
            # Without transactions, a crash after this repeats messages, and never loses one.
            outbox.send(self.writer)
            self._send(ahead)

        first_lot = next(tombstones, [])
        self._write(
            [send_ahead, partial(self._send, [last]), partial(self._send, first_lot)], offsets, checkpoint.layout
        )
        for lot in tombstones:
            self._write([partial(self._send, lot)])

    def _write(
        self, stages: Iterable[Callable[[], None]], offsets: Mapping[Partition, int] = {}, metadata: str = ""
    ) -> None:
        """No stage counts unless those before it do."""
        writer, transactional, started = self.writer, self.store.transactional, time.monotonic()

        def write() -> None:
            if transactional:
                writer.begin()
            for stage in stages:
                stage()
                if not transactional:
                    writer.flush()
            if transactional:
                writer.commit(offsets, metadata)

        self.waiting(0)
        with_timeout(write, TRANSACTION_SECONDS, "a commit", lambda: self.waiting(time.monotonic() - started))

    def _send(self, records: Iterable[Record]) -> None:
        for key, value in records:
            self.writer.send(*self.store.partition, key, value, [])


def _in_lots(records: Iterator[Record]) -> Iterator[list[Record]]:
    while lot := list(islice(records, _MOST_RECORDS)):
        yield lot
