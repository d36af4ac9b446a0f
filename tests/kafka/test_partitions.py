import json
import random
import signal
import sys
import threading

import pytest
from kafka import KafkaAdminClient

from streamer.engine.engine import Engine
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import Partition
from streamer.kafka.clients.reader import RecoveringReader
from streamer.kafka.clients.timeouts import in_background
from streamer.kafka.consumer import TaskConsumer
from streamer.kafka.membership import Membership
from streamer.kafka.service import serve
from streamer.observer import Observer
from tests.support.helpers import alerts_in, feed, votes
from tests.support.rig import pair_counts, wait_for

pytestmark = pytest.mark.kafka

BOARDS = [f"board-{number}" for number in range(12)]


def grow(rig, partitions):
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.create_partitions({rig.topic("events"): partitions})


def test_a_month_of_backlog_over_six_partitions_equals_the_sorted_log(each_rig):
    each_rig.flags.append("window.time=3d")
    draw, count = random.Random(0), 120_000
    # Partitions differ in volume and in taste, so reading one ahead of the others would look like drift.
    shares = [1, 2, 4, 8, 16, 32]
    tastes = [iter(votes(count, seed=number, noise=number + 0.5)) for number in range(6)]
    places = draw.choices(range(6), shares, k=count)
    log = [next(tastes[place]) | {"ts": 1_700_000_000_000 + 21_600 * at} for at, place in enumerate(places)]
    each_rig.create(partitions=6)
    for partition in range(6):
        each_rig.send(
            [event for event, place in zip(log, places, strict=True) if place == partition], partition=partition
        )
    service = each_rig.start()
    update = each_rig.reaches({"default": count})["default"]
    service.end()

    engine = Engine(each_rig.settings())
    expected = feed(engine, log)
    assert pair_counts(each_rig.stored_boards()["default"]) == pair_counts(engine.boards["default"])
    assert [each for each in each_rig.messages() if each["trigger"] != "pending"] == expected
    assert (update["window"]["late"], update["window"]["future"]) == (0, 0)
    assert each_rig.messages("alerts") == alerts_in(expected) == []


def test_neither_an_empty_partition_nor_a_blocked_one_holds_up_the_rest(each_rig):
    each_rig.create(partitions=3)
    producer = each_rig.producer(**{"transactional.id": each_rig.name})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(each_rig.topic("events"), json.dumps(votes(1)[0]), partition=1)
    producer.flush(30)
    each_rig.send(votes(25), partition=0)
    each_rig.start("kafka.partition_wait=1s")
    assert each_rig.reaches({"default": 25}, seconds=45)["default"]["events"] == 25
    producer.commit_transaction(30)
    assert each_rig.reaches({"default": 26})["default"]["events"] == 26


def test_large_records_that_must_wait_their_turn_stay_on_the_broker(each_rig, monkeypatch):
    monkeypatch.setattr("streamer.kafka.consumer._MOST_QUEUED_BYTES", 15_000)
    each_rig.create(partitions=2)
    blocker = each_rig.producer(**{"transactional.id": each_rig.name})
    blocker.init_transactions(60)
    blocker.begin_transaction()
    blocker.produce(each_rig.topic("events"), json.dumps(votes(1)[0] | {"ts": 0}), partition=1)
    blocker.flush(30)
    log = [vote | {"ts": at, "padding": "x" * 10_000} for at, vote in enumerate(votes(12), 1)]
    settings = each_rig.settings("kafka.partition_wait=1h")
    ahead, blocked = (Partition(each_rig.topic("events"), number) for number in range(2))
    reader = RecoveringReader(choose_client(settings.kafka))
    reader.assign({ahead: 0, blocked: 0})
    source, times = TaskConsumer(settings, reader, [ahead, blocked], 2), []

    def poll():
        for records in reader.poll(0.1):
            source.add(records)
        times.extend(time for taken in source.batches() for time in taken.batch.events.times.tolist())
        source.limit_queues()
        return source._merge.queued(ahead)

    try:
        for count in (1, 2):
            each_rig.send([log[count - 1]], partition=0)
            wait_for(lambda count=count: poll() == count, "the record")
        each_rig.send(log[2:], partition=0)
        assert [poll() for _ in range(5)] == [2] * 5
        blocker.commit_transaction(30)
        wait_for(lambda: not poll() and len(times) >= 13, "the rest")
        assert times == list(range(0, 13_000, 1000))
    finally:
        reader.close()


def test_by_key_instances_share_the_partitions_and_state_follows(each_rig):
    each_rig.flags.append("kafka.sharding=by_key")
    each_rig.create(partitions=4)

    def one_more_round(number):
        each_rig.send([vote for board in BOARDS for vote in votes(25, seed=number, board=board)], keyed=True)
        latest = each_rig.reaches(dict.fromkeys(BOARDS, 25 * number))
        assert {update["coverage"]["comparisons"] for update in latest.values()} == {25 * number}

    first = each_rig.start()
    one_more_round(1)
    second = each_rig.start()
    second.says("is running", 2)
    one_more_round(2)
    first.end(signal.SIGKILL)
    one_more_round(3)
    second.says("is running", 4)
    assert len({update["id"] for update in each_rig.messages()}) == len(each_rig.messages())


def test_a_new_partition_is_read_when_one_task_has_them_all(rig):
    rig.create()
    rig.send(votes(10))
    service = rig.start()
    rig.reaches({"default": 10})
    grow(rig, 2)
    service.says("now has 2 partitions")
    producer = rig.producer()
    for vote in votes(10):
        producer.produce(rig.topic("events"), json.dumps(vote), partition=1)
    assert producer.flush(30) == 0
    assert rig.reaches({"default": 20})["default"]["events"] == 20


def test_a_new_partition_stops_by_key_before_a_board_splits(rig):
    rig.flags.append("kafka.sharding=by_key")
    rig.create(partitions=2)
    log = [vote for board in BOARDS for vote in votes(10, board=board)]
    rig.send(log, keyed=True)
    service = rig.start()
    rig.reaches(dict.fromkeys(BOARDS, 10))
    grow(rig, 3)
    producer = rig.producer()
    wait_for(
        lambda: len(producer.list_topics(rig.topic("events"), 10).topics[rig.topic("events")].partitions) == 3, "it"
    )
    for vote in log:
        producer.produce(rig.topic("events"), json.dumps(vote), vote["board"])
    producer.flush(30)
    for instance in (service, rig.start()):
        assert instance.end(None) == 1
        assert "over 2 partitions, and now it is kafka.sharding=by_key over 3" in instance.log.splitlines()[-1]
    assert rig.read("rejected") == []
    assert len({(update["board"], update["events"]) for update in rig.messages()}) == len(rig.messages())


SLOW_SERVICE = """
import sys, time
from streamer.cli.main import main
from streamer.engine.engine import Engine
process = Engine.process
Engine.process = lambda *arguments: (time.sleep(8), process(*arguments))[1]
sys.exit(main(sys.argv[1:]))
"""


def test_slow_work_does_not_cost_the_place_in_the_group(each_rig):
    each_rig.create()
    slow = each_rig.start(command=(sys.executable, "-c", SLOW_SERVICE, "run"))
    slow.says("is running")
    standby = each_rig.start()
    standby.says("standing by")
    each_rig.send(votes(1))
    each_rig.reaches({"default": 1})
    assert "restoring" not in standby.log


FORGETFUL_LEADER = """
import sys
from kafka.cluster import ClusterMetadata
from kafka.coordinator.assignors.range import RangePartitionAssignor
from streamer.cli.main import main
assign = RangePartitionAssignor.assign
def assign_nothing_once(self, cluster, members):
    RangePartitionAssignor.assign = assign
    return assign(ClusterMetadata(), members)
RangePartitionAssignor.assign = assign_nothing_once
sys.exit(main(sys.argv[1:]))
"""


def test_a_partition_that_the_group_left_to_nobody_is_taken_up(rig):
    rig.create()
    rig.send(votes(10))
    service = rig.start("kafka.client=kafka-python", command=(sys.executable, "-c", FORGETFUL_LEADER, "run"))
    assert rig.reaches({"default": 10})["default"]["events"] == 10
    assert "left a partition to nobody" in service.log


def test_a_task_without_transactions_restores_once_it_has_been_out_of_the_group(each_rig, caplog):
    rig, members = each_rig, []
    rig.create()
    settings, stop = rig.settings("kafka.guarantee=at_least_once"), threading.Event()
    caplog.set_level("INFO", "streamer")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "streamer.kafka.service.Membership", lambda *given: members.append(Membership(*given)) or members[0]
        )
        serving = in_background(lambda: serve(settings, Observer(), stop))
        try:
            wait_for(lambda: "task 0 is running" in caplog.text, "the start")
            tenures = members[0].tenures
            standby = Membership(choose_client(settings.kafka), settings.kafka, None)
            wait_for(lambda: standby.settled and members[0].settled, "a rebalance")
            assert members[0].tenures == tenures
            standby.leave()
            members[0].rejoin()
            wait_for(lambda: caplog.text.count("task 0 is running") == 2, "a second restore")
        finally:
            stop.set()
            serving.result(30)
