"""The parts of `service.py` that measure what is written to the state topic, and that it restores."""

import argparse
import itertools
import json
import re
import signal
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from itertools import islice
from pathlib import Path

import numpy as np
from confluent_kafka import Consumer, TopicPartition
from harness import events_of, heading, require, row

from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import encode_boards
from streamer.engine.engine import Engine
from streamer.engine.messages import encode
from streamer.engine.state.envelope import decode_state
from streamer.engine.update.top import top_of
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.state.records import joined
from tests.support.rig import STREAMER, Rig, wait_for

# Events a commit, and how many commits: of the smallest, enough to include a merge of commits.
TRICKLES = {1: 260, 10: 20, 100: 20}
# As `--release` measured them for 8765b5a.
RELEASED_TRICKLE = {
    100: {1: 1173, 10: 117, 100: 12},
    1000: {1: 3495, 10: 350, 100: 35},
    3000: {1: 12_763, 10: 1271, 100: 125},
}


def trickle(address: str, folder: Path, arguments: argparse.Namespace) -> None:
    heading("Items", "Snapshot", "Events a commit", "State bytes ÷ event bytes", "Of that, snapshots", "Release")
    release = arguments.release
    for items in arguments.items or (100, 1000, 3000):
        with closing(Trickle(address, folder, items)) as ours:
            commits = {step: ours.commits(step, count, deleted=True) for step, count in TRICKLES.items()}
            size, share = ours.snapshots()
        released = RELEASED_TRICKLE.get(items, {})
        if release:
            with closing(Trickle(address, folder, items, (release, "run"))) as theirs:
                released = {step: theirs.commits(step, 3, deleted=False) for step in TRICKLES}
        for step, ratio in commits.items():
            before = f"{released[step]:,.0f}×" if step in released else "–"
            row(f"{items:,}", f"{size / 1e6:.1f} MB", step, f"{ratio + share:.1f}×", f"{share:.1f}×", before)


def large(address: str, folder: Path, arguments: argparse.Namespace) -> None:
    """Killed in a backlog and again in a trickle. The state and the messages must equal the replay's."""
    heading("Items", "Events", "Restores", "Boards' state", "Written to the state topic", "Messages", "Result")
    for items in arguments.items or (100_000,):
        with closing(Rig(address, folder, "kafka.session_timeout=2s")) as rig:
            _kill_and_compare(rig, items)


def _kill_and_compare(rig: Rig, items: int) -> None:
    rig.create()
    engine, expected, restores, events = Engine(rig.settings()), [], [], skewed_pairs(items)

    def send(count: int) -> None:
        for start in range(0, count, 100_000):
            rig.send(log := list(islice(events, min(100_000, count - start))))
            result = engine.process(JsonDecoder(engine.settings).decode(log).batch)
            require(not result.refused, "events were rejected")
            expected.extend(encode(top_of(each, engine.settings.kafka.top_items)) for each in result.messages)

    def kill_and_restore() -> None:
        rig.instances[-1].end(signal.SIGKILL)
        service = rig.start()
        wait_for(lambda: "is running" in service.log or service.process.poll(), "a restore", 900)
        restores.extend(re.findall(r"restored 1 board in ([\d.]+ s)", service.log))

    send(backlog := 50 * items)
    rig.start()
    committed(rig, 1)
    kill_and_restore()
    committed(rig, backlog)
    for count in range(100, 1100, 100):
        send(100)
        committed(rig, backlog + count)
    kill_and_restore()
    send(100)
    rig.reaches({"default": backlog + 1100}, 900)
    rig.instances[-1].end()

    state = encode_boards(engine.boards.values())
    require(encode_boards(rig.stored_boards().values()) == state, "the state")
    published = [each.value() for role in ("updates", "alerts") for each in rig.read(role)]
    regular = [each for each in published if json.loads(each).get("trigger") != "pending"]
    require(sorted(regular) == sorted(expected), "the messages")
    written = sum(len(each.value() or b"") for each in rig.read("state", "read_uncommitted"))
    sizes = (f"{size / 1e6:,.1f} MB" for size in (len(state), written))
    row(f"{items:,}", f"{backlog + 1100:,}", ", ".join(restores), *sizes, len(regular), "Equal to the replay")


class Trickle:
    """A service that has counted a backlog, and then commits each lot of events by itself."""

    def __init__(self, address: str, folder: Path, items: int, command: tuple[str, ...] = (*STREAMER, "run")) -> None:
        self.rig = rig = Rig(address, folder, "kafka.commit_interval=1ms", "recompute.pending_delay=1h")
        self._events, self._sent = (event for _, event in events_of(items, 10**9)), 0
        self._snapshots: dict[int, dict[int, bytes]] = defaultdict(dict)
        rig.create()
        rig.create("state", configs={"cleanup.policy": "compact"})
        self._state = Consumer({"bootstrap.servers": address, "group.id": "bench", "enable.partition.eof": True})
        self._state.assign([TopicPartition(rig.topic("state"), 0, 0)])
        rig.start(command=command, **({} if command[0] == sys.executable else {"PYTHONPATH": ""}))
        self._send(max(20 * items, 20_000))
        self._written()

    def commits(self, step: int, count: int, *, deleted: bool) -> float:
        """State bytes for each byte of events. With `deleted`, a record's tombstone is added, and snapshots are not."""
        sent = sum(self._send(step) for _ in range(count))
        written = [(key, value) for key, value in self._written() if not (deleted and json.loads(key)[5])]
        return sum((1 + deleted) * len(key) + len(value) for key, value in written) / sent

    def snapshots(self) -> tuple[int, float]:
        """Goes on to the next snapshot. Returns its size, and its bytes for each byte of the events since the last."""
        size, events = self._last_snapshot()
        lot, known = max(size // 2000, 1), max(self._snapshots)
        while max(self._snapshots) == known:
            event_bytes = self._send(lot) / lot
            self._written()
        size, later = self._last_snapshot()
        return size, size / ((later - events) * event_bytes)

    def close(self) -> None:
        self._state.close()
        self.rig.close()

    def _send(self, count: int) -> int:
        self.rig.send(events := list(islice(self._events, count)))
        self._sent += count
        committed(self.rig, self._sent)
        return sum(map(len, events))

    def _written(self) -> list[tuple[bytes, bytes]]:
        end = self._state.get_watermark_offsets(TopicPartition(self.rig.topic("state"), 0))[1]
        records = []
        while not ((record := self._state.poll(120)).error() and record.offset() >= end):
            if not record.error() and record.value():
                records.append((record.key(), record.value()))
                *_, board, sequence, part = json.loads(record.key())
                if board:
                    self._snapshots[sequence][part] = record.value()
        return records

    def _last_snapshot(self) -> tuple[int, int]:
        encoded = joined(self._snapshots[max(self._snapshots)])
        return len(encoded), decode_state(encoded, lambda saved: saved.section("board").integer("events"))


def skewed_pairs(items: int) -> Iterator[bytes]:
    """Popularity falls as one over the square root of an item's number."""
    draw = np.random.default_rng(0)
    strengths = draw.normal(0, 0.8, items)
    for start in itertools.count(0, 100_000):
        shown = (draw.random((100_000, 2)) ** 2 * items).astype(int)
        shown[:, 1] = np.where(shown[:, 0] == shown[:, 1], (shown[:, 1] + 1) % items, shown[:, 1])
        pairs = np.take_along_axis(shown, (-strengths[shown] - draw.gumbel(size=shown.shape)).argsort(), 1)
        for at, (winner, loser) in enumerate(pairs.tolist(), start):
            yield b'{"winner": "item-%d", "loser": "item-%d", "ts": %d}' % (winner, loser, 1_700_000_000_000 + 100 * at)


@cache
def cluster_of(rig: Rig) -> Cluster:
    return Cluster(rig.settings().kafka)


def committed(rig: Rig, offset: int) -> None:
    """Waits until the service has committed so many events."""
    deadline = time.monotonic() + 1800
    while sum(each.offset for each in cluster_of(rig).committed().values()) < offset:
        if rig.instances[-1].process.poll() is not None or time.monotonic() > deadline:
            sys.exit(f"The service did not get to event {offset:,}:\n{rig.instances[-1].log[-2000:]}")
        time.sleep(0.02)
