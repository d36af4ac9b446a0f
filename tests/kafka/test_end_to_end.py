import json
import signal
import subprocess

import pytest

from streamer.kafka.topics import partition_of
from tests.support.helpers import alerts_in, reversed_votes, run_process, timed, updates_in, votes
from tests.support.local_kafka import java_command
from tests.support.rig import STREAMER, wait_for

pytestmark = pytest.mark.kafka


def regular(messages):
    return [each for each in messages if each.get("trigger") not in ("pending", "end") and each["type"] != "summary"]


def through_kafka(rig, log, events, *flags):
    assert run_process("produce", log, *rig.arguments(*flags)).status == 0
    service = rig.start(*flags)
    rig.reaches({"default": events})
    assert service.end() == 0
    watched = run_process("watch", "--once", "--json", *rig.arguments())
    assert watched.status == 0
    return watched.messages


def test_the_service_publishes_what_replay_prints(each_rig, log_file):
    log = log_file(timed(votes(3000) + reversed_votes(votes(1234, seed=1))))
    published, replayed = through_kafka(each_rig, log, 4234), run_process("replay", log, "--json").messages
    assert updates_in(regular(published)) == updates_in(regular(replayed))
    assert alerts_in(published) == alerts_in(replayed) != []
    assert updates_in(published)[-1] == updates_in(replayed)[-1] | {"trigger": "pending"}
    assert {record.key() for role in ("updates", "alerts") for record in each_rig.read(role)} == {b"default"}


def test_arena_battles(rig, data):
    log = data / "arena" / "human.json.gz"
    published = regular(through_kafka(rig, log, 26_919, "kafka.client=kafka-python"))
    # The file has no times, so on Kafka each battle takes its record's.
    assert all(message["ts"] for message in published)
    assert [each | {"ts": None} for each in published] == regular(run_process("replay", log, "--json").messages)
    assert published[-1]["median"]["order"][0] == "gpt-4"


def test_javas_console_clients(rig, java):
    rig.create(partitions=5)
    boards = ["arena", "búsqueda", "7", "a much longer name for a board"]
    lines = "".join(f"{board}\t{json.dumps(vote)}\n" for board in boards for vote in votes(10))
    server = ("--bootstrap-server", rig.address)
    utf8 = ("-Dfile.encoding=UTF-8", "-Dsun.stdout.encoding=UTF-8", "-XX:TieredStopAtLevel=1")
    producer = ("org.apache.kafka.tools.ConsoleProducer", *server, "--topic", rig.topic("events"))
    command = java_command(*producer, "--reader-property", "parse.key=true", options=utf8)
    subprocess.run(command, input=lines.encode(), check=True, timeout=120)
    placed = {record.key(): record.partition() for record in rig.read("events")}
    assert placed == {board.encode(): partition_of(board.encode(), 5) for board in boards}

    rig.start("kafka.sharding=by_key", "recompute.pending_delay=1h").says("is running")
    consumer = ("org.apache.kafka.tools.consumer.ConsoleConsumer", *server, "--topic", rig.topic("updates"))
    limits = ("--from-beginning", "--max-messages", "4", "--timeout-ms", "60000", "--isolation-level", "read_committed")
    printed = subprocess.run(java_command(*consumer, *limits, options=utf8), capture_output=True, timeout=120).stdout
    updates = [json.loads(line) for line in printed.splitlines() if line.startswith(b"{")]
    assert {update["board"]: update["events"] for update in updates} == dict.fromkeys(boards, 10)


def test_produce_places_boards_as_java_does_and_reports_bad_lines(each_rig, log_file):
    each_rig.create(partitions=7)
    log = log_file([*({"winner": "a", "loser": "b", "board": f"q{n}"} for n in range(30)), {"winner": "a"}])
    result = run_process("produce", log, *each_rig.arguments())
    assert result.status == 0
    assert f"{log}:31: rejected" in result.err
    # The rig's producer uses librdkafka's port of Java's partitioner.
    each_rig.send([{"board": f"q{n}"} for n in range(30)], keyed=True)
    places = [(record.key(), record.partition()) for record in each_rig.read("events")]
    assert (len(places), len(set(places))) == (60, 30)


def test_one_config_serves_produce_run_and_other_producers(rig, log_file):
    swapped = ("input.fields.winner=loser", "input.fields.loser=winner")
    assert run_process("produce", log_file("winner,loser\nx,y\n", "log.csv"), *rig.arguments(*swapped)).status == 0
    rig.send([{"winner": "y", "loser": "z"}])
    rig.start(*swapped)
    assert rig.reaches({"default": 2})["default"]["median"]["order"] == ["z", "y", "x"]


def test_run_waits_for_its_topic_and_watch_follows(each_rig):
    watch = each_rig.start(command=(*STREAMER, "watch"))
    watch.says("waiting for topic")
    service = each_rig.start()
    service.says(f"topic {each_rig.topic('events')} does not exist")
    each_rig.create()
    each_rig.send([{"winner": "\x1b[31mred", "loser": "[bold]b"}] * 3)
    watch.says("after 3 events")
    assert "\\x1b[31mred" in watch.log
    assert "[bold]b" in watch.log
    assert (watch.end(), service.end(signal.SIGINT)) == (0, 0)


def test_a_trickle_is_published_without_going_quiet(rig):
    rig.create()
    rig.start("recompute.every_events=1000000", "recompute.pending_delay=1s").says("is running")

    def send_and_look():
        rig.send(votes(1))
        return rig.messages()

    assert wait_for(send_and_look, "a pending update")[0]["trigger"] == "pending"


def test_record_time_serves_where_an_event_has_none(each_rig):
    each_rig.create(configs={"retention.ms": "-1"})
    each_rig.send(votes(5), timestamp=1_600_000_000_000)
    each_rig.send([{"winner": "a", "loser": "b", "board": "own", "ts": 86_400}], timestamp=1_600_000_000_000)
    each_rig.start("window.time=1h")
    latest = each_rig.reaches({"default": 5, "own": 1})
    assert (latest["default"]["ts"], latest["own"]["ts"]) == ("2020-09-13T12:26:40Z", "1970-01-02T00:00:00Z")


def test_every_codec_is_read(each_rig):
    each_rig.create()
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        producer = each_rig.producer(**{"compression.type": codec, "linger.ms": 200})
        for vote in votes(200):
            producer.produce(each_rig.topic("events"), json.dumps(vote))
        assert producer.flush(30) == 0
    each_rig.start()
    assert each_rig.reaches({"default": 800})["default"]["events"] == 800


def test_the_events_of_one_row_confirm_no_time_when_produce_sends_them_apart(each_rig, log_file):
    flags = [*(f"input.fields.{role}={role}" for role in ("a", "b", "wins_a", "wins_b", "ties")), "window.time=14d"]
    days = [*(f"2025-02-{day:02}" for day in range(1, 10)), "2099-02-10", "2025-02-11"]
    log = log_file("a,b,wins_a,wins_b,ties,ts\n" + "".join(f"x,y,3,1,1,{day}\n" for day in days), "counts.csv")
    update = updates_in(through_kafka(each_rig, log, 33, *flags))[-1]
    assert update["window"] == {"events": 33, "late": 0, "future": 3}
