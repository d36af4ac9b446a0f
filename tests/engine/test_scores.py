"""Scores, sides, weights and places, as a subscriber reads them."""

import math
import random
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import BucketRanker, pairwise_probabilities
from streamer.maths.model import SIDE
from tests.support import matches, public_data
from tests.support.helpers import messages_of, updates_in, votes
from tests.support.logs import mixed_log
from tests.support.matches import Matches, estimated_after, simulate, update_after

SIDES = "estimate.side_advantage=true"


@pytest.fixture
def draw():
    return np.random.default_rng(0)


def results(*records):
    """From (winner, loser, how often)."""
    return [{"winner": winner, "loser": loser} for winner, loser, count in records for _ in range(count)]


def items_of(update):
    return {each["item"]: each for each in update["items"]}


def meet(one, other):
    return one[0] <= other[1] and other[0] <= one[1]


def widths(update):
    return np.array([np.ptp(each.score_interval) for each in sorted(update.items, key=lambda each: each.item)])


def test_scores_are_on_elos_scale():
    log = [{"winner": "a", "loser": "b", "weight": 1e7}, {"winner": "b", "loser": "a", "weight": 1e6}]
    a, b = messages_of(log)[-1]["items"]
    assert (a["rank"], a["tier"], b["rank"], b["tier"]) == (1, 1, 2, 2)
    assert (a["score"], b["score"]) == pytest.approx((1200, 800), abs=0.001)
    reach = 400 / math.log(10) * math.sqrt(1 / 1e7 + 1 / 1e6)
    assert a["score_interval"] == pytest.approx([1200 - reach, 1200 + reach], abs=0.001)


def test_ten_wins_to_none_are_two_tiers():
    update = messages_of(results(("a", "b", 10)))[-1]
    assert update["tiers"]["order"] == [["a"], ["b"]]
    assert [(each["rank_interval"], each["placed"]) for each in update["items"]] == [([1, 1], True), ([2, 2], True)]


def assert_consistent(update):
    items = update["items"]
    assert [each["item"] for each in items] == update["median"]["order"]
    assert [(each["item"], each["tier"]) for each in items] == [
        (item, number) for number, tier in enumerate(update["tiers"]["order"], 1) for item in tier
    ]
    assert not items or np.mean([each["score"] for each in items]) == pytest.approx(1000, abs=1e-5)
    for rank, each in enumerate(items, 1):
        assert each["rank_interval"][0] <= each["rank"] == rank <= each["rank_interval"][1]
        assert each["score_interval"][0] < each["score"] < each["score_interval"][1]
        assert each["placed"] or each["provisional"]
    for one, other in combinations(items, 2):
        if one["tier"] == other["tier"] and not update["tiers"]["capped"]:
            assert meet(one["rank_interval"], other["rank_interval"])
            assert meet(one["score_interval"], other["score_interval"])


@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.sampled_from(["window=", "window.events=90", "window.half_life=40s", "tiers.count=3", SIDES]),
    st.sampled_from(["counts=", "counts.min_pair_count=0", "estimate.weights=importance"]),
)
@settings(max_examples=40)
def test_tiers_and_intervals_never_contradict_each_other(seed, churn, flag, other):
    log = mixed_log(seed, 150 if churn else 600, churn=churn)
    for update in updates_in(messages_of(log, flag, other, "recompute.every_events=30")):
        assert_consistent(update)


def test_equal_items_whose_intervals_part_by_chance_stay_one_tier():
    for seed in range(20):
        update = messages_of(votes(3000, items=30, seed=seed, noise=1e9), "recompute.every_events=1e6")[-1]
        assert len(update["tiers"]["order"]) == 1
        assert_consistent(update)


@pytest.mark.parametrize(("flags", "tiers", "capped"), [((), 10, True), (("tiers.count=12",), 12, False)])
def test_capped_says_that_a_limit_hid_a_difference(draw, flags, tiers, capped):
    update = update_after(simulate(draw, np.linspace(3, -3, 12), 60_000), *flags)
    assert (len(update.tiers.order), update.tiers.capped) == (tiers, capped)


def test_one_tier_by_request_is_capped_only_if_its_items_differ():
    for losses, capped in ((0, True), (10, False)):
        assert (
            messages_of(results(("a", "b", 10), ("b", "a", losses)), "tiers.count=1")[-1]["tiers"]["capped"] is capped
        )


def test_tier_changes_take_a_subscriber_from_one_update_to_the_next():
    log = votes(900, items=9) + votes(400, items=4, seed=1)
    known, since = {}, 0
    for update in updates_in(messages_of(log, "window.events=300", "recompute.every_events=70")):
        assert update["tier_changes"]["since_event"] == since
        for move in update["tier_changes"]["items"]:
            assert known.pop(move["item"], None) == move["from"] != move["to"]
            known |= {move["item"]: move["to"]} if move["to"] else {}
        assert known == {each["item"]: each["tier"] for each in update["items"]}
        since = update["events"]
    assert len(known) == 4


def test_tiers_stay_while_the_evidence_wavers_and_merge_when_it_is_gone():
    log = results(("a", "b", 12)) + results(("b", "a", 1), ("a", "b", 1)) * 200
    tiers = [len(each["tiers"]["order"]) for each in updates_in(messages_of(log, "recompute.every_events=12"))]
    afresh = len(messages_of(log[:36], "recompute.every_events=1000")[-1]["tiers"]["order"])
    assert (tiers[:3], afresh, tiers[-1]) == ([2, 2, 2], 1, 1)
    assert tiers == sorted(tiers, reverse=True)


def test_the_arenas_order_and_tiers_are_steady(data):
    arena = Matches.of(public_data.arena(data / "arena" / "human.json.gz"))
    assert np.mean([matches.pairs_in_dispute(arena, seed) for seed in range(20)]) <= 4.5
    assert np.mean([matches.share_that_moves_tiers(arena, seed) for seed in range(20)]) <= 0.1


@pytest.mark.parametrize("name", matches.DESIGNS)
def test_intervals_cover_the_truth(draw, name):
    # Along a chain of rivals the intervals hold or fail together, so one run says little.
    runs = 300 if "ladder" in name or "divisions" in name else 50
    scores, ranks, _, _ = np.mean([matches.DESIGNS[name](draw) for _ in range(runs)], axis=0)
    assert 0.93 <= scores <= (1 if "half-life" in name else 0.985)
    assert ranks >= 0.95


def test_a_newcomer_is_not_placed_and_leaves_the_tiers_alone():
    log = votes(3000)
    before, after = (
        messages_of(each, "recompute.every_events=1e6")[-1] for each in (log, log + results(("new", "item-5", 1)))
    )
    assert [name for name, each in items_of(after).items() if not each["placed"]] == ["new"]
    assert items_of(after)["new"]["rank"] >= 3
    assert [[item for item in tier if item != "new"] for tier in after["tiers"]["order"]] == before["tiers"]["order"]
    assert items_of(messages_of(log + results(("new", "item-5", 1)), "tiers.min_comparisons=0")[-1])["new"]["placed"]


def test_nothing_orders_two_groups_that_never_met():
    log = results(("a", "b", 700), ("b", "a", 300), ("x", "y", 900), ("y", "x", 100))
    update = messages_of(log, "drift.detector=none")[-1]
    items = items_of(update)
    assert len(update["tiers"]["order"]) == 1
    assert not any(each["placed"] for each in items.values())
    assert [items[name]["rank_interval"] for name in "axby"] == [[1, 3], [1, 3], [2, 4], [2, 4]]
    assert update["median"]["risk"] == pytest.approx(0.3 + 0.1 + 4 * 0.5, abs=0.01)
    assert_consistent(update)


def test_an_island_does_not_cost_the_main_group_its_tiers():
    update = messages_of(votes(3000) + results(("x", "y", 40)))[-1]
    items = items_of(update)
    assert {name for name, each in items.items() if not each["placed"]} == {"x", "y"}
    assert len(update["tiers"]["order"]) >= 5
    for island in "xy":
        assert all(
            meet(items[island]["score_interval"], each["score_interval"]) for each in items.values() if each["placed"]
        )
        assert np.ptp(items[island]["rank_interval"]) == 6


def test_the_median_says_why_it_departs_from_the_scores():
    records = [("a", "b", 60), ("b", "a", 40), ("a", "c", 60), ("c", "a", 40), ("b", "c", 98), ("c", "b", 2)]
    log = [{"winner": winner, "loser": loser, "weight": 10 * count} for winner, loser, count in records]
    a, b, c = messages_of(log)[-1]["items"]
    assert (a["item"], b["item"], a["score"] < b["score"]) == ("a", "b", True)
    assert [each["ranked_above"] for each in (a, b, c)] == [{"item": "b", "wins": 600, "losses": 400}, None, None]


@pytest.mark.parametrize("window", ["window=", "window.events=1000", "window.time=1h"])
def test_complete_rankings_keep_the_papers_numbers(window):
    shuffle = random.Random(0).sample
    rankings = [[0, 1, 2, 3, 4]] * 3 + [shuffle(range(5), 5) for _ in range(6)]
    log = [{"ranking": each, "ts": 1} for each in rankings]
    update, probabilities = messages_of(log, window)[-1], pairwise_probabilities(rankings)
    assert update == messages_of(log, window, "counts.min_pair_count=0")[-1]
    order = list(map(int, update["median"]["order"]))
    assert update["median"]["risk"] == pytest.approx(np.tril(probabilities[order][:, order]).sum(), abs=1e-11)
    assert update["estimate"]["method"] == "shares"


def test_a_round_robin_of_pairs_is_not_taken_for_complete_rankings():
    log = results(*((winner, loser, 1) for winner, loser in combinations("abcd", 2)))
    assert messages_of(log)[-1]["estimate"]["method"] == "shrunk"


def test_a_weight_that_counts_is_so_many_events(draw):
    log = simulate(draw, draw.normal(size=6), 300, ties=0.2)
    heavy, repeated = (
        update_after(log._replace(weights=4 * log.weights)),
        update_after(log.take(np.arange(len(log.a)).repeat(4))),
    )
    assert heavy.items == repeated.items


@pytest.mark.parametrize("unit", [1e-6, 1000])
def test_weights_of_importance_have_no_unit(draw, unit):
    log = simulate(draw, draw.normal(size=6), 300, ties=0.2)
    plain, scaled = (
        update_after(log),
        update_after(log._replace(weights=unit * log.weights), "estimate.weights=importance"),
    )
    assert widths(scaled) == pytest.approx(widths(plain))
    assert (scaled.tiers.order, scaled.median.risk) == (plain.tiers.order, pytest.approx(plain.median.risk))


def test_ties_narrow_the_intervals(draw):
    plain, tied = (widths(update_after(simulate(draw, np.zeros(5), 4000, ties=ties))) for ties in (0, 0.64))
    assert tied / plain == pytest.approx(np.full(5, 0.6), abs=0.06)


def test_a_side_advantage_is_reported_and_taken_out(draw):
    strengths = np.linspace(1, -1, 8)
    log = simulate(draw, strengths, 30_000, advantage=1.5)
    # The weakest item is always shown first.
    log = log.take(log.b != 7)
    plain, fitted = update_after(log), update_after(log, SIDES)
    assert plain.median.order.index(matches.name_of(7)) < 4
    assert fitted.median.order == sorted(fitted.median.order)
    side = fitted.estimate.side_advantage
    assert side.interval[0] < 1.5 * 400 / math.log(10) < side.interval[1] < side.interval[0] + 15
    assert side.win_chance == pytest.approx(1 / (1 + math.exp(-1.5)), abs=0.01)
    assert (plain.estimate.side_advantage, fitted.estimate.overlooked_side_advantage) == (None, None)
    assert plain.estimate.overlooked_side_advantage == pytest.approx(side.points, abs=10)
    assert update_after(log, SIDES, "counts.min_pair_count=30").median.order == fitted.median.order


def test_predictions_favour_side_a_unless_the_ground_is_neutral(draw):
    estimate = estimated_after(simulate(draw, np.zeros(3), 9000, advantage=1), SIDES).model
    chances = estimate.predictions(np.zeros(3, dtype=int), np.ones(3, dtype=int), {SIDE: np.array([1, 0, -1])})
    assert chances == pytest.approx([0.731, 0.5, 0.269], abs=0.02)


@pytest.mark.parametrize("winner", ["a", "b"])
def test_a_log_that_lists_the_winner_in_one_place_has_no_side_advantage(winner):
    loser = "ab"[winner == "a"]
    log = [{winner: vote["winner"], loser: vote["loser"], "outcome": winner} for vote in votes(2000)]
    log += [vote | {"outcome": "tie"} for vote in log[:300]]
    plain, fitted = (messages_of(log, "drift.detector=none", *flags)[-1] for flags in ((), (SIDES,)))
    assert plain == fitted
    assert plain["estimate"]["side_advantage"] is plain["estimate"]["overlooked_side_advantage"] is None


def test_no_advantage_is_noticed_where_there_is_none(draw):
    for count in (50, 500, 20_000):
        assert update_after(simulate(draw, draw.normal(size=10), count)).estimate.overlooked_side_advantage is None


def chain(length, wins):
    return results(*((f"c{at:02}", f"c{at + 1:02}", wins) for at in range(length - 1)))


def test_a_ladder_is_not_flattened():
    ranker = BucketRanker()
    ranker.learn_many(chain(20, 10))
    assert ranker.predict_proba_one({"a": "c03", "b": "c16"})["a"] > 0.99
    assert ranker.report()["estimate"]["model_weight"] is None


@pytest.mark.parametrize("length", [10, 11, 12, 30])
def test_more_levels_than_tiers_give_all_the_tiers_and_say_so(length):
    tiers = messages_of(chain(length, 20), "drift.detector=none")[-1]["tiers"]
    assert (len(tiers["order"]), tiers["capped"]) == (10, length > 10)


def test_beating_only_the_worst_places_nobody():
    log = votes(8000, items=20, noise=12) + results(("new", "item-19", 8))
    assert [name for name, each in items_of(messages_of(log)[-1]).items() if not each["placed"]] == ["new"]


def test_no_advantage_is_fitted_where_an_item_keeps_to_one_side(draw):
    log = simulate(draw, np.linspace(1, -1, 6), 40_000)
    log = log.take(log.a == 2)
    assert update_after(log, SIDES) == update_after(log)


def test_a_stray_pair_hardly_widens_the_intervals_of_the_others():
    alone, beside = (
        items_of(messages_of(votes(3000) + more, *matches.QUIET)[-1]) for more in ([], results(("x", "y", 1)))
    )
    for name, each in alone.items():
        assert np.ptp(beside[name]["score_interval"]) == pytest.approx(np.ptp(each["score_interval"]), rel=0.25)


def test_a_number_of_tiers_does_not_order_groups_that_never_met():
    log = votes(500) + [{role: name.upper() for role, name in vote.items()} for vote in votes(500)]
    assert len(messages_of(log, "tiers.count=3")[-1]["tiers"]["order"]) == 1
