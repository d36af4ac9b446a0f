"""Running `streamer run` against a broker, for the tests, the fault run and the benchmarks."""

import json
import os
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import kafka
from confluent_kafka import Consumer, KafkaError, Producer, TopicPartition
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource

from streamer.config.load import load_settings
from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.state.store import StateStore

T = TypeVar("T")

STREAMER = (sys.executable, "-m", "streamer")
CLIENTS = ("kafka.client=kafka-python", "kafka.client=confluent")
ROLES = ("events", "updates", "alerts", "rejected", "state")


def wait_for(condition: Callable[[], T], what: str, seconds: float = 90) -> T:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.1)
    return result


class Instance:
    def __init__(self, command: Sequence[str], log: Path, environment: dict[str, str]) -> None:
        self._log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(command, stdout=output, stderr=output, env=environment)

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def says(self, text: str, times: int = 1) -> None:
        wait_for(lambda: self.log.count(text) >= times or self.process.poll() is not None, f"{text!r} in {self._log}")
        if self.log.count(text) < times:
            raise RuntimeError(f"the instance ended without saying {text!r}:\n{self.log}")

    def send_signal(self, number: signal.Signals) -> None:
        self.process.send_signal(number)

    def end(self, number: signal.Signals | None = signal.SIGTERM) -> int:
        if number:
            self.send_signal(number)
        return self.process.wait(90)


class Rig:
    """One deployment: a group and five topics that nothing else uses."""

    def __init__(self, address: str, folder: Path, *flags: str) -> None:
        self.address, self.folder = address, folder
        self.name = f"t{uuid.uuid4().hex[:10]}"
        self.flags = [
            f"kafka.bootstrap_servers={address}",
            f"kafka.group_id={self.name}",
            *(f"kafka.topics.{role}={self.topic(role)}" for role in ROLES),
            "http.port=0",
            *flags,
        ]
        self.instances: list[Instance] = []
        self._producer: Producer | None = None

    def topic(self, role: str) -> str:
        return f"{self.name}.{role}"

    def settings(self, *flags: str) -> Settings:
        return load_settings(None, {}, [*self.flags, *flags])

    def arguments(self, *flags: str) -> list[str]:
        return [part for flag in (*self.flags, *flags) for part in ("--set", flag)]

    def create(self, role: str = "events", partitions: int = 1, configs: dict[str, str] | None = None) -> None:
        with connected(self.settings().kafka) as cluster:
            if refusal := cluster.create_topic(self.topic(role), partitions, configs or {}):
                raise RuntimeError(refusal)

    def delete(self, role: str) -> None:
        with KafkaAdminClient(bootstrap_servers=self.address) as admin:
            admin.delete_topics([self.topic(role)])
            wait_for(lambda: self.topic(role) not in admin.list_topics(), "the deletion")

    def delete_records(self, before: int, partition: int = 0) -> None:
        """Of the events topic, as retention would."""
        with KafkaAdminClient(bootstrap_servers=self.address) as admin:
            admin.delete_records({kafka.TopicPartition(self.topic("events"), partition): before})

    def delete_group(self) -> None:
        """As Kafka does a week after its last member has left."""
        with KafkaAdminClient(bootstrap_servers=self.address) as admin:
            wait_for(lambda: admin.delete_groups([self.name]) == {self.name: "OK"}, "the group to go")

    def refusal(self, *flags: str) -> str:
        """The last line of a service that must not start."""
        service = self.start(*flags)
        if service.end(None) != 1 or "Traceback" in service.log:
            raise RuntimeError(f"the instance did not refuse to start:\n{service.log}")
        return service.log.splitlines()[-1]

    def configure(self, role: str, configs: dict[str, str]) -> None:
        with KafkaAdminClient(bootstrap_servers=self.address) as admin:
            admin.alter_configs([ConfigResource("TOPIC", self.topic(role), configs)])

    def start(self, *flags: str, command: Sequence[str] = (*STREAMER, "run"), **variables: str) -> Instance:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("STREAMER_")}
        log = self.folder / f"{self.name}-{len(self.instances)}.log"
        self.instances.append(Instance([*command, *self.arguments(*flags)], log, environment | variables))
        return self.instances[-1]

    def producer(self, **options: object) -> Producer:
        defaults = {"enable.idempotence": True, "partitioner": "murmur2_random", "log_level": 0}
        return Producer({"bootstrap.servers": self.address, **defaults, **options})

    def send(self, records: Iterable[object], *, keyed: bool = False, role: str = "events", **where: Any) -> None:
        """Dictionaries go as JSON, and bytes or None as they are. `keyed` takes each one's board as its key."""
        if self._producer is None:
            self._producer = self.producer(**{"message.max.bytes": 10_000_000})
        failures: list[object] = []
        for count, record in enumerate(records, 1):
            if keyed and isinstance(record, dict):
                where["key"] = record["board"]
            value = record if record is None or isinstance(record, bytes) else json.dumps(record).encode()
            self._producer.produce(
                self.topic(role), value, on_delivery=lambda error, _: error and failures.append(error), **where
            )
            if count % 50_000 == 0:
                self._producer.flush(120)
        if self._producer.flush(120) or failures:
            raise RuntimeError(f"records were not delivered: {failures[:1]}")

    def read(self, role: str, isolation: str = "read_committed") -> list[Any]:
        """Every record now in a topic, or none if it does not exist yet."""
        options = {"group.id": "reader", "isolation.level": isolation, "enable.partition.eof": True, "log_level": 0}
        consumer = Consumer(
            {"bootstrap.servers": self.address, "enable.auto.commit": False, "fetch.wait.max.ms": 10, **options}
        )
        try:
            unfinished = set(consumer.list_topics(self.topic(role), 30).topics[self.topic(role)].partitions)
            consumer.assign([TopicPartition(self.topic(role), number, -2) for number in unfinished])
            records = []
            while unfinished:
                record = consumer.poll(60)
                if record is None:
                    raise TimeoutError(f"reading {self.topic(role)} stalled")
                if not record.error():
                    records.append(record)
                elif record.error().code() == KafkaError._PARTITION_EOF:
                    unfinished.discard(record.partition())
            return records
        finally:
            consumer.close()

    def messages(self, role: str = "updates") -> list[dict[str, Any]]:
        return [json.loads(record.value()) for record in self.read(role)]

    def latest(self) -> dict[str, dict[str, Any]]:
        return {update["board"]: update for update in self.messages()}

    def reaches(self, events: dict[str, int], seconds: float = 90) -> dict[str, dict[str, Any]]:
        """Wait until each board's last update has at least so many events, and return those updates."""

        def reached() -> dict[str, dict[str, Any]]:
            latest = self.latest()
            done = all(latest.get(board, {}).get("events", 0) >= count for board, count in events.items())
            return latest if done else {}

        try:
            return wait_for(reached, f"updates with {sum(events.values())} events", seconds)
        except TimeoutError as error:
            raise TimeoutError("\n".join([str(error), *(each.log[-1500:] for each in self.instances[-3:])])) from None

    def stored_boards(self, *flags: str) -> dict[str, Board]:
        settings = self.settings(*flags)
        with connected(settings.kafka) as cluster:
            state, events = (
                cluster.topic(settings.kafka.topics.state),
                cluster.topic(settings.kafka.topics.first_events),
            )
            tasks = range(events.size if settings.kafka.sharding == "by_key" else 1)
            stores = [StateStore(settings, state, task, transactional=False) for task in tasks]
            restored = [store.restore(choose_client(settings.kafka), cluster, lambda: None) for store in stores]
        return {board.name: board for each in restored for board in each.boards}

    def close(self) -> None:
        for instance in self.instances:
            instance.end(signal.SIGKILL)


def pair_counts(board: Board) -> dict[tuple[str, str], float]:
    names, wins = board.roster.names, board.view().pairs.matrix()
    return {(names[i], names[j]): float(wins[i, j]) for i, j in zip(*wins.nonzero(), strict=True)}
