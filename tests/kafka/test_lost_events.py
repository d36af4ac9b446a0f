"""Events that are deleted before they are read, and topics that are replaced under a running service."""

import json
import signal
import sys

import pytest
from kafka import KafkaAdminClient

from streamer.kafka.clients.admin import connected
from streamer.kafka.topics import partition_of
from tests.support.helpers import votes
from tests.support.rig import wait_for

pytestmark = pytest.mark.kafka

# It looks at the cluster only after a rebalance, so that a commit always comes before its next look.
SLOW_MONITOR = """
import sys
from streamer.cli.main import main
from streamer.kafka import monitor
monitor._INTERVAL_SECONDS = monitor._RETRY_SECONDS = 3600
sys.exit(main(sys.argv[1:]))
"""


def test_offsets_of_a_recreated_topic_are_never_stored_under_the_old_ones_id(each_rig):
    rig = each_rig
    rig.flags += ["kafka.on_lost_events=continue", "kafka.session_timeout=30s"]
    rig.create()
    rig.send(votes(60))
    service = rig.start(command=(sys.executable, "-c", SLOW_MONITOR, "run"))
    rig.reaches({"default": 60})
    service.send_signal(signal.SIGSTOP)
    rig.delete("events")
    rig.create()
    rig.send(votes(300, seed=1))
    service.send_signal(signal.SIGCONT)
    wait_for(lambda: "has changed" in service.log or rig.latest()["default"]["events"] > 60, "the next commit")
    service.end()
    rig.send(votes(1, board="last"))
    rig.start()
    assert rig.reaches({"default": 360, "last": 1})["default"]["events"] == 360


def test_a_task_that_has_counted_nothing_yet_notices_lost_events(each_rig, cli):
    rig = each_rig
    rig.flags.append("kafka.sharding=by_key")
    busy, quiet = (next(name for name in "abcdef" if partition_of(name.encode(), 2) == task) for task in (0, 1))
    rig.create(partitions=2)
    # What was deleted before the first start is not the group's loss.
    rig.send(votes(5, board=quiet), keyed=True)
    rig.delete_records(5, partition=1)
    rig.send(votes(60, board=busy), keyed=True)
    service = rig.start("kafka.commit_interval=1h")
    rig.reaches({busy: 60})
    with connected(rig.settings().kafka) as cluster:
        wait_for(lambda: len(cluster.committed()) == 2, "a commit of each task")
    service.end(signal.SIGKILL)
    rig.delete_group()
    rig.send(votes(61, board=quiet), keyed=True)
    rig.delete_records(65, partition=1)
    assert f"offsets 5 to 64 of {rig.topic('events')} partition 1 were deleted" in rig.refusal()

    # With state as an earlier release left it, the time of the deletion is not known.
    for record in rig.read("state"):
        if json.loads(record.key())[2] == 1:
            rig.send([None], role="state", key=record.key(), partition=record.partition())
    result = cli("check", *rig.arguments())
    assert (result.status, "offsets 0 to 64" in result.err, "deleted unread" in result.err) == (0, True, True)


def test_a_partition_that_was_added_later_is_due_from_its_first_event(rig):
    rig.create()
    rig.send(votes(10))
    service = rig.start()
    rig.reaches({"default": 10})
    service.end()
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.create_partitions({rig.topic("events"): 2})
    with connected(rig.settings().kafka) as cluster:
        wait_for(lambda: cluster.topic(rig.topic("events")).size == 2, "the new partition")
    producer = rig.producer()
    for _ in range(10):
        producer.produce(rig.topic("events"), b'{"winner": "a", "loser": "b"}', partition=1)
    assert producer.flush(30) == 0
    rig.delete_records(7, partition=1)
    assert f"offsets 0 to 6 of {rig.topic('events')} partition 1 were deleted" in rig.refusal()
