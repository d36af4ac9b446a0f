"""The compiled filters, against their definition in `docs/current.md` for pairs with no times."""

import numpy as np
import pytest
from scipy.special import expit

from streamer.engine.current import steps
from streamer.engine.times import NO_TIME
from streamer.maths.moving import filters, pace
from streamer.maths.moving.ratings import Ratings
from tests.support.walks import walk

FIRST = np.array([1, 0.3, 1, 0.15, 3, 0.6, 0.6])
DRIFT = np.array([0, 0, 0, 0.003, 0.01, 0.05, 0])
REVERSION = np.array([0, 0, 0, 0, 0, 0, 1 / 30])


def moderation(variance):
    return 1 / np.sqrt(1 + np.pi * variance / 8)


class Regression:
    def __init__(self, count):
        self.first = 0.1 * (np.eye(count) - 1 / count) + 0.05 / count**2
        self.weights, self.covariance = np.full(count, 1 / count), self.first

    def loss_and_learn(self, gaps, variances, outcome):
        z = moderation(max(self.weights @ variances, 0)) * gaps
        chance, gain = expit(self.weights @ z), self.covariance @ z
        curvature = chance * (1 - chance)
        damping = 1 / (1 + curvature * z @ gain)
        self.weights = self.weights + damping * (outcome - chance) * gain
        self.covariance = self.covariance - damping * curvature * np.outer(gain, gain) + 3e-5 * self.first
        return -outcome * np.log(chance) - (1 - outcome) * np.log(1 - chance)


def by_definition(events):
    means, variances, games, last, gaps_seen = {}, {}, {}, {}, []
    pools, evidence, series = np.zeros(7), 0.0, []
    coefficients, coefficient_variances = np.zeros((2, 7)), np.array([[0.25], [0.1]]) * np.ones(7)
    control, blend = Regression(2), Regression(5)
    for count, (pair, levels, side) in enumerate(
        zip(events.items.reshape(-1, 2), events.levels.reshape(-1, 2), events.sides, strict=True), 1
    ):
        for item in pair:
            if item in means:
                gaps_seen.append(count - last[item])
                step = (1 + gaps_seen[-1] / np.mean(gaps_seen)) / 2
                kept = 1 / (1 + REVERSION * step)
                means[item] = kept * means[item]
                variances[item] = kept**2 * variances[item] + (1 - kept**2) * FIRST + DRIFT * step
            else:
                means[item], variances[item], games[item] = np.where(REVERSION, 0, pools), FIRST, 0
        i, j = pair
        outcome = 0.5 if levels[0] == levels[1] else 1.0
        x = np.array([[side], [1 / (1 + games[i] / 10) - 1 / (1 + games[j] / 10)]])
        gaps, own = means[i] - means[j] + (x * coefficients).sum(0), variances[i] + variances[j]
        g = moderation(own + (x**2 * coefficient_variances).sum(0))
        chances = expit(g * gaps)
        gradient, curvature = g * (outcome - chances), g**2 * chances * (1 - chances)
        coefficients = coefficients + x * coefficient_variances * gradient
        coefficient_variances = 1 / (1 / coefficient_variances + x**2 * curvature) + 1e-7
        differences = means[i] - means[j]
        if series and set(series[0][0]) == {i, j} and len(series) < 8:
            gaps = gaps - differences + series[0][1] * (1 if series[0][0][0] == i else -1)
            series.append(None)
        else:
            series = [((i, j), differences)]
        for item, sign in ((i, 1), (j, -1)):
            variances[item] = 1 / (1 / variances[item] + curvature)
            means[item] = means[item] + sign * variances[item] * gradient
            pools = pools + (means[item] - pools) / min(2 * count, 1000)
            games[item], last[item] = games[item] + 1, count
        follows_results = blend.weights @ own[2:] >= 0
        gain = control.loss_and_learn(gaps[:2], own[:2], outcome) - blend.loss_and_learn(gaps[2:], own[2:], outcome)
        along = blend.covariance @ own[2:]
        blend.weights += along * max(-0.02 - blend.weights @ own[2:], 0) / (along @ own[2:])
        evidence = max(evidence * count / (count + 3) + (gain - 0.015 * min(own[0], 2) if follows_results else 0), 0)
    by_item = [np.array([each[item] for item in sorted(each)]) for each in (means, variances)]
    return *by_item, np.r_[control.weights, blend.weights], evidence


def test_the_filters_are_their_definition():
    matches, _ = walk(0, 12, 900, 0.03, advantage=0.4)
    matches.shares[::7] = 0.5
    events = matches.batch().events
    events.times[:] = NO_TIME
    no_items = np.zeros(0, pace.ITEM_PACE), np.zeros(0, filters.ITEM_FILTERS)
    ratings = Ratings(pace.new_board_pace(), no_items[0], filters.new_board_filters(), no_items[1], side_trust=1.0)
    steps.learn(ratings, events, np.ones(len(events)))

    means, variances, weights, evidence = by_definition(events)
    assert ratings.item_filters["means"][:12] == pytest.approx(means)
    assert ratings.item_filters["variances"][:12] == pytest.approx(variances)
    assert ratings.board_filters["weights"][0] == pytest.approx(weights)
    assert ratings.board_filters["evidence"][0] == pytest.approx(evidence)
    assert evidence > 1
