"""`streamer backtest` as its user sees it."""

import json
import math
import os
import random
import shlex
import subprocess

import numpy as np
import pytest

from streamer.config.values import duration
from streamer.engine.backtest import search
from streamer.engine.backtest.choice import Choice
from streamer.engine.backtest.scoring import Score
from tests.support.games import games
from tests.support.helpers import COMMAND, clean_environment, complaints_in, set_flags, votes

STEADY = games(1500, timed=True)
MOVING = games(1500, home=0.8, spread=1.5, redrawn_every=300, timed=True)
QUICK = ("--period", "30")


@pytest.fixture
def backtest(cli, log_file):
    def run(records, *arguments, name="log.jsonl"):
        result = cli("backtest", log_file(records, name), "--json", *arguments)
        assert result.status == 0, result.err
        return result.messages

    return run


def trial(lines, mark):
    (found,) = [line for line in lines if line.get(mark)]
    return found


def steady_trial(lines):
    (found,) = [line for line in lines if line["type"] == "trial" and line["settings"] == {"estimate.model": "steady"}]
    return found


def tried(lines, key):
    return {line["settings"][key] for line in lines if line["type"] == "trial" and key in line["settings"]}


def give_gains(monkeypatch, gains):
    """In every period, settings with these values have these gains on the defaults. Others have none."""

    def score_of(plan, settings):
        gain = gains.get(tuple(Choice.of(settings).settings().values()), 0)
        score = Score()
        for period in plan.periods:
            score.add(period.comparisons, np.full(len(period.comparisons.first), math.exp(gain - 0.5)))
        return score

    monkeypatch.setattr(search, "score_settings", lambda plan, variants, _: [score_of(plan, each) for each in variants])


@pytest.mark.parametrize("seed", range(2))
def test_steady_sideless_games_get_no_settings(backtest, seed):
    lines = backtest(games(1500, seed=seed, ties=0.1, timed=seed % 2))
    assert lines[-1] == {"type": "recommendation", "settings": {}}
    assert trial(lines, "recommended") == trial(lines, "current")


def test_the_defaults_follow_drift_and_a_home_advantage_by_themselves(backtest):
    lines = backtest(MOVING, *QUICK)
    kinds = list(dict.fromkeys(line["type"] for line in lines))
    assert kinds == ["summary", "backtest", "trial", "reliability", "recommendation"]
    assert lines[-1]["settings"] == {}

    coin, elo, home_elo, defaults, *others = lines[2:-2]
    assert (coin["model"], coin["log_loss"], coin["accuracy"]) == ("coin", pytest.approx(math.log(2)), 0.5)
    assert (list(elo["settings"]), list(home_elo["settings"])) == (["k"], ["k", "home"])
    assert (defaults["settings"], defaults["current"], defaults["recommended"]) == ({}, True, True)
    assert defaults["log_loss"] < elo["log_loss"]
    assert (defaults["moving_share"], {line["moving_share"] for line in others}) == (1, {0})
    gaps = [band["share"] * abs(band["predicted"] - band["observed"]) for band in lines[-2]["bands"]]
    assert sum(gaps) == pytest.approx(defaults["calibration_error"])

    best = min(others, key=lambda line: line["log_loss"])
    assert best["gain"] == pytest.approx(defaults["log_loss"] - best["log_loss"])
    assert list(best["settings"]) == ["window.half_life", "estimate.side_advantage"]
    assert duration("12h").ms <= duration(best["settings"]["window.half_life"]).ms <= duration("4d").ms


def test_without_times_the_half_life_is_in_events(backtest):
    lines = backtest(games(1500, spread=1.5, redrawn_every=300), *QUICK)
    windowed = [line for line in lines if line["type"] == "trial" and "window.half_life" in line["settings"]]
    assert min(windowed, key=lambda line: line["log_loss"])["settings"]["window.half_life"] in (20, 50, 100)


@pytest.mark.parametrize(
    ("gains", "recommended"),
    [
        ({("14d",): 0.0009}, {}),
        ({("14d",): 0.01}, {"window.half_life": "14d"}),
        ({("14d",): -0.001, ("steady",): -0.01, ("steady", True): -0.005}, {}),
        ({("steady", 3): 0.01, (3,): 0.0095}, {"estimate.prior": 3}),
        ({("steady", 3): 0.01, (3,): 0.005}, {"estimate.model": "steady", "estimate.prior": 3}),
        ({("steady", 3): 0.0015, (3,): 0.0008}, {"estimate.model": "steady", "estimate.prior": 3}),
    ],
)
def test_only_what_beats_the_defaults_is_recommended(backtest, monkeypatch, gains, recommended):
    give_gains(monkeypatch, gains)
    assert backtest(STEADY, *QUICK)[-1]["settings"] == recommended


def test_a_users_own_value_stays_unless_another_is_surely_better(backtest, monkeypatch):
    for gain, half_life in ((0.0095, "40h"), (0.005, "14d")):
        give_gains(monkeypatch, {("14d",): 0.01, ("40h",): gain})
        lines = backtest(STEADY, *QUICK, *set_flags("window.half_life=40h"))
        assert lines[-1]["settings"] == {"window.half_life": half_life}


def test_the_text_says_what_its_flags_change_and_ends_with_them(cli, log_file, monkeypatch):
    give_gains(monkeypatch, {("steady", 3): 0.01})
    out = cli("backtest", log_file(STEADY), *QUICK, *set_flags("window.events=500")).out
    flags = "window.events=null", "estimate.model=steady", "estimate.prior=3"
    assert shlex.split(out.splitlines()[-1]) == set_flags(*flags)
    text = " ".join(out.split())
    assert all(part in text for part in ("500 events (current)", "steady, prior 3 (recommended)", "the defaults 0."))
    assert all(part in text for part in ("no list of today", "drawn to the middle", "This undoes window.events."))
    assert "prior 0.1" not in text


def test_close_strengths_get_a_high_prior_and_wide_ones_need_none(backtest):
    logs = (games(1500, teams=100, spread=spread) for spread in (5, 0.1))
    wide, close = (backtest(log, *QUICK)[-1]["settings"] for log in logs)
    assert wide == {}, "the learned prior finds a wide spread by itself"
    assert close["estimate.prior"] > 1.5
    assert list(close) == ["estimate.prior"], "a half-life must not stand in for a prior"


@pytest.mark.parametrize(
    ("records", "own", "undone"),
    [
        (games(1500, teams=100, spread=0.1), [], {}),
        (
            MOVING,
            ["estimate.model=steady", "window.events=1000", "counts.min_pair_count=0"],
            {"estimate.model": "auto", "window.events": None, "counts.min_pair_count": None},
        ),
        (
            STEADY,
            ["window.half_life=12h", "estimate.side_advantage=on", "drift.restart_counts=on"],
            {"window.half_life": None, "estimate.side_advantage": False, "drift.restart_counts": False},
        ),
    ],
    ids=["defaults", "another window", "needless settings"],
)
def test_the_recommendation_can_be_given_back_and_then_stays(backtest, records, own, undone):
    first = backtest(records, *QUICK, *set_flags(*own))
    settings = first[-1]["settings"]
    kept = trial(first, "recommended")["settings"]
    assert settings == undone | kept != {}
    flags = [f"{key}={value if isinstance(value, str) else json.dumps(value)}" for key, value in settings.items()]
    second = backtest(records, *QUICK, *set_flags(*own, *flags))
    assert trial(second, "current")["log_loss"] == trial(first, "recommended")["log_loss"]
    assert second[-1]["settings"] == kept


def test_the_text_says_when_settings_add_nothing(cli, log_file):
    moving, steady = (" ".join(cli("backtest", log_file(log), *QUICK).out.split()) for log in (MOVING, STEADY))
    assert moving.startswith("Predicting 750 of 1,500 events, from 2024-02-01T06:00:00Z, in 25 periods of 30 events.")
    assert all(part in moving for part in ("a coin", "Elo, K", "the defaults (current, recommended)", "90% to 100%"))
    assert "They saw that strengths move" in moving
    assert "They saw no sign that strengths move" in steady
    for text in (moving, steady):
        assert "Settings add nothing" in text
        assert text.endswith("Keep the current settings.")


def test_the_text_says_that_only_predictions_allow_for_a_side_by_default(cli, log_file):
    text = " ".join(cli("backtest", log_file(games(1000, home=1.5)), *QUICK).out.split())
    assert "with an advantage for side a. The list allows for it only with estimate.side_advantage." in text


@pytest.mark.parametrize("winner_first", [False, True])
def test_no_side_is_tried_where_there_is_none(backtest, winner_first):
    records = votes(200)
    if winner_first:
        records = [{"a": vote["winner"], "b": vote["loser"], "outcome": "a"} for vote in records]
    lines = backtest(records)
    assert tried(lines, "estimate.side_advantage") == tried(lines, "home") == set()


def test_a_log_out_of_order_is_sorted_and_repeats_count_once(backtest):
    records = [game | {"id": number} for number, game in enumerate(MOVING[:400])]
    muddled = random.Random(0).sample(records + records[:50], 450)
    clean, lines = (backtest(each, *QUICK, *set_flags("input.fields.id=id")) for each in (records, muddled))
    assert lines[0] == {"type": "summary", "accepted": 400, "rejected": 0, "repeats": 50, "rejected_by_cause": {}}
    assert (lines[1]["out_of_order"] > 100, lines[2:]) == (True, clean[2:])


def test_one_wrong_date_does_not_stretch_the_half_lives(backtest):
    assert "60d" not in (
        half_lives := tried(backtest([STEADY[0] | {"ts": 0}, *STEADY[1:500]], *QUICK), "window.half_life")
    )
    assert {"14d", "8h"} <= half_lives


@pytest.mark.parametrize("weight", [1e-100, 1e100])
def test_extreme_weights_give_finite_figures(backtest, weight):
    lines = backtest(games(200, weight=weight), *set_flags("estimate.weights=importance"))
    assert trial(lines, "current")["log_loss"] == pytest.approx(trial(backtest(games(200)), "current")["log_loss"])


def test_a_log_of_ties_has_no_accuracy(cli, log_file, backtest):
    assert trial(backtest(games(100, ties=1)), "recommended")["accuracy"] is None
    assert "Nothing predicts better than a coin" in cli("backtest", log_file(games(100, ties=1))).out


def test_an_order_that_is_not_time_is_shuffled(backtest):
    grouped = sorted(votes(600), key=str)
    assert tried(lines := backtest(grouped, "--shuffle"), "window.half_life") == set()
    as_sorted = backtest(grouped)
    assert steady_trial(lines)["log_loss"] < steady_trial(as_sorted)["log_loss"]
    assert trial(lines, "current")["moving_share"] == 0 < trial(as_sorted, "current")["moving_share"]
    ballots = "# NUMBER ALTERNATIVES: 3\n60: 1,2,3\n30: 2,1,3\n10: 3,2,1\n"
    lines = backtest(ballots, name="vote.soc")
    assert (lines[1]["shuffled"], lines[1]["comparisons"], lines[-1]["settings"]) == (True, 150, {})


def test_boards_can_be_chosen_and_bad_events_kept(cli, backtest, log_file, tmp_path):
    records = [*games(100, board="x"), {"winner": "alone"}, *games(200, board="y")]
    assert backtest(records)[1]["boards"] == 2
    lines = backtest(records, "--board", "y", "--rejected", tmp_path / "bad.jsonl")
    assert (lines[0]["rejected"], lines[1:]) == (1, backtest(records[101:])[1:])
    assert json.loads((tmp_path / "bad.jsonl").read_text())["place"].endswith(":101")
    result = cli("backtest", log_file(records), "--board", "[red]\x1b[0m")
    assert (result.status, result.out) == (1, "")
    assert r"no board '[red]\x1b[0m'; it has ['x', 'y']" in result.err


def test_the_period_and_the_start_can_be_given(backtest):
    outline = backtest(STEADY, "--period", "1w", "--from", "2024-02-01")[1]
    found = [outline[key] for key in ("period", "periods", "predicted_events", "from_ts")]
    assert found == ["7d", 5, 1500 - 31 * 24, "2024-02-01T00:00:00Z"]
    assert backtest(STEADY, "--period", "50", "--from", "80%")[1]["periods"] == 6


@pytest.mark.parametrize(
    ("records", "flags", "status", "message"),
    [
        (games(10), [], 1, "too little to predict: 5 comparisons in 5 periods"),
        (games(1), [], 1, "too little to predict"),
        ([{"ranking": ["alone"]}] * 100, [], 1, "too little to predict: 0 comparisons"),
        ([{}], [], 1, "no usable event"),
        (STEADY, ["--from", "2030-01-01"], 1, "too little to predict"),
        (games(100), ["--period", "30d"], 1, "100 have no time"),
        (STEADY, ["--period", "soon"], 2, "--period must be"),
        (STEADY, ["--from", "2010"], 2, "--from must be"),
        (STEADY, ["--from", "100%"], 2, "--from must be"),
    ],
)
def test_what_cannot_be_backtested_says_why(cli, log_file, records, flags, status, message):
    result = cli("backtest", log_file(records), "--json", *flags)
    assert (result.status, result.out) == (status, "")
    assert message in result.err


def test_a_closed_pipe_ends_it_quietly(log_file):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, "backtest", log_file(STEADY)]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, env=clean_environment(), timeout=120)
    os.close(writing)
    assert (done.returncode, complaints_in(done.stderr)) == (0, "")


def test_a_few_complete_rankings_are_predicted_as_well_as_by_elo(cli, data):
    lines = cli("backtest", data / "preflib" / "00046-00000003.soc", "--json").messages
    elo = min(line["log_loss"] for line in lines if line.get("model") == "elo")
    assert trial(lines, "recommended")["log_loss"] < elo + 0.005
