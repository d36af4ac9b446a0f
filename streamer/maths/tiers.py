"""Tiers: the fewest stretches of an order within which the data cannot tell the items apart.

A stretch is level when three tests find nothing in it: a chi-squared test on its strengths, another on its items'
results against each other, and one for a single outlier. The whole order is allowed `SPLIT_CHANCE` of a
false finding. A shorter stretch is allowed less, since there are more of them.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.pairs import FIRST_WINS, OVERLAP, SECOND_WINS, TIES, Ends
from streamer.maths.scores import Scores
from streamer.maths.shrinkage import Model

MOST_TIERS = 10
SPLIT_CHANCE = 0.002
# The more often a board is tested, the less each test may risk. So published tiers stay until one fails at a chance
# that falls with the share of the events that are new, down to the first of these. They are then cut finer than a
# first cut would be, so that the next change is not already near.
_KEEP_CHANCE, _RECUT_CHANCE = 4e-6, 0.03
# A stretch with this chance is plainly level.
_PLAIN_CHANCE = 0.15
# Where a limit binds, they stay while their spread is within this share, plus this much, of the least.
_KEEP_SHARE, _KEEP_SPREAD = 0.25, 10.0
# An edge between neighbours that could well swap places costs up to this much spread.
_CLOSE_EDGE_COST = 20.0
# The head-to-head test costs a stretch's length, and in longer stretches the strengths show as much.
_LONGEST_HEAD_TO_HEAD = 64
# A longer order is cut only at its widest gaps and on a grid, with half this many places each.
MOST_ITEMS_CUT_ANYWHERE = 400
_MOST_EDGES = MOST_ITEMS_CUT_ANYWHERE // 2
_NORMAL = NormalDist()


class Tiers(NamedTuple):
    edges: list[int]
    """Tier k holds the positions from `edges[k]` up to `edges[k + 1]`."""
    capped: bool
    """The limit on their number left items that differ in one tier."""


class _Stretches(NamedTuple):
    """At [a, b], the stretch from one candidate edge to a later one."""

    spreads: Floats
    chances: Floats
    """Of so much evidence if it were level, divided by the square root of its share of the order."""
    edge_costs: Floats


def find_tiers(
    model: Model,
    scores: Scores,
    order: Ints,
    count: int | None = None,
    tiers_before: Sequence[int] = (),
    new_share: float = 1.0,
) -> Tiers:
    """Cut `order`, which may leave items out, into the fewest level stretches, or into `count` of them.

    Among those, the least squared spread of strengths decides; where `MOST_TIERS`, or `count`, are too few, it
    decides alone. `tiers_before` has the published tier at each position, or 0. Those stay while the evidence allows,
    of which `new_share` has come since.
    """
    size = len(order)
    most = min(count or MOST_TIERS, size)
    if size <= 1:
        return Tiers([0, size][: size + 1], False)
    published, crossed = _published_edges(tiers_before)
    places = _candidate_edges(scores.strengths[order], published, most)
    of_pairs = model.pairs.ends, model.pairs.sums, model.neutral_wins, model.heaviness
    outlier = -_NORMAL.inv_cdf(_KEEP_CHANCE / size)
    stretches = _Stretches(
        *_test_stretches(
            of_pairs, model.unit, model.sided, scores.strengths, scores.own_variances, order, places, outlier
        )
    )
    fits_the_limit = len(published) - 1 == most if count else len(published) - 1 <= most
    old = places.searchsorted(published).tolist() if published and fits_the_limit else []
    keep_chance = max(SPLIT_CHANCE * min(2 * new_share, 1.0) ** 3, _KEEP_CHANCE)
    edges, capped = _choose(stretches, most, bool(count), old, crossed, keep_chance)
    return Tiers(places[edges].tolist(), capped)


def _published_edges(tiers: Sequence[int]) -> tuple[list[int], bool]:
    """Where the published tiers would now lie, and whether some item has crossed an edge."""
    if not (last := next(filter(None, tiers), 0)):
        return [], False
    # An item that had no tier goes with the one before it.
    filled = [last := tier or last for tier in tiers]
    ordered = sorted(filled)
    return [*(bisect_left(ordered, tier) for tier in sorted(set(ordered))), len(ordered)], filled != ordered


def _choose(
    stretches: _Stretches, most: int, fixed: bool, old: list[int], crossed: bool, keep_chance: float
) -> tuple[list[int], bool]:
    spreads, chances, _ = stretches

    def cut(*least_chances: float) -> list[int]:
        edges = np.empty(most + 1, dtype=np.int64)
        for chance in least_chances:
            if tiers := _segment(*stretches, chance, most if fixed or not chance else 1, edges):
                break
        return list(edges[: tiers + 1].tolist())

    def weakest(edges: list[int]) -> float:
        return float(min(map(chances.item, pairwise(edges))))

    def spread(edges: list[int]) -> float:
        return float(sum(map(spreads.item, pairwise(edges))))

    new = cut(SPLIT_CHANCE, 0.0)
    if weakest(new) < SPLIT_CHANCE:
        near = len(old) == len(new) and spread(old) <= spread(new) * (1 + _KEEP_SHARE) + _KEEP_SPREAD
        return (old if near else new), True
    if not old or (old == new and not crossed):
        return new, False
    outdone = crossed or weakest(old) < SPLIT_CHANCE or len(new) < len(old)
    if outdone and weakest(new) >= _PLAIN_CHANCE:
        return new, False
    if crossed or weakest(old) < keep_chance:
        return cut(_RECUT_CHANCE, SPLIT_CHANCE), False
    could_merge = not fixed and any(chances[two] >= _PLAIN_CHANCE for two in zip(old, old[2:], strict=False))
    return (new if could_merge else old), False


def _candidate_edges(strengths: Floats, published: Sequence[int], tiers: int) -> Ints:
    size = len(strengths)
    if size <= MOST_ITEMS_CUT_ANYWHERE:
        return np.arange(size + 1)
    widest = np.argsort(np.diff(strengths), kind="stable")[:_MOST_EDGES] + 1
    grid = np.linspace(0, size, max(_MOST_EDGES, tiers) + 1).round()
    return np.unique(np.concatenate([widest, grid, published]).astype(np.int64))


@inlined
def _deviate(statistic: float, freedom: int) -> float:
    """The normal deviate that is as rare as this chi-squared one, by the Wilson-Hilferty formula."""
    ninth = 2 / (9 * freedom)
    return float((np.cbrt(statistic / freedom) - 1 + ninth) / math.sqrt(ninth))


@compiled
def _test_stretches(
    of_pairs: tuple[Ends, Floats, Floats, Floats],
    unit: float,
    sided: bool,
    strengths: Floats,
    variances: Floats,
    order: Ints,
    places: Ints,
    outlier: float,
) -> tuple[Floats, Floats, Floats]:
    """The arrays of `_Stretches`, for the candidate edges `places`. `outlier` is in standard deviations."""
    ends, all_sums, neutral_wins, heaviness = of_pairs
    spreads, chances = np.zeros((len(places), len(places))), np.zeros((len(places), len(places)))
    edge_costs, positions = np.zeros(len(places)), np.full(len(strengths), -1)
    size, longest = len(order), min(len(order), _LONGEST_HEAD_TO_HEAD)
    for position in range(size):
        positions[order[position]] = position
    # [k, d] is about the item at position k and the one d before it: how far it leads, and the variance of that.
    leads, noises = np.zeros((size, longest)), np.zeros((size, longest))
    total = overlap = 0.0
    for pair in range(len(ends)):
        sums, wins = all_sums[pair], neutral_wins[pair]
        count = sums[FIRST_WINS] + sums[SECOND_WINS]
        total, overlap = total + count, overlap + sums[OVERLAP]
        i, j = positions[ends[pair, 0]], positions[ends[pair, 1]]
        if min(i, j) >= 0 and abs(i - j) < longest:
            lead = (wins[FIRST_WINS] - wins[SECOND_WINS]) / unit
            leads[max(i, j), abs(i - j)] = lead if i > j else -lead
            # A tie could not have been a lead, unless the sides made it one.
            noises[max(i, j), abs(i - j)] = (count - (not sided) * sums[TIES]) / unit * heaviness[pair]
    overlap /= total

    lead, noise = np.empty(longest), np.empty(longest)
    for a in range(len(places) - 1):
        start, b = places[a], a + 1
        if start:
            above, below = order[start - 1], order[start]
            gap = strengths[above] - strengths[below]
            edge_costs[a] = _CLOSE_EDGE_COST * math.erfc(
                abs(gap) / math.sqrt(2 * (variances[above] + variances[below]))
            )
        weight = mean = spread = 0.0
        floor, ceiling = -np.inf, np.inf
        for last in range(start, size):
            others, strength, variance = last - start, strengths[order[last]], variances[order[last]]
            # Welford's update, since variances can differ by many orders of magnitude.
            step, before = strength - mean, weight
            weight += 1 / variance
            mean += step / (variance * weight)
            spread += step * step * before / (variance * weight)
            reach = outlier * math.sqrt(variance)
            floor, ceiling = max(floor, strength - reach), min(ceiling, strength + reach)
            if others < longest:
                lead[others] = noise[others] = 0.0
                for k in range(others):
                    lead[k] -= leads[last, others - k]
                    noise[k] += noises[last, others - k]
                    lead[others] += leads[last, others - k]
                    noise[others] += noises[last, others - k]
            if last + 1 < places[b]:
                continue

            spreads[a, b], chances[a, b] = spread, 1.0 if not others else 0.0
            if others and floor <= mean <= ceiling:
                deviate = _deviate(spread, others)
                if others < longest:
                    statistic = 0.0
                    for k in range(others + 1):
                        statistic += lead[k] / noise[k] * lead[k] if noise[k] > 0 else 0.0
                    # Of a ranking, only the items inside the stretch vary together here.
                    inflation = 1 + (overlap - 1) * (others - 1) / max(len(strengths) - 2, 1)
                    deviate = max(deviate, _deviate(statistic * others / (others + 1) / inflation, others))
                chances[a, b] = math.erfc(deviate / math.sqrt(2)) / 2 * math.sqrt(size / (others + 1))
            b += 1
    return spreads, chances, edge_costs


@compiled
def _segment(
    spreads: Floats, chances: Floats, edge_costs: Floats, least_chance: float, fewest: int, edges: Ints
) -> int:
    """Fills `edges` by dynamic programming. Returns the number of tiers, or 0 if it has no room for enough."""
    places, most = len(spreads), len(edges) - 1
    least, starts = np.full((most + 1, places), np.inf), np.zeros((most + 1, places), dtype=np.int64)
    least[0, 0] = 0.0
    for tiers in range(1, most + 1):
        for a in range(tiers - 1, places - 1):
            for b in range(a + 1, places if least[tiers - 1, a] < np.inf else 0):
                total = least[tiers - 1, a] + edge_costs[a] + spreads[a, b]
                if chances[a, b] >= least_chance and total < least[tiers, b] * (1 - 1e-9):
                    least[tiers, b], starts[tiers, b] = total, a
        if tiers >= fewest and least[tiers, -1] < np.inf:
            edges[tiers] = places - 1
            for tier in range(tiers, 0, -1):
                edges[tier - 1] = starts[tier, edges[tier]]
            return tiers
    return 0
