"""`streamer run` on a local Apache Kafka, beside bare clients, Quix Streams and Kafka Streams. Linux only."""

import argparse
import json
import os
import re
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from pathlib import Path
from statistics import median, quantiles

import state_topic
from confluent_kafka import Consumer, TopicPartition
from harness import PEERS, events_of, heading, require, row, timed

from tests.support.local_kafka import KAFKA_VERSION, Broker, ThreeBrokers, compile_java, jars, java_command
from tests.support.rig import Instance, Rig, pair_counts

EVERY = "recompute.every_events=100000"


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


def compare(count: int, ours: list[float], theirs: list[float]) -> None:
    rates = count / median(ours), count / median(theirs)
    row(f"{count:,}", *(f"{rate:,.0f}" for rate in rates), f"{rates[0] / rates[1]:.1f}×")


def wins_of(rig: Rig) -> dict[str, float]:
    return {f"{winner}>{loser}": wins for (winner, loser), wins in pair_counts(rig.stored_boards()["default"]).items()}


def processor_seconds(process: Path) -> float:
    return sum(map(int, (process / "stat").read_text().rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")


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
    parser.add_argument("--rates", type=int, nargs=2, default=[45_000, 290_000], help="for latency, with each client")
    arguments = parser.parse_args()
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as folder:
            broker = (Broker if arguments.brokers == 1 else ThreeBrokers)(Path(folder, "kafka"), warm=True)
            try:
                if not arguments.broker:
                    broker.start()
                place = arguments.broker or broker.address, Path(folder), arguments
                if name in ("trickle", "large"):
                    getattr(state_topic, name)(*place)
                else:
                    getattr(Bench(*place), name)()
            finally:
                broker.destroy()


if __name__ == "__main__":
    main()
