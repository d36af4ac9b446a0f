import signal
import socket
import subprocess
import sys
import time

import pytest

from streamer.errors import StreamerError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import Partition, RetriableKafkaError
from streamer.kafka.clients.reader import RecoveringReader, read_between
from tests.support import faults, local_kafka
from tests.support.broker_faults import frozen
from tests.support.helpers import ROOT, clean_environment, run_process, settings_of, votes
from tests.support.local_kafka import Broker, free_ports
from tests.support.rig import wait_for
from tests.support.web import Client, free_port

pytestmark = pytest.mark.kafka


@pytest.mark.parametrize("command", [["run"], ["watch"], ["produce", "-"]], ids=lambda command: command[0])
def test_an_unreachable_broker_gives_one_line(command):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    flags = ["--set", f"kafka.bootstrap_servers={address}", "--set", "kafka.connect_timeout=500ms"]
    result = run_process(*command, *flags, "--set", "http.port=0")
    assert result.status == 1
    (line,) = result.err.splitlines()
    assert f"cannot reach Kafka at {address}" in line


def test_a_bootstrap_address_that_accepts_and_stays_silent_is_passed_over(each_rig):
    rig, partition = each_rig, Partition(each_rig.topic("events"), 0)
    rig.create()
    rig.send(votes(10))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        rig.flags.append(f"kafka.bootstrap_servers=127.0.0.1:{silent.getsockname()[1]},{rig.address}")
        settings = rig.settings().kafka
        # A client that drew its address by lot would fail one of these.
        for _ in range(8):
            with connected(settings) as cluster:
                ends = cluster.end_offsets([partition])
            polled = read_between(choose_client(settings), {partition: 0}, ends, lambda: None)
            assert sum(len(records.values) for records in polled) == 10
        service = rig.start()
        rig.reaches({"default": 10})
        assert service.end() == 0


def test_a_damaged_batch_holds_up_only_its_own_partition(own_broker, own_rig, client, caplog):
    rig = own_rig
    rig.create(partitions=2)
    damaged, sound = partitions = [Partition(rig.topic("events"), number) for number in range(2)]
    for partition in partitions:
        rig.send(votes(100), partition=partition.number)
    (segment,) = (own_broker.folder / "data" / f"{damaged.topic}-0").glob("*.log")
    with segment.open("r+b") as file:
        file.seek(segment.read_bytes().index(b"winner"))
        file.write(b"W")

    reader = RecoveringReader(choose_client(rig.settings(client).kafka))
    reader.assign(dict.fromkeys(partitions, 0))
    wait_for(lambda: (reader.poll(0.1), "partition 0 cannot be read" in caplog.text)[1], "the warning", 30)
    rig.send(votes(5), partition=1)
    wait_for(lambda: (reader.poll(0.1), reader.positions[sound] == 105)[1], "the other partition", 30)
    reader.close()
    assert (reader.positions[damaged], caplog.text.count("cannot be read")) == (0, 1)


def test_a_refusal_after_the_first_connection_is_an_outage(rig, monkeypatch):
    def refuse(_):
        raise StreamerError("cannot trust Kafka")

    with connected(rig.settings().kafka) as cluster:
        cluster.close()
        monkeypatch.setattr("streamer.kafka.clients.admin.connect_admin", refuse)
        with pytest.raises(RetriableKafkaError, match="cannot trust"):
            cluster.topic_names()
    with pytest.raises(StreamerError) as first, connected(rig.settings().kafka):
        pass
    assert first.type is StreamerError


def test_an_outage_is_waited_out_and_sigterm_works_during_it(own_broker, own_rig, tmp_path):
    own_rig.create(partitions=2)
    boards = [f"board-{number}" for number in range(6)]
    log = [vote for board in boards for vote in votes(15, board=board)]
    own_rig.flags.append("kafka.sharding=by_key")
    own_rig.send(log, keyed=True)
    # Two that stay, two that are told to stop, and each client on both sides.
    instances = [own_rig.start(f"kafka.client={client}") for client in ("kafka-python", "confluent") * 2]
    for instance in instances:
        instance.says("reading")
    own_rig.reaches(dict.fromkeys(boards, 15))
    own_broker.stop(signal.SIGKILL)
    told = time.monotonic()
    for instance in instances[1:3]:
        instance.send_signal(signal.SIGTERM)
    assert [instance.end(None) for instance in instances[1:3]] == [0, 0]
    assert time.monotonic() - told < 10
    instances[0].says("trying again")
    own_broker.start()
    own_rig.send(log, keyed=True)
    assert {update["events"] for update in own_rig.reaches(dict.fromkeys(boards, 30)).values()} == {30}
    assert [instances[0].end(), instances[3].end()] == [0, 0]
    assert not any("Traceback" in instance.log for instance in instances)


def test_an_instance_that_loses_the_group_is_not_taken_for_a_standby(own_broker, own_rig):
    own_rig.create()
    page = Client(free_port())
    # kafka-python learns that it is out only once it can rejoin. So does confluent within a commit, hence no events.
    service = own_rig.start("kafka.client=confluent", f"http.port={page.port}")
    service.says("is running")
    with connected(own_rig.settings().kafka) as cluster:
        wait_for(cluster.committed, "the commit of where the task starts")
    with frozen(own_broker):
        service.says("task 0 stops: this instance has lost its place in the group")
        wait_for(lambda: page.get("/readyz").json["phase"] == "connecting", "the phase to change")
        assert page.get("/readyz").status == 503
    service.says("is running", 2)
    assert "standing by" not in service.log


@pytest.mark.parametrize(
    "arguments",
    [
        "--sharding none --faults 3 --kinds kill join kill_leader",
        "--sharding by_key --faults 3 --kinds kill_in_recovery pause leave",
        "--guarantee at_least_once --partitions 1 --faults 3 --kinds kill pause",
    ],
)
def test_faults_lose_nothing(own_broker, own_rig, tmp_path, arguments):
    assert faults.run(faults.parse([*arguments.split(), "--clients", "mixed"]), own_broker, tmp_path) == []


def test_the_fault_check_fails_when_the_commit_is_not_atomic(own_broker, tmp_path):
    arguments = faults.parse(["--break-commit", "--partitions=1", "--faults=4", "--kinds=kill", "--clients=mixed"])
    assert any("ids are repeated" in problem for problem in faults.run(arguments, own_broker, tmp_path))


def test_the_broker_script_starts_once_and_stops(java, tmp_path):
    cache = tmp_path / "bumerank-streamer"
    cache.mkdir()
    (cache / local_kafka.jars().name).symlink_to(local_kafka.jars())

    def script(action):
        command = [sys.executable, ROOT / "scripts" / "kafka", action]
        environment = clean_environment(XDG_CACHE_HOME=str(tmp_path))
        return subprocess.run(command, env=environment, check=True, capture_output=True, text=True).stdout

    try:
        address = script("start").splitlines()[-1]
        assert script("start").splitlines()[-1] == address
        with connected(settings_of(f"kafka.bootstrap_servers={address}").kafka) as cluster:
            assert cluster.create_topic("made-here", 1, {}) is None
            # A new broker has no group coordinator yet, as `reset` may find.
            assert cluster.group().members == {}
        broker = Broker(next(cache.glob("broker-*")))
        assert broker.is_running()
    finally:
        script("stop")
    assert (
        run_process(
            "watch", "--set", f"kafka.bootstrap_servers={address}", "--set", "kafka.connect_timeout=300ms"
        ).status
        == 1
    )
