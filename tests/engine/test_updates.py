import numpy as np
import pytest

from streamer.decode.records import JsonDecoder
from streamer.engine.engine import Engine
from streamer.engine.messages import encode
from streamer.engine.times import NO_TIME
from streamer.engine.timing.schedule import Schedule
from streamer.engine.update.message import update_of
from tests.support.helpers import as_lines, feed, messages_of, settings_of, timed, updates_in, votes


def points(log, *flags):
    return [(update["events"], update["trigger"]) for update in updates_in(messages_of(log, *flags))[:-1]]


@pytest.mark.parametrize(("events", "updates"), [(50, 2), (26_919, 15), (50_000_000, 522)])
def test_the_default_schedule_suits_short_and_long_logs(events, updates):
    assert len(Schedule(settings_of().recompute).advance(0, np.broadcast_to(NO_TIME, events))) == updates


def test_a_large_board_is_by_default_recomputed_only_as_its_events_double():
    log = votes(9000, items=450)
    assert [events for events, _ in points(log, "drift.detector=none")] == [10, 30, 100, 300, 1000, 2000, 4000, 8000]
    assert len(points(log[:6000], "drift.detector=none", "recompute.every_events=1000")) == 6


def test_by_count_by_time_and_by_both():
    log = timed(votes(100), start=6000)
    assert points(log, "recompute.every_events=40") == [(40, "count"), (80, "count")]
    assert points(log, "recompute.every=30s") == [(31, "time"), (61, "time"), (91, "time")]
    assert points(log, "recompute.every=1m", "recompute.every_events=70") == [(61, "time"), (70, "count")]


def test_neither_an_absurd_time_nor_a_missing_one_upsets_the_schedule():
    log = timed(votes(100), start=6000)
    log[0]["ts"] = log[40]["ts"] = "9999-01-01"
    del log[50]["ts"]
    assert points(log, "recompute.every=30s") == [(31, "time"), (61, "time"), (91, "time")]


def test_changes_take_a_subscriber_from_one_update_to_the_next():
    log = votes(300, items=9, noise=5) + votes(300, items=4, seed=1)
    known, since = {}, 0
    for update in updates_in(messages_of(log, "window.events=100", "recompute.every_events=35")):
        assert update["changes"]["since_event"] == since
        for move in update["changes"]["items"]:
            assert known.pop(move["item"], None) == move["from"] != move["to"]
            known |= {move["item"]: move["to"]} if move["to"] else {}
        assert known == {item: at for at, bucket in enumerate(update["buckets"]["order"], 1) for item in bucket}
        since = update["events"]
    assert len(known) == 4


def test_groups_that_never_met_are_named():
    log = [{"winner": winner, "loser": loser} for winner, loser in ("ab", "bc", "xy")]
    coverage = messages_of(log)[-1]["coverage"]
    assert sorted(coverage["separate_groups"]) == [["a", "b", "c"], ["x", "y"]]
    assert coverage["pairs_seen"] == pytest.approx(3 / 10)
    assert messages_of([*log, {"winner": "c", "loser": "x"}])[-1]["coverage"]["separate_groups"] == []


@pytest.mark.parametrize("items", [5, 500])
def test_the_default_tolerance_merges_some_items_and_not_all(items):
    draw = np.random.default_rng(0)
    strengths = np.linspace(2, -2, items)
    log = [{"ranking": np.argsort(-strengths - draw.gumbel(size=items)).tolist()} for _ in range(40)]
    update = messages_of(log, "recompute.every_events=100")[-1]
    assert 2 < len(update["buckets"]["order"]) < items
    assert 0 < update["buckets"]["distortion"] <= 0.8 * update["median"]["risk"]


def test_a_dimension_beyond_any_float_is_published():
    order = list(range(400))
    update = messages_of([{"ranking": order}, {"ranking": order[::-1]}], "buckets.epsilon=0")[-1]
    assert update["buckets"]["log10_dimension"] > 700
    assert b"null" not in encode(update["buckets"])


def test_a_ranking_of_one_item_is_an_event_with_no_comparison():
    update = messages_of([{"ranking": ["a"]}])[-1]
    assert (update["events"], update["median"]["order"], update["buckets"]["order"]) == (1, [], [])


@pytest.mark.parametrize("weight", [1e-100, 1e100])
def test_extreme_weights(weight):
    log = [*(vote | {"weight": weight} for vote in votes(200, noise=0.1)), {"winner": "item-0", "loser": "item-5"}]
    assert messages_of(log)[-1]["median"]["order"] == [f"item-{number}" for number in range(6)]


def refusals(log, *flags):
    engine = Engine(settings_of(*flags))
    outcome = engine.process(JsonDecoder(engine.settings).decode(as_lines(log)).batch)
    assert outcome.accepted == sum(board.events for board in engine.boards.values()) == len(log) - len(outcome.refused)
    return engine, {row: str(error) for row, error in outcome.refused}


def test_a_full_board_refuses_new_items_and_keeps_counting_the_old():
    log = [{"winner": winner, "loser": loser} for winner, loser in ("ab", "cd", "ac", "ad", "cb")]
    engine, refused = refusals(log, "limits.items_per_board=3")
    assert list(refused) == [1, 3]
    assert "limits.items_per_board is 3" in refused[1]
    assert engine.boards["default"].roster.names == ["a", "b", "c"]


def test_a_full_board_takes_new_items_once_old_ones_have_left_the_window():
    log = votes(50, items=10) + votes(300, items=2) + [{"winner": "new", "loser": "item-0"}]
    assert refusals(log, "limits.items_per_board=10", "window.events=100")[1] == {}
    assert list(refusals(log, "limits.items_per_board=10")[1]) == [350]


def test_the_number_of_boards_and_their_total_size_are_limited():
    log = [{"ranking": list(range(30)), "board": number} for number in range(100)]
    assert list(refusals(log, "limits.boards=98")[1]) == [98, 99]
    engine, refused = refusals(log, "limits.state_size=1MB")
    assert 5 < 100 - len(refused) < 20
    assert all("limits.state_size" in reason for reason in refused.values())
    feed(engine, log[:1])
    assert engine.boards["0"].events == 2


def test_repeats_are_dropped_within_the_horizon_only():
    log = [{"winner": "a", "loser": "b", "key": key} for key in (1, "1", 2, 3, 2, 1, None, None)]
    assert messages_of(log, "input.fields.id=key", "input.id_horizon=2")[-1]["events"] == 6
    assert messages_of(log)[-1]["events"] == 8


def test_an_update_with_other_tiers_has_another_id():
    two, three = (messages_of(votes(500), f"tiers.count={count}")[-1] for count in (2, 3))
    assert two["buckets"] == three["buckets"]
    assert two["id"] != three["id"]


@pytest.mark.parametrize("window", ["window=", "window.events=40", "window.half_life=50"])
def test_a_view_stays_as_it_was_while_its_board_moves_on(window):
    engine = Engine(settings_of(window))
    feed(engine, votes(50))
    view, update = engine.views["default"], engine.boards["default"].update("end")
    feed(engine, votes(500, items=40, seed=1))
    assert update_of(view, "end") == update
    with pytest.raises(ValueError, match="read-only"):
        view.pairs.sums[0, 1] = 7
