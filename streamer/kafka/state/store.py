"""A task's checkpoint in the compacted state topic. `docs/state.md` describes the records.

Only changed boards are written, and then a manifest, which makes them count. Without transactions a
crash may cut that short, and an old owner may write on. So a board then alternates between two slots,
and each owner starts an epoch of its own: the last whole checkpoint is never touched.
"""

import secrets
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import xor
from typing import NamedTuple

import msgspec
import numpy as np

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.state.envelope import checksum_of, decode_state, encode_state
from streamer.engine.state.saved import Saved
from streamer.errors import CheckpointError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import Client, Partition, Writer
from streamer.kafka.clients.timeouts import read_between
from streamer.text import counted

_PART_BYTES = 500_000
_PART_HEADER = struct.Struct(">QI")


class _Key(msgspec.Struct, array_like=True, frozen=True):
    group: str
    topic: str
    task: int
    epoch: int
    owner: str
    board: str | None = None
    """None for the manifest."""
    slot: int = 0
    part: int = 0


class _Copy(NamedTuple):
    sequence: int
    encoded: bytes


@dataclass
class Restored:
    offsets: dict[int, int] = field(default_factory=dict)
    """Empty if the task has no checkpoint."""
    layout: str = ""
    topic_id: str = ""
    boards: list[Board] = field(default_factory=list)
    announced: dict[str, int] = field(default_factory=dict)
    """For each board, the events covered by its last pending update."""


def key_prefix(settings: Settings) -> bytes:
    """What the keys of this group and events topic start with, since others may share the state topic."""
    return msgspec.json.encode([settings.kafka.group_id, settings.kafka.topics.events])[:-1] + b","


def latest_values(
    client: Client, cluster: Cluster, partition: Partition, prefix: bytes, meanwhile: Callable[[], None]
) -> dict[bytes, bytes]:
    # To the very end: another task's open transaction may stand before this task's last commit.
    starts, ends = cluster.first_offsets([partition]), cluster.end_offsets([partition])
    latest: dict[bytes, bytes] = {}
    for records in read_between(client, starts, ends, meanwhile):
        for index, value in enumerate(records.values):
            key = records.key(index) or b""
            if value is None:
                latest.pop(key, None)
            elif key.startswith(prefix):
                latest[key] = value
    return latest


class StateStore:
    def __init__(self, settings: Settings, topic: Topic, task: int, *, transactional: bool) -> None:
        self._settings = settings
        self.partition = Partition(topic.name, task % topic.size)
        self._transactional = transactional
        self._manifest_key = _Key(settings.kafka.group_id, settings.kafka.topics.events, task, 1, secrets.token_hex(4))
        self._sequence = 0
        self._slots: dict[str, int] = {}
        self._checksums: dict[str, int] = {}
        self._obsolete: list[bytes] = []

    def restore(self, client: Client, cluster: Cluster, meanwhile: Callable[[], None]) -> Restored:
        prefix = key_prefix(self._settings) + b"%d," % self._manifest_key.task
        values = latest_values(client, cluster, self.partition, prefix, meanwhile)
        try:
            records = {msgspec.json.decode(key, type=_Key): value for key, value in values.items()}
        except (msgspec.DecodeError, UnicodeError):
            raise CheckpointError("a record's key is damaged, or from a newer release") from None
        self._manifest_key = msgspec.structs.replace(
            self._manifest_key, epoch=max((key.epoch for key in records), default=0) + 1
        )
        restored = Restored()
        manifests = [key for key in records if key.board is None]
        if manifests:
            epoch = max(key.epoch for key in manifests)
            # Two owners that overlapped may share an epoch. The one that stopped first can be far behind.
            newest = max(
                (key for key in manifests if key.epoch == epoch),
                key=lambda key: (decode_state(records[key], lambda saved: saved.integer("sequence")), key.owner),
            )
            restored = decode_state(records[newest], lambda saved: self._open(newest, saved, records, meanwhile))
        self._obsolete = [msgspec.json.encode(key) for key in records if not _same_epoch(key, self._manifest_key)]
        return restored

    def _open(
        self, key: _Key, manifest: Saved, records: Mapping[_Key, bytes], meanwhile: Callable[[], None]
    ) -> Restored:
        self._sequence = manifest.integer("sequence")
        copies = _newest_copies(
            {each: value for each, value in records.items() if _same_epoch(each, key)}, self._sequence
        )
        partitions = manifest.integers("partitions").tolist()
        offsets = dict(zip(partitions, manifest.integers("offsets", len(partitions)).tolist(), strict=True))
        restored = Restored(offsets, manifest.text("layout"), manifest.text("topic_id"))

        def add(saved: Saved) -> None:
            restored.boards.append(Board.load(saved.section("board"), self._settings))
            restored.announced[restored.boards[-1].name] = saved.integer("announced")

        for copy in copies.values():
            meanwhile()
            decode_state(copy.encoded, add)
        checksums = {name: checksum_of(copy.encoded) for name, copy in copies.items()}
        if reduce(xor, checksums.values(), 0) != manifest.integer("digest"):
            boards = counted(manifest.integer("boards"), "board")
            raise CheckpointError(f"it is damaged: what was written for its {boards} is not all there")
        if self._transactional and manifest.integer("transactional"):
            self._manifest_key, self._checksums = key, checksums
        return restored

    def write(
        self,
        writer: Writer,
        boards: Mapping[str, Board],
        changed: Iterable[str],
        announced: Mapping[str, int],
        offsets: Mapping[int, int],
        layout: str,
        topic_id: str,
    ) -> None:
        """If this fails, the store must be dropped and restored anew."""
        self._sequence += 1
        unwritten = boards.keys() - self._checksums.keys() if len(self._checksums) < len(boards) else ()
        for name in {*changed, *unwritten}:
            self._write_board(
                writer, name, encode_state({"board": boards[name].save(), "announced": announced.get(name, 0)})
            )
        manifest = {
            "sequence": self._sequence,
            "transactional": int(self._transactional),
            "layout": layout,
            "topic_id": topic_id,
            "partitions": np.array(list(offsets), dtype=np.int64),
            "offsets": np.array(list(offsets.values()), dtype=np.int64),
            "boards": len(boards),
            "digest": reduce(xor, self._checksums.values(), 0),
        }
        self._order_writes(writer)
        self._send(writer, msgspec.json.encode(self._manifest_key), encode_state(manifest))
        self._order_writes(writer)
        while self._obsolete:
            self._send(writer, self._obsolete.pop(), None)

    def _write_board(self, writer: Writer, name: str, encoded: bytes) -> None:
        slot = 0
        if not self._transactional:
            slot = self._slots[name] = 1 - self._slots.get(name, 1)
        self._checksums[name] = checksum_of(encoded)
        starts = range(0, len(encoded), _PART_BYTES)
        header = _PART_HEADER.pack(self._sequence, len(starts))
        for part, start in enumerate(starts):
            key = msgspec.structs.replace(self._manifest_key, board=name, slot=slot, part=part)
            self._send(writer, msgspec.json.encode(key), header + encoded[start : start + _PART_BYTES])

    def _order_writes(self, writer: Writer) -> None:
        if not self._transactional:
            writer.flush()

    def _send(self, writer: Writer, key: bytes, value: bytes | None) -> None:
        writer.send(*self.partition, key, value, [])


def _same_epoch(one: _Key, other: _Key) -> bool:
    return (one.epoch, one.owner) == (other.epoch, other.owner)


def _newest_copies(records: Mapping[_Key, bytes], sequence: int) -> dict[str, _Copy]:
    """For each board, the newest whole copy that the manifest with this `sequence` covers."""
    parts: dict[tuple[str, int, int, int], dict[int, bytes]] = defaultdict(dict)
    for key, value in records.items():
        if key.board is not None and len(value) >= _PART_HEADER.size:
            written, count = _PART_HEADER.unpack_from(value)
            parts[key.board, key.slot, written, count][key.part] = value[_PART_HEADER.size :]
    copies: dict[str, _Copy] = {}
    for (name, _, written, count), found in parts.items():
        whole = len(found) == count and all(part in found for part in range(count))
        if whole and written <= sequence and (name not in copies or written > copies[name].sequence):
            copies[name] = _Copy(written, b"".join(found[part] for part in range(count)))
    return copies
