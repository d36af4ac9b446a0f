import math
from itertools import accumulate, pairwise

import numpy as np
import pytest

import streamer
from streamer.maths import frontier as search
from tests.support import naive
from tests.support.matches import win_probabilities
from tests.support.simulate import bucket_sample


@pytest.fixture(params=range(24))
def case(request):
    size = 1 + request.param % 8
    weights = naive.probabilities(request.param, size, levels=[None, 4, 1][request.param // 8])
    return weights, np.random.default_rng(request.param).permutation(size).tolist()


def limits(weights, order):
    return [(share * naive.risk(weights, order), most) for share in (0, 0.3, 0.75, 2) for most in (None, 0, 5, 23, 200)]


def test_bumerank_is_appendix_b(case):
    weights, order = case
    for epsilon, most in limits(*case):
        found = streamer.bumerank(weights, order, epsilon=epsilon, max_dimension=most)
        assert found.buckets == naive.bumerank(weights, order, epsilon, most)
        assert found.distortion == pytest.approx(naive.distortion(weights, found.buckets))


@pytest.mark.parametrize("shape", [(2, 3, 1), (1, 1, 1), (5, 5), (1, 7, 1, 2, 4)])
def test_no_tolerance_recovers_a_bucket_distribution(shape):
    weights = streamer.pairwise_probabilities(bucket_sample(np.random.default_rng(0), shape, 200))
    planted = [list(range(a, b)) for a, b in pairwise([0, *accumulate(shape)])]
    for method in (streamer.bumerank, streamer.optimal_buckets):
        found = method(weights, streamer.kemeny_median(weights).order, epsilon=0)
        assert (list(map(sorted, found.buckets)), found.distortion) == (planted, 0)


def test_a_dimension_beyond_a_float():
    weights = np.full((400, 400), 0.5)
    found = streamer.bumerank(weights, range(400), epsilon=0)
    assert found.dimension == math.factorial(399) - 1
    assert found.log10_dimension == pytest.approx(math.lgamma(400) / math.log(10))
    for method in (streamer.bumerank, streamer.optimal_buckets):
        assert 10**490 < method(weights, range(400), epsilon=0, max_dimension=10**500).dimension <= 10**500


def test_frontier_and_optimal_buckets_against_brute_force(case):
    weights, order = case
    every = {(naive.dimension(each), round(naive.distortion(weights, each), 9)) for each in naive.segmentations(order)}
    unbeaten = sorted(p for p in every if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in every))
    points = streamer.frontier(weights, order)
    assert [(round(10**each.log10_dimension) - 1, round(each.distortion, 9)) for each in points] == unbeaten
    for epsilon, most in limits(*case):
        allowed = [each for each in every if most is None or each[0] <= most]
        best = min(allowed, key=lambda each: (max(each[1], epsilon + 1e-9), each))
        found = streamer.optimal_buckets(weights, order, epsilon=epsilon, max_dimension=most)
        assert (found.dimension, found.distortion) == pytest.approx(best, abs=1e-8)


def test_a_thinned_search_gives_real_points_and_never_loses_to_bumerank(monkeypatch):
    monkeypatch.setattr(search, "_GRID", 7)
    monkeypatch.setattr(search, "_WORK", 4000)
    weights, order = win_probabilities(np.linspace(3, -3, 60)), range(60)
    points = streamer.frontier(weights, order)
    for point in points:
        real = streamer.best_of_shape(weights, point.shape, order)
        assert (real.log10_dimension, real.distortion) == pytest.approx(
            (point.log10_dimension, point.distortion), abs=1e-9
        )
    for share in np.linspace(0.1, 1, 10):
        greedy = streamer.bumerank(weights, order, epsilon=share * points[0].distortion)
        assert (
            streamer.optimal_buckets(weights, order, epsilon=share * points[0].distortion).dimension <= greedy.dimension
        )
        assert streamer.optimal_buckets(weights, order, max_dimension=greedy.dimension).distortion <= greedy.distortion


def test_best_of_size_shape_and_obo_against_brute_force(case):
    weights, order = case
    every = list(naive.segmentations(order))
    for size in range(1, len(order) + 1):
        found = streamer.best_of_size(weights, order, size)
        assert len(found.buckets) == size
        assert found.distortion == pytest.approx(
            min(naive.distortion(weights, each) for each in every if len(each) == size)
        )
    shape = tuple(map(len, every[len(every) // 4]))
    assert streamer.best_of_shape(weights, shape, order).buckets == every[len(every) // 4]
    least = min(naive.distortion(weights, each) for each in naive.orders_of_shape(order, shape))
    assert streamer.best_of_shape(weights, shape).distortion == pytest.approx(least)

    def cost(buckets):
        inside = sum(abs(weights[i, j] - 0.5) for bucket in buckets for i in bucket for j in bucket if i != j)
        return 2 * naive.distortion(weights, buckets) + inside

    assert streamer.obo_cost(weights, streamer.best_obo(weights, order).buckets) == pytest.approx(min(map(cost, every)))


HALVES = np.full((3, 3), 0.5)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: streamer.bumerank(HALVES, [0, 1], epsilon=0), "order must name each of the 3"),
        (lambda: streamer.optimal_buckets(HALVES, range(3), epsilon=math.nan), "epsilon must be 0 or more"),
        (lambda: streamer.best_of_size(HALVES, range(3), 4), "from 1 to 3"),
        (lambda: streamer.best_of_shape(HALVES, (1, 1)), "room for 2 items"),
        (lambda: streamer.best_of_shape(np.ones((15, 15)), (15,)), "give an order"),
        (lambda: streamer.distortion(HALVES, [[0, 1, 2], []]), r"buckets\[1\] is empty"),
        (lambda: streamer.obo_cost(HALVES * 2, [[0, 1, 2]]), "must sum to 1"),
        (lambda: streamer.project([[0, 1], [1, 1]], [[0, 1]]), r"rankings\[1\] must name each"),
        (lambda: streamer.Questionnaire([[0, 1]]).ranking([[0, 2]]), r"answers\[0\] must order"),
        (lambda: streamer.excess_distortion_bound((1, 2), 10, delta=1), "delta must lie"),
    ],
)
def test_bad_arguments(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()
