"""Running Apache Kafka as a single KRaft node. It uses the standard library only, so it needs no install."""

import base64
import os
import re
import shutil
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

KAFKA_VERSION = "4.3.1"
HOST = "127.0.0.1"

_ARTIFACTS = [
    ("org.apache.kafka", "kafka_2.13", KAFKA_VERSION),
    ("org.apache.kafka", "kafka-tools", KAFKA_VERSION),
    # Without a binding Kafka logs nothing, not even why it failed to start.
    ("org.slf4j", "slf4j-simple", "1.7.36"),
]
_COPY_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
_HOW_TO_GET = "On Debian or Ubuntu: apt-get install default-jdk-headless maven. On macOS: brew install maven."
_START_SECONDS = 120
_QUICK_START = ("-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC")


class KafkaUnavailableError(Exception):
    pass


class ToolMissingError(KafkaUnavailableError):
    pass


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bumerank-streamer"


def jars() -> Path:
    """The folder of Kafka's jars, which Maven fills on first use."""
    if not shutil.which("java"):
        raise ToolMissingError(f"Apache Kafka needs Java 17 or later, and there is no java on PATH. {_HOW_TO_GET}")
    folder = cache_folder() / f"kafka-{KAFKA_VERSION}"
    if folder.is_dir():
        return folder
    said = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    if not (version := re.search(r'version "(\d+)', said)) or int(version[1]) < 17:
        raise ToolMissingError(f"Apache Kafka needs Java 17 or later, and java says: {said.strip()} {_HOW_TO_GET}")
    if not shutil.which("mvn"):
        raise ToolMissingError(f"Kafka's jars are fetched with Maven, and there is no mvn on PATH. {_HOW_TO_GET}")
    print(f"Fetching Apache Kafka {KAFKA_VERSION} into {folder} ...", file=sys.stderr)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as work:
        Path(work, "pom.xml").write_text(_pom())
        command = ["mvn", "-B", "-q", _COPY_GOAL, "-DoutputDirectory=jars", "-DincludeScope=runtime"]
        done = subprocess.run(command, cwd=work, capture_output=True, text=True)
        if done.returncode:
            raise KafkaUnavailableError(f"Maven could not fetch Kafka's jars:\n{done.stdout[-3000:]}{done.stderr}")
        # Renamed whole, so that a cut-off fetch leaves no half. Another process may have been quicker.
        with suppress(OSError):
            Path(work, "jars").rename(folder)
    return folder


def _pom() -> str:
    coordinates = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>".format
    dependencies = "".join(f"<dependency>{coordinates(*artifact)}</dependency>" for artifact in _ARTIFACTS)
    return (
        f"<project><modelVersion>4.0.0</modelVersion>{coordinates('local', 'kafka', '1')}"
        f"<packaging>pom</packaging><dependencies>{dependencies}</dependencies></project>"
    )


def java_command(main_class: str, *arguments: str, options: Sequence[str] = _QUICK_START) -> list[str]:
    quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
    return ["java", "-Xmx1g", *options, quiet, "-cp", str(jars() / "*"), main_class, *arguments]


def free_ports(count: int) -> list[int]:
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


class Broker:
    """Everything about it is in `folder`, so that another process can stop it."""

    def __init__(self, folder: Path, *, warm: bool = False) -> None:
        """`warm` trades a quick start for the JVM's full speed."""
        self._options = () if warm else _QUICK_START
        self.folder = folder
        self._config = folder / "server.properties"
        self._pid_file = folder / "pid"
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def address(self) -> str:
        return self.listener("PLAINTEXT")

    def listener(self, protocol: str) -> str:
        return re.findall(rf"\b{protocol}://([\d.:]+)", self._config.read_text())[0]

    def configure(self, extra: dict[str, str] | None = None, protocols: Sequence[str] = ()) -> None:
        """Pick free ports and format the storage. `protocols` adds listeners beside the plain one."""
        names = ["PLAINTEXT", *protocols]
        controller, *ports = free_ports(len(names) + 1)
        listeners = ",".join(f"{name}://{HOST}:{port}" for name, port in zip(names, ports, strict=True))
        properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{HOST}:{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{HOST}:{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": ",".join(["CONTROLLER:PLAINTEXT", *(f"{n}:{n}" for n in names)]),
            "log.dirs": (self.folder / "data").as_posix(),
            "group.initial.rebalance.delay.ms": "0",
            "group.min.session.timeout.ms": "1000",
            "offsets.topic.num.partitions": "1",
            "offsets.topic.replication.factor": "1",
            "transaction.state.log.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
            "share.coordinator.state.topic.replication.factor": "1",
            "share.coordinator.state.topic.min.isr": "1",
            "broker.heartbeat.interval.ms": "500",
            "broker.session.timeout.ms": "3000",
            "log.cleaner.backoff.ms": "1000",
            "log.cleaner.dedupe.buffer.size": str(16 << 20),
            "log.index.size.max.bytes": str(1 << 20),
            **(extra or {}),
        }
        cluster = base64.urlsafe_b64encode(b"\0" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        command = java_command("kafka.tools.StorageTool", "format", "-t", cluster, "-c", str(self._config))
        self.folder.mkdir(parents=True, exist_ok=True)
        self._config.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise KafkaUnavailableError(f"Kafka could not format its storage:\n{done.stdout}{done.stderr}")

    def start(self) -> None:
        """Start, or start again on the same ports and data, and wait until it answers."""
        if not self._config.exists():
            self.configure()
        log = self.folder / "server.log"
        with log.open("ab") as output:
            self._process = subprocess.Popen(
                java_command("kafka.Kafka", str(self._config), options=self._options),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._pid_file.write_text(str(self._process.pid))
        deadline = time.monotonic() + _START_SECONDS
        while not self._answers():
            if self._process.poll() is not None or time.monotonic() > deadline:
                self.stop(signal.SIGKILL)
                raise KafkaUnavailableError(f"Kafka did not start:\n{log.read_text(errors='replace')[-3000:]}")
            time.sleep(0.1)

    def is_running(self) -> bool:
        if self._process:
            return self._process.poll() is None
        if not self._pid_file.exists():
            return False
        # The number alone proves nothing: it may since have gone to another program.
        pid = self._pid_file.read_text()
        if Path("/proc/self").exists():
            with suppress(OSError):
                return os.fsencode(self._config) in Path("/proc", pid, "cmdline").read_bytes()
            return False
        listing = subprocess.run(["ps", "-ww", "-o", "args=", "-p", pid], capture_output=True, text=True)
        return str(self._config) in listing.stdout

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        """End the process and keep the data."""
        for attempt in (how, signal.SIGKILL):
            if self.is_running():
                os.kill(int(self._pid_file.read_text()), attempt)
            deadline = time.monotonic() + 30
            while self.is_running() and time.monotonic() < deadline:
                time.sleep(0.05)

    def destroy(self) -> None:
        self.stop(signal.SIGKILL)
        shutil.rmtree(self.folder, ignore_errors=True)

    def _answers(self) -> bool:
        """Whether an ApiVersions request gets a reply. The port opens earlier than that."""
        host, port = self.address.split(":")
        try:
            with socket.create_connection((host, int(port)), timeout=2) as connection:
                connection.sendall(struct.pack(">ihhih", 10, 18, 0, 1, -1))
                return bool(connection.recv(4))
        except OSError:
            return False
