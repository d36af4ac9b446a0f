from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, log_expit

from streamer.maths.components import connected_groups
from streamer.maths.pairs import Pairs
from streamer.maths.steady.bradley_terry import Prior, fit_strengths
from tests.support.simulate import holdout_accuracy, top_up


def sparse_wins(seed, size=7):
    draw = np.random.default_rng(seed)
    return draw.poisson(draw.choice([0, 0, 1, 25], (size, size))) * (1 - np.eye(size))


@pytest.mark.parametrize("min_pair_count", [0, 3, 30, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_the_top_up_against_its_definition(seed, min_pair_count):
    wins = sparse_wins(seed)
    fit = minimize(lambda s: s @ s / 8 - (wins * log_expit(s[:, None] - s)).sum(), np.zeros(7), tol=1e-10).x
    target = min(min_pair_count, (wins + wins.T).max())
    found = top_up(wins, min_pair_count)
    thin = []
    for i, j in permutations(range(7), 2):
        seen = wins[i, j] + wins[j, i]
        thin.append(seen < target)
        if thin[-1]:
            expected = pytest.approx((wins[i, j] + (target - seen) * expit(fit[i] - fit[j])) / target, abs=1e-5)
        else:
            expected = wins[i, j] / seen if seen else 0.5
        assert found.matrix()[i, j] == expected
    assert found.description().topped_up_share == pytest.approx(np.mean(thin))


@pytest.mark.parametrize("count", [1, 1000, 1e6])
def test_the_fit_converges_on_a_long_chain_of_clean_sweeps(count):
    wins = count * np.eye(60, k=1)
    strengths = fit_strengths(Pairs.of_wins(wins), np.ones(59), Prior(0.25)).strengths
    gradient = (wins - (wins + wins.T) * expit(strengths[:, None] - strengths)).sum(axis=1) - 0.25 * strengths
    assert np.abs(gradient).max() < 1e-6


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_extreme_weights_still_give_probabilities(unit):
    found = top_up(unit * sparse_wins(0), 30).matrix()
    assert found + found.T == pytest.approx(1 - np.eye(7))


def test_groups_that_never_met():
    wins = np.zeros((5, 5))
    wins[0, 3] = wins[4, 3] = wins[2, 1] = 1
    assert connected_groups(Pairs.of_wins(wins)).tolist() == [0, 1, 1, 0, 0]


def test_the_top_up_predicts_held_out_football_better(data):
    (plain, _), (topped_up, top) = holdout_accuracy(data, 0), holdout_accuracy(data, 30)
    assert topped_up > plain + 0.01
    assert top == ["Brazil", "Spain", "Argentina"]
