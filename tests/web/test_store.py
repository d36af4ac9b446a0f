import base64
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from msgspec.structs import replace

from streamer.engine.engine import Engine
from streamer.engine.update.message import update_of
from streamer.web import diagnostics as diagnostics_module
from streamer.web import store as store_module
from streamer.web.cache import RateLimitedCache
from streamer.web.history import MOST_FRAMES, BoardHistory, item_histories
from streamer.web.store import Store, snapshot_bytes
from tests.support.helpers import feed, settings_of, votes
from tests.support.rig import wait_for
from tests.support.web import ladder, serving


def boards_of(*names):
    engine = Engine(settings_of())
    feed(engine, [event for name in names for event in ladder("abc", board=name)])
    return dict(engine.views)


def listed(service, board="default", **query):
    return service.get("/page/leaderboard", board=board, **query).json["panels"]["rows"]


def diagnostics(service):
    return service.get("/page/diagnostics", board="default").json["panels"]


def above_diagonal(view, part, dtype):
    return np.frombuffer(base64.b64decode(view["matrix"][part]), dtype).tolist()


@pytest.mark.parametrize("window", ["window.events=null", "window.events=40", "window.half_life=50"])
def test_a_board_that_moved_past_its_update_is_shown_as_it_was_when_copied(window):
    with serving(window, "recompute.every_events=10") as service:
        service.feed(ladder("abc") + ladder("dcba", 5, weight=100))
        service.feed(ladder("eabcd", 4, weight=10_000))
        view, rows = diagnostics(service), listed(service)
        assert service.get("/api/update").json["median"]["order"] == list("abc")
    assert [row["item"] for row in rows] == list("dcba")
    assert [point[0] for point in view["history"]] == [10, 15]
    assert min(above_diagonal(view, "chances", "<u2")) > 9000
    assert view["frontier"][0]["distortion"] == pytest.approx(view["risk"])


def test_a_large_matrix_is_averaged_in_blocks(service, monkeypatch):
    monkeypatch.setattr(diagnostics_module, "MOST_CELLS_A_SIDE", 3)
    service.feed(ladder("abcde", 6) + ladder("abced", 4))
    view = diagnostics(service)
    assert view["matrix"]["step"] == 2
    assert above_diagonal(view, "chances", "<u2") == [10_000, 10_000, 8000]
    assert above_diagonal(view, "comparisons", "<f4") == [40, 20, 20]


def test_the_matrix_gives_no_chance_between_groups_that_never_met(service, monkeypatch):
    monkeypatch.setattr(diagnostics_module, "MOST_CELLS_A_SIDE", 3)
    service.feed(ladder("abc", 29) + ladder("xy", 1))
    view = diagnostics(service)
    assert [(row["item"], row["section"]) for row in listed(service)] == list(
        zip("abcxy", [0, 0, 0, 3, 3], strict=True)
    )
    # The blocks are ab, cx and y. Each mean is over the linked pairs alone.
    ab_cx, ab_y, cx_y = above_diagonal(view, "chances", "<u2")
    assert (9000 < ab_cx <= 10_000, ab_y, 5000 < cx_y <= 10_000) == (True, diagnostics_module.NO_CHANCE, True)


def test_an_unchanged_board_is_not_sent_again(service):
    service.feed(votes(10))
    version = service.get("/page/leaderboard", board="default").json["heading"]["version"]
    assert service.get("/page/leaderboard", board="default", have=version).json is None
    service.feed(votes(20))
    assert service.get("/page/leaderboard", board="default", have=version).json["heading"]["events"] == 30


def test_copies_stay_within_their_room_and_spare_the_board_on_screen():
    boards = boards_of(*"pqrst")
    store = Store(snapshot_room=2 * snapshot_bytes(boards["p"]))
    store.keep(boards["p"])
    store.read("p", watch=True)
    for name in "qrsts":
        store.keep(boards[name])
    assert [name for name in boards if store.read(name).board] == ["p", "s"]
    store.forget(["p"])
    store.keep(boards["q"])
    assert [name for name in "qrst" if store.read(name).board] == ["q", "s"]
    store.settle(boards)
    assert all(store.read(name).board is boards[name] for name in "qrst")


def test_a_board_without_a_copy_still_has_its_tier_list(service, monkeypatch):
    monkeypatch.setattr(store_module, "snapshot_bytes", lambda board: store_module.SNAPSHOT_BYTES + 1)
    service.feed(ladder("abc"))
    monkeypatch.setattr("streamer.web.routes._BORROW_SECONDS", 0)
    assert ([row["item"] for row in listed(service)], diagnostics(service)["matrix"]) == (list("abc"), None)
    item = service.get("/page/items", board="default", item="b").json["panels"]
    assert (item["profiles"][0]["history"][0][-1], item["rivals"]) == (2, None)


@pytest.mark.parametrize("path", ["/api/update", "/page/leaderboard"])
def test_a_restored_board_without_a_copy_is_borrowed_from_the_loop(service, monkeypatch, path):
    monkeypatch.setattr(store_module, "snapshot_bytes", lambda board: store_module.SNAPSHOT_BYTES + 1)
    monkeypatch.setattr("streamer.web.routes._BORROW_SECONDS", 0)
    service.observer.restored(boards := boards_of("old"))
    assert service.get(path, board="old").status == 503
    monkeypatch.setattr("streamer.web.routes._BORROW_SECONDS", 60)
    with ThreadPoolExecutor() as pool:
        asked = pool.submit(service.get, path, board="old")
        wait_for(lambda: service.observer.lend(boards.get) or asked.done(), "the answer")
    answer = asked.result().json
    assert answer.get("heading", answer)["events"] == boards["old"].events


@pytest.fixture(scope="module")
def update():
    return update_of(boards_of("default")["default"], "count")


def test_all_boards_share_one_room_for_history_and_the_largest_give_way(update, monkeypatch):
    monkeypatch.setattr(store_module, "HISTORY_BYTES", room := 100_000)
    store = Store()

    def record(boards, updates):
        store.record(replace(update, board=board, events=n) for board in boards for n in range(1, updates + 1))

    def held():
        boards = [store.read(each.board) for each in store.summaries()]
        return sum(48 * len(each.points) + 400 * len(each.frames) for each in boards)

    record(["first"], 150)
    assert (len(store.read("first").points), len(store.read("first").frames)) == (150, MOST_FRAMES)
    record(["small"], 3)
    record("pqr", 70)
    assert (room / 3 < held() <= room, len(store.read("small").frames)) == (True, 3)
    record(crowd := [f"b{n}" for n in range(3000)], 2)
    assert (held() <= room, len(store)) == (True, 3005)
    store.forget(crowd)
    record(["last"], 50)
    assert len(store.read("last").frames) > 40


def test_a_long_history_keeps_its_ends_its_spread_and_its_spike(update):
    history, room = BoardHistory(), 4 * 48 * 100
    for events in range(1, 10_001):
        buckets = replace(update.buckets, distortion=99 if events == 1234 else events % 7)
        history.add(replace(update, events=events, buckets=buckets), room)
    kept = [point.events for point in history.points()]
    assert len(kept) <= 100
    assert {1, 1234, 10_000} <= set(kept)
    assert np.diff(kept).max() < 1000
    [points] = item_histories(history.frames, ["b"], "all-time").values()
    assert (history.nbytes <= room, points[0].events, {point.rank for point in points}) == (True, 1, {2})
    assert np.diff([*(point.events for point in points), 10_000]).max() < 1000
    history.add(replace(update, events=5000), room)
    assert [point.events for point in history.points()] == [*(each for each in kept if each < 5000), 5000]
    assert history.frames[-1].events == 5000


def test_a_page_of_a_huge_board_is_small_and_any_item_can_be_found(service, update):
    names = [f"item-{n}" for n in range(20_000)]
    huge = replace(
        update,
        items=[replace(update.items[0], item=name, rank=rank) for rank, name in enumerate(names, 1)],
        **{part: replace(getattr(update, part), order=[names]) for part in ("buckets", "tiers")},
        median=replace(update.median, order=names),
    )
    service.observer.store.record([huge])
    assert len(service.get("/page/leaderboard", board="default").body) < 50_000
    assert [row["item"] for row in listed(service, start=19_950)] == names[19_950:]
    assert [row["item"] for row in listed(service, find="ITEM-1999", sort="-rank")] == [*names[:-11:-1], "item-1999"]


@pytest.mark.parametrize(
    ("path", "query"),
    [("boards", {"start": -1}), ("leaderboard", {"count": "many"}), ("table", {"format": "xlsx"})],
)
def test_a_bad_question_names_its_mistake(service, path, query):
    service.feed(ladder("abc"))
    answer = service.get(f"/page/{path}", board="default", **query)
    assert (answer.status, next(iter(query)) in answer.json["error"]) == (400, True)


def test_costly_answers_are_shared_and_spaced_out():
    now, naps = [0.0], []
    paced = RateLimitedCache(lambda: now[0], naps.append)

    def answer(key, version, seconds):
        def compute():
            now[0] += seconds
            return version

        return paced.answer(key, version, compute)

    assert [answer("a", 1, 1), answer("a", 1, 1), now[0]] == [1, 1, 1]
    assert [answer("b", 1, 10), naps] == [1, [0, 4]]
    with pytest.raises(TimeoutError):
        answer("c", 1, 1)
    assert answer("a", 2, 1) == 1
    now[0] += 40
    assert answer("a", 2, 1) == 2


def heading(service, board):
    return service.get("/page/leaderboard", board=board).json["heading"]


def test_a_board_is_shown_beside_its_own_categories_as_they_now_stand():
    with serving("boards.split_by=lang") as service:
        service.feed(ladder("abc", 10, board="eu", lang="x") + ladder("abc", 10, board="eu/fr", lang="y"))
        assert [each["label"] for each in heading(service, "eu/lang=x")["categories"]] == [None, "lang=x"]
        service.feed(ladder("cba", 90, board="eu", lang="z"))
        assert [each["label"] for each in heading(service, "eu/lang=x")["categories"]] == [None, "lang=z", "lang=x"]
        assert listed(service, "eu/lang=x")[0]["category_ranks"] == [3, 3, 1]


def test_a_restored_board_has_its_categories_and_is_not_said_to_have_placed_nothing():
    with serving("boards.split_by=lang", "items.hidden=c") as service:
        feed(service.engine, ladder("abc", 40, lang="x"))
        service.observer.restored(service.engine.views)
        assert [(row["leaders"], row["items"]) for row in service.get("/page/boards").json["rows"]] == [(None, 2)] * 2
        assert listed(service)[0]["category_ranks"] == [1, 1]


def test_an_update_is_not_shown_with_counts_that_a_refused_event_has_aged():
    with serving("window.time=1h", "limits.items_per_board=4", "recompute.every_events=50") as service:
        start = 1_704_067_200
        service.feed(ladder("da", 50, ts=start) + ladder("bcd", 50, ts=start + 3000) + ladder("xy", 1, ts=start + 4200))
        assert [row["item"] for row in listed(service)] == list("bcd")
        rivals = service.get("/page/items", board="default", item="b").json["panels"]["rivals"]["rows"]
        assert [(row["rival"], row["wins"]) for row in rivals] == [("c", 50), ("d", 50)]
