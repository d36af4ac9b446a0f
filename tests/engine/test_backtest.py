"""A backtest predicts as the product does, from the past alone, and measures that rightly."""

import math
from itertools import pairwise

import numpy as np
import pytest

from streamer import BucketRanker
from streamer.api import intake
from streamer.config.values import duration
from streamer.decode.parser import EventParser
from streamer.engine.backtest import forecast, history, plan
from streamer.engine.backtest.elo import Elo, score_elo, tuned_elos
from streamer.engine.backtest.forecast import forecasts
from streamer.engine.backtest.history import Recorder
from streamer.engine.backtest.plan import Start, make_plan
from streamer.engine.backtest.scoring import Score
from streamer.engine.events.comparisons import Comparisons, comparisons_of
from tests.support.games import FIRST_DAY, HOUR, games
from tests.support.helpers import settings_of

HALF = Start()


def batch_of(records, *flags):
    return intake.batch_of(records, EventParser(settings_of(*flags)))


def plan_of(records, *flags, length=None, start=HALF, bounded=True):
    recorder = Recorder(settings_of(*flags))
    for first in range(0, len(records), 97):
        recorder.add(batch_of(records[first : first + 97], *flags))
    return make_plan(recorder.history(every_board=not bounded), settings_of(*flags), length, start, bounded=bounded)


def chances_of(records, *flags, **options):
    found = forecasts(plan_of(records, *flags, **options), [settings_of(*flags)])
    return np.concatenate([chances for each in found for chances in each.chances])


def rankers_chances(records, *flags):
    """For the second half, 50 records at a time: the chance of each winner, or of side a in a tie."""
    ranker, chances = BucketRanker(settings=dict(flag.split("=") for flag in flags)), []
    ranker.learn_many(records[: len(records) // 2])
    for first in range(len(records) // 2, len(records), 50):
        for record in records[first : first + 50]:
            chances.append(ranker.predict_proba_one(record)["b" if record["outcome"] == "b" else "a"])
        ranker.learn_many(records[first : first + 50])
    return chances


def scored(*periods):
    """Each period is a list of (chance, outcome, weight)."""
    score = Score()
    for period in periods:
        chances, outcomes, weights = np.array(period, dtype=float).T
        score.add(Comparisons(None, None, None, outcomes, weights, None), chances)
    return score


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "estimate.model=steady",
        "estimate.model=moving",
        "input.fields.voter=voter",
        "input.fields.voter=voter estimate.model=steady",
        "window.half_life=2d estimate.prior=0.3 estimate.side_advantage=true",
        "window.half_life=2d estimate.model=moving",
        "estimate.prior=0.3",
        "window.half_life=50 estimate.weights=importance",
        "window.events=100 counts.min_pair_count=30",
        "window.time=3d estimate.side_advantage=true",
        "drift.restart_counts=true drift.events_between_false_alerts=1000",
        "limits.items_per_board=9",
    ],
)
def test_its_predictions_are_the_rankers(flags):
    flags = ["input.fields.neutral=neutral", *flags.split()]
    records = games(500, home=0.5, ties=0.1, spread=3, redrawn_every=300, timed=True)
    for number, record in enumerate(records):
        record |= {"neutral": number % 4 == 0, "weight": 1 + number % 3, "voter": max(number % 20, 10)}
    records[320]["a"] = records[460]["b"] = "newcomer"
    assert chances_of(records, *flags, length=50) == pytest.approx(rankers_chances(records, *flags), abs=1e-12)


def test_the_defaults_catch_up_after_an_alert_as_the_ranker_does(monkeypatch):
    monkeypatch.setattr(forecast, "_MOST_RATED_AT_ONCE", 7)
    records = games(2000, spread=2, redrawn_every=1500, timed=True)
    chances = chances_of(records, length=50)
    assert chances == pytest.approx(rankers_chances(records), abs=1e-12)
    assert chances != pytest.approx(chances_of(records, "drift.detector=none", length=50), abs=0.01)
    moving = [each.is_moving for each in forecasts(plan_of(records, length=50), [settings_of()])]
    assert (moving[0], moving[-1]) == (False, True)


def test_the_defaults_use_a_clear_side_advantage_on_a_steady_board():
    records = games(1000, home=1.5)
    chances = chances_of(records, length=50)
    assert chances == pytest.approx(rankers_chances(records), abs=1e-12)
    assert chances == pytest.approx(
        chances_of(records, "estimate.model=steady", "estimate.side_advantage=on", length=50)
    )


def test_variants_that_share_counts_predict_as_they_do_alone():
    records = games(200, home=1)
    variants = [("estimate.model=steady", flag) for flag in ("estimate.prior=3", "estimate.side_advantage=true")]
    shared = [each.chances for each in forecasts(plan_of(records), [settings_of(*flags) for flags in variants])]
    assert np.hstack(shared).tolist() == [chances_of(records, *flags).tolist() for flags in variants]


@pytest.mark.parametrize(("length", "model"), [(24, "steady"), (duration("1d"), "steady"), (24, "moving")])
def test_nothing_of_a_period_or_after_it_leaks_into_its_predictions(length, model):
    flags = "window.half_life=4d", "estimate.side_advantage=true", f"estimate.model={model}"
    records = games(480, home=0.5, timed=True)
    flipped = [record | {"outcome": "ab"[record["outcome"] == "a"]} for record in records]
    # From the start of the fourth period, the other side wins.
    altered = records[:312] + flipped[312:]
    before, after = (chances_of(each, *flags, length=length) for each in (records, altered))
    assert after[:72].tolist() == before[:72].tolist()
    assert after[72:96] == pytest.approx(1 - before[72:96])
    assert after[96:120] != pytest.approx(1 - before[96:120], abs=0.01)

    elos = [score_elo(plan_of(each, length=length), Elo(32, 50)) for each in (records, records[:336] + flipped[336:])]
    assert elos[0].losses[:4] == elos[1].losses[:4]


def test_each_board_is_predicted_from_its_own_past():
    one, other = games(100, board="one"), games(100, seed=1, board="other")
    mixed = [record for pair in zip(one, other, strict=True) for record in pair]
    alone = np.concatenate([chances_of(each, length=10) for each in (one, other)])
    assert chances_of(mixed, length=10).tolist() == alone.tolist()


def test_periods_of_time_count_from_the_start_and_empty_ones_are_skipped():
    records = games(300, timed=True)
    start = Start(time=(FIRST_DAY + 100 * HOUR - 1) * 1000)
    found = plan_of(records[:150] + records[250:], length=duration("1d"), start=start)
    edges = [100, 124, 148, 150, 168, 192, 200]
    assert [(each.start, each.stop) for each in found.periods] == list(pairwise(edges))


def test_the_first_period_has_no_past_and_is_not_scored():
    assert [each.start for each in plan_of(games(50), length=10, start=Start(0)).periods] == [10, 20, 30, 40]


def test_rankings_are_the_pairs_that_the_counts_take():
    batch = batch_of(
        [{"ranking": ["x"]}, {"ranking": [["p", "q"]], "unranked": ["r", "s"], "weight": 2}, {"ranking": ["s", "x"]}]
    )
    found = comparisons_of(batch.events)
    pairs = [batch.item_names[i] + batch.item_names[j] for i, j in zip(found.first, found.second, strict=True)]
    assert pairs == ["pq", "pr", "ps", "qr", "qs", "sx"]
    assert (found.outcomes.tolist(), found.weights.tolist()) == ([0.5, 1, 1, 1, 1, 1], [2, 2, 2, 2, 2, 1])


def test_a_sample_of_a_long_ranking_stands_for_all_of_it():
    found = comparisons_of(batch_of([{"ranking": list(range(100))}]).events, 500)
    assert len(set(zip(found.first, found.second, strict=True))) == 500
    assert (found.first < found.second).all()
    assert found.weights.sum() == pytest.approx(4950)


def test_the_measures_by_hand():
    score = scored([(0.85, 1, 3), (0.15, 1, 1)], [(0.85, 0.5, 2), (0.5, 1, 2)])
    assert score.log_loss == pytest.approx(-(4 * math.log(0.85) + 2 * math.log(0.15) + 2 * math.log(0.5)) / 8)
    assert score.accuracy == (3 + 1) / 6
    assert score.calibration_error == pytest.approx((6 * 0.85 - 4) / 8)
    assert scored([(0.0, 1, 1)]).log_loss == pytest.approx(math.log(1e6))
    assert scored([(0.7, 0.5, 1)]).accuracy is None


def test_a_gain_is_a_paired_t_test():
    chances = [0.6, 0.7, 0.65, 0.8, 0.75]
    gains = np.log(chances) - math.log(0.5)
    gain = scored(*([(chance, 1, 1)] for chance in chances)).gain_over(scored(*[[(0.5, 1, 1)]] * 5))
    assert gain == pytest.approx((gains.mean(), 3.7469 * gains.std(ddof=1) / math.sqrt(5)), rel=1e-4)
    assert gain.is_sure
    assert not scored(*[[(0.5004, 1, 1)]] * 5).gain_over(scored(*[[(0.5, 1, 1)]] * 5)).is_sure


def test_elo_is_the_textbooks():
    records, ratings, losses = games(100, home=0.5, ties=0.2), {}, []
    for game in records:
        a, b = (ratings.get(game[side], 1500) for side in "ab")
        chance, won = 1 / (1 + 10 ** ((b - a - 60) / 400)), {"a": 1, "b": 0, "tie": 0.5}[game["outcome"]]
        losses.append(-won * math.log(chance) - (1 - won) * math.log(1 - chance))
        ratings |= {game["a"]: a + 32 * (won - chance), game["b"]: b - 32 * (won - chance)}
    assert score_elo(plan_of(records, length=1), Elo(32, 60)).losses == pytest.approx(losses[50:])


def test_elo_is_tuned():
    (steady, _), (sided, _) = tuned_elos(plan_of(games(3000, home=1)))
    drifting, _ = tuned_elos(plan_of(games(3000, redrawn_every=200)))[0]
    assert sided.home == pytest.approx(400 / math.log(10), abs=30)
    assert (steady.home, steady.k <= 16, drifting.k >= 32) == (0, True, True)


def test_costly_fits_mean_fewer_periods_and_not_longer_ones(monkeypatch):
    monkeypatch.setattr(plan, "_USUAL_WORK", 1000)
    monkeypatch.setattr(plan, "_MOST_WORK", 1000)
    found = plan_of(games(1000))
    assert (found.length, len(found.periods), found.periods_left_out) == (10, 10, 40)


def test_work_is_bounded_unless_the_whole_is_asked_for(monkeypatch):
    monkeypatch.setattr(history, "MOST_BOARDS", 2)
    monkeypatch.setattr(plan, "_MOST_WORK", 10_000)
    records = [game for size in (40, 200, 100) for game in games(size, board=f"of {size}")]
    bounded, whole = (plan_of(records, length=2, bounded=each) for each in (True, False))
    assert ([board.name for board, _ in bounded.boards], bounded.history.boards_left_out) == (["of 200", "of 100"], 1)
    assert (len(bounded.periods), bounded.periods_left_out) == (22, 53)
    assert (len(whole.periods), whole.periods_left_out, whole.history.boards_left_out) == (85, 0, 0)
