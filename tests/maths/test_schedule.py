"""Where results decide who meets next, the prior must not count them again. Where a matchmaker does, it must follow."""

import numpy as np
import pytest

from streamer.maths.steady.schedule import most_autocorrelation
from tests.support.matches import Matches, estimated_after, ladder
from tests.support.tournaments import TOURNAMENTS, knockout, swiss


def limit_of(log):
    pairs = estimated_after(log, "estimate.prior=1").counts
    return most_autocorrelation(pairs, np.ones(len(pairs.ends)))


def joined(*logs):
    return Matches(*map(np.concatenate, zip(*logs, strict=True)))


def plain_limit(log):
    """As docs/estimate.md defines it, on matrices."""
    size = max(log.a.max(), log.b.max()) + 1
    wins = np.zeros((size, size))
    np.add.at(wins, (log.a, log.b), log.shares)
    np.add.at(wins, (log.b, log.a), 1 - log.shares)
    met, counts = wins + wins.T, (wins + wins.T).sum(axis=1)
    decided = np.bincount(np.r_[log.a, log.b], np.tile(log.shares != 0.5, 2))
    records = (wins - wins.T).sum(axis=1) / np.sqrt(decided + 1)

    def correlation(other):
        squares = size * np.cov(records, other, bias=True) + np.eye(2)
        return squares[0, 1] / np.sqrt(squares[0, 0] * squares[1, 1])

    skill = max(1 - 1 / np.mean(records**2), 0)
    return min(
        np.interp(np.average(counts, weights=counts) - 1, [1.5, 4.5], [0, 1]),
        np.interp(abs(correlation(np.log1p((met > 0).sum(axis=1)))), [0.45, 0.7], [1, 0]),
        np.interp(correlation(met @ records / counts) - skill, [0.1, 0.7], [1, 0]),
    )


def knockout_then_ladder():
    draw = np.random.default_rng(0)
    strengths = draw.normal(size=128)
    cup = knockout(draw, strengths, 3)
    return len(cup.a), joined(cup, ladder(draw, strengths, 400, 10, 0.0))


@pytest.mark.parametrize("kind", ["few games", "a knockout and a ladder", "a Swiss with ties"])
def test_each_limit_against_its_definition(kind):
    draw = np.random.default_rng(0)
    if kind == "few games":
        a = np.arange(200) % 100
        log = Matches(a, (a + draw.integers(1, 100, 200)) % 100, draw.integers(2, size=200) * 1.0, np.ones(200))
    elif kind == "a knockout and a ladder":
        start, whole = knockout_then_ladder()
        log = whole.take(slice(start + 100))
    else:
        log = swiss(draw, draw.normal(size=128), 2, 7)
        log.shares[::20] = 0.5
    assert 0.05 < plain_limit(log) < 0.95
    assert limit_of(log) == pytest.approx(plain_limit(log))


@pytest.mark.parametrize("name", TOURNAMENTS)
def test_a_tournaments_leader_is_not_overstated_and_its_intervals_hold(name):
    draw = np.random.default_rng(0)
    excess, coverage = np.mean([TOURNAMENTS[name](draw) for _ in range(6)], axis=0)
    assert abs(excess) < 200
    assert coverage >= 0.9


@pytest.mark.parametrize("children", [2, 3])
@pytest.mark.parametrize("games", [1, 3])
@pytest.mark.parametrize("share_of_child", [0.0, 1.0])
def test_a_deep_tree_in_which_one_direction_always_wins_has_no_gap_beyond_its_evidence(children, games, share_of_child):
    child = np.arange(1, 380).repeat(games)
    log = Matches(child, (child - 1) // children, np.full(len(child), share_of_child), np.ones(len(child)))
    strengths = estimated_after(log).model.scores.strengths
    # By Laplace's rule, n games without an upset support odds of n + 1 at the most.
    assert np.abs(strengths[log.a] - strengths[log.b]).max() < np.log(len(child) + 1)


@pytest.mark.parametrize(("count", "reach", "unevenness"), [(3000, 5, 0), (2000, 30, 1.5), (60_000, 30, 0.3)])
def test_a_matchmakers_ladder_is_not_limited(count, reach, unevenness):
    draw = np.random.default_rng(0)
    assert limit_of(ladder(draw, 1.5 * draw.normal(size=300), count, reach, unevenness)) == 1


def test_the_limit_rises_gradually_as_a_ladder_follows_a_knockout():
    start, log = knockout_then_ladder()
    limits = np.array([limit_of(log.take(slice(stop))) for stop in range(start, len(log.a))])
    assert (limits[0], limits[-1]) == (0, 1)
    assert np.abs(np.diff(limits)).max() < 0.1
