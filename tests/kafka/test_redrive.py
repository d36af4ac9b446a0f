import os
import random
import signal
import sys
import time
from datetime import UTC, datetime

import pytest
from kafka import KafkaAdminClient

from streamer.errors import StreamerError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import Partition, record_bytes
from streamer.kafka.redrive import Choice, Redrive
from streamer.kafka.rejected import Rejection
from streamer.kafka.resent import Offsets, write_entry
from tests.support.helpers import votes
from tests.support.logs import recount
from tests.support.rig import pair_counts, wait_for

THEN = 1_700_000_000_000

# It dies with its second transaction written, and not committed.
KILLED_REDRIVE = """
import os, signal, sys
from streamer.cli.main import main
from streamer.kafka import redrive
redrive._MOST_RECORDS = 10
write_entry, entries = redrive.write_entry, []
def write_and_die(writer, state, entry):
    write_entry(writer, state, entry)
    entries.append(entry)
    if len(entries) == 2:
        writer.flush()
        os.kill(os.getpid(), signal.SIGKILL)
redrive.write_entry = write_and_die
main(sys.argv[1:])
"""


def rejects(rig, count):
    wait_for(lambda: len(rig.read("rejected")) >= count, f"{count} rejections")


def whole(record):
    return record.partition(), record.key(), record.value(), record.headers(), record.timestamp()[1]


def ends(rig):
    with connected(rig.settings().kafka) as cluster:
        topics = [cluster.topic(rig.topic(role)) for role in ("events", "state")]
        return cluster.end_offsets([partition for topic in topics for partition in topic.partitions])


@pytest.mark.kafka
def test_each_record_counts_once_through_kills_rivals_and_resets(each_rig, cli, monkeypatch, tmp_path):
    rig, log = each_rig, votes(60)
    rig.create(partitions=2)
    hour_ago = round(time.time() - 3600) * 1000
    rig.send(log, key=b"k", partition=1, headers=[("trace", b"\xff1"), ("trace", b"2")], timestamp=hour_ago)
    originals = rig.read("events")
    service = rig.start("input.fields.winner=winer")
    rejects(rig, 60)
    assert service.end() == 0
    assert cli("export", tmp_path / "before", *rig.arguments()).status == 0

    before = ends(rig)
    assert cli("redrive", "--dry-run", *rig.arguments()).out == "would send 60 records (form 60)\n"
    for wrong in ("kafka.group_id=other", f"kafka.topics.state={rig.topic('updates-2')}"):
        refused = cli("redrive", *rig.arguments(wrong))
        assert (refused.status, "the service's kafka settings" in refused.err) == (1, True)
    assert ends(rig) == before

    # SIGTERM within a transaction lets that one end.
    def write_and_stop(*arguments):
        os.kill(os.getpid(), signal.SIGTERM)
        write_entry(*arguments)

    monkeypatch.setattr("streamer.kafka.redrive._MOST_RECORDS", 10)
    with monkeypatch.context() as patch:
        patch.setattr("streamer.kafka.redrive.write_entry", write_and_stop)
        assert cli("redrive", *rig.arguments()).status == 130
    assert len(rig.read("events")) == 70

    killed = rig.start(command=(sys.executable, "-c", KILLED_REDRIVE, "redrive"))
    assert killed.end(None) == -signal.SIGKILL

    # A second redrive runs whole between two transactions of the first.
    rivals, settings = [], rig.settings()
    with connected(settings.kafka) as cluster:
        first = Redrive(settings, choose_client(settings.kafka), cluster, Choice())
        first._count = lambda _: rivals.append(cli("redrive", *rig.arguments()))
        with pytest.raises(StreamerError, match="another redrive"):
            first.send()
    assert [each.out for each in rivals] == ["sent 30 records (form 30)\nsent before: 30 records\n"]
    assert cli("redrive", *rig.arguments()).out == "sent 0 records\nsent before: 60 records\n"
    assert list(map(whole, rig.read("events"))) == list(map(whole, originals)) * 2

    def counts_once(marker):
        rig.send(votes(1, board=marker), partition=1)
        service = rig.start()
        rig.reaches({marker: 1})
        assert service.end() == 0
        assert pair_counts(rig.stored_boards()["default"]) == recount(log)

    counts_once("resumed")
    # A rebuild reads the originals, which the settings now suit, and their copies.
    assert cli("reset", "--yes", *rig.arguments()).status == 0
    counts_once("rebuilt")
    assert cli("reset", "--yes", "--load", tmp_path / "before", *rig.arguments()).status == 0
    assert cli("redrive", *rig.arguments()).out == "sent 0 records\nsent before: 60 records\n"


@pytest.mark.kafka
def test_records_are_chosen_and_what_cannot_be_sent_is_reported(each_rig, cli, log_file):
    rig = each_rig
    rig.flags += ["input.fields.a=x", "input.fields.b=y", "input.fields.wins_a=won", "input.fields.wins_b=lost"]
    rig.create()
    rig.create("rejected", configs={"cleanup.policy": "compact", "max.message.bytes": "20000"})
    row = {"x": "a", "y": "b", "won": 1, "lost": 0}
    rig.send([row, b"keyless", b"x" * 30_000])
    assert cli("produce", log_file([row | {"y": "c"}]), *rig.arguments()).status == 0
    service = rig.start("limits.items_per_board=2")
    rejects(rig, 3)
    assert "is compacted, so Kafka keeps only the last rejected record" in service.log
    # One that is delivered twice, one of an earlier release, and one of someone else's.
    twice = rig.read("rejected")[2]
    rig.send([twice.value()], role="rejected", key=twice.key(), headers=twice.headers())
    old = {"streamer.position": f"{rig.topic('events')}:0:99", "streamer.cause": "form", "streamer.detail": "no"}
    rig.send([row], role="rejected", key=b"old", headers=old, timestamp=THEN)
    rig.send([row], role="rejected", key=b"foreign")

    def redrive(*flags):
        result = cli("redrive", *flags, *rig.arguments())
        assert result.status == 0, result.err
        return result

    now = datetime.fromtimestamp(time.time() + 1, UTC).isoformat()
    assert redrive("--dry-run", "--since", now).out.startswith("would send 0 records\nnot chosen: 5 records")
    assert cli("redrive", "--since", "soon", *rig.arguments()).status == 2
    earlier = redrive("--until", "2024-01-01")
    assert (earlier.out.splitlines()[0], "an earlier release" in earlier.err) == ("sent 1 record (form 1)", True)
    assert rig.read("events")[-1].timestamp()[1] == THEN

    result = redrive("--cause", "json", "--cause", "limit")
    assert result.out.splitlines() == [
        "sent 2 records (json 1, limit 1)",
        "sent before: 2 records",
        "cannot send 1 record: it was cut to fit the rejected topic",
        "cannot send 1 record: the service did not write it",
    ]
    assert f"{rig.topic('events')}:0:2 cannot be sent" in result.err
    assert [each.key() for each in rig.read("events") if each.value() == b"keyless"] == [None, None]

    # Both are rejected again. Once the limit is raised, the one from `produce` counts, since it is still marked.
    rejects(rig, 8)
    assert service.end() == 0
    assert redrive("--cause", "limit").out.startswith("sent 1 record (limit 1)")
    service = rig.start()
    assert rig.reaches({"default": 3})["default"]["median"]["order"][0] == "a"
    assert service.end() == 0

    # The rebuild will reject anew whatever is still bad, and may count the rest.
    assert cli("reset", "--yes", *rig.arguments()).status == 0
    assert redrive().out.splitlines()[::2] == [
        "sent 0 records",
        "rejected before a reset, which has dealt with them: 2 records",
    ]


@pytest.mark.kafka
def test_a_rejection_outlasts_a_reset_only_if_its_record_cannot_have_counted(each_rig, cli, log_file, tmp_path):
    rig = each_rig
    rig.create()
    rig.send(votes(5))
    assert cli("replay", log_file(votes(5)), "--save", tmp_path / "history").status == 0
    load = "--load", tmp_path / "history"
    assert cli("reset", "--yes", *load, *rig.arguments()).status == 0
    for offset, vote in enumerate(votes(5)):
        own = {"position": f"{rig.topic('events')}:0:{offset}", "cause": "form", "detail": "no"}
        rig.send([vote], role="rejected", headers={f"streamer.{name}": text for name, text in own.items()})
    rig.delete_records(3)

    def after_reset(*arguments, flags=()):
        assert cli("reset", "--yes", *arguments, *rig.arguments(*flags)).status == 0
        return cli("redrive", "--dry-run", *rig.arguments(*flags)).out.splitlines()[0]

    assert after_reset() == after_reset() == "would send 3 records (form 3)"
    assert after_reset(flags=[f"kafka.topics.state={rig.topic('new-state')}"]) == "would send 0 records"
    assert after_reset(*load) == "would send 0 records"


@pytest.mark.kafka
def test_partitions_are_added_under_by_key_and_every_board_keeps_its_history(each_rig, cli, log_file, tmp_path):
    rig, backup = each_rig, tmp_path / "backup"
    rig.flags.append("kafka.sharding=by_key")
    rig.create(partitions=2)
    boards = [f"board-{number}" for number in range(6)]
    read, unread, later = ([vote for name in boards for vote in votes(10, seed=n, board=name)] for n in range(3))
    rig.send(read, keyed=True)
    service = rig.start()
    rig.reaches(dict.fromkeys(boards, 10))
    assert service.end() == 0
    rig.send(unread, keyed=True)
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        admin.create_partitions({rig.topic("events"): 3})
    with connected(rig.settings().kafka) as cluster:
        wait_for(lambda: cluster.topic(rig.topic("events")).size == 3, "the new partition")
    assert cli("produce", log_file(later), *rig.arguments()).status == 0

    assert "wrote 6 boards with 60 events" in cli("export", backup, *rig.arguments()).err
    assert cli("reset", "--load", backup, "--yes", *rig.arguments()).status == 0
    service = rig.start()
    rig.reaches(dict.fromkeys(boards, 20))
    wait_for(lambda: sum(each["events"] for each in rig.latest().values()) + len(rig.read("rejected")) == 180, "all")
    moved = len(rig.read("rejected"))
    assert moved > 0
    assert cli("redrive", "--cause", "partition", *rig.arguments()).out == f"sent {moved} records (partition {moved})\n"
    rig.reaches(dict.fromkeys(boards, 30))
    assert service.end() == 0
    assert {name: pair_counts(board) for name, board in rig.stored_boards().items()} == {
        name: recount([vote for vote in read + unread + later if vote["board"] == name]) for name in boards
    }
    assert {each["type"] for each in rig.messages()} == {"bucket_update"}

    rig.delete("events")
    assert "wrote 6 boards with 180 events" in cli("export", backup, *rig.arguments("kafka.sharding=none")).err


def test_ranges_of_offsets_are_a_set():
    draw = random.Random(0)
    for _ in range(200):
        offsets, plain = Offsets(), set()
        for _ in range(draw.randrange(12)):
            start = draw.randrange(40)
            stop = start + draw.randint(1, 6)
            offsets.add(start, stop)
            plain.update(range(start, stop))
        assert {offset for offset in range(50) if offset in offsets} == plain
        assert len(offsets.ranges()) == sum(offset - 1 not in plain for offset in plain)
        assert offsets.end == max(plain, default=-1) + 1


@pytest.mark.parametrize("needs_key", [False, True])
@pytest.mark.parametrize("key", [None, b"", b"k", b"k" * 5000], ids=["none", "empty", "short", "long"])
@pytest.mark.parametrize(
    ("value", "headers"), [(b"v" * 5000, []), (b"v", [("h", b"")] * 900)], ids=["value", "headers"]
)
def test_a_rejection_is_cut_to_its_room_whatever_is_large(key, value, headers, needs_key):
    rejection = Rejection(Partition("events", 0), 7, "json", "why", key, value, headers, THEN, "group", "id")
    record = rejection.as_record(1000, needs_key=needs_key)
    assert record_bytes(*record) <= 1000
    assert dict(record[2])["streamer.cut_from"] == b"%d" % len(value)
    assert (record[0] is None) == (key is None and not needs_key)
