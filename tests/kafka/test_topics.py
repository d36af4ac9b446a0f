"""What the service reads and writes: several events topics, compacted ones, compression and client properties."""

import json

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.record.default_records import DefaultRecordBatch

from streamer.engine.engine import Engine
from streamer.kafka.clients.admin import connected
from tests.support.helpers import feed, timed, votes
from tests.support.rig import pair_counts, wait_for
from tests.support.web import Client, free_port

pytestmark = pytest.mark.kafka


def reading(rig, *roles):
    return f"kafka.topics.events={','.join(map(rig.topic, roles))}"


def test_topics_are_merged_by_time_and_may_come_and_go_without_a_recount(each_rig, cli, tmp_path):
    rig, log = each_rig, timed(votes(3000))
    rig.flags.append("window.events=500")
    rig.create()
    rig.create("more", partitions=2)
    rig.send(log[0::3])
    for partition in range(2):
        rig.send(log[1 + partition :: 3], role="more", partition=partition)
    rig.send([b"bad"], role="more", partition=1)
    service = rig.start(reading(rig, "events", "more"))
    rig.reaches({"default": 3000})
    assert service.end() == 0
    assert [each for each in rig.messages() if each["trigger"] != "pending"] == feed(Engine(rig.settings()), log)
    assert [dict(each.headers())["streamer.position"].decode() for each in rig.read("rejected")] == [
        f"{rig.topic('more')}:1:1000"
    ]

    # With the group's offsets gone, only the checkpoint knows how far the other topic was read.
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.delete_groups([rig.name])
    rig.send(votes(1))
    rig.send(votes(2), role="more")
    service = rig.start()
    assert rig.reaches({"default": 3001})["default"]["events"] == 3001
    service.end()
    # So does a backup of it.
    assert cli("export", tmp_path / "backup", *rig.arguments()).status == 0
    assert cli("reset", "--yes", "--load", tmp_path / "backup", *rig.arguments()).status == 0
    service = rig.start(reading(rig, "events", "more"))
    assert rig.reaches({"default": 3003})["default"]["events"] == 3003
    service.end()
    reordered = rig.start(reading(rig, "more", "events"))
    assert reordered.end(None) == 1
    assert "starts with the same topic as before" in reordered.log
    assert cli("reset", "--yes", *rig.arguments()).status == 0
    with connected(rig.settings(reading(rig, "more")).kafka) as cluster:
        assert {each.offset for each in cluster.committed().values()} == {0}


def test_by_key_gives_a_task_the_same_partition_of_each_topic(each_rig):
    rig, boards = each_rig, [f"board-{number}" for number in range(6)]
    rig.flags.append("kafka.sharding=by_key")
    for role, partitions in (("events", 3), ("more", 3), ("uneven", 2)):
        rig.create(role, partitions)
    log = [vote for board in boards for vote in votes(20, board=board)]
    rig.send(log[::2], keyed=True)
    rig.send(log[1::2], keyed=True, role="more")
    uneven = rig.start(reading(rig, "events", "uneven"))
    assert uneven.end(None) == 1
    assert f"{rig.topic('uneven')} has 2" in uneven.log
    service = rig.start(reading(rig, "events", "more"))
    rig.reaches(dict.fromkeys(boards, 20))
    service.end()
    feed(engine := Engine(rig.settings()), log)
    assert {name: pair_counts(board) for name, board in rig.stored_boards().items()} == {
        name: pair_counts(board) for name, board in engine.boards.items()
    }


def test_a_compacted_events_topic_is_named_with_its_remedy(each_rig):
    rig, page = each_rig, Client(free_port())
    rig.create(configs={"cleanup.policy": "compact,delete"})
    service = rig.start(f"http.port={page.port}")
    service.says(f"topic {rig.topic('events')} is compacted")
    assert "set its cleanup.policy to delete" in service.log

    def metric():
        return page.metrics().get(("streamer_events_topic_compacted", rig.topic("events")))

    wait_for(lambda: metric() == 1, "the metric")
    rig.configure("events", {"cleanup.policy": "delete"})
    wait_for(lambda: metric() == 0, "the remedy to show")
    assert service.log.count("is compacted") == 1


def test_compression_and_properties_reach_the_broker(each_rig, monkeypatch):
    rig, codecs = each_rig, set()
    rig.create()
    rig.send(votes(10))
    service = rig.start("kafka.compression=zstd", "kafka.properties.client.id=team-7", "kafka.properties.linger.ms=9")
    rig.reaches({"default": 10})
    with connected(rig.settings().kafka) as cluster:
        assert [name.startswith("team-7-") for name in cluster.group().members] == [True]
    assert service.end() == 0

    read_records = DefaultRecordBatch.__iter__
    monkeypatch.setattr(
        DefaultRecordBatch, "__iter__", lambda batch: codecs.add(batch.compression_type) or read_records(batch)
    )
    with KafkaConsumer(bootstrap_servers=rig.address, auto_offset_reset="earliest") as consumer:
        consumer.assign([TopicPartition(rig.topic("updates"), 0)])
        assert json.loads(next(consumer).value)["events"] == 10
    assert codecs == {DefaultRecordBatch.CODEC_ZSTD}
