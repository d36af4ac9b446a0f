"""`items.aliases`, `items.hidden` and `items.inactive_after`."""

import json
import random

import numpy as np
import pytest

from streamer import BucketRanker
from streamer.config.load import load_settings
from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.engine import Engine
from streamer.engine.update.estimate import estimate_board
from streamer.errors import ConfigError
from tests.support.helpers import (
    alerts_in,
    as_lines,
    feed,
    last_updates,
    messages_of,
    reversed_votes,
    run_process,
    settings_of,
    timed,
    updates_in,
    votes,
)
from tests.support.matches import board_after, simulate
from tests.support.rig import pair_counts

WINDOWS = ["window=", "window.events=500", "window.time=500s", "window.half_life=300", "window.half_life=300s"]


def reopened(engine, *flags):
    return Engine(settings_of(*flags), decode_boards(encode_boards(engine.boards.values()), settings_of(*flags)))


def with_names(log, names):
    return [{key: names.get(value, value) for key, value in record.items()} for record in log]


def games(count, seed=0):
    """With sides and ties, so that every column of the counts matters."""
    draw = random.Random(seed)
    for record in votes(count, items=8, seed=seed):
        pair, outcome = (record["winner"], record["loser"]), draw.choice(["a", "a", "b", "tie"])
        yield dict(zip("ba" if outcome == "b" else "ab", pair, strict=True), outcome=outcome)


def test_aliases_are_read_from_flags_files_and_dictionaries(tmp_path):
    expected = {"gpt-3.5": "b, c", "007": "b, c", "old": "b, c"}
    (file := tmp_path / "a.yaml").write_text("items:\n  aliases:\n    gpt-3.5: b, c\n    007: old\n    old: gpt-3.5\n")
    assert load_settings(file, {}, []).items.new_names == expected
    assert settings_of('items.aliases="gpt-3.5=b, c",007=old', "items.aliases.old=gpt-3.5").items.new_names == expected
    assert BucketRanker(settings={"items.aliases": expected})._learner.engine.settings.items.new_names == expected


@pytest.mark.parametrize(
    ("value", "error"),
    [
        ("a=b,b=c,c=b", "goes round in a circle from 'b'"),
        ("a=b,a=c", "gives 'a' two names: 'b' and 'c'"),
        ("a", "items.aliases must be old=new"),
        ("{a: [b]}", "items.aliases must be a flat mapping"),
    ],
)
def test_bad_aliases_are_named(value, error):
    with pytest.raises(ConfigError, match=error):
        settings_of(f"items.aliases={value}")


def test_events_under_an_old_name_count_as_under_the_new():
    log = list(games(600))
    mixed = with_names(log[:300], {"item-2": "old"}) + log[300:]
    assert messages_of(mixed, "items.aliases=old=item-2", cuts=[10, 310]) == messages_of(log)


def test_an_item_that_meets_its_own_alias_is_rejected_in_its_place():
    settings = settings_of("items.aliases=old=new", "limits.items_per_board=3", "input.fields.id=id")
    rankings = [["old", "x"], ["new", "x", "old"], ["x", "y"], ["x", "z"], ["x", "y"]]
    records = [{"ranking": ranking, "id": "".join(ranking)} for ranking in rankings]
    decoded = JsonDecoder(settings).decode(as_lines(records))
    result = Engine(settings).process(decoded.batch)
    faults = decoded.all_faults(result.refused)
    assert [(row, error.cause) for row, error in faults] == [(1, "self_match"), (3, "limit")]
    assert (result.accepted, decoded.indices[result.repeated_rows].tolist()) == (2, [4])
    assert "'new' is compared with itself, under items.aliases" in str(faults[0][1])


@pytest.mark.parametrize("detector", ["auto", "adwin"])
@pytest.mark.parametrize("window", WINDOWS)
def test_stored_history_is_merged(window, detector):
    log = timed(list(games(1200)))
    flags = window, f"drift.detector={detector}", "estimate.side_advantage=true", "items.inactive_after=200s"
    apart, whole = Engine(settings_of(*flags)), Engine(settings_of(*flags))
    feed(apart, with_names(log[:400], {"item-2": "old", "item-5": "older"}))
    feed(apart, with_names(log[400:700], {"item-3": "newest", "item-5": "older"}))
    feed(whole, log[:700])
    merged = reopened(apart, *flags, "items.aliases=old=item-2,older=item-5,newest=item-3")
    for rest in ([], log[700:]):
        assert not alerts_in(feed(merged, rest))
        feed(whole, rest)
        assert pair_counts(merged.boards["default"]) == pytest.approx(pair_counts(whole.boards["default"]))
        (found,), (expected,) = last_updates(merged), last_updates(whole)
        assert [each["score"] for each in found["items"]] == pytest.approx(
            [each["score"] for each in expected["items"]]
        )
        assert found["estimate"]["side_advantage"]["points"] == pytest.approx(
            expected["estimate"]["side_advantage"]["points"]
        )
    assert last_updates(reopened(merged, *flags)) == last_updates(merged)


def test_results_between_two_merged_names_go_even_while_they_wait_for_the_clock():
    engine = Engine(settings_of("window.time=1h"))
    log = timed([{"winner": "old", "loser": "new"}, {"winner": "x", "loser": "old"}] * 3)
    feed(engine, [*log, {"ranking": ["new", "x", "old"], "ts": "2999-01-01"}])
    merged = reopened(engine, "window.time=1h", "items.aliases=old=new")
    assert pair_counts(merged.boards["default"]) == {("x", "new"): 3, ("new", "x"): 1}


def test_the_library_learns_and_predicts_under_either_name():
    ranker = BucketRanker(settings={"items.aliases": {"old": "item-0"}})
    for record in with_names(votes(300), {"item-0": "old"}):
        ranker.learn_one(record)
    chances = [ranker.predict_proba_one({"a": name, "b": "item-5"})["a"] for name in ("old", "item-0")]
    assert chances[0] == chances[1] > 0.8
    with pytest.raises(ValueError, match="compared with itself"):
        ranker.learn_one({"winner": "old", "loser": "item-0"})


@pytest.mark.parametrize(
    "flags", [(), ("counts.min_pair_count=30",), ("buckets.method=optimal", "estimate.side_advantage=true")], ids=str
)
@pytest.mark.parametrize(("items", "effects"), [(12, 0), (12, 1), (1100, 0)])
def test_hidden_items_are_off_the_list_and_still_inform_the_others(items, effects, flags):
    draw = np.random.default_rng(0)
    own = effects * draw.normal(size=(items, items))
    log = simulate(draw, draw.normal(size=items), 12_000, effects=own - own.T, advantage=0.3)
    whole = board_after(log, *flags).update("end")
    hidden = whole.median.order[:2] + whole.median.order[5:6]
    board = board_after(log, *flags, f"items.hidden={','.join(hidden)},unknown", "advice.pairs=30")
    update = board.update("end")
    assert not any(name in repr(update).replace(".", "x") for name in map(repr, hidden))
    scores = {each.item: each.score for each in whole.items if each.item not in hidden}
    assert {each.item: each.score for each in update.items} == scores
    assert [each.rank for each in update.items] == list(range(1, items - 2))
    assert max(each.rank_interval[1] for each in update.items) == items - 3
    assert update.coverage.comparisons == whole.coverage.comparisons

    view = board.view()
    found = estimate_board(view)
    order = found.indices(update.median.order)
    ranked = found.model.matrix()[np.ix_(order, order)]
    buckets = np.repeat(np.arange(len(update.buckets.order)), list(map(len, update.buckets.order)))
    assert update.median.risk == pytest.approx(np.tril(ranked, -1).sum())
    assert update.buckets.distortion == pytest.approx(ranked[buckets[:, None] > buckets].sum())
    low, high = update.buckets.distortion_interval
    assert low <= update.buckets.distortion <= high


def test_a_hidden_baseline_links_items_that_never_met():
    log = [
        {"a": item, "b": "baseline", "outcome": "a" if turn < wins else "b"}
        for item, wins in (("x", 20), ("y", 180), ("z", 100))
        for turn in np.random.default_rng(0).permutation(200).tolist()
    ]
    update = messages_of(log, "items.hidden=baseline")[-1]
    assert (update["tiers"]["order"], update["coverage"]["separate_groups"]) == ([["y"], ["z"], ["x"]], [])
    assert update["coverage"]["pairs_seen"] == 0
    assert np.isfinite(update["buckets"]["distortion_interval"]).all()


@pytest.mark.parametrize("left", [0, 1, 2])
@pytest.mark.parametrize(
    "log", [votes(200, items=4), [{"ranking": [f"item-{each}" for each in range(4)]}] * 20], ids=len
)
def test_all_or_nearly_all_items_may_be_hidden(log, left):
    hidden = ",".join(f"item-{each}" for each in range(left, 4))
    update = messages_of(log, f"items.hidden={hidden}", "advice.pairs=3")[-1]
    assert (update["median"]["order"], len(update["next_pairs"])) == (["item-0", "item-1"][:left], left // 2)


def fall_of_the_best():
    later = votes(3000, noise=1, seed=1)
    return votes(3000, noise=1) + [reversed_votes([each])[0] if each["winner"] == "item-0" else each for each in later]


def test_a_hidden_items_move_raises_no_alert_and_places_are_among_the_listed():
    (alert,) = alerts_in(messages_of(fall_of_the_best(), "items.hidden=item-3,item-4"))
    (mover,) = alert["items"]
    assert (mover["item"], mover["old_position"], mover["new_position_interval"][1]) == ("item-0", 1, 4)
    messages = messages_of(fall_of_the_best(), "items.hidden=item-0")
    assert not alerts_in(messages)
    assert "item-0" not in json.dumps(messages)
    assert "alert" not in {update["trigger"] for update in updates_in(messages)}


@pytest.mark.parametrize("window", WINDOWS)
def test_an_item_is_listed_for_as_long_after_its_last_event_as_is_set(window):
    draw, log = random.Random(0), []
    for index in range(900):
        first, second = draw.sample(range(index // 30, index // 30 + 12), 2)
        log.append(
            {"winner": f"i{first % 30}", "loser": f"i{second % 30}", "ts": 1_700_000_000 + index - draw.randrange(5)}
        )
    flags = window, "items.inactive_after=25s", "recompute.every_events=50"
    updates = updates_in(messages_of(log, *flags))
    for update in updates:
        seen = log[: update["events"]]
        recent = [each for each in seen if each["ts"] >= max(each["ts"] for each in seen) - 25]
        assert set(update["median"]["order"]) == {each[role] for each in recent for role in ("winner", "loser")}
    assert any(move["to"] is None for update in updates for move in update["changes"]["items"])
    engine = Engine(settings_of(*flags))
    before = feed(engine, log[:333])
    assert updates_in(before + feed(reopened(engine, *flags), log[333:])) == updates[:-1]


def test_one_wrong_time_retires_nobody_and_keeps_nobody_for_ever():
    wrong = {"winner": "item-0", "loser": "item-5", "ts": "2999-01-01"}
    log = [*timed(votes(100)), wrong]
    assert len(messages_of(log, "items.inactive_after=1m")[-1]["items"]) == 6
    log += timed([{"winner": "item-0", "loser": "item-5"}, *votes(200, items=3)], start=1_700_000_100)
    assert len(messages_of(log, "items.inactive_after=1m")[-1]["items"]) == 3


def test_items_of_a_board_from_before_the_setting_start_as_active():
    engine = Engine(settings_of())
    feed(engine, timed(votes(100) + votes(200, items=3)))
    engine = reopened(engine, "items.inactive_after=1m")
    for count, start, listed in ((30, 1_700_000_300, 6), (60, 1_700_000_330, 3)):
        feed(engine, timed(votes(count, items=3), start=start))
        assert len(last_updates(engine)[0]["items"]) == listed


def test_every_command_follows_the_settings_and_the_warning_offers_them(tmp_path):
    log = timed(with_names(votes(400), {"item-1": "Item 1"}) + with_names(votes(400, seed=1), {"item-1": "item 1"}))
    (file := tmp_path / "log.jsonl").write_text("".join(json.dumps(record) + "\n" for record in log))
    assert "add --set 'items.aliases.item 1'='Item 1'" in run_process("replay", file).err
    flags = "--set", "items.aliases.item 1=Item 1", "--set", "items.hidden=item-4"
    replayed = run_process("replay", file, "--json", "--report", tmp_path / "page.html", *flags)
    analysed = run_process("analyze", file, "--json", *flags)
    assert "differ only" not in replayed.err
    assert replayed.messages[-2]["median"] == analysed.messages[0]["update"]["median"]
    assert replayed.messages[-2]["median"]["order"] == ["item-0", "Item 1", "item-2", "item-3", "item-5"]
    assert "item-4" not in (tmp_path / "page.html").read_text() + analysed.out
