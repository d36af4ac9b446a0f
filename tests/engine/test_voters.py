"""Voters: their hashes, damping, intervals, alerts and reports."""

import json
import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from streamer import BucketRanker
from streamer.decode.parser import EventParser, for_native_records, native_form
from streamer.decode.records import JsonDecoder
from streamer.decode.voter_ids import VoterIds, siphash
from streamer.engine.checkpoint import decode_engine, encode_engine
from streamer.engine.engine import Engine
from streamer.engine.events import Batch, hashed, voter_name
from streamer.engine.state.saved import Saved
from streamer.engine.voters import damping, records
from streamer.engine.voters.voters import Voters
from streamer.errors import ConfigError
from streamer.kafka.state.manifest import settings_text
from tests.decode.fuzz import both_ways
from tests.support import crowds
from tests.support.crowds import VOTERS, board_of, update_after
from tests.support.helpers import as_lines, feed, messages_of, reversed_votes, set_flags, settings_of, timed, votes
from tests.support.matches import QUIET
from tests.support.rig import pair_counts


def by(voters, log):
    return [record | {"voter": voter} for record, voter in zip(log, voters, strict=False)]


def name_of(voter):
    return voter_name(VoterIds(settings_of().voters).hash_of(voter))


def test_the_hash_is_siphash_as_its_paper_gives_it():
    key, data = np.frombuffer(bytearray(range(16)), "<u8"), np.arange(15, dtype=np.uint8)
    assert [voter_name(siphash(key, data, 0, end)) for end in (15, 0)] == ["a129ca6149be45e5", "726fdb47dd0e0e31"]


def test_columns_single_records_and_the_native_form_give_the_same_voters():
    ids = [
        "ann",
        "7",
        7,
        -7,
        10**30,
        "a b",
        " a",
        "Zoë",
        'q"\\',
        "x" * 8,
        "y" * 41,
        "",
        None,
        "out",
        1.5,
        [],
        True,
        " ",
    ]
    settings = settings_of(VOTERS, "voters.exclude=out")
    by_columns, one_by_one = both_ways(JsonDecoder(settings), as_lines(by(ids, votes(99))))
    assert list(by_columns.batch) == list(one_by_one.batch)
    assert ([row for row, _ in by_columns.faults], list(by_columns.skipped)) == ([14, 15, 16, 17], [13])
    voters = by_columns.batch.events.voters.tolist()
    assert (voters[1] == voters[2], len(set(voters)), voters[-2:]) == (True, 11, [0, 0])
    native = EventParser(for_native_records(settings))
    assert [native.events(native_form(event))[0].voter for event in by_columns.batch] == voters


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("kind", [int, "user-{}".format])
def test_a_long_table_gives_the_same_voters_as_json(suffix, kind, cli, tmp_path):
    log = by((kind(index % 50) for index in range(15_000)), votes(15_000))
    getattr(pd.DataFrame(log), f"to_{suffix}")(path := tmp_path / f"log.{suffix}", index=False)
    assert (
        cli("replay", path, "--json", "--final", "--set", VOTERS).messages[0]["voters"]
        == messages_of(log, VOTERS)[-1]["voters"]
    )


@pytest.mark.parametrize("amount", [0, 0.1, 1])
def test_in_a_crowd_a_vote_weighs_what_the_formula_gives(amount):
    draw = random.Random(0)
    # The first hundred make it a crowd.
    log = by((draw.choice([index] * 3 + ["often"]) if index >= 100 else index for index in range(999)), votes(999))
    counts, expected = Counter(), Counter()

    def f(k):
        return 1 + (k - 1) / (1 + amount * (k - 1)) if k else 0

    for record in log:
        keys = [(record["voter"], record[role]) for role in ("winner", "loser")]
        counts.update(keys)
        k = max(counts[key] for key in keys)
        expected[record["winner"], record["loser"]] += f(k) - f(k - 1)
    engine = Engine(settings_of(VOTERS, f"voters.damping={amount}"))
    feed(engine, log)
    assert pair_counts(engine.boards["default"]) == pytest.approx(dict(expected))


@pytest.mark.parametrize("seed", range(3))
def test_one_voter_cannot_buy_a_place(seed):
    log = crowds.panel(np.random.default_rng(0), np.linspace(1, -1, 20), 15_000, 10_000, taste=0)
    assert crowds.places_bought(log, 15, seed) >= 3
    assert crowds.places_bought(log, 15, seed, VOTERS) <= 1


@pytest.mark.parametrize("loads", [[1], [1, 1], [20, 1], [1] * 5, [1, 2, 4, 8, 16], [1] * 20, range(10, 30)], ids=str)
@pytest.mark.parametrize(
    ("size", "length", "window"),
    [(3, 2, ""), (12, 2, ""), (60, 2, ""), (9, 4, ""), (6, 6, ""), (8, 2, ".events=900"), (8, 2, ".half_life=900")],
)
def test_honest_judges_keep_their_weight_in_any_order(size, length, window, loads):
    draw = np.random.default_rng(size)
    judges = draw.choice(len(loads), 3000, p=np.divide(loads, sum(loads)))
    log = crowds.crowd(draw, np.linspace(1, -1, size), len(judges), length, judges.tolist())
    orders = range(len(log)), judges.argsort(kind="stable"), (-judges).argsort(kind="stable")
    updates = [update_after([log[row] for row in rows], f"window{window or '='}") for rows in orders]
    assert min(each.voters.weight_kept for each in updates) > (0.98 if len(loads) == 1 else 0.9)
    if not window:
        scores = {each.item: each for each in updates[0].items}
        for each in updates[1].items + updates[2].items:
            low, high = scores[each.item].score_interval
            assert abs(each.score - scores[each.item].score) < (high - low) / 10


def test_a_lone_judge_who_never_wavers_is_not_damped():
    log = crowds.crowd(np.random.default_rng(0), np.arange(8) * 100.0, 2000, 2, ["judge"] * 2000)
    assert update_after(log).voters.weight_kept > 0.98


@pytest.mark.parametrize("size", [3, 12])
@pytest.mark.parametrize("judges", [1, 5, 1000])
@pytest.mark.parametrize("trick", ["beats all", "loses to all", "beats one", "heads rankings"])
def test_a_stuffer_is_worth_eleven_votes_wherever_they_come(trick, judges, size):
    draw = np.random.default_rng(judges)
    log = crowds.crowd(draw, np.linspace(1, -1, size), 600, 2, draw.integers(judges, size=600).tolist())
    stuffer, last = hashed("stuffer"), str(size - 1)
    stuffed = []
    for _ in range(300):
        rivals = list(map(str, draw.permutation(size - 1)))
        tricks = {"beats all": [last, rivals[0]], "loses to all": [rivals[0], last], "beats one": [last, "0"]}
        items = tricks.get(trick, [last, *rivals])
        stuffed.append(log[0]._replace(items=items, levels=range(len(items)), voter=stuffer))
    spread = [(log + stuffed)[row] for row in draw.permutation(900)]
    for events in (stuffed + log, log[:300] + stuffed + log[300:], log + stuffed, spread):
        (record,) = (each for each in update_after(events).voters.busiest if each.voter == voter_name(stuffer))
        assert record.votes * record.weight_kept < 11


@pytest.mark.parametrize("is_named", [True, False])
def test_in_a_crowd_a_voter_who_votes_on_every_pair_is_worth_eleven_votes_an_item(is_named):
    draw, strengths = np.random.default_rng(0), np.linspace(1, -1, 10)
    log = crowds.crowd(draw, strengths, 500, 2, range(500))
    if not is_named:
        log = [each._replace(voter=0) for each in log]
    record = update_after(log + crowds.crowd(draw, -strengths, 3000, 2, ["odd"] * 3000)).voters.busiest[0]
    assert record.votes * record.weight_kept < 11 * 10 / 2


def test_one_stray_vote_hardly_widens_a_lone_judges_intervals():
    log = crowds.crowd(np.random.default_rng(0), np.linspace(2, -2, 4), 2000, 2, ["judge"] * 2000)
    upset = log[0]._replace(items=["3", "0"], voter=log[0].voter + 1)
    assert update_after(log).voters.design_effect == 1
    assert update_after([*log, upset]).voters.design_effect < 1.5


def test_state_of_format_2_goes_on_damping_as_it_did():
    draw, strengths = np.random.default_rng(0), np.linspace(1, -1, 6)
    odd = crowds.crowd(draw, -strengths, 600, 2, ["odd"] * 600)
    engine = Engine(settings := settings_of(*QUIET, VOTERS))
    crowd = crowds.crowd(draw, strengths, 300, 2, range(300))
    engine.process(Batch.of(crowd + odd[:300]))
    board = engine.boards["default"]
    saved = board.voters.save(6)
    del saved["history"], saved["undos"], saved["damping"]["groups"], saved["damping"]["by_voter"]
    saved["damping"]["by_item"]["sums"] = saved["damping"]["by_item"]["sums"][:2]
    board.voters = Voters(settings)
    board.voters.load(Saved(saved, 2), 6)
    engine.process(Batch.of(odd[300:]))
    assert board.update("end").voters == update_after(crowd + odd).voters


def test_one_heavy_vote_is_damped_like_many():
    log = [*by(range(300), votes(300)), {"winner": "x", "loser": "y", "voter": "rich", "weight": 1e9}]
    engine = Engine(settings_of(VOTERS))
    feed(engine, log)
    assert pair_counts(engine.boards["default"])["x", "y"] == pytest.approx(11)


def test_a_panel_keeps_most_of_its_weight_and_a_voter_starts_afresh_once_the_window_has_passed():
    panel = crowds.panel(np.random.default_rng(0), np.linspace(1, -1, 10), 20_000, 5)
    assert board_of(panel, VOTERS).update("end").voters.weight_kept > 0.5
    again = {"winner": "x", "loser": "y", "voter": "back"}
    log = timed([*by(range(50), votes(50)), *[again] * 100, *by(range(3000), votes(3000)), again])
    for window in ("window.events=300", "window.time=300s", "window.half_life=200s"):
        feed(engine := Engine(settings_of(VOTERS, window)), log)
        assert pair_counts(engine.boards["default"])["x", "y"] == pytest.approx(1, abs=0.01)


def test_intervals_allow_for_voters_tastes_and_for_nothing_where_there_are_none():
    def covered(taste, *flags):
        held, effects = [], []
        for seed in range(25):
            update = board_of(crowds.panel(np.random.default_rng(seed), np.zeros(10), 2400, 40, taste), *flags).update(
                "end"
            )
            held += [each.score_interval[0] <= 1000 <= each.score_interval[1] for each in update.items]
            effects.append((update.voters.design_effect if flags else 1, len(update.tiers.order)))
        return np.mean(held), *np.mean(effects, axis=0)

    plain, known = covered(1.5), covered(1.5, VOTERS, "voters.damping=0")
    assert (plain[0] < 0.8, plain[2] > 1.5) == (True, True)
    assert (0.92 <= known[0] <= 0.99, known[2] < 1.1) == (True, True)
    assert covered(0, VOTERS, "voters.damping=0")[1] < 1.1


@pytest.mark.parametrize("length", [2, 6])
def test_one_voters_burst_raises_no_alert_and_a_real_change_does(length):
    for seed in range(3):
        assert crowds.alert_delay(seed, length, "burst") is not None
        assert crowds.alert_delay(seed, length, "burst", VOTERS) is None
        assert crowds.alert_delay(seed, length, "burst", VOTERS, "voters.damping=0") is None
        assert crowds.alert_delay(seed, length, "fall", VOTERS) > 0


def mixed_crowd():
    log = by(range(10**6), votes(2000)) + by(["busy"] * 300, votes(300, seed=1))
    log += by(["contrary@example.org"] * 100, reversed_votes(votes(100, seed=2)))
    random.Random(0).shuffle(log)
    return timed(log)


def test_the_busiest_and_the_unusual_are_shown_by_hash_alone_and_can_be_excluded(cli, log_file, tmp_path):
    path, outputs = log_file(mixed_crowd()), ("--report", tmp_path / "page.html", "--save", tmp_path / "state")
    result = cli("replay", path, "--json", "--set", VOTERS, *outputs)
    report, odd = result.messages[-2]["voters"], name_of("contrary@example.org")
    assert [(each["voter"], each["votes"]) for each in report["busiest"][:2]] == [(name_of("busy"), 300), (odd, 100)]
    assert (report["busiest"][0]["share"], report["count"]) == (0.125, 2002)
    assert [each["voter"] for each in report["unusual"]] == [odd]
    assert report["unusual"][0]["agreement"] < 0.35 < 0.65 < report["unusual"][0]["expected_agreement"]
    page, text = (tmp_path / "page.html").read_text(), " ".join(cli("replay", path, "--set", VOTERS).out.split())
    assert all(f"Voter {odd} is far from the rest" in each for each in (page, text))
    assert "contrary" not in result.out + page + text
    assert cli("voter", "contrary@example.org").out == f"{odd} contrary@example.org\n"

    without = cli("replay", path, "--json", *set_flags(VOTERS, f"voters.exclude=busy,{odd}"))
    assert (without.messages[-1]["accepted"], without.messages[-1]["rejected"]) == (2000, 0)
    assert "skipped 400 records" in without.err


def test_the_key_changes_every_hash_and_neither_it_nor_an_id_is_stored():
    settings = {"input.fields.voter": "voter", "voters.key": "very secret", "voters.exclude": ["banned"]}
    ranker = BucketRanker(settings=settings)
    ranker.learn_many(mixed_crowd())
    assert ranker.report()["voters"]["busiest"][0]["voter"] != name_of("busy")
    assert not any(word in settings_text(ranker._learner.engine.settings) for word in ("secret", "banned"))
    with pytest.raises(ConfigError, match="use STREAMER_VOTERS__KEY or a settings file"):
        settings_of("voters.key=x")
    with pytest.raises(ConfigError, match=r"voters\.exclude needs input\.fields\.voter"):
        settings_of("voters.exclude=x")


@pytest.mark.parametrize(
    "flag", ["window=", "window.events=200", "window.time=300s", "window.half_life=100s", "drift.detector=adwin"]
)
def test_batches_restarts_and_evictions_change_nothing(flag):
    draw, log = random.Random(0), []
    for index in range(1500):
        items = draw.sample([f"i{each + index // 10}" for each in range(9)], draw.choice([1, 2, 2, 5]))
        log.append(
            {"ranking": items, "voter": draw.choice([None, 1, 2, draw.randrange(999)]), "weight": draw.choice([1, 2])}
        )
    log, settings = timed(log), settings_of(VOTERS, flag, "recompute.every_events=170")
    whole, restarted, again = Engine(settings), Engine(settings), []
    for start in range(0, len(log), 97):
        again += feed(restarted, log[start : start + 1]) + feed(restarted, log[start + 1 : start + 97])
        restarted = decode_engine(encode_engine(restarted), settings)
    assert json.dumps(feed(whole, log)) == json.dumps(again)
    assert encode_engine(whole) == encode_engine(restarted)


def test_memory_is_bounded_and_a_full_table_neither_damps_the_honest_nor_loses_the_busy(monkeypatch):
    monkeypatch.setattr(damping, "MOST_VOTER_ITEMS", 1024)
    monkeypatch.setattr(records, "MOST_VOTERS", 256)
    log = [("a", "b", 1, "busy") if index % 50 == 1 else ("c", "d", index % 2, index) for index in range(50_000)]
    board = board_of(log, VOTERS)
    saved, counts = board.voters.save(4), pair_counts(board)
    assert (len(saved["damping"]["by_item"]["keys"]), len(saved["records"]["voters"]["keys"])) == (1024, 256)
    assert (counts["c", "d"] + counts["d", "c"], counts["a", "b"]) == (49_000, pytest.approx(11, abs=0.2))
    assert board.update("end").voters.busiest[0].votes == 1000


@pytest.mark.parametrize("trick", ["a heavy first vote", "times that go back and forth"])
def test_damping_holds_after(trick):
    first = [{"winner": "x", "loser": "y", "voter": "first", "weight": 1e5, "ts": 1_700_000_000}] * (trick[0] == "a")
    stuffed = [
        {"winner": "item-5", "loser": "item-0", "voter": "s", "ts": 1_700_002_000 - at % 2 * 20 * 86_400}
        for at in range(600)
    ]
    log = first + timed(by(range(2000), votes(2000))) + stuffed
    (stuffer,) = (
        each
        for each in messages_of(log, VOTERS, "window.time=30d")[-1]["voters"]["busiest"]
        if each["voter"] == name_of("s")
    )
    assert (stuffer["votes"], stuffer["weight_kept"] < 0.025) == (pytest.approx(600), True)


def test_results_that_are_added_up_are_not_damped_one_against_the_other():
    log = [{"a": "x", "b": "y", "won": won, "lost": lost, "voter": "v"} for won, lost in ((1, 0), (20, 20))]
    flags = VOTERS, *(f"input.fields.{each}" for each in ("a=a", "b=b", "wins_a=won", "wins_b=lost"))
    for decoded in both_ways(JsonDecoder(settings_of(*flags)), as_lines(log)):
        assert [(row, "voters.damping=0" in str(error)) for row, error in decoded.faults] == [(1, True)]
    assert messages_of(log, *flags, "voters.damping=0")[-1]["coverage"]["comparisons"] == 41
    with pytest.raises(ConfigError, match="would hold raw ids"):
        settings_of(VOTERS, "boards.split_by=voter")


@pytest.mark.parametrize("field", ["voter", "id"])
def test_neither_one_voter_nor_one_id_can_buy_a_stepped_prediction(field):
    ranker, pair = BucketRanker(settings={f"input.fields.{field}": "key"}), {"a": "item-3", "b": "item-2"}
    ranker.learn_many(record | {"key": at} for at, record in enumerate(votes(3000)))
    before = ranker.predict_proba_one(pair)["a"]
    for _ in range(300):
        ranker.learn_one({"winner": "item-3", "loser": "item-2", "key": "same"})
    assert ranker.predict_proba_one(pair)["a"] == pytest.approx(before, abs=0.03)
