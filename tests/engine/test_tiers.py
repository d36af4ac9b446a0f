import random

import numpy as np
import pytest

from streamer.engine.board import Board
from streamer.engine.engine import Engine
from streamer.maths.tiers import TierRequest, find_tiers
from tests.support import naive, public_data, simulate
from tests.support.helpers import feed, last_updates, messages_of, settings_of, timed, updates_in, votes
from tests.support.matches import win_probabilities


@pytest.fixture
def draw():
    return np.random.default_rng(1)


@pytest.mark.parametrize("shape", simulate.SHAPES)
def test_planted_tiers_are_recovered(draw, shape):
    assert np.mean([simulate.recovers(draw, shape, 0.3) for _ in range(100)]) >= 0.95


@pytest.mark.parametrize(("size", "count"), [(2, 200), (10, 200), (30, 200), (30, 2)])
def test_a_uniform_board_is_one_tier(draw, size, count):
    boards = [simulate.sample_pairs(draw, np.full((size, size), 0.5), count) for _ in range(100)]
    assert np.mean([simulate.judge(wins)[1].tiers.shape == (size,) for wins in boards]) >= 0.95


@pytest.mark.parametrize("window", [(), ("window.events=40",), ("window.half_life=50",), ("window.half_life=1m",)])
def test_random_rankings_are_one_tier_although_their_pairs_vary_together(window):
    shuffle = random.Random(0).sample
    records = [{"ranking": shuffle(range(20), 20), "board": str(board)} for board in range(10) for _ in range(60)]
    engine = Engine(settings_of(*window, "recompute.every_events=1000"))
    feed(engine, timed(records))
    assert [len(update["tiers"]["order"]) for update in last_updates(engine)] == [1] * 10


def test_real_boards_get_a_readable_list(data):
    for name, results in simulate.real_boards(data).items():
        shape = simulate.judge(public_data.wins_of(results)[0])[1].tiers.shape
        assert 3 <= len(shape) <= 10, name
        assert max(shape) <= sum(shape) / 2, name


@pytest.mark.parametrize("count", range(2, 8))
def test_where_no_segment_is_homogeneous_the_least_spread_decides(draw, count):
    truth = win_probabilities(-np.sort(draw.normal(size=8)))
    consensus, placement = simulate.judge(simulate.sample_pairs(draw, truth, draw.integers(10**10, 10**11, (8, 8))))
    values, variances = placement.scores.strengths, placement.scores.own_variances

    def spread(tiers):
        parts = [(values[list(tier)], 1 / variances[list(tier)]) for tier in tiers]
        return sum(weights @ (part - np.average(part, weights=weights)) ** 2 for part, weights in parts)

    best = min((each for each in naive.segmentations(range(8)) if len(each) == count), key=spread)
    rivals, request = consensus.model.rivals(), TierRequest(count, np.zeros(8, dtype=int), 1.0)
    found = find_tiers(placement.scores, rivals, placement.order, np.ones(9, dtype=bool), request)
    assert (found.edges, found.capped) == ([tier[0] for tier in best] + [8], True)


def test_planted_tiers_are_found_on_a_board_too_long_to_try_every_edge(draw):
    assert simulate.recovers(draw, (3, 217, 1, 230), 0.2)


@pytest.mark.parametrize(("count", "expected"), [(1, 1), (4, 4), (50, 6)])
def test_a_fixed_count(count, expected):
    update = messages_of(votes(60), f"tiers.count={count}")[-1]
    assert len(update["tiers"]["order"]) == expected
    assert [item for tier in update["tiers"]["order"] for item in tier] == update["median"]["order"]


@pytest.mark.parametrize(("spread", "count", "widest"), [(1, 50, 0.15), (1, 3, 0.5), (0, 50, 0.2)])
def test_intervals_cover_the_truth_without_being_useless(draw, spread, count, widest):
    runs = []
    for _ in range(200):
        strengths = spread * draw.normal(size=20)
        runs.append(simulate.covers(simulate.sample_pairs(draw, win_probabilities(strengths), count), strengths))
    covered, width, ranks_covered, rank_width = np.mean(runs, axis=0)
    assert covered >= 0.9
    assert ranks_covered >= 0.95
    assert width < widest
    assert rank_width < 12 or not spread


def test_an_item_with_three_votes_is_provisional(cli, log_file):
    records = votes(3000) + [{"winner": "new", "loser": f"item-{index}"} for index in (2, 3, 4)]
    update = messages_of(records)[-1]
    items = {each["item"]: each for each in update["items"]}
    assert list(items) == update["median"]["order"]
    assert [name for name, each in items.items() if each["provisional"]] == ["new"]
    assert items["new"]["comparisons"] == 3
    assert items["new"]["rank_interval"][1] - items["new"]["rank_interval"][0] >= 3
    assert items["item-5"]["rank_interval"][0] >= 6
    placed, _, apart = cli("replay", log_file(records), "--final").out.partition("Not yet placed")
    assert ("new" in placed, "\nnew " in apart) == (False, True)


def test_a_tie_does_not_undo_the_published_order():
    ahead, behind = {"winner": "b", "loser": "a"}, {"winner": "a", "loser": "b"}
    updates = updates_in(messages_of([ahead, behind, ahead, behind, behind], "recompute.every_events=1"))
    assert [update["median"]["order"][0] for update in updates[:5]] == ["b", "b", "b", "b", "a"]


def test_the_optimal_method_spends_a_dimension_limit_and_beats_bumerank():
    records = votes(2000, items=12, noise=4)
    greedy, best = (messages_of(records, f"buckets.method={name}")[-1]["buckets"] for name in ("bumerank", "optimal"))
    assert best["method"] == "optimal"
    assert best["distortion"] <= best["epsilon"] == pytest.approx(greedy["epsilon"])
    assert best["log10_dimension"] < greedy["log10_dimension"]
    assert messages_of(records, "buckets.method=optimal", "buckets.max_dimension=1e9")[-1]["buckets"]["distortion"] == 0


@pytest.mark.parametrize("unit", [1e-300, 1e-5, 1e12, 1e200])
def test_extreme_counts_give_finite_answers(draw, unit):
    wins = unit * simulate.sample_pairs(draw, simulate.planted((2, 1, 3), 0), draw.integers(4, size=(6, 6)))
    consensus, placement = simulate.judge(wins)
    low, high = consensus.model.distortion_interval(consensus.ranked, placement.order, consensus.buckets)
    assert np.isfinite(placement.strengths).all()
    assert 0 <= low <= consensus.buckets.distortion <= high <= 15
    assert sum(placement.tiers.shape) == len(consensus.names)


@pytest.mark.parametrize("method", ["bumerank", "optimal"])
def test_a_board_with_no_comparison_has_empty_lists(method):
    update = Board("empty", settings_of(f"buckets.method={method}")).update("end")
    assert update.median.order == update.buckets.order == update.tiers.order == update.items == []
