"""A service under load, as the fault run sees it: its producer, its instances and its subscriber."""

import json
import random
import signal
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

from confluent_kafka import Consumer, Producer, TopicPartition

from streamer.kafka.topics import partition_of
from tests.support.rig import STREAMER, Instance, Rig

BOARDS = [f"board-{number}" for number in range(8)]
SPREAD = "spread"
# Without these, the run's own clients would wait a minute for a frozen broker, and that would count as the service's.
IMPATIENT = {"socket.timeout.ms": 3000, "topic.metadata.refresh.interval.ms": 1000, "reconnect.backoff.max.ms": 1000}

# Messages commit first and the state later, which is the gap that the real commit does not have. It is longer than
# the wait between seeing a message and the next fault, so that a kill lands in it.
BROKEN_SERVICE = """
import sys, time
from streamer.cli.main import main
from streamer.kafka.outbox import Outbox
send = Outbox.send
def send_and_commit(self, writer):
    send(self, writer)
    writer.commit()
    time.sleep(1.5)
    writer.begin()
Outbox.send = send_and_commit
sys.exit(main(sys.argv[1:]))
"""


class Load(threading.Thread):
    """Votes on several boards, whose order turns over every 3,000 events, with a few bad records."""

    def __init__(self, rig: Rig, seed: int, boards: Sequence[str], rate: int) -> None:
        super().__init__(daemon=True)
        self._topic, self._draw, self._boards, self._rate = rig.topic("events"), random.Random(seed), boards, rate
        self._rig = rig
        self._producer = self._new_producer()
        self._stopping, self._sending = threading.Event(), threading.Lock()
        self._failures: list[object] = []
        self.sent: list[bytes] = []
        self.events: Counter[str] = Counter()

    def run(self) -> None:
        while not self._stopping.wait(0.2):
            with self._sending:
                for board in self._draw.choices(self._boards, k=self._rate // 5):
                    self._send(board, self._record(board))
                self._producer.poll(0)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """With all delivered. A new producer goes on, since the topic may have been recreated."""
        with self._sending:
            if self._producer.flush(120):
                raise RuntimeError("the load could not be sent")
            yield
            self._producer = self._new_producer()

    def stop(self) -> None:
        self._stopping.set()

    def finish(self) -> bool:
        """Returns whether all was delivered."""
        self.stop()
        self.join()
        # A last good record on every partition, so that no bad one is still on its way.
        for board in BOARDS * 2:
            self._send(board, json.dumps({"board": board, "winner": 0, "loser": 1, "ts": 0}).encode())
            self.events[board] += 1
        return not (self._producer.flush(120) or self._failures)

    def _new_producer(self) -> Producer:
        return self._rig.producer(**IMPATIENT, **{"message.timeout.ms": 0, "allow.auto.create.topics": False})

    def _send(self, board: str, record: bytes) -> None:
        key = None if board == SPREAD else board
        self._producer.produce(
            self._topic, record, key, on_delivery=lambda error, _: error and self._failures.append(error)
        )
        self.sent.append(record)

    def _record(self, board: str) -> bytes:
        draw = self._draw
        if draw.random() < 0.002:
            return b'{"broken": %d' % draw.getrandbits(60)
        items = sorted(draw.sample(range(8), draw.choice([2, 2, 4])), key=lambda item: item + draw.gauss(0, 3))
        if self.events[board] // 3000 % 2:
            items.reverse()
        self.events[board] += 1
        event = {"board": board, "ranking": items, "weight": draw.choice([1, 1, 0.5, 2]), "ts": self.events[board]}
        return json.dumps(event).encode()


class Subscriber(threading.Thread):
    """Notes when each task's committed updates arrive."""

    def __init__(self, rig: Rig, tasks: int) -> None:
        super().__init__(daemon=True)
        self._rig, self._tasks, self._is_stopped = rig, tasks, False
        self._arrivals: dict[int, list[float]] = defaultdict(
            list, {partition_of(each.encode(), tasks): [] for each in BOARDS}
        )

    def run(self) -> None:
        options = {"bootstrap.servers": self._rig.address, "group.id": "subscriber", "enable.auto.commit": False}
        consumer = Consumer(options | IMPATIENT | {"log_level": 0})
        consumer.assign([TopicPartition(self._rig.topic("updates"), 0, 0)])
        while not self._is_stopped:
            if (record := consumer.poll(0.2)) is not None and not record.error():
                self._arrivals[partition_of(record.key(), self._tasks)].append(time.monotonic())
        consumer.close()

    def stop(self) -> None:
        self._is_stopped = True

    def has_heard_all_since(self, moment: float) -> bool:
        return all(times and times[-1] > moment for times in list(self._arrivals.values()))

    def longest_pause(self, start: float, end: float) -> float:
        """Of any task, among the pauses that ended between these moments."""
        gaps = (pair for times in self._arrivals.values() for pair in pairwise(times))
        return max((later - earlier for earlier, later in gaps if start < later <= end), default=0.0)


class Instances:
    """Each public method but `draw_client` is a fault."""

    def __init__(self, rig: Rig, seed: int, clients: Sequence[str], *, broken: bool) -> None:
        self._rig, self._draw, self._clients = rig, random.Random(seed), clients
        self._command = (sys.executable, "-c", BROKEN_SERVICE, "run") if broken else (*STREAMER, "run")
        self.alive: list[Instance] = []
        self.complaints: list[str] = []

    def draw_client(self) -> str:
        return self._draw.choice(self._clients)

    def join(self) -> Instance:
        if len(self.alive) >= 3:
            self.leave()
        self.alive.append(self._rig.start(f"kafka.client={self.draw_client()}", command=self._command))
        return self.alive[-1]

    def leave(self) -> None:
        if status := self._victim().end():
            self.complaints.append(f"SIGTERM gave exit status {status}")
        if not self.alive:
            self.join()

    def kill(self) -> None:
        self._victim().end(signal.SIGKILL)
        self.join()

    def kill_in_recovery(self) -> None:
        while self.alive:
            self.alive.pop().end(signal.SIGKILL)
        self.join().says("restoring")
        time.sleep(self._draw.uniform(0, 0.3))
        self.kill()

    def pause(self) -> None:
        while len(self.alive) < 2:
            self.join()
        self.alive[-1].says("reading")
        sleeper = self.alive[0]
        sleeper.send_signal(signal.SIGSTOP)
        time.sleep(self._rig.settings().kafka.session_timeout.seconds * self._draw.uniform(1.5, 2.5))
        sleeper.send_signal(signal.SIGCONT)

    def _victim(self) -> Instance:
        """Usually the oldest, which has partition 0."""
        victim = self.alive.pop(0 if self._draw.random() < 0.7 else -1)
        victim.says("reading")
        return victim
