"""What a reader of a tier list relies on. The cases are far from the edge of any reasonable statistical test."""

import numpy as np
import pytest

from streamer.engine.engine import Engine
from streamer.engine.update import placement
from streamer.maths import allowed_edges, homogeneity, rivals, tiers
from tests.support import simulate
from tests.support.helpers import feed, last_updates, messages_of, settings_of


def shape_of(truth, count):
    """The tier sizes if every pair met `count` times, with exactly the expected results."""
    return simulate.judge(count * (truth - np.diag(np.diag(truth))))[1].tiers.shape


def ladder(size, *flags):
    """Each item beats every later one, a thousand times."""
    log = [{"winner": i, "loser": j, "weight": 1000} for i in range(size) for j in range(i + 1, size)]
    return messages_of(log, "drift.detector=none", "recompute.every_events=100000", *flags)[-1]["tiers"]["order"]


@pytest.mark.parametrize(("size", "count"), [(2, 2), (3, 3), (10, 10), (11, 10), (25, 10)])
def test_items_that_plainly_differ_are_apart_in_up_to_ten_tiers(size, count):
    order = ladder(size)
    assert len(order) == count
    assert [item for tier in order for item in tier] == list(map(str, range(size)))


@pytest.mark.parametrize("count", [1, 2, 12, 25])
def test_a_fixed_count_may_be_below_or_above_ten(count):
    order = ladder(25, f"tiers.count={count}")
    assert (len(order), sum(map(len, order)), all(order)) == (count, 25, True)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 1), (4, 4), (70, 80), (1, 120), (120, 1), (3, 100, 2)])
def test_more_votes_split_tiers(shape):
    truth = simulate.planted(shape, 0.45)
    assert shape_of(truth, 1) == (sum(shape),)
    assert shape_of(truth, 10_000) == shape


@pytest.mark.parametrize("above", [0, 1, 20])
@pytest.mark.parametrize("below", [0, 1, 20])
def test_two_items_that_differ_only_against_each_other_are_apart_however_many_others_there_are(above, below):
    shape = tuple(filter(None, (above, 2, below)))
    truth = simulate.planted(shape, 0.2)
    assert shape_of(truth, 200) == shape
    truth[above, above + 1], truth[above + 1, above] = 0.7, 0.3
    assert shape_of(truth, 200) == tuple(filter(None, (above, 1, 1, below)))


@pytest.mark.parametrize("half", [31, 32, 33, 50])
def test_two_halves_that_differ_only_against_each_other_are_apart_whatever_their_size(half):
    """Results against the other 280 items dilute the difference in the scores."""
    truth = simulate.planted((140, 2 * half, 140), 0.2)
    upper, lower = slice(140, 140 + half), slice(140 + half, 140 + 2 * half)
    truth[upper, lower], truth[lower, upper] = 0.55, 0.45
    assert shape_of(truth, 512 / half) == (140, half, half, 140)


@pytest.mark.parametrize("size", [400, 401, 402, 450, 2000])
def test_a_longer_order_loses_no_more_candidate_edges_than_it_must(size):
    strengths = -np.sort(np.random.default_rng(0).normal(size=size))
    candidates = tiers._candidate_edges(
        strengths, np.arange(size), np.ones(size + 1, dtype=bool), np.array([0, size]), 0
    )
    assert len(candidates) == 401
    assert {0, size, np.diff(strengths).argmin() + 1} <= set(candidates)
    assert np.diff(candidates).max() <= np.ceil(size / 200)


def test_two_items_that_never_met_are_told_apart_by_their_other_results():
    wins = np.zeros((4, 4))
    for i, j, share in [(0, 1, 0.6), (0, 2, 0.9), (1, 3, 0.9), (2, 3, 0.6), (0, 3, 0.95)]:
        wins[i, j], wins[j, i] = 1000 * share, 1000 * (1 - share)
    assert simulate.judge(wins)[1].tiers.shape == (1, 1, 1, 1)


@pytest.mark.parametrize("shape", [(2, 2, 2, 2, 2), (10, 10), (3, 12, 3)])
def test_planted_tiers_are_recovered_from_full_rankings(shape):
    draw = np.random.default_rng(0)
    boards = [simulate.bucket_sample(draw, shape, 100).tolist() for _ in range(20)]
    engine = Engine(settings_of("drift.detector=none", "recompute.every_events=1000"))
    feed(engine, [{"ranking": row, "board": number} for number, rows in enumerate(boards) for row in rows])
    assert sum(tuple(map(len, update["tiers"]["order"])) == shape for update in last_updates(engine)) >= 19


@pytest.mark.parametrize("size", [2, 3])
def test_long_rankings_do_not_hide_the_differences_among_a_few_neighbours(size):
    """Of 200 voters, two thirds put them in one order and the rest in the opposite one, amid 28 other items."""
    draw, few = np.random.default_rng(0), list(range(size))
    above, below = ([draw.permutation(range(first, first + 14)).tolist() for _ in range(200)] for first in (10, 30))
    log = [{"ranking": above[voter] + few[:: 1 if voter % 3 else -1] + below[voter]} for voter in range(200)]
    order = messages_of(log, "drift.detector=none")[-1]["tiers"]["order"]
    assert (len(order[0]), len(order[-1])) == (14, 14)
    assert not any("0" in tier and str(size - 1) in tier for tier in order)


def test_equal_items_share_a_tier_although_they_never_met():
    wins = np.zeros((4, 4))
    wins[0, 1:], wins[1:, 0] = 900, 100
    assert simulate.judge(wins)[1].tiers.shape == (1, 3)


def test_a_long_tier_stays_within_its_arrays(monkeypatch):
    """Compiled code checks no index, so this runs the same source as plain Python."""
    for module in (allowed_edges, homogeneity, placement, rivals, tiers):
        for name, function in list(vars(module).items()):
            if hasattr(function, "py_func"):
                monkeypatch.setattr(module, name, function.py_func)
    assert shape_of(simulate.planted((1, 70), 0.2), 200) == (1, 70)
