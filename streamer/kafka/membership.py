"""This instance's place in the consumer group.

It has a thread and a consumer of its own, so no amount of work between polls gets it thrown out. It
only decides who should run a task: that an old owner can do no harm is the state store's business.
"""

import logging
import math
import re
import threading
import time
from collections.abc import Iterable, Mapping

from streamer.config.kafka import KafkaSettings
from streamer.kafka.clients.interface import Assignment, Client, Member, Partition, RetriableKafkaError
from streamer.kafka.clients.timeouts import close_quietly
from streamer.observer import Instance
from streamer.text import quoted

log = logging.getLogger(__name__)

# How every release ends its client id: the time of its start in milliseconds, and its address if it has one.
_OWN_CLIENT_ID = re.compile(r"-\d{13}(@[^@]+:\d+)?$")


def instance_of(client_id: str) -> Instance:
    """Every member can read the others' client ids, so that is where each says how to reach it."""
    found = re.search(r"-\d+@([^@]+):(\d{1,5})$", client_id)
    return Instance(client_id, (found[1], int(found[2])) if found and int(found[2]) < 2**16 else None)


class Membership:
    def __init__(self, client: Client, settings: KafkaSettings, address: tuple[str, int] | None) -> None:
        self._client, self._is_by_key = client, settings.sharding == "by_key"
        # The range assignor sorts members by id, so the oldest gets partition 0 and a newcomer stands by.
        self.client_id = f"{settings.client_id}-{time.time_ns() // 1_000_000}"
        if address:
            self.client_id += f"@{address[0]}:{address[1]}"
        self._tenures: Mapping[int, int] = {}
        self._assignments, self._session_seconds = 0, settings.session_timeout.seconds
        self._unsettled_at = -math.inf
        self.settled = False
        """False while a rebalance is under way, and while it is out of the group."""
        self.changed = threading.Event()
        """Set when a rebalance has ended."""
        self._failure: BaseException | None = None
        self._foreign: set[str] = set()
        self._offsets: dict[Partition, tuple[int, str]] = {}
        self._leaving, self._rejoining = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, name="membership", daemon=True)
        self._thread.start()

    @property
    def tenures(self) -> Mapping[int, int]:
        """For each partition that it holds, a number that changes whenever another instance may have had it."""
        if self._failure:
            raise self._failure
        return self._tenures

    def task_of(self, partition: Partition) -> int:
        """With `sharding: none` there is one task, and it goes with partition 0."""
        return partition.number if self._is_by_key else 0

    def peers_among(self, owners: Iterable[str]) -> list[Instance]:
        """From the client ids of the members that hold tasks. It warns of each that is another program."""
        others = [name for name in owners if name != self.client_id]
        foreign = {name for name in others if not _OWN_CLIENT_ID.search(name)}
        for name in sorted(foreign - self._foreign):
            log.warning(
                "another program, with the client id %s, has joined the group and taken partitions; "
                "their boards stand still until it is stopped, or given a group of its own",
                quoted(name),
            )
        self._foreign = foreign
        return list(map(instance_of, others))

    def commit_soon(self, offsets: Mapping[Partition, int], metadata: str) -> None:
        """For lag monitors only, so no task waits for it."""
        self._offsets.update({partition: (offset, metadata) for partition, offset in offsets.items()})

    def rejoin(self) -> None:
        self._rejoining.set()

    def leave(self) -> None:
        self._leaving.set()
        self._thread.join(2)

    def _assigned(self, assignment: Assignment) -> None:
        if isinstance(assignment, str):
            self.settled, self._unsettled_at = False, min(self._unsettled_at, time.monotonic())
            if assignment == "lost":
                self._tenures = {}
            return
        # The group goes on without a member that it has not heard from for a session.
        kept = self._tenures if time.monotonic() - self._unsettled_at < self._session_seconds else {}
        self._assignments, self._unsettled_at = self._assignments + 1, math.inf
        self._tenures = {partition: kept.get(partition, self._assignments) for partition in assignment}
        self.changed.set()
        self.settled = True

    def _run(self) -> None:
        while not self._leaving.is_set():
            self._unsettled_at = -math.inf
            try:
                self._stay(self._client.member(self.client_id, self._assigned))
            except RetriableKafkaError as error:
                log.warning("rejoining the consumer group: %s", error)
                self.settled = False
                self._leaving.wait(1)
            except Exception as failure:
                self._failure = failure
                return

    def _stay(self, member: Member) -> None:
        self._rejoining.clear()
        try:
            while not (self._leaving.is_set() or self._rejoining.is_set()):
                member.poll(0.2)
                self._commit(member)
            self._commit(member)
        finally:
            close_quietly(member.close)

    def _commit(self, member: Member) -> None:
        waiting = {partition: self._offsets.pop(partition) for partition in list(self._offsets)}
        for metadata in {metadata for _, metadata in waiting.values()}:
            try:
                member.commit({at: offset for at, (offset, own) in waiting.items() if own == metadata}, metadata)
            except RetriableKafkaError:
                # An idle task would otherwise seem to lag for ever.
                for partition, entry in waiting.items():
                    if self.task_of(partition) in self._tenures:
                        self._offsets.setdefault(partition, entry)
