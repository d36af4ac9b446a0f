"""Tiers: the fewest stretches of an order within which the data cannot tell the items apart.

A stretch is level when three tests find nothing in it: a chi-squared test on its strengths, another on its items'
results against each other, and one for a single outlier. The whole order is allowed `SPLIT_CHANCE` of a
false finding. A shorter stretch is allowed less, since there are more of them.
"""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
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
_NO_TIERS = np.zeros(0, dtype=np.int64)

# Of some strengths: their weight, mean and spread, and the lowest and highest mean from which none is an outlier.
_Summary = tuple[float, float, float, float, float]
_NOTHING = 0.0, 0.0, 0.0, -math.inf, math.inf
_SUMMARY = len(_NOTHING)


class Tiers(NamedTuple):
    edges: Ints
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
    count: int = 0,
    tiers_before: Ints = _NO_TIERS,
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
        return Tiers(np.arange(size + 1), False)
    is_published, crossed = _published_edges(tiers_before, size)
    places = _candidate_edges(scores.strengths[order], is_published, most)
    of_pairs = model.pairs.ends, model.pairs.sums, model.neutral_wins, model.heaviness
    stretches = _Stretches(
        *_test_stretches(of_pairs, model.unit, model.sided, scores.strengths, scores.own_variances, order, places)
    )
    old = is_published[places].nonzero()[0]
    if len(old) - 1 > most or (count and len(old) - 1 < most):
        old = old[:0]
    fresh = min(2 * new_share, 1.0)
    keep_chance = max(SPLIT_CHANCE * fresh * fresh * fresh, _KEEP_CHANCE)
    edges, capped = _choose(stretches, most, count > 0, old, crossed, keep_chance)
    return Tiers(places[edges], capped)


@compiled
def _published_edges(tiers: Ints, size: int) -> tuple[Bools, bool]:
    """Where the edges of the published tiers would now lie, and whether some item has crossed one."""
    is_edge, last, most = np.zeros(size + 1, dtype=np.bool_), 0, 0
    for tier in tiers:
        last, most = last or tier, max(most, tier)
    sizes, crossed, edge = np.zeros(most + 1, dtype=np.int64), False, 0
    for tier in tiers:
        # An item that had no tier goes with the one before it.
        crossed, last = crossed or 0 < tier < last, tier or last
        sizes[last] += 1
    for tier in range(1, most + 1):
        edge += sizes[tier]
        is_edge[0] = is_edge[edge] = True
    return is_edge, crossed


def _choose(
    stretches: _Stretches, most: int, fixed: bool, old: Ints, crossed: bool, keep_chance: float
) -> tuple[Ints, bool]:
    spreads, chances, _ = stretches
    new = _cut(stretches, most, fixed, SPLIT_CHANCE, 0.0)
    if _least(chances, new) < SPLIT_CHANCE:
        near = len(old) == len(new) and _total(spreads, old) <= _total(spreads, new) * (1 + _KEEP_SHARE) + _KEEP_SPREAD
        return (old if near else new), True
    if not len(old) or (len(old) == len(new) and not crossed and (old == new).all()):
        return new, False
    outdone = crossed or _least(chances, old) < SPLIT_CHANCE or len(new) < len(old)
    if outdone and _least(chances, new) >= _PLAIN_CHANCE:
        return new, False
    if crossed or _least(chances, old) < keep_chance:
        return _cut(stretches, most, fixed, _RECUT_CHANCE, SPLIT_CHANCE), False
    for tier in range(0 if fixed else len(old) - 2):
        if chances[old[tier], old[tier + 2]] >= _PLAIN_CHANCE:
            return new, False
    return old, False


def _cut(stretches: _Stretches, most: int, fixed: bool, least_chance: float, or_else: float) -> Ints:
    (spreads, chances, edge_costs), edges = stretches, np.empty(most + 1, dtype=np.int64)
    tiers = _segment(spreads, chances, edge_costs, least_chance, most if fixed else 1, edges)
    if not tiers:
        tiers = _segment(spreads, chances, edge_costs, or_else, most if fixed or not or_else else 1, edges)
    return edges[: tiers + 1]


def _least(of_stretches: Floats, edges: Ints) -> float:
    least = math.inf
    for tier in range(len(edges) - 1):
        least = min(least, of_stretches[edges[tier], edges[tier + 1]])
    return least


def _total(of_stretches: Floats, edges: Ints) -> float:
    total = 0.0
    for tier in range(len(edges) - 1):
        total += of_stretches[edges[tier], edges[tier + 1]]
    return total


def _candidate_edges(strengths: Floats, is_published: Bools, tiers: int) -> Ints:
    size = len(strengths)
    if size <= MOST_ITEMS_CUT_ANYWHERE:
        return np.arange(size + 1)
    is_edge, cells = is_published.copy(), max(_MOST_EDGES, tiers)
    is_edge[np.argsort(strengths[1:] - strengths[:-1], kind="mergesort")[:_MOST_EDGES] + 1] = True
    is_edge[(np.arange(cells + 1) * size + cells // 2) // cells] = True
    return is_edge.nonzero()[0]


@inlined
def _upper_quantile(chance: float) -> float:
    """Of the normal distribution, for a small chance, by Newton's method on its logarithm."""
    deviate = math.sqrt(-2 * math.log(chance))
    for _ in range(3):
        tail = math.erfc(deviate / math.sqrt(2)) / 2
        deviate += math.log(tail / chance) * tail * math.sqrt(2 * math.pi) * math.exp(deviate * deviate / 2)
    return deviate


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
) -> tuple[Floats, Floats, Floats]:
    """The arrays of `_Stretches`, for the candidate edges `places`."""
    ends, all_sums, neutral_wins, heaviness = of_pairs
    spreads, chances = np.zeros((len(places), len(places))), np.zeros((len(places), len(places)))
    edge_costs, positions = np.zeros(len(places)), np.full(len(strengths), -1)
    size, longest = len(order), min(len(order), _LONGEST_HEAD_TO_HEAD)
    # Only positions in a stretch that is short enough for the head-to-head test get a row.
    rows, used, outlier = np.full(size, -1), 0, _upper_quantile(_KEEP_CHANCE / size)
    blocks = np.empty((len(places) - 1, _SUMMARY))
    for a in range(len(places) - 1):
        block = _NOTHING
        for position in range(places[a], places[a + 1]):
            if places[a + 1] - places[a] <= longest:
                positions[order[position]], rows[position], used = position, used, used + 1
            strength, variance = strengths[order[position]], variances[order[position]]
            reach = outlier * math.sqrt(variance)
            block = _joined(block, (1 / variance, strength, 0.0, strength - reach, strength + reach))
        for column in range(_SUMMARY):
            blocks[a, column] = block[column]
    # [row, d] is about an item and the one d positions before it: how far it leads, and the variance of that.
    leads, noises = np.zeros((used, longest)), np.zeros((used, longest))
    total = overlap = 0.0
    for pair in range(len(ends)):
        count = all_sums[pair, FIRST_WINS] + all_sums[pair, SECOND_WINS]
        total, overlap = total + count, overlap + all_sums[pair, OVERLAP]
        i, j = positions[ends[pair, 0]], positions[ends[pair, 1]]
        if (min(i, j) >= 0) & (abs(i - j) < longest):
            row, lead = rows[max(i, j)], (neutral_wins[pair, FIRST_WINS] - neutral_wins[pair, SECOND_WINS]) / unit
            leads[row, abs(i - j)] = lead if i > j else -lead
            # A tie could not have been a lead, unless the sides made it one.
            noises[row, abs(i - j)] = (count - (not sided) * all_sums[pair, TIES]) / unit * heaviness[pair]
    overlap = overlap / total if total else 1.0

    net, noise = np.empty(longest), np.empty(longest)
    for a in range(len(places) - 1):
        start, stretch = places[a], _NOTHING
        if start:
            above, below = order[start - 1], order[start]
            gap = strengths[above] - strengths[below]
            edge_costs[a] = _CLOSE_EDGE_COST * math.erfc(
                abs(gap) / math.sqrt(2 * (variances[above] + variances[below]))
            )
        for b in range(a + 1, len(places)):
            at, others = b - 1, places[b] - 1 - start
            stretch = _joined(stretch, (blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3], blocks[at, 4]))
            for last in range(places[at] - start, others + 1 if others < longest else 0):
                net[last] = noise[last] = 0.0
                for k in range(last):
                    lead, variance = leads[rows[start + last], last - k], noises[rows[start + last], last - k]
                    net[k], noise[k] = net[k] - lead, noise[k] + variance
                    net[last], noise[last] = net[last] + lead, noise[last] + variance

            _, mean, spread, floor, ceiling = stretch
            spreads[a, b], chances[a, b] = spread, 1.0 if not others else 0.0
            if others and floor <= mean <= ceiling:
                statistic = 0.0
                for k in range(others + 1 if others < longest else 0):
                    statistic += net[k] / noise[k] * net[k] if noise[k] > 0 else 0.0
                # Of a ranking, only the items inside the stretch vary together here.
                inflation = 1 + (overlap - 1) * (others - 1) / max(len(strengths) - 2, 1)
                deviate = _deviate(max(spread, statistic * others / (others + 1) / inflation), others)
                chances[a, b] = math.erfc(deviate / math.sqrt(2)) / 2 * math.sqrt(size / (others + 1))
    return spreads, chances, edge_costs


@inlined
def _joined(one: _Summary, other: _Summary) -> _Summary:
    """By Chan's formula, since variances can differ by many orders of magnitude."""
    weight, step = one[0] + other[0], other[1] - one[1]
    share = other[0] / weight
    spread = one[2] + other[2] + step * step * one[0] * share
    return weight, one[1] + step * share, spread, max(one[3], other[3]), min(one[4], other[4])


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
