import base64
import json
import random
import signal
from pathlib import Path

import pytest
from kafka import KafkaAdminClient

from streamer.engine.engine import Engine
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.interface import Partition
from tests.support.helpers import feed, messages_of, reversed_votes, run_process, timed, updates_in, votes
from tests.support.logs import recount
from tests.support.rig import pair_counts, wait_for

pytestmark = pytest.mark.kafka

STATE_TOPICS = Path(__file__).parent / "state_topics"


def run_until(rig, events, *flags, end=signal.SIGTERM):
    service = rig.start(*flags)
    rig.reaches({"default": events})
    service.end(end)
    return service


@pytest.mark.parametrize("guarantees", [("exactly_once",) * 3, ("at_least_once", "exactly_once", "at_least_once")])
def test_state_outlives_a_kill_the_client_and_the_log(rig, guarantees):
    rig.flags.append("window.events=1000")
    log = timed(votes(1555) + reversed_votes(votes(1445, seed=1)))
    rig.create()
    clients = ("kafka-python", "confluent", "kafka-python")
    for start, stop, client, guarantee in zip((0, 777, 1570), (777, 1570, 3000), clients, guarantees, strict=True):
        rig.send(log[start:stop])
        service = rig.start(f"kafka.client={client}", f"kafka.guarantee={guarantee}")
        rig.reaches({"default": stop})
        wait_for(lambda stop=stop: [each.events for each in rig.stored_boards().values()] == [stop], "the checkpoint")
        service.end(signal.SIGKILL)
        rig.delete_records(stop)
    expected = messages_of(log, "window.events=1000")[:-1]
    assert [each for each in rig.messages() if each["trigger"] != "pending"] == updates_in(expected)
    assert rig.messages("alerts") == [each for each in expected if each["type"] == "drift_alert"] != []
    assert len({update["id"] for update in rig.messages()}) == len(rig.messages())


def test_a_paused_instance_is_fenced(each_rig):
    each_rig.create()
    each_rig.send(votes(95))
    sleeper = each_rig.start()
    each_rig.reaches({"default": 95})
    standby = each_rig.start()
    standby.says("standing by")
    sleeper.send_signal(signal.SIGSTOP)
    each_rig.send(votes(410, seed=1))
    each_rig.reaches({"default": 505})
    sleeper.send_signal(signal.SIGCONT)
    # It is the older member, so it takes the task back, from the other's checkpoint and not its own memory.
    sleeper.says("is running", 2)
    each_rig.send(votes(100, seed=2))
    assert each_rig.reaches({"default": 605})["default"]["coverage"]["comparisons"] == 605
    counts = [update["events"] for update in each_rig.messages()]
    assert counts == sorted(set(counts))


def test_only_changed_boards_are_written_and_large_ones_are_split(rig):
    rig.flags += ["window.events=100", "recompute.every_events=100000", "counts.min_pair_count=0"]
    draw = random.Random(0)
    strength = {f"item-{number}": number for number in range(1000)}
    rankings = [sorted(strength, key=lambda item: strength[item] + draw.gauss(0, 100)) for _ in range(12)]
    log = [{"ranking": ranking, "weight": draw.uniform(1, 2)} for ranking in rankings]
    rig.create()
    rig.send(log)
    service = rig.start()
    rig.reaches({"default": 12})
    written = rig.read("state")
    sizes = [len(record.value() or b"") for record in written]
    assert sum(sizes) > 1_048_588 > max(sizes)
    rig.send(votes(1, board="small"))
    rig.reaches({"small": 1})
    service.end()
    assert {json.loads(record.key())[5] for record in rig.read("state")[len(written) :]} == {"small", None}
    engine = Engine(rig.settings())
    feed(engine, log)
    assert pair_counts(rig.stored_boards()["default"]) == pair_counts(engine.boards["default"])


@pytest.mark.parametrize(
    ("board", "damage", "said"),
    [
        ("default", lambda value: value[:-1] + bytes([value[-1] ^ 1]), "it is damaged (wrong checksum)"),
        ("default", lambda value: None, "not all there"),
        (None, lambda value: value[:4] + b"\x00\x63" + value[6:], "format version 99"),
        (None, lambda value: None, "holds no state"),
    ],
    ids=["flipped bit", "missing board", "newer version", "missing manifest"],
)
def test_a_checkpoint_that_cannot_be_read_is_left_alone(rig, board, damage, said):
    rig.create()
    rig.send(votes(20))
    run_until(rig, 20)
    latest = {record.key(): record for record in rig.read("state")}.values()
    # With no board, the first is the manifest.
    record = next(each for each in latest if each.value() and json.loads(each.key())[5] == board)
    rig.send([damage(record.value())], role="state", key=record.key())
    rig.send(votes(20))
    before = len(rig.read("state"))
    line = rig.refusal()
    assert said in line
    assert "streamer reset" in line
    assert len(rig.read("state")) == before


def test_a_new_window_is_refused_until_a_reset(rig):
    rig.create()
    rig.send(votes(300))
    service = rig.start()
    rig.reaches({"default": 300})
    assert "still has 1 instance" in run_process("reset", "--yes", *rig.arguments()).err
    service.end()
    assert "counted with no window, and the settings ask for window.events=100" in rig.refusal("window.events=100")
    assert "kafka.sharding=none, and now it is kafka.sharding=by_key" in rig.refusal("kafka.sharding=by_key")

    assert run_process("reset", *rig.arguments()).status == 2
    assert rig.stored_boards()["default"].events == 300
    assert run_process("reset", "--yes", *rig.arguments()).status == 0
    rig.send(votes(100))
    rig.start("window.events=100")
    update = rig.reaches({"default": 400})["default"]
    assert (update["events"], update["window"]["events"]) == (400, 100)


def test_history_replayed_offline_is_handed_to_the_service(rig, log_file, tmp_path):
    rig.flags.append("kafka.sharding=by_key")
    boards = [f"board-{number}" for number in range(5)]
    history = timed([vote for board in boards for vote in votes(250, board=board)])
    live = timed([vote for board in boards for vote in votes(50, seed=1, board=board)])
    assert run_process("replay", log_file(history), "--save", tmp_path / "state").status == 0
    rig.create(partitions=3)
    rig.send(history, keyed=True)
    load = ("reset", "--yes", "--skip-backlog", "--load", tmp_path / "state")
    assert "two tasks" in run_process(*load, *rig.arguments("kafka.check_partitions=false")).err
    assert run_process(*load, *rig.arguments()).status == 0
    rig.send(live, keyed=True)
    rig.start()
    expected = {each["board"]: each for each in updates_in(messages_of(history + live)) if each["trigger"] == "count"}
    assert rig.reaches(dict.fromkeys(boards, 300)) == expected


def test_events_lost_to_retention_stop_the_service_until_it_is_told_to_go_on(each_rig):
    each_rig.create()
    each_rig.send(votes(20))
    service = each_rig.start()
    each_rig.reaches({"default": 20})
    service.end()
    each_rig.send(votes(40))
    each_rig.delete_records(50)
    assert "offsets 20 to 49" in each_rig.refusal()
    each_rig.start("kafka.on_lost_events=continue")
    assert each_rig.reaches({"default": 30})["default"]["events"] == 30


def test_retention_may_advance_between_a_reset_and_the_next_start(each_rig, cli):
    each_rig.create()
    each_rig.send(votes(50))
    assert cli("reset", "--yes", *each_rig.arguments()).status == 0
    each_rig.delete_records(30)
    service = each_rig.start()
    assert each_rig.reaches({"default": 20})["default"]["events"] == 20
    assert "starting at the oldest event kept" in service.log


def test_a_mistyped_state_topic_is_refused_even_after_the_groups_offsets_have_expired(each_rig, cli):
    rig, mistyped = each_rig, f"kafka.topics.state={each_rig.topic('stat')}"
    rig.create()
    rig.send(votes(20))
    run_until(rig, 20)
    published = rig.messages()
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        assert admin.delete_groups([rig.name]) == {rig.name: "OK"}
        assert f"holds no state for it; topic {rig.topic('state')} does" in rig.refusal(mistyped)
        assert (rig.topic("stat") in admin.list_topics(), rig.messages()) == (False, published)

    # A new group may share the outputs, and a reset says that the new topic is meant.
    newcomer = rig.start(f"kafka.group_id={rig.name}-new")
    assert cli("reset", "--yes", *rig.arguments(mistyped)).status == 0
    moved = rig.start(mistyped)
    for service in (newcomer, moved):
        service.says("is running")
    assert ["check kafka.topics.state" in service.log for service in (newcomer, moved)] == [True, False]


def test_a_recreated_topic_is_noticed_while_running(each_rig):
    each_rig.create()
    each_rig.send(votes(20))
    service = each_rig.start()
    each_rig.reaches({"default": 20})
    each_rig.delete("events")
    each_rig.create()
    assert service.end(None) == 1
    assert "recreated" in service.log.splitlines()[-1]


def test_a_state_topic_deleted_under_the_service_is_named_and_its_successor_left_empty(rig):
    rig.create()
    rig.send(votes(20))
    service = rig.start()
    rig.reaches({"default": 20})
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.delete_topics([rig.topic("state")])
    service.says(f"topic {rig.topic('state')} no longer exists")
    rig.send(votes(20))
    rig.create("state", configs={"cleanup.policy": "compact"})
    assert service.end(None) == 1
    assert "was deleted and created again" in service.log.splitlines()[-1]
    assert rig.read("state") == []


def test_a_state_topic_that_would_lose_state_is_refused(rig):
    rig.create()
    rig.create("state")
    assert "cleanup.policy=delete" in rig.refusal()


@pytest.mark.parametrize("guarantee", ["exactly_once", "at_least_once"])
def test_the_groups_offsets_choose_the_first_start_and_then_show_the_lag(each_rig, guarantee):
    each_rig.create()
    each_rig.send(votes(50))
    partition = Partition(each_rig.topic("events"), 0)
    with connected(each_rig.settings().kafka) as cluster:
        cluster.set_committed({partition: 30})
        each_rig.start(f"kafka.guarantee={guarantee}")
        wait_for(lambda: cluster.committed()[partition].offset == 50, "the offset")
    assert each_rig.reaches({"default": 20})["default"]["events"] == 20


@pytest.mark.parametrize("path", sorted(STATE_TOPICS.glob("*.json")), ids=lambda path: path.stem)
def test_state_topics_of_every_format_version_open_whole(rig, path):
    """These files are never rewritten. Each holds the records that a service wrote for the votes below."""
    rig.create("state", configs={"cleanup.policy": "compact"})
    for key, value in json.loads(path.read_text()):
        rig.send([value and base64.b64decode(value)], role="state", key=key)
    boards = rig.stored_boards("kafka.group_id=kept", "kafka.topics.events=kept")
    assert {name: pair_counts(board) for name, board in boards.items()} == {
        "first": recount(votes(50)),
        "second": recount(votes(30, seed=1)),
    }
