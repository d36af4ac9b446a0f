"""The learned prior: against its definition, and as a smooth function of the evidence."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.special import expit

from streamer.maths.steady import covariance as covariance_module
from streamer.maths.steady.covariance import compute_scores
from tests.support import matches, public_data
from tests.support.matches import Matches, estimated_after, ladder, simulate, update_after

SIDES = "estimate.side_advantage=true"


def model_of(log, *flags):
    return estimated_after(log, *flags).model.steady


def joined(*logs):
    return Matches(*map(np.concatenate, zip(*logs, strict=True)))


def games(*results):
    """From rows of side a, side b and the share that a won."""
    a, b, shares = map(np.array, zip(*results, strict=True))
    return Matches(a, b, shares * 1.0, np.ones(len(a)))


def dense_prior(model):
    """The precision matrix of docs/estimate.md, without the term that centres each group."""
    counts = model.pairs.matrix() + model.pairs.matrix().T
    linked = model.groups[:, None] == model.groups
    centring = np.eye(len(counts)) - linked / linked.sum(axis=1)
    ridge, autocorrelation, centre_ridge = model.fit.prior
    deviations = centring @ (np.eye(len(counts)) - autocorrelation * counts / counts.sum(axis=1, keepdims=True))
    return ridge * deviations.T @ deviations + centre_ridge * centring, centring


@pytest.mark.parametrize("reach", [3, 12, 20])
def test_the_fit_and_its_covariance_under_a_learned_prior_against_their_definitions(reach):
    draw = np.random.default_rng(reach)
    log = joined(ladder(draw, 1.5 * draw.normal(size=40), 900, reach, 0.5), games((40, 41, 1), (41, 42, 1)))
    model = model_of(log)
    fit, (prior, centring) = model.fit, dense_prior(model)
    assert fit.prior.autocorrelation > 0.5
    assert model.prior_count == np.inf

    design = np.eye(43)[model.pairs.ends[:, 0]] - np.eye(43)[model.pairs.ends[:, 1]]
    chances, counts = expit(fit.attenuation * (design @ fit.strengths)), model.pairs.counts
    assert design.T @ (model.pairs.sums[:, 0] - counts * chances) == pytest.approx(prior @ fit.strengths, abs=1e-8)
    assert centring @ fit.strengths == pytest.approx(fit.strengths)

    hessian = design.T * (fit.attenuation * counts * chances * (1 - chances)) @ design + prior
    covariance = compute_scores(model._replace(learned_prior=False)).covariance
    excess = max(fit.prior.ridge * np.mean(fit.deviations() ** 2 + 1 / fit.information) - 1, 0)
    inverse = np.linalg.pinv(hessian, 1e-10)
    assert covariance == pytest.approx(inverse @ (hessian + excess * prior) @ inverse, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("spread", [1, 2, 3])
def test_the_ridge_finds_the_spread_of_strengths(spread):
    draw = np.random.default_rng(5)
    prior = model_of(simulate(draw, spread * draw.normal(size=300), 6000)).fit.prior
    assert prior.ridge**-0.5 == pytest.approx(spread, rel=0.15)
    assert prior.autocorrelation < 0.5


def test_a_ladders_sampled_variances_are_near_the_exact_ones(monkeypatch):
    draw = np.random.default_rng(1)
    model = model_of(ladder(draw, np.linspace(-10, 10, 380), 8000, 4, 0.3))
    exact = compute_scores(model)
    monkeypatch.setattr(covariance_module, "MOST_EXACT_ITEMS", 0)
    assert np.sqrt(compute_scores(model).variances / exact.variances) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("name", matches.LARGE_DESIGNS)
def test_intervals_cover_the_truth_on_large_boards(name):
    draw = np.random.default_rng(0)
    assert np.mean([matches.LARGE_DESIGNS[name](draw)[0] for _ in range(4)]) >= 0.93


def largest_move(log, first, last, *flags):
    """The most that one of these events moves a placed bystander's score, in its standard errors.

    Scores are measured from the bystanders' mean, since the two who played move the board's.
    """
    updates = [update_after(log.take(np.arange(count)), *flags) for count in range(first, last + 1)]
    moves = []
    for row, before, after in zip(range(first, last), updates, updates[1:], strict=False):
        played, old = (log.a[row], log.b[row]), {each.item: each for each in before.items if each.placed}
        bystanders = [
            (old[each.item], each) for each in after.items if each.item in old and int(each.item) not in played
        ]
        shifts = np.array([new.score - old.score for old, new in bystanders])
        errors = np.array([np.ptp(old.score_interval) / 4 for old, _ in bystanders])
        moves.append(np.max(np.abs(shifts - shifts.mean()) / errors))
    return max(moves)


def with_effects(draw):
    effects = np.triu(draw.normal(size=(12, 12)), 1)
    return simulate(draw, draw.normal(size=12), 700, exposure=np.geomspace(1, 6, 12), effects=effects - effects.T)


GROWING_BOARDS = {
    "random pairs": (lambda draw: simulate(draw, 1.5 * draw.normal(size=60), 700), 300, 500, ()),
    "a ladder": (lambda draw: ladder(draw, 1.5 * draw.normal(size=60), 800, 10, 1.0), 300, 500, ()),
    "a loose ladder": (lambda draw: ladder(draw, draw.normal(size=60), 800, 30, 1.0), 300, 500, ()),
    "pair effects": (with_effects, 120, 420, ()),
    "sides": (lambda draw: simulate(draw, draw.normal(size=12), 400, advantage=1.0), 80, 200, (SIDES,)),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", GROWING_BOARDS)
def test_one_more_event_moves_no_bystander_by_more_than_part_of_its_standard_error(name, seed):
    make, first, last, flags = GROWING_BOARDS[name]
    assert largest_move(make(np.random.default_rng(seed)), first, last, *flags) < 0.4


def test_pair_effects_come_in_gradually():
    log = with_effects(np.random.default_rng(0))
    correlations = np.array([1 / (1 + model_of(log.take(np.arange(count))).prior_count) for count in range(20, 420)])
    assert correlations[0] == 0
    assert np.abs(np.diff(correlations)).max() < correlations.max() / 3


def test_casual_players_do_not_flatten_a_ladder():
    draw, strengths = np.random.default_rng(0), np.linspace(-3.4, 3.4, 100)
    regulars = ladder(draw, strengths, 4400, 5, 0.0)
    log = joined(regulars, games(*((100 + each, each % 100, each % 2) for each in range(300))))
    assert largest_move(log, len(regulars.a) + 95, len(regulars.a) + 105) < 0.1
    scores = {int(each.item): each.score for each in update_after(log).items}
    slope = np.polyfit(strengths * 400 / np.log(10), [scores[each] for each in range(100)], 1)[0]
    assert slope == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("size", [5, 20, 100])
def test_a_league_that_won_its_only_game_against_the_rest_stays_in_reach(size):
    draw = np.random.default_rng(0)
    rest, league = (simulate(draw, draw.normal(size=each), 20 * each) for each in (100, size))
    log = joined(rest, league._replace(a=league.a + 100, b=league.b + 100), games((100, 0, 1)))
    scores = np.array([each.score for each in sorted(update_after(log).items, key=lambda each: each.item)])
    assert 0 < scores[100] - scores[0] < 600


@pytest.mark.parametrize("more", ["wins by side b", "games on the other side"])
def test_an_advantage_comes_in_gradually(more):
    draw = np.random.default_rng(0)
    log = simulate(draw, np.linspace(1, -1, 8), 1200, advantage=0.7)
    if more == "wins by side b":
        won = log.shares == 1
        start = Matches(np.where(won, log.a, log.b), np.where(won, log.b, log.a), log.weights, log.weights)
        start, rest = start.take(np.arange(400)), log.take(np.flatnonzero(~won)[:30])
    else:
        start, rest = log.take(log.a == 2), log.take(np.flatnonzero(log.b == 2)[:40])
    log = joined(start, rest)
    assert (model_of(start, SIDES).side_trust, model_of(log, SIDES).side_trust) == (0, 1)
    assert largest_move(log, len(start.a), len(log.a), SIDES) < 0.4


@pytest.mark.parametrize("size", [400, 1000])
def test_the_item_that_makes_a_board_large_moves_nobody(size):
    draw = np.random.default_rng(0)
    log = joined(simulate(draw, 1.5 * draw.normal(size=size), 15 * size), games((size, 0, 1)))
    assert largest_move(log, len(log.a) - 1, len(log.a)) < 0.05
    before, after = (
        sorted(update_after(each).items, key=lambda item: item.item) for each in (log.take(slice(-1)), log)
    )
    widths = np.array([[np.ptp(each.score_interval) for each in items[:size]] for items in (before, after)])
    assert widths[1] / widths[0] == pytest.approx(1, abs=0.1)


def test_footballs_leader_stays_within_its_interval_as_a_window_moves(data):
    log = Matches.of(public_data.football(data / "football" / "results.csv.gz", "2020"))
    updates = (update_after(log.take(slice(start, start + 1000))) for start in range(0, 2000, 25))
    leaders = [max((each for each in update.items if each.placed), key=lambda each: each.score) for update in updates]
    for one, other in pairwise(leaders):
        assert abs(one.score - other.score) < max(np.ptp(one.score_interval), np.ptp(other.score_interval)) / 4
    assert max(each.score for each in leaders) < 2000
