"""When a board has a current list, when it leads, and what is on it."""

from itertools import combinations

import numpy as np
import pytest
from scipy.special import expit

from streamer import BucketRanker
from streamer.maths.scores import POINTS_PER_LOG_ODDS
from tests.support.helpers import messages_of
from tests.support.matches import Matches, ladder, log_loss, name_of, simulate, update_after
from tests.support.walks import NO_SCHEDULE, START, coverage, fall_of_leader, records_of, update_with_detector, walk


def last(log, *flags):
    return messages_of(log, NO_SCHEDULE, *flags)[-1]


def scores_of(update):
    return np.array([each["current"]["score"] for each in sorted(update["items"], key=lambda each: each["item"])])


def agreement(update, strengths):
    return np.corrcoef(scores_of(update), strengths)[0, 1]


def all_time_agreement(update, strengths):
    scores = [each["score"] for each in sorted(update["items"], key=lambda each: each["item"])]
    return np.corrcoef(scores, strengths)[0, 1]


@pytest.fixture(scope="module")
def league():
    matches, strengths = walk(0, 20, 4000, 0.01, advantage=0.5)
    return records_of(matches), strengths


def test_the_list_follows_the_strengths_of_today_and_leaves_the_released_fields_alone(league):
    log, strengths = league
    update, steady = last(log), last(log, "estimate.model=steady")
    assert update["current"]["leads"]
    assert agreement(update, strengths) > 0.93 > all_time_agreement(update, strengths)
    assert update["current"]["side_advantage"] == pytest.approx(0.5 * POINTS_PER_LOG_ODDS, rel=0.25)

    ratings = {each["item"]: each["current"] for each in update["items"]}
    listed = [ratings[name] for name in update["current"]["order"]]
    assert [each["place"] for each in listed] == list(range(1, 21))
    assert [each["score"] for each in listed] == sorted((each["score"] for each in listed), reverse=True)
    assert [each["tier"] for each in listed] == sorted(each["tier"] for each in listed)
    assert listed[0]["tier"] == 1 < listed[-1]["tier"]
    assert scores_of(update).mean() == pytest.approx(1000)

    assert update | {"current": None, "items": [each | {"current": None} for each in update["items"]]} == steady


@pytest.mark.parametrize("variance", [0.0003, 0.003, 0.03])
def test_intervals_hold_the_true_strengths(variance):
    held, is_moving = np.mean([coverage(seed, 30, 20_000, variance) for seed in range(6)], axis=0)
    assert is_moving == 1
    assert 0.92 <= held < 1


def heavy(draw):
    matches = simulate(draw, draw.normal(size=20), 3000)
    return matches._replace(weights=100 * np.exp(draw.normal(size=len(matches.a))))


STEADY = {
    "an arena with ties": lambda draw: simulate(draw, draw.normal(size=20), 30_000, ties=0.3),
    "a home advantage": lambda draw: simulate(draw, draw.normal(size=20), 5000, advantage=0.8),
    "nearly equal items": lambda draw: simulate(draw, 0.1 * draw.normal(size=50), 3000),
    "sparse": lambda draw: simulate(draw, draw.normal(size=3000), 8000),
    "a ladder": lambda draw: ladder(draw, 1.5 * draw.normal(size=1000), 20_000, 30, 1.5),
    "each result three times": lambda draw: simulate(draw, draw.normal(size=20), 3000).take(np.arange(2700).repeat(3)),
    "heavy weights": heavy,
    "light weights": lambda draw: (each := simulate(draw, draw.normal(size=20), 3000))._replace(
        weights=each.weights / 99
    ),
}


@pytest.mark.parametrize("design", STEADY)
def test_a_steady_board_has_one_list(design):
    for seed in range(2):
        update = update_after(STEADY[design](np.random.default_rng(seed)))
        assert update.current is None
        assert all(each.current is None for each in update.items)


def test_the_list_does_not_lead_merely_because_the_better_items_are_shown_more_often():
    draw = np.random.default_rng(1)
    strengths = np.sort(draw.normal(size=3000))[::-1]
    current = update_after(simulate(draw, strengths, 40_000, exposure=1 / np.arange(1, 3001))).current
    assert current is None or not current.leads


@pytest.mark.parametrize("cycle", ["ab", "aab", "aaab", "aabb", "aaaab", "aabab"])
@pytest.mark.parametrize("size", [2, 4])
def test_results_in_a_fixed_cycle_are_no_movement(cycle, size):
    pairs = list(combinations(range(size), 2))
    log = [{"a": f"{a}", "b": f"{b}", "outcome": outcome} for outcome in cycle * 200 for a, b in pairs]
    assert last(log)["current"] is None


def rankings(seed, size, length, count, variance):
    draw = np.random.default_rng(seed)
    strengths, log = draw.normal(size=size), []
    for row in range(count):
        strengths = strengths + np.sqrt(variance) * draw.normal(size=size)
        shown = draw.choice(size, length, replace=False)
        names = [name_of(item) for item in shown[np.argsort(-strengths[shown] - draw.gumbel(size=length))]]
        ranked = draw.integers(length // 2, length + 1)
        log.append({"ranking": names[:ranked], "unranked": names[ranked:], "ts": 1_600_000_000 + 86_400 * row})
    return log, strengths


@pytest.mark.parametrize(("size", "length", "count"), [(20, 5, 600), (20, 20, 150), (120, 100, 100)])
def test_rankings_move_the_list_only_if_strengths_move(size, length, count):
    assert last(rankings(0, size, length, count, 0.0)[0])["current"] is None
    log, strengths = rankings(0, size, length, count, 4 / count)
    update = last(log)
    assert update["current"]["leads"]
    assert 1 - agreement(update, strengths) < 0.6 * (1 - all_time_agreement(update, strengths))


def test_an_alert_moves_its_item_at_once_and_the_others_stay_sharp():
    for seed in range(3):
        at_alert, later = fall_of_leader(seed, 20, 100_000, 3000)
        for update, places in ((at_alert, range(5, 18)), (later, range(8, 15))):
            assert update.median.order[0] == name_of(0)
            assert update.current.leads
            assert update.current.order.index(name_of(0)) + 1 in places
            others = [int(name) for name in update.current.order if name != name_of(0)]
            assert np.abs(np.array(others) - np.arange(1, 20)).max() <= 1


def test_on_a_large_board_the_fall_of_one_item_stays_in_the_list():
    _, later = fall_of_leader(0, 300, 200_000, 150_000)
    assert later.median.order.index(name_of(0)) < 90
    assert later.current.leads
    assert 125 < later.current.order.index(name_of(0)) < 175


def test_a_busy_board_notices_a_change_from_its_sample_alone():
    draw, strengths = np.random.default_rng(0), np.linspace(1, -1, 10)
    parts = simulate(draw, strengths, 200_000), simulate(draw, strengths[::-1], 3000)
    update = update_after(Matches(*map(np.concatenate, zip(*parts, strict=True))))
    assert update.median.order[0] == name_of(0)
    assert int(update.current.order[0]) >= 7


@pytest.mark.parametrize(
    "flags", [["window.half_life=3000"], ["window.time=100d"], ["window.events=3000"], ["drift.restart_counts=true"]]
)
def test_it_does_not_lead_under_a_window(league, flags):
    assert not last(league[0], *flags)["current"]["leads"]


def test_it_does_not_lead_without_times_that_pass(league):
    for ts in (None, 1_600_000_000):
        assert not last([record | {"ts": ts} for record in league[0]])["current"]["leads"]


def test_it_does_not_lead_if_the_log_runs_backwards_or_is_sorted_by_item(league):
    for log in (league[0][::-1], sorted(league[0], key=lambda record: record["a"])):
        current = last(log)["current"]
        assert current is None or not current["leads"]


def test_the_long_idle_are_left_off_until_they_play_and_a_pause_of_the_whole_board_is_no_idleness(league):
    retired = name_of(3)
    log = [record for row, record in enumerate(league[0]) if row < 3000 or retired not in record.values()]
    log = log[:-5] + [record | {"ts": record["ts"] + 10**7} for record in log[-5:]]
    update = last(log)
    assert {name_of(item) for item in range(20)} - set(update["current"]["order"]) == {retired}
    [rating] = [each["current"] for each in update["items"] if each["item"] == retired]
    assert (rating["idle"], rating["place"], rating["tier"]) == (True, None, None)
    assert retired in last([*log, log[-1] | {"a": retired, "b": name_of(4)}])["current"]["order"]

    ranker = BucketRanker()
    ranker.learn_many(log)
    assert sum(retired in pair for pair in ranker.next_pairs(60)) <= 2
    assert any(retired in pair for pair in ranker.next_pairs(190))

    moving = last(log, "estimate.model=moving")
    assert moving["median"]["order"] == moving["current"]["order"] == update["current"]["order"]
    assert [each["score"] for each in moving["items"]] == [each["current"]["score"] for each in moving["items"]]
    assert [each["tier"] for each in moving["items"]] == [each["current"]["tier"] for each in moving["items"]]
    assert [name for bucket in moving["buckets"]["order"] for name in bucket] == moving["median"]["order"]
    low, high = moving["buckets"]["distortion_interval"]
    assert low < moving["buckets"]["distortion"] < high
    assert moving["estimate"]["method"] == "moving"


def two_leagues(days_of_first, days_of_second):
    """Each plays ten games on each of its days. A few games at the start link them."""
    log = [
        {"winner": f"{x} {item:06}", "loser": f"{y} {item:06}", "ts": START}
        for item in range(6)
        for x, y in ("pq", "qp")
    ]
    for seed, (name, days) in enumerate((("p", days_of_first), ("q", days_of_second))):
        for row, record in enumerate(records_of(walk(seed, 20, 10 * len(days), 0.01)[0])):
            ts = START + 86_400 * days[row // 10]
            log.append(record | {"a": f"{name} {record['a']}", "b": f"{name} {record['b']}", "ts": ts})
    return log


def test_a_league_is_not_idle_for_coming_first_in_the_file_for_lagging_or_for_having_its_own_season():
    joined = two_leagues(range(300), range(300))
    lagging = sorted(joined, key=lambda record: record["ts"] + 60 * 86_400 * record.get("a", "").startswith("q"))
    winters, summers = ([52 * (day // 26) + start + day % 26 for day in range(260)] for start in (0, 26))
    seasons = sorted(two_leagues(winters, summers), key=lambda record: record["ts"])
    for log in (joined, lagging[:-600], seasons):
        current = last(log)["current"]
        assert (current["leads"], len(current["order"])) == (True, 40)


def test_daily_rows_of_wins_and_losses_give_the_list_of_today():
    for seed in range(2):
        draw, log = np.random.default_rng(seed), []
        strengths = 0.7 * draw.normal(size=12)
        for day in range(200):
            strengths += 0.08 * draw.normal(size=12)
            for a, b in combinations(range(12), 2):
                wins = int(draw.binomial(20, expit(strengths[a] - strengths[b])))
                for winner, loser, weight in ((a, b, wins), (b, a, 20 - wins)):
                    if weight:
                        record = {"winner": name_of(winner), "loser": name_of(loser), "weight": weight}
                        log.append(record | {"ts": START + 86_400 * day})
        update = last(log)
        assert 1 - agreement(update, strengths) < 0.5 * (1 - all_time_agreement(update, strengths))


def test_a_burst_of_games_between_two_items_idles_nobody(league):
    log = league[0]
    burst = [log[-1] | {"outcome": "ab"[row % 2], "ts": log[-1]["ts"] + 60 * row} for row in range(1500)]
    assert len(last([*log, *burst])["current"]["order"]) == 20


def test_an_item_that_has_always_played_seldom_is_not_idle():
    draw, strengths = np.random.default_rng(0), np.linspace(1.5, -1.5, 20)
    exposure = np.r_[np.ones(19), 0.02]
    parts = simulate(draw, strengths, 30_000, exposure=exposure), simulate(draw, np.r_[0, strengths[1:19]], 1500)
    update = update_with_detector(Matches(*map(np.concatenate, zip(*parts, strict=True))))
    assert name_of(19) in update.current.order


def test_a_log_that_lists_the_winner_first_has_no_side_advantage():
    matches, strengths = walk(1, 20, 4000, 0.01)
    a_won = matches.shares == 1
    winner_first = Matches(*np.where(a_won, matches[:2], matches[1::-1]), np.ones(len(a_won)), matches.weights)
    update = last(records_of(winner_first))
    assert update["current"]["side_advantage"] is None
    assert agreement(update, strengths) > 0.93


def test_a_baseline_that_is_always_side_a_keeps_its_strength():
    draw = np.random.default_rng(0)
    rivals = draw.integers(1, 10, size=6000)
    gaps = np.where((rivals == 1) & (np.arange(6000) < 3000), -1.0, 1.5)
    update = last(records_of(Matches(0 * rivals, rivals, (draw.random(6000) < expit(gaps)) * 1.0, np.ones(6000))))
    assert update["current"]["side_advantage"] is None
    assert update["current"]["order"][0] == name_of(0)


def test_on_a_ladder_where_only_near_equals_meet_the_list_keeps_the_whole_order():
    draw = np.random.default_rng(0)
    strengths = 1.5 * draw.normal(size=300)
    update = update_after(ladder(draw, strengths, 60_000, 25, 0.3), "estimate.model=moving")
    assert (
        np.corrcoef([each.score for each in update.items], strengths[[int(each.item) for each in update.items]])[0, 1]
        > 0.9
    )


def test_predictions_follow_the_list_and_know_the_sides():
    matches, _ = walk(2, 20, 2500, 0.02, advantage=0.5)
    log, losses = records_of(matches), {}
    for model in ("auto", "steady"):
        ranker, chances = BucketRanker(settings={"estimate.model": model}), []
        ranker.learn_many(log[:2000])
        for record in log[2000:]:
            chances.append(ranker.predict_proba_one(record)["a"])
            ranker.learn_one(record)
        losses[model] = log_loss(np.array(chances), matches.shares[2000:])
    assert losses["auto"] < losses["steady"] - 0.05


def test_a_prediction_for_a_later_time_is_less_sure(league):
    ranker = BucketRanker()
    ranker.learn_many(league[0])
    order, now = ranker.report()["current"]["order"], league[0][-1]["ts"]
    soon, later = (
        ranker.predict_proba_one({"a": order[0], "b": order[-1], "ts": ts})["a"] for ts in (now, now + 10**7)
    )
    assert 0.5 < later < soon
    assert ranker.predict_proba_one({"a": order[0], "b": order[-1], "ts": "no time"})["a"] == pytest.approx(
        soon, rel=0.01
    )


def test_on_a_steady_board_predictions_allow_for_a_clear_side_advantage():
    log = records_of(simulate(np.random.default_rng(0), np.zeros(10), 3000, advantage=1.0))
    for model, chance in (("auto", expit(1.0)), ("steady", 0.5)):
        ranker = BucketRanker(settings={"estimate.model": model})
        ranker.learn_many(log)
        assert ranker.report()["current"] is None
        assert ranker.predict_proba_one(log[0])["a"] == pytest.approx(chance, abs=0.04)


def test_each_category_has_its_own_list(league):
    steady = records_of(simulate(np.random.default_rng(0), np.linspace(1, -1, 20), 4000))
    log = [
        each
        for moving, calm in zip(league[0], steady, strict=False)
        for each in (moving | {"k": "x"}, calm | {"k": "y"})
    ]
    updates = {each["board"]: each for each in messages_of(log, NO_SCHEDULE, "boards.split_by=k")}
    assert [bool(updates[name]["current"]) for name in sorted(updates)] == [True, True, False]


def test_predictions_between_two_counts_are_those_of_the_board():
    log = [record | {"board": f"{row % 2}"} for row, record in enumerate(records_of(walk(2, 10, 3400, 0.03, 0.5)[0]))]
    log[3200]["b"] = "newcomer"
    waiting, counted = (BucketRanker(settings={"drift.detector": "none"}) for _ in range(2))
    for ranker in (waiting, counted):
        ranker.learn_many(log[:2700])
    assert counted.report("0")["current"]
    for record in log[2700:]:
        assert not counted.drift_detected
        assert waiting.predict_proba_one(record) == counted.predict_proba_one(record)
        waiting.learn_one(record)
        counted.learn_one(record)
