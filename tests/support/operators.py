"""What the people who run a service do to it, by design or by mistake, during the fault run."""

import json
import random
import signal
import time
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from confluent_kafka import Consumer, Message

from streamer.cli.checkpoints import resume_engine
from streamer.decode.records import JsonDecoder
from streamer.engine.engine import Engine
from streamer.kafka.clients.admin import connected
from streamer.kafka.topics import partition_of
from tests.support.deployment import BOARDS, Instances, Load
from tests.support.rig import STREAMER, Instance, Rig, pair_counts, wait_for


def source_of(rejected: Message) -> tuple[bytes, bytes]:
    headers = dict(rejected.headers())
    return headers["streamer.topic_id"], headers["streamer.position"]


class Operator:
    """Each public method is a fault."""

    def __init__(self, rig: Rig, seed: int, partitions: int, load: Load, instances: Instances) -> None:
        self._rig, self._draw, self._partitions = rig, random.Random(seed), partitions
        self._load, self._instances = load, instances
        self._is_by_key = rig.settings().kafka.sharding == "by_key"
        self._redriven: set[tuple[bytes, bytes]] = set()
        self.misplaced: list[bytes] = []
        """Good votes that were sent to a wrong partition, and so are rejected once."""
        self.complaints: list[str] = []

    def wrong_standby(self) -> None:
        sharding = f"kafka.sharding={'none' if self._is_by_key else 'by_key'}"
        flag = self._draw.choice(["window.events=100", sharding, f"kafka.topics.state={self._rig.topic('stat')}"])
        standby = self._start(["run"], flag)
        wait_for(lambda: standby.process.poll() is not None or " as group " in standby.log, "the standby's verdict")
        if standby.end(signal.SIGKILL) != 1 or " as group " in standby.log:
            self.complaints.append(f"a standby with {flag} was not refused:\n{standby.log[-1500:]}")

    def foreign_member(self) -> None:
        """Its client id sorts first, so it is given partition 0. It commits offsets for what it has read."""
        options = {"bootstrap.servers": self._rig.address, "group.id": self._rig.name, "client.id": "another-program"}
        consumer = Consumer(options | {"partition.assignment.strategy": "range", "log_level": 0})
        try:
            consumer.subscribe([self._rig.topic("events")])
            wait_for(lambda: [each for each in consumer.consume(100, 0.2) if not each.error()], "a stolen record")
            time.sleep(self._draw.uniform(1, 2))
            consumer.consume(10_000, 0.2)
        finally:
            consumer.close()

    def recreate_topic(self) -> None:
        """Once all its events are counted, so that none is lost. The instances sleep through it."""
        with self._load.paused():
            self._wait_until_all_is_committed()
            for instance in self._instances.alive:
                instance.send_signal(signal.SIGSTOP)
            self._rig.delete("events")
            self._rig.create(partitions=self._partitions)
        time.sleep(self._draw.uniform(0.5, 2))
        for instance in self._instances.alive:
            instance.send_signal(signal.SIGCONT)

    def redrive(self) -> None:
        """Twice. The load pauses, so that the place of the copies in the log is known."""
        with self._load.paused():
            if self._is_by_key and self._partitions > 1:
                self._misplace_votes()
            self._wait_until_all_is_committed()
            for record in self._rig.read("rejected"):
                source = source_of(record)
                if source not in self._redriven:
                    self._redriven.add(source)
                    self._load.sent.append(record.value())
                    if record.value() in self.misplaced:
                        self._load.events[record.key().decode()] += 1
            # The broken ones are rejected again, and those rejections are left for the next time.
            until = datetime.now(UTC).isoformat(timespec="milliseconds")
            for _ in range(2):
                self._run("redrive", "--until", until)

    def export(self) -> None:
        """Each board of the file must equal a replay of as many of its events."""
        path, settings = self._rig.folder / f"{self._rig.name}.checkpoint", self._rig.settings()
        if not self._run("export", str(path)):
            return
        exported = resume_engine(path, settings).boards
        batch = JsonDecoder(settings).decode(list(self._load.sent)).batch
        seen, rows = Counter[str](), []
        for row, event in enumerate(batch):
            seen[event.board] += 1
            if event.board in exported and seen[event.board] <= exported[event.board].events:
                rows.append(row)
        replay = Engine(settings)
        replay.process(batch.take(np.array(rows, dtype=np.int64)))
        for name in BOARDS:
            if name not in exported or pair_counts(exported[name]) != pair_counts(replay.boards[name]):
                self.complaints.append(f"the export's counts of {name} differ from the replay's")

    def _misplace_votes(self) -> None:
        board = self._draw.choice(BOARDS)
        wrong = (partition_of(board.encode(), self._partitions) + 1) % self._partitions
        times = range(self._load.events[board] + 1, self._load.events[board] + 6)
        votes = [json.dumps({"board": board, "winner": 0, "loser": 1, "ts": at}).encode() for at in times]
        producer = self._rig.producer()
        for vote in votes:
            producer.produce(self._rig.topic("events"), vote, board, partition=wrong)
        if producer.flush(120):
            raise RuntimeError("the misplaced votes were not delivered")
        self.misplaced += votes

    def _wait_until_all_is_committed(self) -> None:
        with connected(self._rig.settings().kafka) as cluster:
            ends = cluster.end_offsets(cluster.topic(self._rig.topic("events")).partitions)

            def is_committed() -> bool:
                # Only the service's own offsets have metadata.
                offsets = {each: at.offset for each, at in cluster.committed().items() if at.metadata}
                return all(offsets.get(each, 0) >= end for each, end in ends.items())

            wait_for(is_committed, "the service to commit all its events")

    def _start(self, command: Sequence[str], *flags: str) -> Instance:
        return self._rig.start(f"kafka.client={self._instances.draw_client()}", *flags, command=(*STREAMER, *command))

    def _run(self, *command: str) -> bool:
        process = self._start(command)
        status = process.end(None)
        if status:
            self.complaints.append(f"{command[0]} ended with status {status}:\n{process.log[-1500:]}")
        return status == 0
