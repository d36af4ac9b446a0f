"""Wrong settings beside a running service: `streamer check` names them, and a rollout stops at its first instance."""

import json
import signal
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka import KafkaAdminClient

from streamer.errors import StreamerError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.timeouts import in_background
from streamer.kafka.service import serve
from streamer.kafka.state.records import key_prefix
from streamer.kafka.topics import partition_of
from streamer.web.monitoring import MonitoringObserver
from tests.support.helpers import QUICK, votes
from tests.support.local_kafka import free_ports
from tests.support.rig import CLIENTS, ROLES, Rig, wait_for
from tests.support.web import Client, free_port

pytestmark = pytest.mark.kafka

# Task 0 has none, so a wrong window shows only in another task's state.
BOARD = next(name for name in "abcdef" if partition_of(name.encode(), 2) == 1)
REFUSED = {
    "window.events=100": "was counted with no window, and the settings ask for window.events=100",
    "kafka.sharding=none": "by_key over 2 partitions, and now it is kafka.sharding=none",
    "kafka.topics.state={name}.stat": "has run before, but topic {name}.stat holds no state",
    "kafka.topics.events={name}.other": "is reading topic {name}.events, and has no state for topic {name}.other",
}
HELD_BACK = {
    "kafka.topics.events={name}.event": "topic {name}.event does not exist",
    "kafka.topics.updates={name}.update": "topic {name}.update does not exist, although group {name} is running",
    "input.fields.winner=winer": "these settings reject 20 of the latest 20 records",
}


@pytest.fixture(scope="module", params=CLIENTS, ids=lambda flag: flag.partition("=")[2])
def running(request, broker, tmp_path_factory):
    """Two good instances, which have counted all there is."""
    flags = *QUICK, "kafka.session_timeout=10s", "kafka.sharding=by_key", request.param
    with closing(Rig(broker.address, tmp_path_factory.mktemp("rollout"), *flags)) as rig:
        rig.create(partitions=2)
        rig.create("other", partitions=2)
        rig.send(votes(20, board=BOARD), keyed=True)
        pods = [start_pod(rig), start_pod(rig)]
        assert all(becomes_ready(pod) for pod in pods)
        rig.reaches({BOARD: 20})
        with connected(rig.settings().kafka) as cluster:
            wait_for(lambda: sorted(at.offset for at in cluster.committed().values()) == [0, 20], "the offsets")
            wait_for(lambda: list(map(len, cluster.group().members.values())) == [1, 1], "a task for each")
        yield SimpleNamespace(rig=rig, pods=pods)


def start_pod(rig, *flags):
    page = Client(free_port())
    return SimpleNamespace(page=page, instance=rig.start(*flags, f"http.port={page.port}"))


def is_ready(pod):
    try:
        return pod.page.get("/readyz").status == 200
    except OSError:
        return False


def becomes_ready(pod):
    wait_for(lambda: is_ready(pod) or pod.instance.process.poll() is not None, "readiness or the end")
    return is_ready(pod)


def roll_out(rig, pods, *flags):
    """As a Deployment does with `maxUnavailable: 0` and `maxSurge: 1`. Returns the pod that it stopped at, if any."""
    for place, old in enumerate(pods):
        new = start_pod(rig, *flags)
        if not becomes_ready(new):
            return new
        assert old.instance.end() == 0
        pods[place] = new
    return None


def everything_stored(rig):
    with connected(rig.settings().kafka) as cluster:
        names = {name for name in cluster.topic_names() if name.startswith(rig.name)}
        records = {(role, each.partition(), each.offset()) for role in ROLES[1:] for each in rig.read(role)}
        return names, records, cluster.committed(), cluster.group().members.keys()


def start_in_process(rig, flag):
    observer, stop = MonitoringObserver(), threading.Event()
    return SimpleNamespace(
        health=observer.health, stop=stop, serving=in_background(lambda: serve(rig.settings(flag), observer, stop))
    )


def test_check_passes_the_right_settings_and_names_each_wrong_one(running, cli):
    rig, before = running.rig, everything_stored(running.rig)
    result = cli("check", *rig.arguments())
    assert (result.status, result.err) == (0, "")
    last = votes(20, board=BOARD)[-1]
    for line in (
        "would go on with 1 board in 2 tasks",
        "20 of the latest 20 records can be read",
        f"record {rig.topic('events')}:1:19: {json.dumps(last)}",
        f"is read as: '{last['winner']}' > '{last['loser']}'; board '{BOARD}'; weight 1; time 20",
    ):
        assert line in result.out

    others = {
        f"kafka.schema_registry.url=http://127.0.0.1:{free_ports(1)[0]}": "the schema registry",
        "kafka.topics.state={name}.other": "has cleanup.policy=delete",
        "window.evnts=5": "window.evnts",
    }
    for flag, said in (REFUSED | HELD_BACK | others).items():
        result = cli("check", *rig.arguments(flag.format(name=rig.name)))
        assert (result.status, "would work" in result.out) == (1, False)
        assert said.format(name=rig.name) in result.err
    assert everything_stored(rig) == before


def test_a_wrong_instance_neither_joins_nor_changes_anything(running, caplog):
    rig, before = running.rig, everything_stored(running.rig)
    for flag, said in REFUSED.items():
        with pytest.raises(StreamerError, match=said.format(name=rig.name)):
            start_in_process(rig, flag.format(name=rig.name)).serving.result(60)
    for flag, said in HELD_BACK.items():
        started = start_in_process(rig, flag.format(name=rig.name))
        try:
            wait_for(lambda said=said: said.format(name=rig.name) in caplog.text, "the reason")
            assert (started.health.status().live, started.health.status().ready) == (True, False)
            assert everything_stored(rig) == before
        finally:
            started.stop.set()
            started.serving.result(30)


def test_a_rollout_stops_at_a_wrong_instance_and_goes_through_with_right_ones(running):
    rig, pods = running.rig, running.pods
    good = list(pods)
    failed = roll_out(rig, pods, "window.events=100")
    assert failed.instance.end(None) == 1
    assert "the settings ask for window.events=100" in failed.instance.log.splitlines()[-1]
    assert (pods, [is_ready(pod) for pod in pods]) == (good, [True, True])

    assert roll_out(rig, pods, "recompute.every_events=7") is None
    rig.send(votes(20, board=BOARD), keyed=True)
    assert rig.reaches({BOARD: 40})[BOARD]["events"] == 40


def test_every_tasks_state_is_checked_when_the_group_has_no_offsets(each_rig, cli):
    rig, boards = each_rig, [f"board-{number}" for number in range(8)]
    rig.create(partitions=2)
    rig.send([*(vote for board in boards for vote in votes(2, board=board)), b"bad"], keyed=True)
    result = cli("check", *rig.arguments())
    assert (result.status, "would start afresh" in result.out, "run would create" in result.out) == (0, True, True)
    assert "reject 1 of the latest 17 records; the main cause is 'json'" in result.err
    with connected(rig.settings().kafka) as cluster:
        assert [name for name in cluster.topic_names() if name.startswith(rig.name)] == [rig.topic("events")]

    service = rig.start()
    rig.reaches(dict.fromkeys(boards, 2))
    service.end(signal.SIGTERM)
    rig.delete_group()
    before = everything_stored(rig)
    with pytest.raises(StreamerError, match=r"built with kafka\.sharding=none"):
        start_in_process(rig, "kafka.sharding=by_key").serving.result(60)
    assert everything_stored(rig) == before

    # A dead owner's open transaction does not hold the check up.
    settings = rig.settings()
    with closing(choose_client(settings.kafka).writer(f"{rig.name}-dead", patience=600)) as dead:
        dead.begin()
        dead.send(rig.topic("state"), 0, key_prefix(settings, 0) + b"1]", b"never committed", [])
        dead.flush()
        assert "would go on with 8 boards" in cli("check", *rig.arguments()).out
        dead.abort()

    manifest = next(each for each in rig.read("state") if json.loads(each.key())[5:7] == [None, 0])
    rig.send([manifest.value()[:4] + b"\x00\x63" + manifest.value()[6:]], role="state", key=manifest.key())
    assert "it has format version 99" in cli("check", *rig.arguments()).err


def test_a_state_topic_that_has_gained_partitions_is_named(rig, cli):
    rig.flags.append("kafka.sharding=by_key")
    rig.create(partitions=2)
    rig.create("state", configs={"cleanup.policy": "compact"})
    rig.send(votes(5, board=BOARD), keyed=True)
    service = rig.start()
    rig.reaches({BOARD: 5})
    service.end()
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.create_partitions({rig.topic("state"): 2})
    wait_for(lambda: "task 1 would not find its state" in cli("check", *rig.arguments()).err, "the new partition", 30)
