import gzip
import logging
import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from streamer.cli.run import observing
from streamer.errors import ConfigError, StreamerError
from streamer.web import server
from tests.support.helpers import settings_of, votes
from tests.support.web import Client, free_port, ladder, serving


@pytest.fixture
def warnings(caplog):
    return lambda: [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]


def test_port_zero_gives_the_plain_observer_and_loads_no_server():
    program = """
import sys
from streamer.config.load import load_settings
from streamer.cli.run import observing
with observing(load_settings(None, {}, ["http.port=0"])) as observer:
    print(type(observer).__name__, [name for name in ("prometheus_client", "http.server") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "Observer []\n"


def test_the_default_is_loopback():
    assert settings_of().http.host == "127.0.0.1"


def test_a_second_instance_with_default_settings_moves_to_a_free_port(monkeypatch, warnings):
    monkeypatch.setattr(server, "USUAL_PORT", usual := free_port())
    with observing(settings_of()) as first, observing(settings_of()) as second:
        first.tick("running")
        second.tick("standby")
        [warning] = warnings()
        assert warning.startswith(f"port {usual} is taken")
        other = int(warning.partition(" uses ")[2].partition(";")[0])
        assert [Client(port).get("/readyz").json["phase"] for port in (usual, other)] == ["running", "standby"]


def test_a_named_port_that_is_taken_is_an_error(service):
    with pytest.raises(StreamerError) as raised, serving(port=service.port):
        pass
    assert str(raised.value).startswith(f"cannot listen on 127.0.0.1 port {service.port}: ")
    assert str(raised.value).endswith("change http.port")


@pytest.mark.parametrize("flag", ["http.host=localhost:80", "http.host=http://x", "http.host=a..b", "http.port=65536"])
def test_a_wrong_address_names_its_setting(flag):
    with pytest.raises(ConfigError, match=flag.partition("=")[0]):
        settings_of(flag)


def test_the_port_is_free_again_afterwards():
    with serving() as service:
        assert service.get("/healthz").status == 200
    with serving(port=service.port) as again:
        assert again.get("/healthz").status == 200


def test_it_only_reads(service):
    service.observer.tick("running")
    assert {service.get("/api/boards", method).status for method in ("POST", "PUT", "DELETE")} == {501}
    head = service.get("/api/boards", "HEAD")
    assert (head.status, head.body, head.headers["Content-Length"]) == (200, b"", str(len(b'{"boards":[]}')))


def test_an_unknown_address_lists_the_known_ones(service):
    answer = service.get("/health")
    assert answer.status == 404
    assert "/healthz" in answer.json["error"]


def test_loopback_answers_only_to_its_own_names(service):
    hosts = {"localhost:1": 200, "127.0.0.1": 200, "[::1]:80": 200, "site.example": 403, "[": 400}
    assert {host: service.get("/api/boards", headers={"Host": host}).status for host in hosts} == hosts


def test_large_answers_are_compressed_on_request(service):
    service.feed(ladder(map(str, range(300))))
    packed = service.get("/api/update", headers={"Accept-Encoding": "gzip"})
    assert gzip.decompress(packed.body) == service.get("/api/update").body


def test_stalled_clients_hold_up_neither_the_loop_nor_a_health_check(service):
    with ExitStack() as stack:
        stalled = []
        for _ in range(server.MOST_CLIENTS + 5):
            stalled.append(stack.enter_context(socket.create_connection(("127.0.0.1", service.port), timeout=5)))
            stalled[-1].sendall(b"GET /metrics HTTP/1.1\r\nHost: local")
        service.feed(ladder("abc"))
        assert service.get("/readyz").status == 200
        assert service.get("/api/update").json["events"] == 10
        assert stalled[0].recv(1) == b""


def test_a_failing_route_gives_500_and_one_log_line(service, monkeypatch, warnings):
    monkeypatch.setattr(service.observer.store, "summaries", lambda: 1 / 0)
    assert service.get("/api/boards").status == 500
    assert warnings() == ["cannot answer /api/boards: ZeroDivisionError('division by zero')"]
    assert service.get("/healthz").status == 200


def test_the_next_pairs_are_those_of_the_last_update_unless_another_seed_is_given():
    with serving("advice.pairs=10") as service:
        update = service.feed(votes(300, items=12, board="x"))[-1]
        expected = {"board": "x", "events": 300, "next_pairs": update.next_pairs}
        assert service.get("/api/next_pairs", board="x").json == expected
        other = service.get("/api/next_pairs", board="x", seed=1, count=12).json["next_pairs"]
        assert (len(other), other[:10] == update.next_pairs) == (12, False)
        assert service.get("/api/next_pairs").status == 404
        for bad in ({"count": -1}, {"count": 10**6}, {"seed": "٣"}):
            answer = service.get("/api/next_pairs", board="x", **bad)
            assert (answer.status, answer.json["error"].split()[0]) == (400, *bad)
