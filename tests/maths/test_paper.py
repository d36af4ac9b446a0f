"""The paper's propositions, each against its definition."""

import math
from collections import Counter
from itertools import combinations, permutations, product

import numpy as np
import pytest
from scipy.optimize import linprog

import streamer
from tests.support import naive
from tests.support.matches import win_probabilities
from tests.support.simulate import bucket_sample


@pytest.fixture(params=range(12))
def case(request):
    size = 3 + request.param % 4
    return naive.rankings(request.param, size), naive.some_buckets(request.param, size)


def test_projection_keeps_each_buckets_order_and_costs_the_distortion(case):
    sample, buckets = case
    projected = streamer.project(sample, buckets).tolist()
    assert projected == [[item for bucket in buckets for item in row if item in bucket] for row in sample]
    cost = streamer.distortion(streamer.pairwise_probabilities(sample), buckets)
    assert cost == pytest.approx(np.mean(list(map(naive.kendall, sample, projected))))
    for bucket in buckets:
        seen = Counter(tuple(item for item in row if item in bucket) for row in sample)
        shares = {order: count / len(sample) for order, count in seen.items()}
        assert streamer.marginal(sample, bucket) == streamer.marginal(projected, bucket) == shares
    form = streamer.Questionnaire(buckets)
    assert [list(form.ranking([sorted(each, key=row.index) for each in form.questions])) for row in sample] == projected


def test_spearman_is_the_mean_squared_shift_and_the_sum_over_triplets(case):
    sample, buckets = case
    n, counts = len(sample[0]), Counter(triplet for row in sample for triplet in combinations(row, 3))
    total = 0
    for first, second, third in combinations(buckets, 3):
        for a, b, c in product(first, second, third):
            total += (
                (n + 1) * counts[c, b, a] + n * (counts[b, c, a] + counts[c, a, b]) + counts[b, a, c] + counts[a, c, b]
            )
    for first, second in combinations(buckets, 2):
        for a, (b, c) in product(first, combinations(second, 2)):
            total += n * (counts[b, c, a] + counts[c, b, a]) + counts[b, a, c] + counts[c, a, b]
        for (a, b), c in product(combinations(first, 2), second):
            total += n * (counts[c, a, b] + counts[c, b, a]) + counts[a, c, b] + counts[b, c, a]
    found = streamer.spearman_distortion(sample, buckets)
    assert found == pytest.approx(2 / (n - 2) * total / len(sample))
    assert found == pytest.approx(np.mean(list(map(naive.squared_spearman, sample, streamer.project(sample, buckets)))))


def test_both_closed_forms_solve_the_transport_program(case):
    sample, buckets = case
    targets = [sum(parts, ()) for parts in product(*map(permutations, buckets))]
    # Each ranking's mass goes somewhere among the rankings that respect the buckets.
    outflows = np.kron(np.eye(len(sample)), np.ones(len(targets)))
    for distance, closed_form in (
        (naive.kendall, streamer.distortion(streamer.pairwise_probabilities(sample), buckets)),
        (naive.squared_spearman, streamer.spearman_distortion(sample, buckets)),
    ):
        costs = [distance(row, target) for row in sample for target in targets]
        assert linprog(costs, A_eq=outflows, b_eq=np.full(len(sample), 1 / len(sample))).fun == pytest.approx(
            closed_form
        )


def test_transitivity_against_every_triple():
    verdicts = set()
    for seed in range(900):
        p = naive.probabilities(seed, 3 + seed % 2, levels=[2, 4, 5][seed % 3])
        chains = [(i, j, k) for i, j, k in permutations(range(len(p)), 3) if p[i, j] >= 0.5 and p[j, k] >= 0.5]
        weak = all(p[i, k] >= 0.5 for i, _, k in chains)
        strong = all(p[i, k] >= max(p[i, j], p[j, k]) - 1e-12 for i, j, k in chains)
        margin = min(abs(p[pair] - 0.5) for pair in combinations(range(len(p)), 2))
        assert streamer.transitivity(p) == streamer.Transitivity(
            weak, weak and margin > 0, strong, pytest.approx(margin)
        )
        verdicts.add((weak, weak and margin > 0, strong))
    assert len(verdicts) == 5


@pytest.mark.parametrize("seed", range(5))
def test_dispersion_decomposes_under_transitivity(seed):
    sample = naive.rankings(seed, 6, count=301)
    p = streamer.pairwise_probabilities(sample)
    assert streamer.transitivity(p).weak
    for buckets in naive.segmentations(streamer.kemeny_median(p).order):
        reduced = naive.least_risk(streamer.pairwise_probabilities(streamer.project(sample, buckets)))
        parts = streamer.dispersion(p, buckets)
        assert (parts.total, parts.within, parts.agrees) == (
            pytest.approx(naive.least_risk(p)),
            pytest.approx(reduced),
            True,
        )
        assert parts.total == pytest.approx(parts.within + parts.distortion)
        assert streamer.dispersion(p, buckets[::-1]).agrees == (len(buckets) == 1)


def test_under_strong_transitivity_the_best_of_a_shape_is_cut_from_the_median():
    p = win_probabilities(np.random.default_rng(0).normal(size=7))
    assert streamer.transitivity(p).strong
    for buckets in naive.segmentations(streamer.kemeny_median(p).order):
        assert list(map(set, streamer.best_of_shape(p, list(map(len, buckets))).buckets)) == list(map(set, buckets))


@pytest.mark.parametrize("shape", [(2, 2), (1, 2, 1), (4,)])
def test_rademacher_average_against_every_choice_of_signs(shape):
    sample = naive.rankings(0, 4, count=8)
    alone = [streamer.pairwise_probabilities([row]) for row in sample]
    losses = np.array([[naive.distortion(p, each) for each in naive.orders_of_shape(range(4), shape)] for p in alone])
    maxima = np.abs(np.array(list(product((-1, 1), repeat=8))) @ losses).max(axis=1) / 8
    assert streamer.rademacher_average(sample, shape, draws=1000) == pytest.approx(
        maxima.mean(), abs=4 * maxima.std() / 31
    )
    assert maxima.mean() <= streamer.rademacher_bound(shape, 8)


def test_the_bounds_are_the_papers_formulas():
    kappa, orders = 2 * 4 + 3 * 1, len(list(naive.orders_of_shape(range(6), (2, 3, 1))))
    closed, tail = kappa * math.sqrt(2 * math.log(orders) / 500), kappa * math.sqrt(2 * math.log(10) / 500)
    assert streamer.rademacher_bound((2, 3, 1), 500) == pytest.approx(closed)
    assert streamer.excess_distortion_bound((2, 3, 1), 500, delta=0.1) == pytest.approx(4 * closed + tail)
    assert streamer.excess_distortion_bound((2, 3, 1), 500, delta=0.1, rademacher=0.25) == pytest.approx(1 + tail)
    fast = 2**16 * 36 / 0.2 * math.log(orders / 0.1) / 500
    assert 10 ** streamer.log10_fast_rate_bound((2, 3, 1), 500, 0.2, delta=0.1) == pytest.approx(fast)
    assert 308 < streamer.log10_fast_rate_bound((50, 50), 500, 0.2) < math.inf


@pytest.mark.parametrize("shapes", [[(3, 2, 1), (2, 3, 1), (1, 2, 3)], [(9, 6, 1), (6, 9, 1)]])
def test_selection_finds_the_planted_shape_among_equal_dimensions(shapes):
    sample = bucket_sample(np.random.default_rng(0), shapes[1], 400)
    selection = streamer.select_shape(sample, shapes, draws=20)
    assert (selection.best.shape, selection.best.distortion) == (shapes[1], 0)
    small = sum(shapes[1]) <= 14
    penalty = (
        streamer.rademacher_average(sample, shapes[1], draws=20) if small else streamer.rademacher_bound(shapes[1], 400)
    )
    assert selection.scores[1] == pytest.approx(2 * penalty)
