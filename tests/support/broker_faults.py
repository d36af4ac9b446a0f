"""Faults of brokers, aimed at those that the service depends on just then."""

import random
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.support.local_kafka import Broker, ThreeBrokers
from tests.support.rig import Rig, wait_for


def partitions_by_topic(broker: Broker) -> dict[str, dict]:
    """As this broker knows them."""
    topics = AdminClient({"bootstrap.servers": broker.address, "log_level": 0}).list_topics(timeout=30).topics
    return {name: topic.partitions for name, topic in topics.items()}


def leader_of(kafka: Broker | ThreeBrokers, topic: str, choose: Callable[[int], int] = lambda _: 0) -> Broker:
    """`choose` is given the number of partitions."""
    partitions = partitions_by_topic(kafka.brokers[0])[topic]
    return kafka.brokers[partitions[choose(len(partitions))].leader - 1]


def wait_until_in_sync(kafka: Broker | ThreeBrokers) -> None:
    def is_in_sync() -> bool:
        with suppress(KafkaException):
            views = [partitions_by_topic(broker).values() for broker in kafka.brokers]
            found = [each for view in views for partitions in view for each in partitions.values()]
            return all(each.leader > 0 and len(each.isrs) == len(each.replicas) for each in found)
        return False

    wait_for(lambda: is_in_sync() or time.sleep(0.4), "every replica to be in sync", 180)


@contextmanager
def frozen(*brokers: Broker) -> Iterator[None]:
    for broker in brokers:
        broker.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        for broker in brokers:
            broker.send_signal(signal.SIGCONT)


def _java_hash(text: str) -> int:
    return reduce(lambda value, character: (31 * value + ord(character)) & 0xFFFFFFFF, text, 0)


def coordinator_partition(key: str, partitions: int) -> int:
    signed = (_java_hash(key) ^ 0x80000000) - 0x80000000
    return abs(signed) % partitions


class Brokers:
    """Each public method is a fault. One broker of three stays away until `recovered` has returned."""

    def __init__(
        self, kafka: Broker | ThreeBrokers, rigs: Sequence[Rig], seed: int, recovered: Callable[[], None]
    ) -> None:
        self._kafka, self._rigs, self._draw = kafka, rigs, random.Random(seed)
        self._recovered = recovered if len(kafka.brokers) > 1 else lambda: time.sleep(3)

    def kill_leader(self) -> None:
        self._kill(self._leader())

    def kill_coordinator(self) -> None:
        self._kill(self._coordinator())

    def freeze_leader(self) -> None:
        self._freeze(self._leader())

    def freeze_coordinator(self) -> None:
        self._freeze(self._coordinator())

    def rolling_restart(self) -> None:
        for broker in self._draw.sample(self._kafka.brokers, len(self._kafka.brokers)):
            broker.stop()
            broker.start()
            wait_until_in_sync(self._kafka)

    def _leader(self) -> Broker:
        topic = self._draw.choice(self._rigs).topic(self._draw.choice(["events", "state", "updates"]))
        return leader_of(self._kafka, topic, self._draw.randrange)

    def _coordinator(self) -> Broker:
        rig = self._draw.choice(self._rigs)
        choices = [("__consumer_offsets", rig.name)]
        if rig.settings().kafka.exactly_once:
            choices.append(("__transaction_state", f"{rig.name}-{rig.topic('events')}-0"))
        topic, key = self._draw.choice(choices)
        return leader_of(self._kafka, topic, lambda partitions: coordinator_partition(key, partitions))

    def _kill(self, broker: Broker) -> None:
        broker.stop(signal.SIGKILL)
        self._recovered()
        broker.start()
        wait_until_in_sync(self._kafka)

    def _freeze(self, broker: Broker) -> None:
        with frozen(broker):
            self._recovered()
        # It takes itself for a leader, and in sync, until it has heard otherwise.
        time.sleep(1)
        wait_until_in_sync(self._kafka)
