"""The records of the state topic: their keys, values that are cut into parts, and reading them back."""

import struct
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import msgspec

from streamer.config.settings import Settings
from streamer.engine.changes import Change
from streamer.engine.state.saved import State
from streamer.errors import CheckpointError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import Client, Partition
from streamer.kafka.clients.reader import read_between

_PARTS = struct.Struct(">I")

Record = tuple[bytes, bytes | None]
"""A key, and its value or a tombstone."""


class Key(msgspec.Struct, array_like=True, frozen=True, gc=False):
    group: str
    topic: str
    task: int
    epoch: int
    owner: str
    board: str | None = None
    """None for the manifest, whose sequence is 0, and for a commit."""
    sequence: int = 0
    part: int = 0

    def manifest(self) -> "Key":
        """That of this key's epoch."""
        return Key(self.group, self.topic, self.task, self.epoch, self.owner)

    def at(self, board: str | None, sequence: int, part: int) -> "Key":
        return Key(self.group, self.topic, self.task, self.epoch, self.owner, board, sequence, part)


class BoardChange(msgspec.Struct, array_like=True, gc=False):
    board: str
    sequence: int
    announced: int
    change: Change


class Commit(msgspec.Struct, array_like=True, gc=False):
    first: int
    """The oldest commit that is still needed."""
    since: int
    """The oldest commit whose changes this one holds."""
    digest: int
    offsets: list[dict[int, int]]
    stream: State
    removed: list[str]
    changes: list[BoardChange]


class Stored(NamedTuple):
    """What must be remembered of a snapshot or a commit, to weigh it and to delete it."""

    sequence: int
    parts: int
    size: int
    checksum: int


class IncompleteError(CheckpointError):
    """A record is missing, or stale."""


def state_partition(topic: Topic, task: int) -> Partition:
    return Partition(topic.name, task % topic.size)


def key_prefix(settings: Settings, *task: int) -> bytes:
    """What the keys of this group, or of one of its tasks, start with, since others may share the state topic."""
    return msgspec.json.encode([settings.kafka.group_id, settings.kafka.topics.first_events, *task])[:-1] + b","


def decode_key(key: bytes) -> Key:
    try:
        return msgspec.json.decode(key, type=Key)
    except (msgspec.DecodeError, UnicodeError):
        raise CheckpointError("a record's key is damaged, or from a newer release") from None


def count_parts(encoded: bytes, part_bytes: int) -> int:
    return -(-len(encoded) // part_bytes)


def cut_into_parts(key: Key, encoded: bytes, part_bytes: int) -> Iterator[Record]:
    header = _PARTS.pack(count_parts(encoded, part_bytes))
    for part, start in enumerate(range(0, len(encoded), part_bytes)):
        yield msgspec.json.encode(key.at(key.board, key.sequence, part)), header + encoded[start : start + part_bytes]


def is_whole(parts: dict[int, bytes]) -> bool:
    header = _PARTS.pack(len(parts))
    return all(parts.get(part, b"").startswith(header) for part in range(len(parts)))


def joined(parts: dict[int, bytes]) -> bytes:
    return b"".join(memoryview(parts[part])[_PARTS.size :] for part in range(len(parts)))


def latest_values(
    client: Client, cluster: Cluster, partition: Partition, prefix: bytes, meanwhile: Callable[[], None], end: int = 0
) -> dict[bytes, bytes]:
    # To the very end: another task's open transaction may stand before this task's last commit.
    starts, ends = cluster.first_offsets([partition]), {partition: end} if end else cluster.end_offsets([partition])
    return latest_between(client, starts, ends, prefix, meanwhile)[partition]


def latest_between(
    client: Client,
    starts: Mapping[Partition, int],
    ends: Mapping[Partition, int],
    prefix: bytes,
    meanwhile: Callable[[], None],
) -> dict[Partition, dict[bytes, bytes]]:
    """For each partition, the last value of each key that starts with `prefix`."""
    by_partition: dict[Partition, dict[bytes, bytes]] = {partition: {} for partition in starts}
    for records in read_between(client, starts, ends, meanwhile):
        latest = by_partition[records.partition]
        for index, value in enumerate(records.values):
            key = records.key(index) or b""
            if value is None:
                latest.pop(key, None)
            elif key.startswith(prefix):
                latest[key] = value
    return by_partition
