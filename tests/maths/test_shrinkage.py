"""The compiled fit, its shrinkage and its covariance, against their definitions."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, log_expit

from streamer.maths.components import connected_groups
from streamer.maths.model import SIDE
from streamer.maths.pairs import Pairs
from streamer.maths.scores import Z_95, Scores, rank_intervals
from streamer.maths.steady import covariance as covariance_module
from streamer.maths.steady.covariance import compute_scores, variance_along
from tests.support import matches, public_data
from tests.support.matches import Matches, estimated_after, simulate


def model_of(log, *flags):
    return estimated_after(log, *flags).model.steady


def with_effects(seed, size=8, count=3000, **options):
    draw = np.random.default_rng(seed)
    effects = np.triu(draw.normal(size=(size, size)), 1)
    return simulate(draw, draw.normal(size=size), count, effects=0.6 * (effects - effects.T), **options)


def design_of(log, sided):
    """A row for each event: +1 and −1 for its items, and last a 1 for the side."""
    size = max(log.a.max(), log.b.max()) + 1
    return np.column_stack([np.eye(size)[log.a] - np.eye(size)[log.b], np.full(len(log.a), float(sided))])


def plain_fit(log, ridge, weights=1.0, sided=False):
    design = design_of(log, sided)

    def cost(x):
        odds = design @ x
        likelihood = weights * (log.shares * log_expit(odds) + (1 - log.shares) * log_expit(-odds))
        return ridge * x @ x / 2 - likelihood.sum(), ridge * x - design.T @ (weights * (log.shares - expit(odds)))

    return minimize(cost, np.zeros(design.shape[1]), jac=True, tol=1e-12).x


def plain_estimate(log):
    """The steps of docs/estimate.md, on matrices."""
    size, upper = log.a.max() + 1, np.triu_indices(log.a.max() + 1, 1)
    wins = np.zeros((size, size))
    np.add.at(wins, (log.a, log.b), log.shares)
    np.add.at(wins, (log.b, log.a), 1 - log.shares)
    counts, strengths = wins + wins.T, plain_fit(log, 1.0)[:-1]
    q = expit(strengths[:, None] - strengths)
    curvature = counts * q * (1 - q)
    doubt = 1 / (1 + curvature.sum(axis=1))
    dispersion = 1 - (log.shares == 0.5).sum() / (4 * curvature[upper].sum() + 4)
    free = (1 - np.minimum(0.9, curvature * (doubt[:, None] + doubt)))[upper]
    squares = (wins - counts * q)[upper] ** 2 / curvature[upper] / free

    # Pairs whose counts are within an eighth of a doubling share their mean count.
    _, classes = np.unique(np.floor(8 * np.log2(counts[upper])), return_inverse=True)
    pooled = (np.bincount(classes, free * counts[upper]) / np.bincount(classes, free))[classes]

    def log_likelihood(rho):
        spread = dispersion + rho * (pooled - 1)
        return -0.5 * (free * (np.log(spread) + squares / spread)).sum() - 10 * rho

    grid = np.geomspace(1e-4, 0.5, 30)
    gains = np.array([log_likelihood(rho) - log_likelihood(0) for rho in grid])
    rho = np.average(grid, weights=np.exp(gains - gains.max())) * (1 - 2 / gains.max())
    weight = dispersion * (1 - rho) / rho
    kept = weight / (counts + weight)
    strengths = plain_fit(log, 1.0, kept[log.a, log.b])[:-1]
    gaps = strengths[:, None] - strengths
    doubt = 1 / (1 + (kept * counts * expit(gaps) * expit(-gaps)).sum(axis=1))
    moderated = expit(gaps / np.sqrt(1 + np.pi / 8 * (doubt[:, None] + doubt)))
    return weight, (wins + weight * moderated) / (counts + weight) * (1 - np.eye(size))


@pytest.mark.parametrize("ties", [0, 0.3])
@pytest.mark.parametrize("seed", range(4))
def test_the_estimate_against_its_definition(seed, ties):
    log = with_effects(seed, ties=ties)
    weight, probabilities = plain_estimate(log)
    estimate = estimated_after(log, "estimate.prior=1").model
    assert estimate.steady.prior_count == pytest.approx(weight, rel=1e-5)
    assert estimate.matrix() == pytest.approx(probabilities, abs=1e-6)


@pytest.mark.parametrize("flags", [(), ("counts.min_pair_count=30",), ("estimate.prior=0.1",)])
def test_single_chances_equal_the_matrix(flags):
    log = with_effects(0, size=15, count=900, exposure=np.geomspace(1, 30, 15))
    estimate = estimated_after(log, *flags).model
    assert estimate.steady.prior_count < math.inf
    first, second = np.nonzero(1 - np.eye(15))
    assert estimate.chances(first, second) == pytest.approx(estimate.matrix()[first, second])


@pytest.mark.parametrize("sided", [False, True])
@pytest.mark.parametrize("ridge", [0.05, 1, 20])
def test_the_fit_and_its_covariance_against_their_definitions(ridge, sided):
    draw = np.random.default_rng(1)
    log = simulate(draw, 0.2 * draw.normal(size=9), 500, advantage=0.8, exposure=np.geomspace(1, 9, 9))
    model = model_of(log, f"estimate.prior={ridge}", f"estimate.side_advantage={sided}")
    expected, design = plain_fit(log, ridge, sided=sided), design_of(log, sided)
    assert np.r_[model.fit.strengths, model.fit.advantage] == pytest.approx(expected, abs=1e-6)

    chances = expit(design @ expected)
    inverse = np.linalg.inv(design.T * (chances * (1 - chances)) @ design + ridge * np.eye(10))
    centring, scores = np.eye(9) - 1 / 9, compute_scores(model)
    assert scores.covariance == pytest.approx(centring @ inverse[:9, :9] @ centring, rel=0.02, abs=1e-4)
    assert scores.coefficient_variances.get(SIDE, 0) == pytest.approx(sided * inverse[9, 9])


@pytest.mark.parametrize("flags", [(), ("estimate.side_advantage=true",)])
def test_a_large_boards_sampled_variances_are_near_the_exact_ones(monkeypatch, flags):
    draw = np.random.default_rng(2)
    log = simulate(
        draw, draw.normal(size=300), 400_000, exposure=np.exp(draw.normal(size=300)), ties=0.2, advantage=0.5
    )
    # Most matches are between neighbours, so that the graph is long and its diagonal alone would mislead.
    model = model_of(log.take(abs(log.a - log.b) < 8), *flags)
    exact = compute_scores(model)
    monkeypatch.setattr(covariance_module, "MOST_EXACT_ITEMS", 0)
    sampled = compute_scores(model)
    assert np.median(exact.variances * model.fit.information) > 1.1
    for name in ("variances", "own_variances"):
        ratios = getattr(sampled, name) / getattr(exact, name)
        assert 0.75 < ratios.min() < 1.0 < ratios.max() < 1.45
        assert np.median(ratios) == pytest.approx(1, abs=0.08)
    assert sampled.coefficient_variances.get(SIDE, 0) == pytest.approx(
        exact.coefficient_variances.get(SIDE, 0), rel=0.01
    )
    along = [variance_along(model, each, model.fit.strengths) for each in (sampled, exact)]
    assert along[0] == pytest.approx(along[1], rel=0.25)


def test_a_large_boards_rank_intervals_against_counting_every_rival():
    draw = np.random.default_rng(3)
    strengths, variances, groups = draw.normal(size=400), np.exp(draw.normal(-3, 1, 400)), draw.choice([0, 7, 9], 400)
    found = rank_intervals(Scores(strengths, variances, variances, None, {}, 1, None, None, None), groups)

    def counted(slack):
        reach = Z_95 * np.sqrt(slack * (variances[:, None] + variances))
        leads = (strengths[:, None] - strengths) / reach * (groups[:, None] == groups)
        return 1 + (leads < -1).sum(axis=1), 400 - (leads > 1).sum(axis=1)

    (best, worst), (lax_best, lax_worst) = counted(1), counted(2**0.25)
    assert ((lax_best <= found[:, 0]) & (found[:, 0] <= best)).all()
    assert ((worst <= found[:, 1]) & (found[:, 1] <= lax_worst)).all()


@pytest.mark.parametrize("seed", range(20))
def test_groups_against_scipy(seed):
    draw = np.random.default_rng(seed)
    wins = (draw.random((40, 40)) < 0.025) * (1 - np.eye(40))
    size, ends, sums = Pairs.of_wins(wins)
    found, expected = connected_groups(Pairs(size, draw.permutation(ends), sums)), connected_components(wins)[1]
    assert ((found[:, None] == found) == (expected[:, None] == expected)).all()


def test_pair_effects_are_seldom_found_where_there_are_none():
    draw = np.random.default_rng(4)
    logs = [simulate(draw, draw.normal(size=15), count, ties=0.2) for count in (100, 1000, 10_000) for _ in range(30)]
    assert sum(model_of(log).prior_count < math.inf for log in logs) <= 5


@pytest.mark.parametrize(("votes", "most"), [(30, 0.6), (3000, 1.02)])
def test_planted_pair_effects_cost_no_more_than_with_plain_shares(votes, most):
    topped_up, bradley_terry, shrunk = np.mean([matches.excess_losses(votes, seed) for seed in range(5)], axis=0)
    assert shrunk <= most * topped_up < bradley_terry


@pytest.mark.parametrize("share", [0.8, 0.1])
@pytest.mark.parametrize(
    ("reader", "path"),
    [("arena", "arena/human.json.gz"), ("llmfao", "llmfao/crowd-comparisons.csv"), ("cars", "cars/prefs2.csv")],
)
def test_held_out_votes_are_predicted_as_well_as_by_the_better_of_the_others(data, reader, path, share):
    log = Matches.of(getattr(public_data, reader)(data / path))
    *others, shrunk = np.mean([matches.held_out_losses(log, share, seed) for seed in range(20)], axis=0)
    assert shrunk <= min(others) + 0.0005
