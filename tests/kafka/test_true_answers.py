"""What instances answer while another program is in their group, during a handover, and while Kafka is down."""

import signal
import threading
from contextlib import contextmanager

import pytest
from confluent_kafka import Consumer

from streamer.kafka.topics import partition_of
from tests.support.helpers import votes
from tests.support.rig import wait_for
from tests.support.stand_ins import answering, response
from tests.support.web import Client, free_port

pytestmark = pytest.mark.kafka

# One for each of two partitions.
BOARDS = [next(name for name in "abcdefgh" if partition_of(name.encode(), 2) == number) for number in range(2)]


def start(rig):
    page = Client(free_port())
    instance = rig.start(f"http.port={page.port}")
    instance.says(page.url)
    return instance, page


def consumed(page):
    metrics = page.metrics()
    return [metrics.get(("streamer_partition_consumed", str(number))) for number in range(2)]


def is_whole(page):
    """Fails if the instance denies a board, or leaves one out of a list without saying so."""
    answers = [page.get("/api/update", board=name) for name in BOARDS]
    assert {(each.status, each.headers["Content-Type"]) for each in answers} <= {
        (200, "application/json"),
        (503, "application/json"),
    }
    listing = page.get("/api/boards").json
    assert "unreachable" in listing or sorted(each["board"] for each in listing["boards"]) == sorted(BOARDS)
    return "unreachable" not in listing and all(each.status == 200 for each in answers)


@contextmanager
def in_the_group(rig, client_id):
    options = {"bootstrap.servers": rig.address, "group.id": rig.name, "client.id": client_id, "log_level": 0}
    consumer, done = Consumer(options | {"heartbeat.interval.ms": 300}), threading.Event()

    def consume():
        consumer.subscribe([rig.topic("events")])
        while not done.is_set():
            consumer.poll(0.1)
        consumer.close()

    thread = threading.Thread(target=consume)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_no_board_is_denied_and_no_list_is_silently_short(own_rig, own_broker, client):
    rig = own_rig
    rig.flags += [client, "kafka.sharding=by_key"]
    rig.create(partitions=2)
    rig.send([vote for name in BOARDS for vote in votes(10, board=name)], keyed=True)
    first, page = start(rig)
    wait_for(lambda: page.get("/api/boards").json.get("boards", [])[1:], "both boards")
    assert (is_whole(page), page.get("/api/update", board="nowhere").status, consumed(page)) == (True, 404, [1, 1])

    asked = []
    html = response(b"<h1>Not ours</h1>", content_type="text/html")
    with answering(lambda path: asked.append(path) or html) as port, in_the_group(rig, f"x-1@127.0.0.1:{port}"):
        wait_for(lambda: not is_whole(page) and asked and consumed(page) == [1, 0], "the loss of a partition")
        first.says("another program")
        assert page.get("/api/update", board=BOARDS[1]).status == 503
        assert page.get("/api/boards").json["unreachable"] == [f"127.0.0.1:{port}"]
        rig.send(votes(10, board=BOARDS[1]), keyed=True)
    wait_for(lambda: is_whole(page), "the partition to come back")
    assert rig.reaches({BOARDS[1]: 20})[BOARDS[1]]["events"] == 20

    _, other = start(rig)
    wait_for(lambda: all([is_whole(page), is_whole(other)]) and consumed(other) == [0, 1], "the handover")

    own_broker.stop(signal.SIGKILL)
    wait_for(
        lambda: [is_whole(page), is_whole(other)] and page.get("/readyz").json["phase"] == "connecting", "an outage"
    )
    assert [each.get("/api/update", board="nowhere").status for each in (page, other)] == [503, 503]
    own_broker.start()
    wait_for(lambda: all([is_whole(page), is_whole(other)]) and page.get("/readyz").status == 200, "recovery")
    wait_for(lambda: page.get("/api/update", board="nowhere").status == 404, "an unknown board to be denied again")
