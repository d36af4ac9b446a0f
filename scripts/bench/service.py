"""`streamer run` on a local Apache Kafka, beside bare clients, Quix Streams and Kafka Streams. Linux only."""

import argparse
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from functools import cache
from itertools import islice
from pathlib import Path
from statistics import median, quantiles

import numpy as np
from confluent_kafka import Consumer, TopicPartition
from harness import PEERS, events_of, heading, require, row, timed

from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import encode_boards
from streamer.engine.engine import Engine
from streamer.engine.messages import encode
from streamer.engine.state.envelope import decode_state
from streamer.engine.update.top import top_of
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.state.records import joined
from tests.support.local_kafka import KAFKA_VERSION, Broker, ThreeBrokers, compile_java, jars, java_command
from tests.support.rig import STREAMER, Instance, Rig, pair_counts, wait_for

EVERY = "recompute.every_events=100000"
# Events a commit, and how many commits: of the smallest, enough to include a merge of commits.
TRICKLES = {1: 260, 10: 20, 100: 20}
# As `--release` measured them for 8765b5a.
RELEASED_TRICKLE = {
    100: {1: 1173, 10: 117, 100: 12},
    1000: {1: 3495, 10: 350, 100: 35},
    3000: {1: 12_763, 10: 1271, 100: 125},
}


class Bench:
    def __init__(self, address: str, folder: Path, arguments: argparse.Namespace) -> None:
        self.address, self.folder, self.runs, self.arguments = address, folder, arguments.runs, arguments

    def backlog(self, count: int, items: int = 100, boards: int = 1, partitions: int = 1) -> str:
        rig = Rig(self.address, self.folder)
        rig.create(partitions=partitions)
        producer = rig.producer(**{"linger.ms": 50})
        for at, (board, event) in enumerate(events_of(items, count, boards=boards)):
            producer.produce(rig.topic("events"), event, board if boards > 1 else "default")
            if at % 50_000 == 0:
                producer.flush(60)
        producer.flush(60)
        return rig.topic("events")

    @contextmanager
    def subscribed(self, *flags: str) -> Iterator[tuple[Rig, Consumer]]:
        with closing(Rig(self.address, self.folder, *flags)) as rig:
            rig.create("updates")
            options = {"bootstrap.servers": self.address, "group.id": "bench", "enable.auto.commit": False}
            with closing(Consumer(options)) as subscriber:
                subscriber.assign([TopicPartition(rig.topic("updates"), 0, 0)])
                yield rig, subscriber

    def drain(self, topic: str, count: int, *flags: str, instances: int = 1) -> tuple[float, Rig]:
        """Seconds from the first task's start until a subscriber has seen updates that cover `count` events."""
        with self.subscribed(f"kafka.topics.events={topic}", EVERY, *flags) as (rig, subscriber):
            services = [rig.start() for _ in range(instances)]
            covered: dict[str, int] = {}
            for update in updates(subscriber):
                covered[update["board"]] = update["events"]
                if sum(covered.values()) == count:
                    break
            return time.time() - min(filter(None, map(running_since, services))), rig

    def clients(self) -> None:
        heading("Client", "Backlog", "`run`, events a second", "Bare poll and decode", "Ratio")
        for client, count in (("kafka-python", 1_000_000), ("confluent", 10_000_000)):
            topic, ours, bare = self.backlog(count), [], []
            for _ in range(self.runs):
                ours.append(self.drain(topic, count, f"kafka.client={client}")[0])
                bare.append(timed(*PEERS, f"poll_{client.replace('-', '_')}", self.address, topic, count).last_json())
            rates = count / median(ours), count / median(bare)
            row(client, f"{count:,}", *(f"{rate:,.0f}" for rate in rates), f"{rates[0] / rates[1]:.0%}")

    def quix(self) -> None:
        heading("Backlog", "`run`, events a second", "Quix Streams", "Ratio")
        count, ours, theirs = 2_000_000, [], []
        topic = self.backlog(count)
        for run in range(self.runs):
            seconds, rig = self.drain(topic, count, "kafka.client=confluent")
            ours.append(seconds)
            seconds, counts = timed(*PEERS, "quix", self.address, topic, count, self.folder / f"quix{run}").last_json()
            theirs.append(seconds)
            require(counts == wins_of(rig), "the counts")
        compare(count, ours, theirs)

    def streams(self) -> None:
        heading("Backlog", "`run`, events a second", "Kafka Streams", "Ratio")
        count, ours, theirs = self.arguments.events, [], []
        topic = self.backlog(count)
        libraries = jars(f"kafka-streams-{KAFKA_VERSION}", [("org.apache.kafka", "kafka-streams", KAFKA_VERSION)])
        compile_java(Path(__file__).with_name("CountPairs.java"), self.folder, libraries)
        classpath, options = (
            [libraries / "*", self.folder],
            ["-XX:+UseParallelGC", "-Dorg.slf4j.simpleLogger.log.org.apache.kafka=error"],
        )
        command = java_command("CountPairs", self.address, topic, str(count), options=options, classpath=classpath)
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=self.folder, bufsize=0
        ) as peer:

            def count_again() -> tuple[float, dict[str, int]]:
                peer.stdin.write(b"\n")
                return json.loads(peer.stdout.readline())

            count_again()
            for _ in range(self.runs):
                seconds, rig = self.drain(topic, count, "kafka.client=confluent")
                ours.append(seconds)
                seconds, counts = count_again()
                theirs.append(seconds)
                require(counts == wins_of(rig), "the counts")
        compare(count, ours, theirs)

    def idle(self) -> None:
        heading("32 idle tasks", "Threads", "Descriptors", "Share of a core")
        for client in ("kafka-python", "confluent"):
            with closing(Rig(self.address, self.folder, "kafka.sharding=by_key", f"kafka.client={client}")) as rig:
                rig.create(partitions=32)
                release = self.arguments.release
                service = rig.start(command=(release, "run"), PYTHONPATH="") if release else rig.start()
                service.says("is running", 32)
                time.sleep(10)
                process = Path("/proc", str(service.process.pid))
                before = processor_seconds(process)
                time.sleep(15)
                share = (processor_seconds(process) - before) / 15
                row(client, *(len(list((process / kind).iterdir())) for kind in ("task", "fd")), f"{share:.1%}")

    def boards(self) -> None:
        heading("Boards of 10 items", "`run` with confluent, events a second")
        for boards in (100, 10_000):
            seconds, _ = self.drain(self.backlog(2_000_000, 10, boards), 2_000_000, "kafka.client=confluent")
            row(f"{boards:,}", f"{2_000_000 / seconds:,.0f}")

    def scale_out(self) -> None:
        heading("`by_key`, 4 partitions", "One instance, events a second", "Two", "Ratio")
        for client, count in (("kafka-python", 1_600_000), ("confluent", 6_400_000)):
            topic = self.backlog(count, boards=16, partitions=4)
            flags = "kafka.sharding=by_key", f"kafka.client={client}"
            runs = [[self.drain(topic, count, *flags, instances=n)[0] for n in (1, 2)] for _ in range(self.runs)]
            one, two = (count / median(each) for each in zip(*runs, strict=True))
            row(client, f"{one:,.0f}", f"{two:,.0f}", f"{two / one:.2f}×")

    def load(self, rig: Rig, count: int, rate: int) -> subprocess.Popen[bytes]:
        """Java's load tool. Its events have no `ts`, so an update's is when its last event was sent."""
        payloads = self.folder / "payloads"
        payloads.write_bytes(b"\n".join(re.sub(rb', "ts": \d+', b"", event) for _, event in events_of(100, 500_000)))
        amounts = ("--num-records", str(count), "--throughput", str(rate), "--payload-file", str(payloads))
        target = ("--topic", rig.topic("events"), "--bootstrap-server", self.address)
        tuning = ("--command-property", "linger.ms=5", "batch.size=262144")
        command = java_command("org.apache.kafka.tools.ProducerPerformance", *amounts, *target, *tuning, options=())
        return subprocess.Popen(command, stdout=subprocess.DEVNULL)

    def latency(self) -> None:
        heading("Client", "Events a second", "Updates", "p50", "p99", "Longest while warming up")
        for client, rate in zip(("kafka-python", "confluent"), self.arguments.rates, strict=True):
            with self.subscribed(f"kafka.client={client}", f"recompute.every_events={rate // 10}") as (rig, subscriber):
                rig.create()
                rig.start().says("is running")
                count, delays, early = 60 * rate, [], []
                with self.load(rig, count, rate):
                    for update in updates(subscriber):
                        # At first the producer's and the broker's JIT compilers take the half that should be idle.
                        if update["trigger"] == "count":
                            delay = time.time() - datetime.fromisoformat(update["ts"]).timestamp()
                            (delays if update["events"] > 25 * rate else early).append(delay)
                        if update["events"] == count:
                            break
            seconds = *(quantiles(delays, n=100)[at] for at in (49, 98)), max(early)
            row(client, f"{rate:,}", len(delays), *(f"{each:.2f} s" for each in seconds))

    def memory(self) -> None:
        heading("Events", "Resident memory, window of 1,000,000 events, 100 items")
        with self.subscribed(EVERY, "window.events=1000000") as (rig, subscriber):
            rig.create()
            service = rig.start()
            service.says("is running")
            with self.load(rig, 20_000_000, 400_000):
                for update in updates(subscriber):
                    if update["events"] % 4_000_000 == 0:
                        status = Path("/proc", str(service.process.pid), "status").read_text()
                        row(
                            f"{update['events']:,}",
                            f"{int(re.findall(r'VmRSS:.*?([0-9]+)', status)[0]) * 1.024e-3:.0f} MB",
                        )
                    if update["events"] == 20_000_000:
                        break

    def recovery(self) -> None:
        heading("Client", "Restoring 1,000 boards of 20 items and 2,000 events")
        _, rig = self.drain(self.backlog(2_000_000, 20, 1000), 2_000_000)
        with closing(rig):
            for client in ("kafka-python", "confluent"):
                seconds = []
                for _ in range(self.runs):
                    service = rig.start(f"kafka.client={client}")
                    service.says("restored 1,000 boards")
                    seconds.append(float(re.findall(r"boards in ([\d.]+) s", service.log)[0]))
                    service.end(signal.SIGTERM)
                row(client, f"{median(seconds):.2f} s")

    def trickle(self) -> None:
        heading("Items", "Snapshot", "Events a commit", "State bytes ÷ event bytes", "Of that, snapshots", "Release")
        release = self.arguments.release
        for items in self.arguments.items or (100, 1000, 3000):
            with closing(Trickle(self, items)) as ours:
                commits = {step: ours.commits(step, count, deleted=True) for step, count in TRICKLES.items()}
                size, share = ours.snapshots()
            released = RELEASED_TRICKLE.get(items, {})
            if release:
                with closing(Trickle(self, items, (release, "run"))) as theirs:
                    released = {step: theirs.commits(step, 3, deleted=False) for step in TRICKLES}
            for step, ratio in commits.items():
                before = f"{released[step]:,.0f}×" if step in released else "–"
                row(f"{items:,}", f"{size / 1e6:.1f} MB", step, f"{ratio + share:.1f}×", f"{share:.1f}×", before)

    def large(self) -> None:
        """Killed in a backlog and again in a trickle. The state and the messages must equal the replay's."""
        heading("Items", "Events", "Restores", "Boards' state", "Written to the state topic", "Messages", "Result")
        for items in self.arguments.items or (100_000,):
            with closing(Rig(self.address, self.folder, "kafka.session_timeout=2s")) as rig:
                self._large(rig, items)

    def _large(self, rig: Rig, items: int) -> None:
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

    def __init__(self, bench: Bench, items: int, command: tuple[str, ...] = (*STREAMER, "run")) -> None:
        self.rig = rig = Rig(bench.address, bench.folder, "kafka.commit_interval=1ms", "recompute.pending_delay=1h")
        self._events, self._sent = (event for _, event in events_of(items, 10**9)), 0
        self._snapshots: dict[int, dict[int, bytes]] = defaultdict(dict)
        rig.create()
        rig.create("state", configs={"cleanup.policy": "compact"})
        self._state = Consumer({"bootstrap.servers": bench.address, "group.id": "bench", "enable.partition.eof": True})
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


def compare(count: int, ours: list[float], theirs: list[float]) -> None:
    rates = count / median(ours), count / median(theirs)
    row(f"{count:,}", *(f"{rate:,.0f}" for rate in rates), f"{rates[0] / rates[1]:.1f}×")


def wins_of(rig: Rig) -> dict[str, float]:
    return {f"{winner}>{loser}": wins for (winner, loser), wins in pair_counts(rig.stored_boards()["default"]).items()}


def processor_seconds(process: Path) -> float:
    return sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")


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


def updates(subscriber: Consumer) -> Iterator[dict]:
    while message := subscriber.poll(120):
        yield json.loads(message.value())
    raise TimeoutError("no update came")


def running_since(service: Instance) -> float | None:
    times = re.findall(r"^(\S+) info +task \d+ is running", service.log, re.MULTILINE)
    return datetime.fromisoformat(times[0]).timestamp() if times else None


def main() -> None:
    parts = ["clients", "quix", "streams", "idle", "boards", "scale_out", "latency", "memory", "recovery", "trickle"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*parts, "large"], default=parts)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--items", type=int, nargs="+", help="for trickle and large")
    parser.add_argument("--release", metavar="STREAMER", help="another release's command, for trickle and idle")
    parser.add_argument("--broker", metavar="ADDRESS", help="a running Kafka, in place of a new one for each part")
    parser.add_argument("--brokers", type=int, choices=[1, 3], default=1)
    parser.add_argument("--events", type=int, default=10_000_000, help="for streams")
    parser.add_argument("--rates", type=int, nargs=2, default=[45_000, 350_000], help="for latency, with each client")
    arguments = parser.parse_args()
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            broker = (Broker if arguments.brokers == 1 else ThreeBrokers)(Path(folder, "kafka"), warm=True)
            try:
                if not arguments.broker:
                    broker.start()
                getattr(Bench(arguments.broker or broker.address, Path(folder), arguments), name)()
            finally:
                broker.destroy()


if __name__ == "__main__":
    main()
