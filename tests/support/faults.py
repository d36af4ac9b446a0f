"""Seeded faults under load on a real Apache Kafka, checked against a replay of the same log."""

import argparse
import json
import random
import signal
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import msgspec

from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import encode_boards
from streamer.engine.engine import Engine
from tests.support.local_kafka import Broker
from tests.support.rig import STREAMER, Instance, Rig, pair_counts

SESSION_SECONDS = 2
# Each kind comes once before any comes again.
FAULTS = ("kill", "kill_in_recovery", "pause", "join", "leave", "broker_restart", "broker_kill", "kill")
BOARDS = [f"board-{number}" for number in range(8)]
SPREAD = "spread"

# Messages commit first and the state later, which is the gap that the real commit does not have. It is longer than
# the wait between seeing a message and the next fault, so that a kill lands in it.
BROKEN_SERVICE = """
import sys, time
from streamer.cli.main import main
from streamer.kafka.outbox import Outbox
send = Outbox.send
def send_and_commit(self, writer):
    send(self, writer)
    writer.flush()
    writer._producer.commit_transaction()
    time.sleep(1.5)
    writer.begin()
Outbox.send = send_and_commit
sys.exit(main(sys.argv[1:]))
"""


class Load(threading.Thread):
    """Votes on several boards, whose order turns over every 3,000 events, with a few bad records."""

    def __init__(self, rig: Rig, seed: int, boards: Sequence[str]) -> None:
        super().__init__(daemon=True)
        self._rig, self._draw, self._boards = rig, random.Random(seed), boards
        self.stop = threading.Event()
        self.sent: list[bytes] = []
        self.events: Counter[str] = Counter()
        self.finished = False

    def run(self) -> None:
        while not self.stop.wait(0.02):
            board = self._draw.choice(self._boards)
            records = [self._record(board) for _ in range(60)]
            self._rig.send(records, key=None if board == SPREAD else board)
            self.sent += records
        self.finished = True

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


class Chaos:
    def __init__(self, rig: Rig, broker: Broker, seed: int, clients: Sequence[str], *, broken: bool) -> None:
        self._rig, self._broker, self._draw, self._clients = rig, broker, random.Random(seed), clients
        self._command = (sys.executable, "-c", BROKEN_SERVICE, "run") if broken else (*STREAMER, "run")
        self.alive: list[Instance] = []
        self.complaints: list[str] = []

    def join(self) -> Instance:
        if len(self.alive) >= 3:
            self.leave()
        client = self._draw.choice(self._clients)
        self.alive.append(self._rig.start(f"kafka.client={client}", command=self._command))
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
        time.sleep(SESSION_SECONDS * self._draw.uniform(1.5, 2.5))
        sleeper.send_signal(signal.SIGCONT)

    def broker_restart(self, how: signal.Signals = signal.SIGTERM) -> None:
        # An instance that finds no broker at its start is meant to give up, so let them all get past that.
        for instance in self.alive:
            instance.says("reading")
        self._broker.stop(how)
        self._broker.start()

    def broker_kill(self) -> None:
        self.broker_restart(signal.SIGKILL)

    def let_it_work(self) -> None:
        """Mostly until a commit has come, so that faults land on a working service and not an idle one."""
        before, deadline = len(self._rig.read("updates")), time.monotonic() + 30
        while self._draw.random() < 0.98 and len(self._rig.read("updates")) == before and time.monotonic() < deadline:
            time.sleep(0.2)
        time.sleep(self._draw.uniform(0, 0.7))
        for instance in [each for each in self.alive if each.process.poll() is not None]:
            self.complaints.append(f"an instance ended by itself:\n{instance.log[-1500:]}")
            self.alive.remove(instance)
            self.join()

    def _victim(self) -> Instance:
        """Usually the oldest, which has partition 0."""
        victim = self.alive.pop(0 if self._draw.random() < 0.7 else -1)
        victim.says("reading")
        return victim


def differences(rig: Rig, log: list[bytes], *, repeats_allowed: bool) -> list[str]:
    engine = Engine(rig.settings())
    decoded = JsonDecoder(engine.settings).decode(log)
    expected = msgspec.to_builtins(engine.process(decoded.batch).messages)
    published = rig.messages("updates") + rig.messages("alerts")
    found = []

    stored = rig.stored_boards()
    for name, board in engine.boards.items():
        if name not in stored or (stored[name].events, pair_counts(stored[name])) != (board.events, pair_counts(board)):
            found.append(f"the counts of {name} differ from the replay's")
        elif name != SPREAD and encode_boards([stored[name]]) != encode_boards([board]):
            found.append(f"the state of {name} differs from the replay's")
    repeated = [each for each, count in Counter(message["id"] for message in published).items() if count > 1]
    if repeated and not repeats_allowed:
        found.append(f"{len(repeated)} message ids are repeated")

    by_id = defaultdict(list)
    for message in published:
        if message.get("trigger") != "pending" and message["board"] != SPREAD:
            by_id[message["id"]].append(message)
    ordered = [message for message in expected if message["board"] != SPREAD]
    if wrong := [each for each in ordered if not by_id[each["id"]] or any(one != each for one in by_id[each["id"]])]:
        found.append(f"{len(wrong)} of the replay's messages are missing or differ")
    if extra := by_id.keys() - {message["id"] for message in ordered}:
        found.append(f"{len(extra)} messages are not in the replay")
    # The events of this board have no one order, so only the points at which it was published are fixed.
    points = [{each["events"] for each in side if each["board"] == SPREAD} for side in (published, expected)]
    if missing := {point for point in points[1] - points[0] if point % engine.settings.recompute.every_events == 0}:
        found.append(f"{len(missing)} updates of the board that is spread over partitions are missing")

    rejected, bad = [record.value() for record in rig.read("rejected")], [log[index] for index, _ in decoded.faults]
    if sorted(set(rejected) if repeats_allowed else rejected) != sorted(bad):
        found.append(f"{len(rejected)} records were rejected, and {len(bad)} should have been")
    alerts = sum(message["type"] == "drift_alert" for message in ordered)
    print(f"Checked {len(log):,} records, {len(ordered) - alerts:,} updates, {alerts} alerts, {len(bad)} rejections.")
    return found


def run(arguments: argparse.Namespace, broker: Broker, folder: Path) -> list[str]:
    rig = Rig(
        broker.address,
        folder,
        f"kafka.sharding={arguments.sharding}",
        f"kafka.guarantee={arguments.guarantee}",
        f"kafka.session_timeout={SESSION_SECONDS}s",
        "recompute.every_events=200",
        "recompute.pending_delay=500ms",
    )
    rig.create(partitions=arguments.partitions)
    spread = arguments.sharding == "none" and arguments.partitions > 1
    load = Load(rig, arguments.seed, [*BOARDS, SPREAD] if spread else BOARDS)
    chaos = Chaos(rig, broker, arguments.seed, arguments.clients, broken=arguments.break_commit)
    try:
        load.start()
        chaos.join().says("is running")
        draw, plan = random.Random(arguments.seed), []
        while len(plan) < arguments.faults:
            plan += draw.sample(arguments.kinds, len(arguments.kinds))
        for number, fault in enumerate(plan[: arguments.faults], 1):
            chaos.let_it_work()
            print(f"{number:>3} {fault} after {len(load.sent):,} records", flush=True)
            getattr(chaos, fault)()
        load.stop.set()
        load.join()
        if not load.finished:
            return ["the load could not be sent"]
        # A last good record on every partition, so that no bad one is still on its way.
        for board in BOARDS * 2:
            closing = json.dumps({"board": board, "winner": 0, "loser": 1, "ts": 0}).encode()
            rig.send([closing], key=board)
            load.sent.append(closing)
            load.events[board] += 1
        rig.reaches(load.events, 180)
        for instance in chaos.alive:
            instance.says("reading")
            instance.end()
        tracebacks = [f"a traceback:\n{each.log[-3000:]}" for each in rig.instances if "Traceback" in each.log]
        repeats_allowed = arguments.guarantee == "at_least_once"
        return chaos.complaints + tracebacks + differences(rig, load.sent, repeats_allowed=repeats_allowed)
    finally:
        load.stop.set()
        rig.close()


def parse(argv: Sequence[str] | None = None, description: str | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--kinds", nargs="+", choices=sorted(set(FAULTS)), default=FAULTS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sharding", choices=["none", "by_key"], default="none")
    parser.add_argument("--partitions", type=int, default=3)
    parser.add_argument("--guarantee", choices=["exactly_once", "at_least_once"], default="exactly_once")
    parser.add_argument("--clients", nargs="+", default=["kafka-python", "confluent"], help="each instance draws one")
    parser.add_argument("--break-commit", action="store_true")
    return parser.parse_args(argv)
