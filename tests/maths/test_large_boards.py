"""A large board has no matrix. Here each of its approximations meets the exact answer, at a size where both run."""

import tracemalloc

import numpy as np
import pytest

from streamer.engine.update import consensus
from streamer.engine.update.message import update_of
from streamer.maths.arrays import reordered
from streamer.maths.buckets import cut
from streamer.maths.bumerank import bumerank_edges
from streamer.maths.factored import Factored
from streamer.maths.frontier import optimal_edges
from streamer.maths.logistic import FACTOR_ERROR, Logistic
from tests.support.matches import Matches, board_after, estimated_after, simulate

SIZE = 700
ESTIMATES = {
    "strengths alone": (0.0, ()),
    "pair effects": (1.0, ()),
    "topped up": (1.0, ("counts.min_pair_count=30",)),
    "plain shares": (1.0, ("counts.min_pair_count=0",)),
}


def skewed_log(effect, size=SIZE, count=60_000):
    """With two items that meet only each other."""
    draw = np.random.default_rng(0)
    effects = np.triu(draw.normal(size=(size, size)), 1) * effect if effect else None
    exposure, strengths = 1 / np.arange(5, size + 5), draw.normal(size=size)
    log = simulate(draw, strengths, count, exposure=exposure, effects=effects - effects.T if effect else None)
    return Matches(*(np.r_[column, [more] * 5] for column, more in zip(log, (size, size + 1, 1.0, 1.0), strict=True)))


@pytest.fixture(scope="module", params=ESTIMATES)
def case(request):
    effect, flags = ESTIMATES[request.param]
    return skewed_log(effect), flags, bool(effect)


@pytest.fixture(scope="module")
def both(case):
    log, flags, has_own_pairs = case
    estimate = estimated_after(log, *flags).model
    assert estimate.follows_strengths != has_own_pairs
    order = np.argsort(-estimate.steady.fit.strengths)
    return Factored(estimate.logistic, estimate.met, order), reordered(estimate.matrix(), order)


@pytest.mark.parametrize(("spread", "doubt"), [(0, 0), (0.01, 0.01), (1, 1), (4, 10), (8, 20)])
def test_factors_give_every_chance(spread, doubt):
    draw = np.random.default_rng(0)
    logistic = Logistic(spread * draw.normal(size=500), doubt * draw.random(500) ** 8, np.zeros(500, dtype=np.int64))
    factors = logistic.factors()
    products = factors[:, ::2] @ factors[:, 1::2].T
    assert np.abs(0.5 + products - products.T - logistic.matrix() - np.eye(500) / 2).max() < 100 * FACTOR_ERROR


def test_distortions_and_blocks_equal_the_matrixs(both):
    factored, matrix = both
    size, draw = len(matrix), np.random.default_rng(1)
    for count in (1, 2, 30, size):
        edges = np.r_[0, 1 + np.sort(draw.choice(size - 1, count - 1, replace=False)), size]
        assert factored.distortion(edges) == pytest.approx(cut(matrix, range(size), edges).distortion, rel=1e-7)
        summed = np.add.reduceat(np.add.reduceat(np.tril(matrix), edges[:-1], axis=0), edges[:-1], axis=1)
        assert np.allclose(factored.blocks(edges), summed, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("share", "max_dimension"), [(0.95, None), (0.8, None), (0.2, None), (0.2, 10**60)])
def test_bumerank_makes_the_same_merges(both, share, max_dimension):
    _, matrix = both
    epsilon = share * np.tril(matrix).sum()
    found, exact = (cut(matrix, range(len(matrix)), bumerank_edges(each, epsilon, max_dimension)) for each in both)
    assert found.distortion == pytest.approx(exact.distortion, rel=0.005)
    assert found.log10_dimension == pytest.approx(exact.log10_dimension, rel=0.01)


def test_optimal_buckets_on_blocks_are_nearly_as_small(both):
    epsilon = 0.8 * np.tril(both[1]).sum()
    found, exact = (cut(both[1], range(len(both[1])), optimal_edges(each, epsilon, None)) for each in both)
    assert found.distortion <= epsilon
    assert found.log10_dimension <= 1.02 * exact.log10_dimension


def test_an_update_is_near_the_exact_one_and_says_what_is_not_exact(case, monkeypatch):
    log, flags, has_own_pairs = case
    view = board_after(log, *flags).view()
    exact = update_of(view, "end")
    for name in ("MOST_ITEMS_IN_MATRIX", "MOST_ITEMS_SEARCHED"):
        monkeypatch.setattr(consensus, name, 0)
    found = update_of(view, "end")
    assert exact.estimate.approximate == ["intervals", "tiers"]
    assert found.estimate.approximate == ["intervals", "tiers", "distortion", *["median"] * has_own_pairs]
    assert found.median.lower_bound <= exact.median.risk * (1 + 1e-7)
    assert found.median.risk == pytest.approx(exact.median.risk, rel=0.001 if has_own_pairs else 1e-7)
    assert found.buckets.distortion == pytest.approx(exact.buckets.distortion, rel=0.005)
    assert has_own_pairs or (found.median.order, found.tiers.order) == (exact.median.order, exact.tiers.order)


@pytest.mark.parametrize("flags", [(), ("counts.min_pair_count=30", "buckets.method=optimal")])
def test_memory_follows_the_pairs_that_were_seen(flags):
    view = board_after(
        skewed_log(0, 12_000, 100_000), "limits.items_per_board=20000", "limits.state_size=99GB", *flags
    ).view()
    update_of(view, "end")
    tracemalloc.start()
    update = update_of(view, "end")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(update.items) ** 2
