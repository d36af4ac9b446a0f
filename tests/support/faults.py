"""Seeded faults under load on a real Apache Kafka, checked against a replay of the same log."""

import argparse
import random
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import msgspec

from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import encode_boards
from streamer.engine.engine import Engine
from tests.support.broker_faults import Brokers
from tests.support.deployment import BOARDS, SPREAD, Instances, Load, Subscriber
from tests.support.local_kafka import Broker, ThreeBrokers
from tests.support.operators import Operator, source_of
from tests.support.rig import Rig, pair_counts, wait_for

# Each kind comes once before any comes again.
FAULTS = (
    *("kill", "kill", "kill_in_recovery", "pause", "join", "leave"),
    *("kill_leader", "kill_coordinator", "freeze_leader", "freeze_coordinator", "rolling_restart"),
    *("wrong_standby", "foreign_member", "recreate_topic", "redrive", "export"),
)
EAGER_COMPACTION = {
    "cleanup.policy": "compact",
    "segment.ms": "1000",
    "min.cleanable.dirty.ratio": "0",
    "delete.retention.ms": "1000",
}


class Deployment:
    """A group with topics of its own."""

    def __init__(self, name: str, arguments: argparse.Namespace, address: str, folder: Path) -> None:
        self.name, self._arguments = name, arguments
        flags = [f"kafka.sharding={arguments.sharding}", f"kafka.guarantee={arguments.guarantee}"]
        flags += [] if arguments.default_timeouts else ["kafka.session_timeout=3s"]
        flags += ["kafka.on_lost_events=continue"] if "recreate_topic" in arguments.kinds else []
        rig = self.rig = Rig(address, folder, *flags, "recompute.every_events=200", "recompute.pending_delay=1s")
        tasks = arguments.partitions if arguments.sharding == "by_key" else 1
        rig.create(partitions=arguments.partitions)
        rig.create("updates")
        rig.create("state", tasks, EAGER_COMPACTION)
        boards = [*BOARDS, SPREAD] if tasks < arguments.partitions else BOARDS
        self.load, self.subscriber = Load(rig, arguments.seed, boards, arguments.rate), Subscriber(rig, tasks)
        clients = ["kafka-python", "confluent"] if name == "mixed" else [name]
        self.instances = Instances(rig, arguments.seed, clients, broken=arguments.break_commit)
        self.operator = Operator(rig, arguments.seed, arguments.partitions, self.load, self.instances)
        self.load.start()
        self.subscriber.start()
        self.instances.join()

    def has_published_since(self, moment: float) -> bool:
        instances = self.instances
        for instance in [each for each in instances.alive if each.process.poll() is not None]:
            instances.complaints.append(f"an instance ended by itself:\n{instance.log[-1500:]}")
            instances.alive.remove(instance)
            instances.join()
        if len(instances.complaints) > 3:
            raise RuntimeError(instances.complaints[-1])
        return self.subscriber.has_heard_all_since(moment)

    def problems(self) -> list[str]:
        if not self.load.finish():
            return ["the load could not be sent"]
        self.rig.reaches(self.load.events, 180)
        for instance in self.instances.alive:
            instance.says("reading")
            instance.end()
        tracebacks = [f"a traceback:\n{each.log[-3000:]}" for each in self.rig.instances if "Traceback" in each.log]
        repeats_allowed = self._arguments.guarantee == "at_least_once"
        found = differences(self.rig, self.load.sent, self.operator.misplaced, repeats_allowed=repeats_allowed)
        complaints = self.instances.complaints + self.operator.complaints
        return [f"{self.name}: {each}" for each in complaints + tracebacks + found]

    def close(self) -> None:
        self.load.stop()
        self.subscriber.stop()
        self.rig.close()


def differences(rig: Rig, log: list[bytes], misplaced: list[bytes], *, repeats_allowed: bool) -> list[str]:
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

    records = rig.read("rejected")
    if repeats_allowed:
        records = list({source_of(record): record for record in records}.values())
    rejected, bad = [record.value() for record in records], [log[index] for index, _ in decoded.faults] + misplaced
    if sorted(rejected) != sorted(bad):
        found.append(f"{len(rejected)} records were rejected, and {len(bad)} should have been")
    alerts = sum(message["type"] == "drift_alert" for message in ordered)
    print(f"Checked {len(log):,} records, {len(ordered) - alerts:,} updates, {alerts} alerts, {len(bad)} rejections.")
    return found


def run(arguments: argparse.Namespace, kafka: Broker | ThreeBrokers, folder: Path) -> list[str]:
    """Each client has a deployment of its own, and every fault strikes them all."""
    draw, plan = random.Random(arguments.seed), []
    while len(plan) < arguments.faults:
        plan += draw.sample(arguments.kinds, len(arguments.kinds))
    with ExitStack() as stack:
        deployments = [
            stack.enter_context(closing(Deployment(name, arguments, kafka.address, folder)))
            for name in arguments.clients
        ]

        def recovered() -> None:
            # What was on its way when the fault struck proves nothing.
            moment = time.monotonic() + 1
            for each in deployments:
                wait_for(partial(each.has_published_since, moment), f"output of every task with {each.name}", 240)

        brokers = Brokers(kafka, [each.rig for each in deployments], arguments.seed, recovered)
        longest: dict[str, list[float]] = defaultdict(lambda: [0.0] * len(deployments))
        recovered()
        for number, fault in enumerate(plan[: arguments.faults], 1):
            time.sleep(draw.uniform(0, 0.7))
            started = time.monotonic()
            _strike(fault, brokers, deployments)
            recovered()
            pauses = [each.subscriber.longest_pause(started, time.monotonic()) for each in deployments]
            longest[fault] = list(map(max, longest[fault], pauses))
            print(f"{number:>3} {fault}: output paused for", ", ".join(f"{each:.1f} s" for each in pauses), flush=True)
        print("\n| Longest pause |", " | ".join(arguments.clients), "|")
        for fault, pauses in sorted(longest.items()):
            print(f"| `{fault}` |", " | ".join(f"{each:.1f} s" for each in pauses), "|")
        for each in deployments:
            each.load.stop()
        return [problem for each in deployments for problem in each.problems()]


def _strike(fault: str, brokers: Brokers, deployments: Sequence[Deployment]) -> None:
    if hasattr(brokers, fault):
        # An instance that finds no broker at its start is meant to give up, so let them all get past that.
        for instance in (instance for each in deployments for instance in each.instances.alive):
            instance.says("reading")
        getattr(brokers, fault)()
        return
    targets = [each.operator if hasattr(Operator, fault) else each.instances for each in deployments]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda target: getattr(target, fault)(), targets))


def parse(argv: Sequence[str] | None = None, description: str | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--faults", type=int, default=50)
    parser.add_argument("--kinds", nargs="+", choices=sorted(set(FAULTS)), default=FAULTS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--brokers", type=int, choices=[1, 3], default=3)
    parser.add_argument("--sharding", choices=["none", "by_key"], default="none")
    parser.add_argument("--partitions", type=int, default=3)
    parser.add_argument("--guarantee", choices=["exactly_once", "at_least_once"], default="exactly_once")
    clients = ["kafka-python", "confluent"]
    parser.add_argument("--clients", nargs="+", choices=[*clients, "mixed"], default=clients, help="a group for each")
    parser.add_argument("--rate", type=int, default=500, help="records a second, for each group")
    parser.add_argument("--default-timeouts", action="store_true", help="for instances and brokers, in place of 3 s")
    parser.add_argument("--break-commit", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="leave the instances' logs here")
    return parser.parse_args(argv)
