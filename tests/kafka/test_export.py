import threading
import time

import pytest
from kafka import KafkaAdminClient

from streamer.cli.checkpoints import read_checkpoint
from streamer.engine.checkpoint import encode_boards
from streamer.engine.engine import Engine
from streamer.kafka.clients.admin import connected
from tests.support.faults import EAGER_COMPACTION
from tests.support.helpers import feed, timed, votes
from tests.support.rig import wait_for

pytestmark = pytest.mark.kafka

BOARDS = [f"board-{number}" for number in range(5)]
WINDOW = "window.events=150"


def state_of(boards):
    return {board.name: encode_boards([board]) for board in boards}


def test_a_backup_of_a_busy_service_restores_so_that_each_event_counts_once(each_rig, cli, tmp_path):
    rig, backup = each_rig, tmp_path / "backup"
    rig.flags.append("kafka.sharding=by_key")
    rig.create(partitions=3)
    rig.create("state", 3, EAGER_COMPACTION)
    service, sent, exported = rig.start(WINDOW), [], threading.Event()

    def send_more():
        lot = timed([vote for board in BOARDS for vote in votes(7, seed=len(sent), board=board)], start=len(sent))
        rig.send(lot, keyed=True)
        sent.extend(lot)

    def keep_sending():
        while not exported.is_set():
            send_more()
            time.sleep(0.05)

    sender = threading.Thread(target=keep_sending)
    sender.start()
    try:
        rig.reaches(dict.fromkeys(BOARDS, 30))
        # Without the service's window, which the file has all the same.
        result = cli("export", backup, *rig.arguments())
    finally:
        exported.set()
        sender.join()
    assert (result.status, "wrote 5 boards" in result.err) == (0, True)
    send_more()
    assert service.end() == 0
    assert service.log.count("is running") == 3

    saved = read_checkpoint(backup, rig.settings(WINDOW))
    assert all(0 < board.events < len(sent) / 5 for board in saved)
    for board in saved:
        feed(
            engine := Engine(rig.settings(WINDOW)),
            [each for each in sent if each["board"] == board.name][: board.events],
        )
        assert state_of([board]) == state_of(engine.boards.values())

    # Into another group, and under the other sharding.
    anew = [f"kafka.group_id={rig.name}-2", f"kafka.topics.state={rig.topic('state-2')}", "kafka.sharding=none", WINDOW]
    for flags in (anew, [WINDOW]):
        assert cli("reset", "--load", backup, "--yes", *rig.arguments(*flags)).status == 0
        service = rig.start(*flags)
        with connected(rig.settings(*flags).kafka) as cluster:
            wait_for(lambda: sum(each.offset for each in cluster.committed().values()) == len(sent), "all events")
        assert service.end() == 0
        feed(engine := Engine(rig.settings(WINDOW)), sent)
        assert state_of(rig.stored_boards(*flags).values()) == state_of(engine.boards.values())


def test_offsets_are_not_applied_to_another_log_unless_that_is_asked_for(rig, cli, log_file, tmp_path):
    backup = tmp_path / "backup"
    rig.create()
    assert "does not exist" in cli("export", backup, *rig.arguments()).err
    rig.send(votes(20))
    service = rig.start()
    rig.reaches({"default": 20})
    service.end()
    assert "holds no state" in cli("export", backup, *rig.arguments("kafka.group_id=other")).err
    assert not backup.exists()
    assert cli("export", backup, *rig.arguments("kafka.sharding=by_key")).status == 0
    resumed = cli("replay", log_file(votes(3)), "--resume", backup, "--json")
    assert resumed.messages[-2]["events"] == 23

    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.delete_topics([rig.topic("events")])
    with connected(rig.settings().kafka) as cluster:
        wait_for(lambda: not cluster.topic(rig.topic("events")), "the deletion")
    rig.create()
    load = ("reset", "--yes", "--load", backup, *rig.arguments())
    refused = cli(*load)
    assert (refused.status, "is not the one that was exported" in refused.err) == (1, True)
    assert rig.stored_boards()["default"].events == 20
    for flags, offset in ((["--offsets", "exported"], 20), (["--offsets", "oldest"], 0)):
        assert cli(*load, *flags).status == 0
        with connected(rig.settings().kafka) as cluster:
            assert [each.offset for each in cluster.committed().values()] == [offset]
    assert cli("reset", "--yes", "--offsets", "exported", *rig.arguments()).status == 2
