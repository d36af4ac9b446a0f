"""Several instances behind one address: any of them answers for any board."""

import itertools
import time
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from streamer.kafka.membership import instance_of
from streamer.observer import Instance, StuckTask
from streamer.web import peers
from streamer.web.peers import advertised_host
from tests.support.helpers import settings_of
from tests.support.stand_ins import answering, response
from tests.support.web import AWKWARD_NAMES, free_port, ladder, serving

FAR = AWKWARD_NAMES[4]
BOARD_ROUTES = ("/api/update", "/api/next_pairs", "/page/leaderboard", "/page/table")


@pytest.fixture
def group():
    """A standby, and two instances with a board each."""
    with ExitStack() as stack:
        standby, *owners = services = [stack.enter_context(serving()) for _ in range(3)]
        members = [Instance(f"instance-{at}", each.observer.address) for at, each in enumerate(services)]
        for service, own in zip(services, members, strict=True):
            service.observer.grouped(own.name, [each for each in members[1:] if each != own])
        standby.observer.tick("standby")
        for service, partitions in zip(services, ([], [0], [1, 2]), strict=True):
            service.observer.consuming(frozenset(partitions), 3)
        owners[0].feed(ladder("abc", board="near"))
        owners[1].feed(ladder("xyz", 20, board=FAR))
        yield services


def boards_at(service, **query):
    return sorted(each["board"] for each in service.get("/api/boards", **query).json["boards"])


def test_each_instance_lists_and_answers_for_every_board(group):
    whole = group[2].get("/api/update", board=FAR).json
    assert whole["median"]["order"] == list("xyz")
    for service in group:
        assert boards_at(service) == [FAR, "near"]
        assert service.get("/api/boards").json.keys() == {"boards"}
        assert service.get("/api/update", board=FAR).json == whole
        assert service.get("/api/update", board="nowhere").status == 404
    assert [boards_at(each, local="true") for each in group] == [[], ["near"], [FAR]]
    assert [each.metrics()["streamer_boards",] for each in group] == [0, 1, 1]


def test_each_instance_answers_all_that_the_page_asks(group):
    for part in ("leaderboard", "items", "diagnostics", "table"):
        answers = [each.get(f"/page/{part}", board=FAR, item="x", rival="z", format="parquet") for each in group]
        assert {(each.status, each.headers["Content-Type"], each.body) for each in answers} == {
            (200, answers[2].headers["Content-Type"], answers[2].body)
        }
    group[1].feed(ladder("pq", 30, board="p") + ladder("qp", 30, board="q"))
    for service in group:
        listing = service.get("/page/boards", sort="-events", start=1, count=2).json
        assert [(each["board"], each["leaders"]) for each in listing["rows"]] == [("q", ["q", "p"]), (FAR, list("xyz"))]
        assert (listing["found"], listing["total"]) == (4, 4)


def test_a_board_that_two_instances_have_for_a_moment_is_listed_once(group):
    group[1].feed(ladder("xyz", board=FAR))
    later = group[2].feed(ladder("xyz", 100, board=FAR))[-1].events
    listed = {each["board"]: each["events"] for each in group[1].get("/api/boards").json["boards"]}
    assert (listed, len(boards_at(group[0]))) == ({"near": 10, FAR: later}, 2)


@pytest.mark.parametrize("fault", ["gone", "no server", "another at its address"])
def test_an_instance_that_cannot_be_asked_is_named_and_its_boards_are_not_denied(group, fault):
    standby, (near, far) = group[0], group[0].observer.peers
    silent = {
        "gone": far._replace(address=("127.0.0.1", free_port())),
        "no server": far._replace(address=None),
        "another at its address": far._replace(name="of another group"),
    }[fault]
    standby.observer.grouped("instance-0", [near, silent])
    listing = standby.get("/api/boards").json
    assert ([each["board"] for each in listing["boards"]], len(listing["unreachable"])) == (["near"], 1)
    assert standby.get("/api/update", board="near").status == 200
    answer = standby.get("/api/update", board=FAR)
    assert (answer.status, listing["unreachable"][0] in answer.json["error"]) == (503, True)


def test_a_board_may_be_with_a_task_that_is_not_running(group):
    group[1].observer.tick("restoring")
    assert [each.get("/api/update", board="nowhere").status for each in group] == [503] * 3
    assert [each.get("/api/update", board=FAR).status for each in group] == [200] * 3


@pytest.mark.parametrize("phase", ["connecting", "stopping"])
def test_an_instance_that_is_out_of_the_group_denies_no_board(service, phase):
    service.observer.tick(phase)
    assert [service.get(route, board="x").status for route in BOARD_ROUTES] == [503] * len(BOARD_ROUTES)
    assert ("unreachable" in service.get("/api/boards").json) == (phase == "connecting")


def test_while_a_task_moves_its_boards_are_not_denied_and_lists_say_that_they_are_partial(group):
    group[2].observer.released([FAR], [2])
    for service in group:
        assert [service.get(route, board=FAR).status for route in BOARD_ROUTES] == [503] * len(BOARD_ROUTES)
        assert service.get("/api/update", board="near").status == 200
        for route in ("/api/boards", "/page/boards"):
            assert service.get(route).json["unreachable"] == ["the consumer of partition 2"]
    assert [[each.metrics()["streamer_partition_consumed", at] for at in "012"] for each in group] == [
        [0, 0, 0],
        [1, 0, 0],
        [0, 1, 0],
    ]
    group[1].observer.consuming(frozenset([0, 2]), 3)
    assert [each.get("/api/update", board=FAR).status for each in group] == [404] * 3


def _slowly(pieces):
    for piece in pieces:
        time.sleep(0.02)
        yield piece


STRANGE_ANSWERS = {
    "html": lambda: response(b"<script>secret</script>", content_type="text/html"),
    "html that says it is json": lambda: response(b"<script>secret</script>"),
    "json that says it is html": lambda: response({"board": "secret", "events": 1}, content_type="text/html"),
    "other json": lambda: response({"secret": 1}),
    "an error page": lambda: response(b"secret", 500, "text/plain"),
    "a denial": lambda: response({"error": "secret"}, 404),
    "a redirect": lambda: response({"error": "secret"}, 302),
    "deep json": lambda: response(b'{"secret": ' + b"[" * 50_000),
    "no http": lambda: [b"secret\r\n"],
    "a long body": lambda: response({"board": "secret", "events": 1, "more": "x" * 200_000}),
    "an endless body": lambda: itertools.chain(response(b""), itertools.repeat(b" " * 10_000)),
    "a slow body": lambda: itertools.chain(response(b""), _slowly(itertools.repeat(b" "))),
    "a slow header": lambda: itertools.chain([b"HTTP/1.0 200 OK\r\nX: "], _slowly(itertools.repeat(b"x"))),
}


@pytest.mark.parametrize("kind", STRANGE_ANSWERS)
def test_nothing_is_passed_on_from_a_server_that_is_no_instance(service, monkeypatch, kind):
    for name, value in {"MOST_BYTES": 100_000, "LIST_SECONDS": 0.1, "BOARD_SECONDS": 0.1}.items():
        monkeypatch.setattr(peers, name, value)
    with answering(lambda _: STRANGE_ANSWERS[kind]()) as port:
        service.observer.tick("standby")
        service.observer.consuming(frozenset(), 1)
        service.observer.grouped("own", [instance_of(f"x-1@127.0.0.1:{port}")])
        for route in BOARD_ROUTES:
            answer = service.get(route, board="x", format="csv")
            assert (answer.status, answer.headers["Content-Type"]) == (503, "application/json")
            assert b"secret" not in answer.body
        assert service.get("/api/boards").json == {"boards": [], "unreachable": [f"127.0.0.1:{port}"]}


@pytest.mark.browser
def test_a_standbys_page_shows_the_whole_service(group, visit):
    standby, near, far = group
    page = visit(standby.url)
    expect(page.locator(".item bdi")).to_have_text(list("xyz"))
    expect(page.locator("#status")).to_have_text("Live")
    far.feed(ladder("zyx", 80, board=FAR))
    expect(page.locator(".item bdi")).to_have_text(list("zyx"))
    page.click("#all-boards")
    expect(page.locator("#boards .who a bdi")).to_have_text([FAR, "near"])
    page.get_by_role("link", name="near").click()
    expect(page.locator(".item bdi")).to_have_text(list("abc"))
    near.observer.tick("running")
    near.observer.stuck([StuckTask(3, 9.0, "why")])
    expect(page.locator("#status")).to_have_text("1 task stuck")
    near.observer.stuck([])
    page.click("#all-boards")
    far.observer.released([FAR], [1, 2])
    expect(page.locator("#status")).to_have_text("Boards are missing: no answer from the consumer of partitions 1, 2")
    expect(page.locator("#as-of")).to_have_text("1 board, and there may be more that cannot be reached")
    page.get_by_role("link", name="near").click()
    expect(page.locator(".item bdi")).to_have_text(list("abc"))
    standby.observer.grouped("instance-0", [Instance("gone", ("127.0.0.1", port := free_port()))])
    expect(page.locator("#status")).to_have_text(f"Boards are missing: no answer from 127.0.0.1:{port}")
    expect(page.locator(".item bdi")).to_have_text(list("abc"))


@pytest.mark.parametrize(
    ("flags", "host"),
    [
        ([], "127.0.0.1"),
        (["http.host=0.0.0.0", "kafka.bootstrap_servers=127.0.0.1:1"], "127.0.0.1"),
        (["http.host=0.0.0.0", "http.advertised_host=pod-7"], "pod-7"),
        (["http.host=[::1]"], "::1"),
    ],
)
def test_the_address_that_an_instance_gives_its_group(flags, host):
    assert advertised_host(settings_of(*flags)) == host
    assert instance_of(f"me@team-17@{host}:8642").address == (host, 8642)
    assert instance_of("me@team:1-17").address is None
    assert instance_of(f"me-17@{host}:99999").address is None
