"""Tiers never put an item below one that it beats, and never part items with the same record."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

from streamer.engine.engine import Engine
from streamer.engine.update.figures import figures_of
from streamer.maths.allowed_edges import allowed_edges
from streamer.maths.buckets import numbers_between
from streamer.maths.homogeneity import SMALLEST_ALPHA, segment_tests
from streamer.maths.pairs import OVERLAP, TIES
from tests.support import matches, simulate
from tests.support.helpers import ROOT, feed, messages_of, set_flags, settings_of, updates_in

CASES = ROOT / "tests" / "cases"
# With these, the narrowest majority puts an item above another in the median.
PLAIN_SHARES = "counts.min_pair_count=0"
OTHERS = [f"other-{number}" for number in range(12)]
FLAGS = [
    "window=",
    "tiers.count=2",
    "tiers.count=5",
    "tiers.count=40",
    "tiers.min_comparisons=0",
    "tiers.min_comparisons=150",
    PLAIN_SHARES,
    "counts.min_pair_count=30",
    "estimate.weights=importance",
    "window.half_life=300",
]


def totals(*results):
    """From (one item, another, the wins of the first, the wins of the second)."""
    both_ways = [row for a, b, wins, losses in results for row in ((a, b, wins), (b, a, losses))]
    return [{"winner": winner, "loser": loser, "weight": weight} for winner, loser, weight in both_ways if weight]


def last_update(cli, name, *flags):
    return updates_in(cli("replay", CASES / name, "--json", *set_flags(*flags)).messages)[-1]


def tiers_after(log, *flags):
    return messages_of(log, *matches.QUIET, *flags)[-1]["tiers"]


def tier_sets(tiers):
    return [set(tier) for tier in tiers["order"]]


def head_to_head_matrices(model):
    """Each item's net wins against each other one, and their variance if the two were equal."""
    pairs = model.pairs
    wins = pairs.matrix(model.neutral_wins) / model.unit
    variances = (pairs.counts - pairs.sums[:, TIES]).clip(0) / model.unit * model.variance_inflation
    return wins - wins.T, pairs.matrix(np.column_stack([variances, variances]))


def must_share_a_tier(figures):
    """By the definition in docs/ranking.md: [i, j] is true where i stands above j, and no edge may part them."""
    model, scores = figures.consensus.model.steady, figures.consensus.model.scores
    covariance = np.diag(scores.own_variances) if scores.covariance is None else scores.covariance
    errors = np.sqrt((covariance.diagonal()[:, None] + covariance.diagonal() - 2 * covariance).clip(1e-18))
    leads = scores.strengths[:, None] - scores.strengths
    net_wins, variances = head_to_head_matrices(model)
    critical_z = norm.isf(0.025 / (len(leads) - 1))
    favoured = (leads > 2 * errors) | ((net_wins > critical_z * np.sqrt(variances)) & (variances > 0))
    beats = favoured & ~favoured.T
    same_record = (np.abs(leads) <= 1e-6) & ~favoured & ~favoured.T
    return np.triu((beats.T | same_record)[np.ix_(figures.order, figures.order)], 1)


def assert_tiers_follow_the_evidence(figures, count=0):
    """Returns the number of edges that the evidence forbids."""
    model, size = figures.consensus.model.steady, len(figures.order)
    assert not model.groups.any()
    upper, lower = must_share_a_tier(figures).nonzero()
    tiers = numbers_between(figures.placement.edges)
    assert (tiers[upper] == tiers[lower]).all()

    expected = [not ((upper < edge) & (edge <= lower)).any() for edge in range(size + 1)]
    assert (
        allowed_edges(
            figures.consensus.model.scores, figures.consensus.model.rivals(), figures.order, np.ones(size, bool)
        ).tolist()
        == expected
    )
    assert (np.diff(figures.placement.edges) > 0).all()
    assert tiers[-1] <= (count or 10)
    if count and figures.placement.placed.all():
        assert tiers[-1] == min(count, sum(expected) - 1)
    return expected.count(False)


def random_log(draw, size):
    """Weighted pairs with effects of their own, and rankings with ties. Some items are seldom seen.

    Item 0 meets every other one at the start, so that all are linked.
    """
    strengths = draw.choice([0.2, 1, 2]) * draw.normal(size=size)
    effects = np.triu(draw.choice([0, 0.5, 1.5]) * draw.normal(size=(size, size)), 1)
    chances = expit(strengths[:, None] - strengths + effects - effects.T)
    exposure = np.exp(draw.choice([0, 1.5]) * draw.normal(size=size))
    heaviest, ranking_share = draw.choice([1, 20]), draw.choice([0, 0.3])
    log = [{"ranking": [[0, item]]} for item in range(1, size)]
    for _ in range(600):
        shown = draw.choice(size, min(size, 5), replace=False, p=exposure / exposure.sum())
        if draw.random() < ranking_share:
            marks = np.round(strengths[shown] + draw.gumbel(size=len(shown)))
            log.append({"ranking": [shown[marks == mark].tolist() for mark in np.unique(marks)[::-1]]})
        else:
            pair = shown[:2] if draw.random() < chances[shown[0], shown[1]] else shown[1::-1]
            log.append({"ranking": [[item] for item in pair.tolist()], "weight": int(draw.integers(heaviest)) + 1})
    return log


def test_a_narrow_win_does_not_put_an_item_a_tier_above_a_far_stronger_one(cli):
    tier = {each["item"]: each["tier"] for each in last_update(cli, "tier_upside_down.csv")["items"]}
    assert tier["birch"] <= tier["amber"] < tier["cedar"] < tier["dune"]


@pytest.mark.parametrize("count", ["", 2, 6, 9, 12])
def test_items_that_always_tie_share_a_tier(cli, count):
    update = last_update(cli, "always_tied.jsonl", f"tiers.count={count}")
    tier = {each["item"]: each["tier"] for each in update["items"]}
    assert (tier["Birch"], tier["Elm"], tier["Ivy"]) == (tier["Cedar"], tier["Fir"], tier["Juniper"])
    assert (tier["Larch"] == min(count, 9)) if count else (tier["Larch"] >= 4)


@pytest.mark.parametrize("count", ["", 3, 12])
def test_equal_totals_in_a_round_robin_share_a_tier(count):
    draw = np.random.default_rng(0)
    for _ in range(20):
        strengths = 2 * draw.normal(size=12)
        wins = simulate.sample_pairs(draw, expit(strengths[:, None] - strengths), 3)
        log = totals(*((i, j, wins[i, j], wins[j, i]) for i in range(12) for j in range(i)))
        tiers = tiers_after(log, f"tiers.count={count}")["order"]
        totals_by_tier = [{wins[int(item)].sum() for item in tier} for tier in tiers]
        assert len(tiers) >= 2
        assert sum(map(len, totals_by_tier)) == len(set(wins.sum(axis=1)))


def test_a_cycle_among_equals_is_one_tier_whatever_count_is_asked_for():
    cycle = totals(("rock", "scissors", 900, 100), ("scissors", "paper", 890, 110), ("paper", "rock", 895, 105))
    log = cycle + totals(*((item, "twig", 900, 100) for item in ("rock", "paper", "scissors")))
    for count in ("", 2, 4):
        assert tier_sets(tiers_after(log, f"tiers.count={count}")) == [{"rock", "paper", "scissors"}, {"twig"}]


def test_one_upset_against_a_far_higher_score_does_not_join_the_tiers_between():
    truth = simulate.planted((3, 3, 3), 0.2)
    truth[0, -1], truth[-1, 0] = 0.2, 0.8
    tiers = simulate.judge(200 * (truth - np.diag(np.diag(truth))))[1].tiers.buckets
    assert len(tiers) >= 3
    assert 0 in tiers[0]
    assert 8 in tiers[-1]


def update_where_amber_leads_the_stronger_birch(wins, losses):
    """Twelve equal items are weaker than both, and birch beats them far more often than amber does."""
    log = totals(("amber", "birch", wins, losses), *((one, other, 101, 99) for one, other in pairwise(OTHERS)))
    for other in OTHERS:
        log += totals(("amber", other, 140, 60), ("birch", other, 180, 20))
    update = messages_of(log, *matches.QUIET, PLAIN_SHARES)[-1]
    amber, birch = update["items"][:2]
    assert amber["item"] == "amber"
    assert amber["score_interval"][1] < birch["score_interval"][0]
    return update


def test_a_clear_win_may_put_an_item_a_tier_above_a_higher_score():
    tiers = update_where_amber_leads_the_stronger_birch(130, 70)["tiers"]
    assert (tier_sets(tiers), tiers["capped"]) == ([{"amber"}, {"birch"}, set(OTHERS)], False)


def test_a_tier_that_must_hold_items_that_differ_says_so_and_splits_no_other():
    tiers = update_where_amber_leads_the_stronger_birch(102, 98)["tiers"]
    assert (tier_sets(tiers), tiers["capped"]) == ([{"amber", "birch"}, set(OTHERS)], True)


def test_published_tiers_give_way_as_soon_as_the_evidence_forbids_their_edge():
    start = totals(("a", "b", 120, 80), ("a", "c", 1500, 500), ("b", "c", 1200, 800))
    log = start + [{"winner": "b", "loser": "c", "weight": 100}] * 30 + [{"winner": "b", "loser": "a"}] * 30
    updates = updates_in(messages_of(log, "drift.detector=none", "recompute.every_events=6", PLAIN_SHARES))
    assert updates[0]["tiers"]["order"] == [["a"], ["b"], ["c"]]
    assert updates[-1]["median"]["order"] == ["a", "b", "c"]
    assert updates[-1]["tiers"]["order"] == [["a", "b"], ["c"]]


@pytest.mark.parametrize("flag", FLAGS)
def test_no_update_of_a_random_board_contradicts_the_evidence(flag):
    forbidden = 0
    for seed in range(8):
        draw = np.random.default_rng([seed, FLAGS.index(flag)])
        log = random_log(draw, int(draw.choice([3, 4, 6, 12, 30])))
        engine = Engine(settings_of("drift.detector=none", "recompute.every_events=40", flag))
        for start in range(0, len(log), 70):
            feed(engine, log[start : start + 70])
            figures = figures_of(engine.boards["default"].view())
            forbidden += assert_tiers_follow_the_evidence(figures, engine.settings.tiers.count)
    assert forbidden >= 5


@pytest.mark.parametrize("flag", FLAGS)
def test_an_item_and_its_copy_share_a_tier_in_every_update(flag):
    """A copy ties with its item in every event, and so has the same results against every rival."""
    most_tiers = 0
    for seed in range(6):
        draw = np.random.default_rng([seed, FLAGS.index(flag), 1])
        size = int(draw.choice([4, 12, 30]))
        copied = draw.choice(size, size // 2, replace=False).tolist()
        log = random_log(draw, size)
        for event in log:
            event["ranking"] = [tied + [f"{item}+" for item in tied if item in copied] for tied in event["ranking"]]
        for update in updates_in(messages_of(log, "drift.detector=none", "recompute.every_events=60", flag)):
            tier = {each["item"]: each["tier"] for each in update["items"]}
            assert [tier[f"{item}+"] for item in copied] == [tier[str(item)] for item in copied]
            most_tiers = max(most_tiers, *tier.values())
    assert most_tiers >= 2


@pytest.mark.parametrize(("effect", "count"), [(0, 0), (0, 300), (0.5, 0), (0.5, 30)])
def test_a_large_board_follows_the_evidence_too(effect, count):
    """Each item has a copy, with the same results against every rival and the copies of those."""
    draw = np.random.default_rng(0)
    strengths, effects = draw.normal(size=250), np.triu(effect * draw.normal(size=(250, 250)), 1)
    truth = expit(strengths[:, None] - strengths + effects - effects.T)
    wins = np.kron(simulate.sample_pairs(draw, truth, 8 * (draw.random(truth.shape) < 0.2)), np.ones((2, 2)))
    winners, losers = wins.nonzero()
    log = matches.Matches(winners, losers, np.ones(len(winners)), wins[winners, losers])
    figures = figures_of(matches.board_after(log, f"tiers.count={count or ''}").view())
    assert "tiers" in figures.approximate
    assert assert_tiers_follow_the_evidence(figures, count) >= 250
    tiers = numbers_between(figures.placement.edges)[figures.order.argsort()]
    assert (tiers[0::2] == tiers[1::2]).all()
    assert tiers.max() >= 10


def test_an_item_that_is_not_placed_stays_in_the_tier_of_one_that_it_beats():
    log = totals(("a", "c", 1200, 800), ("c", "d", 1300, 700), ("a", "d", 1400, 600))
    log += totals(("a", "new", 204, 196), ("new", "c", 180, 20), ("new", "d", 190, 10))
    update = messages_of(log, *matches.QUIET, PLAIN_SHARES, "tiers.min_comparisons=1000")[-1]
    assert [each["item"] for each in update["items"] if not each["placed"]] == ["new"]
    assert update["tiers"]["order"] == [["a", "new"], ["c"], ["d"]]


@pytest.mark.parametrize("seed", range(6))
def test_the_segments_tests_match_their_definition(seed):
    draw = np.random.default_rng(seed)
    engine = Engine(settings_of(*matches.QUIET))
    feed(engine, random_log(draw, 30))
    figures = figures_of(engine.boards["default"].view())
    model, scores = figures.consensus.model.steady, figures.consensus.model.scores
    order = figures.order[draw.random(30) < 0.9]
    edges = np.unique([0, *draw.integers(len(order), size=20), len(order)])
    found = segment_tests(scores, figures.consensus.model.rivals(), order, edges)

    net_wins, variances = head_to_head_matrices(model)
    overlap = model.pairs.sums[:, OVERLAP].sum() / model.pairs.counts.sum()
    for start, end in zip(*np.triu_indices(len(edges), 1), strict=True):
        items = order[edges[start] : edges[end]]
        length, weights = len(items), 1 / scores.own_variances[items]
        z = (scores.strengths[items] - np.average(scores.strengths[items], weights=weights)) * np.sqrt(weights)
        assert found.sums_of_squares[start, end] == pytest.approx(z @ z, abs=1e-9)
        if length == 1:
            assert found.p_values[start, end] == 1
            continue
        net, variance = (matrix[np.ix_(items, items)].sum(axis=1) for matrix in (net_wins, variances))
        inflation = 1 + (overlap - 1) * (length - 2) / 28
        head_to_head = (net[variance > 0] ** 2 / variance[variance > 0]).sum() * (length - 1) / length / inflation
        # The Wilson-Hilferty approximation to the chi-squared distribution.
        spread = 2 / 9 / (length - 1)
        p_value = norm.sf(np.cbrt(max(z @ z, head_to_head) / (length - 1)), 1 - spread, np.sqrt(spread))
        p_value *= np.sqrt(len(order) / length)
        if np.abs(z).max() > norm.isf(SMALLEST_ALPHA / len(order)) or p_value < SMALLEST_ALPHA:
            assert found.p_values[start, end] < SMALLEST_ALPHA
        else:
            assert found.p_values[start, end] == pytest.approx(p_value)
