import msgspec
import pytest

from streamer.web.monitoring import LABELLED_BOARDS, LIVE_SECONDS, READY_SECONDS, Health
from tests.support.helpers import timed, votes
from tests.support.web import AWKWARD_NAMES, ladder, serving


def test_only_a_running_or_standby_instance_is_ready(service):
    assert (service.get("/healthz").status, service.get("/readyz").status) == (200, 503)
    expected = {"restoring": 503, "running": 200, "connecting": 503, "standby": 200, "stopping": 503}
    for phase, status in expected.items():
        service.observer.tick(phase)
        answer = service.get("/readyz")
        assert (answer.status, answer.json["phase"], service.get("/healthz").status) == (status, phase, 200)
        assert [key[1] for key, on in service.metrics().items() if key[0] == "streamer_phase" and on] == [phase]


@pytest.mark.parametrize(
    ("silence", "statuses"),
    [(READY_SECONDS, [200, 200]), (READY_SECONDS + 1, [200, 503]), (LIVE_SECONDS + 1, [503] * 2)],
)
def test_a_silent_loop_fails_readiness_and_later_liveness(service, monkeypatch, silence, statuses):
    monkeypatch.setattr(service.observer.health, "_clock", iter([0, *[silence] * 3]).__next__)
    service.observer.tick("running")
    assert [service.get(path).status for path in ("/healthz", "/readyz")] == statuses
    assert service.metrics()["streamer_silent_seconds",] == silence


def test_waiting_for_standard_input_is_not_a_stall():
    health = Health(ticks_when_idle=False, clock=iter([0, 0, 10 * LIVE_SECONDS]).__next__)
    health.tick("running")
    assert health.status().ready


def test_counts_and_times_add_up(service):
    service.observer.counted(5, {"json": 2}, {"tombstone": 1})
    service.observer.counted(7, {"json": 1, "time": 4}, {})
    for seconds in (0.25, 3):
        service.observer.timed("commit", seconds)
    expected = {
        ("streamer_events_accepted_total",): 12,
        ("streamer_events_rejected_total", "json"): 3,
        ("streamer_events_rejected_total", "time"): 4,
        ("streamer_events_skipped_total", "tombstone"): 1,
        ("streamer_commit_seconds_sum",): 3.25,
        ("streamer_commit_seconds_bucket", "1.0"): 1,
        ("streamer_recompute_seconds_count",): 0,
        ("streamer_alerts_total", "item"): 0,
    }
    assert expected.items() <= service.metrics().items()


def test_updates_and_alerts_reach_the_metrics(service):
    messages = service.feed(ladder("abcdef", 500) + ladder("bcdefa", 500))
    alerts = [each for each in messages if hasattr(each, "kind")]
    metrics = service.metrics()
    assert metrics["streamer_board_alerts_total", "default"] == len(alerts) > 0
    assert metrics["streamer_alerts_total", "item"] + metrics["streamer_alerts_total", "distortion"] == len(alerts)
    assert metrics["streamer_updates_total",] == len(messages) - len(alerts)
    assert metrics["streamer_board_distortion", "default"] == messages[-1].buckets.distortion
    assert (metrics["streamer_board_items", "default"], metrics["streamer_board_events", "default"]) == (6, 1000)


def test_what_is_released_disappears(service):
    service.feed(ladder("ab", board="gone") + ladder("ab", board="kept"))
    service.observer.lag(0, 5)
    service.observer.lag(1, 9)
    service.observer.released(["gone", "never seen"], [0, 7])
    metrics = service.metrics()
    assert {key: value for key, value in metrics.items() if "lag" in key[0]} == {("streamer_lag_records", "1"): 9}
    assert {key[1] for key in metrics if key[0].startswith("streamer_board_")} == {"kept"}
    assert service.get("/api/update", board="gone").status == 404


def test_board_labels_are_bounded(service):
    boards = LABELLED_BOARDS + 20
    service.feed([event for board in range(boards) for event in ladder("ab", board=f"b{board}")])
    metrics = service.metrics()
    assert len({key[1] for key in metrics if key[0].startswith("streamer_board_")}) == LABELLED_BOARDS
    assert metrics["streamer_boards",] == len(service.get("/api/boards").json["boards"]) == boards


def test_board_names_survive_labels_and_addresses(service):
    names = [*AWKWARD_NAMES, ".."]
    service.feed([event for name in names for event in ladder("ab", board=name)])
    assert [key[1] for key in service.metrics() if key[0] == "streamer_board_items"] == names
    assert [service.get("/api/update", board=name).json["board"] for name in names] == names


def test_the_latest_update_is_the_published_one(service):
    messages = service.feed(ladder("abc", 35))
    assert service.get("/api/update").body == msgspec.json.encode(messages[-1])
    summary = {"board": "default", "events": 30, "ts": None, "items": 3, "distortion": 0.0, "alerts": 0}
    assert service.get("/api/boards").json == {"boards": [summary]}


def test_a_restored_board_answers_as_it_stood_when_restored(service):
    observer = service.observer
    service.feed(ladder("abc", 15))
    observer.released(["default"], [])
    board = service.engine.boards["default"]
    observer.restored({"default": board.view()})
    expected = msgspec.json.encode(board.update("pending"))
    assert not service.feed(ladder("dcba", 4))
    assert service.get("/api/update").body == expected


def test_the_rejected_share_and_its_limit_reach_the_metrics_and_the_page(service):
    service.observer.counted(995, {"limit": 5}, {})
    assert service.get("/page/boards").json["rejected"] is None
    service.observer.counted(400, {"limit": 490, "json": 5}, {"repeat": 105})
    service.observer.over_limits({"limits.boards": 490, "limits.nesting": 5})
    expected = {
        ("streamer_rejected_share",): 0.25,
        ("streamer_events_over_limit_total", "limits.boards"): 490,
        ("streamer_events_over_limit_total", "limits.state_size"): 0,
    }
    assert expected.items() <= service.metrics().items()
    assert service.get("/page/boards").json["rejected"]["explanation"].endswith("(495): raise limits.boards.")


def test_a_board_that_expires_disappears_and_one_that_comes_back_starts_afresh():
    with serving("boards.expire_after=100s") as service:
        log = timed(votes(30, board="idle") + votes(30, board="back") + votes(150) + votes(10, board="back"))
        service.feed(log[:60])
        service.feed(log[60:])
        boards = {each["board"]: each["events"] for each in service.get("/api/boards").json["boards"]}
        assert boards == {"default": 100, "back": 10}
        assert service.get("/api/update?board=idle").status == 404
        stored = service.observer.store.read("back")
        assert (len(stored.points), stored.board.events) == (1, 10)
        metrics = service.metrics()
        assert (metrics["streamer_boards_gone_total", "expired"], metrics["streamer_updates_total",]) == (2, 8)
        assert ("streamer_board_events", "idle") not in metrics
