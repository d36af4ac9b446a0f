"""Tiers: the fewest segments of an order within which the data cannot tell the items apart.

`homogeneity.py` tests the segments, and `allowed_edges.py` says where one may end. This file chooses among the cuts
that are left, and keeps the published one while the evidence allows.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.homogeneity import SMALLEST_ALPHA, SegmentTests, segment_tests
from streamer.maths.rivals import Rivals
from streamer.maths.scores import Scores

MOST_TIERS = 10
# The significance level at which a segment is split.
ALPHA = 0.002
# Published tiers that must change are cut at this level, which gives finer ones, so that the next change is not near.
_RECUT_ALPHA = 0.03
# A segment with at least this p-value is plainly homogeneous.
_PLAIN_P_VALUE = 0.15
# Where the tiers are too few to be homogeneous, the published ones stay while their sum of squares is at most the
# least possible times this factor, plus this margin.
_KEEP_FACTOR = 1.25
_KEEP_MARGIN = 10.0
# An edge between neighbours that could well swap places counts as up to this much in the sum of squares.
_CLOSE_EDGE_COST = 20.0
# A longer order is cut only at this many candidate edges, besides the published ones.
MOST_ITEMS_CUT_ANYWHERE = 400


class Tiers(NamedTuple):
    edges: list[int]
    """Tier k holds the positions from `edges[k]` up to `edges[k + 1]`."""
    capped: bool
    """A tier holds items that differ, because there may be no more tiers or because no edge is allowed inside it."""


class TierRequest(NamedTuple):
    fixed_count: int
    """How many tiers, or 0 to let the data decide."""
    published: Ints
    """The published tier of the item at each position, or 0 if it had none."""
    new_share: float
    """The share of the events that came since those tiers were published."""


def find_tiers(scores: Scores, rivals: Rivals, order: Ints, allowed: Bools, request: TierRequest) -> Tiers:
    """Cut `order`, which may leave items out, into the fewest homogeneous segments, or into the number requested.

    Among such cuts, the least sum of squares decides. It decides alone where the tiers are too few to be homogeneous.
    `allowed` says, for each position and for the end, whether an edge may lie just before it.
    """
    size = len(order)
    if size <= 1:
        return Tiers(list(range(size + 1)), capped=False)
    is_published, is_outdated = _published_edges(request.published, request.published.max(), allowed)
    published = is_published.nonzero()[0]
    candidates = _candidate_edges(scores.strengths, order, allowed, published, request.fixed_count)
    tests = segment_tests(scores, rivals, order, candidates)

    differing_blocks = _accept_indivisible_blocks(tests.p_values, candidates, allowed)
    edge_costs = _edge_costs(scores.strengths, scores.own_variances, order, candidates)
    cuts = _Cuts(tests, edge_costs, request.fixed_count)

    old = candidates.searchsorted(published).tolist()
    if not cuts.fewest_tiers <= len(old) - 1 <= cuts.most_tiers:
        old = []
    new = cuts.homogeneous(ALPHA)
    if not new:
        return Tiers(candidates[_choose_capped(cuts, old)].tolist(), capped=True)
    chosen = _choose(cuts, new, old, is_outdated, _keep_alpha(request.new_share))
    capped = any(end == start + 1 and differing_blocks[start] for start, end in pairwise(chosen))
    return Tiers(candidates[chosen].tolist(), capped)


class _Cuts:
    """The ways to cut an order. A cut is a rising list of indices into the candidate edges, including both ends."""

    def __init__(self, tests: SegmentTests, edge_costs: Floats, fixed_count: int) -> None:
        self.sums_of_squares = tests.sums_of_squares
        self.p_values = tests.p_values
        self.edge_costs = edge_costs
        self.most_tiers = min(fixed_count or MOST_TIERS, len(edge_costs) - 1)
        self.fewest_tiers = self.most_tiers if fixed_count else 1

    def homogeneous(self, alpha: float) -> list[int]:
        """The best cut into the fewest tiers that all have a p-value of at least `alpha`. Empty if there is none."""
        return self._best(alpha, self.fewest_tiers)

    def tightest(self) -> list[int]:
        """The best cut into the most tiers, whatever their p-values."""
        return self._best(0.0, self.most_tiers)

    def least_p_value(self, cut: list[int]) -> float:
        return min(self.p_values.item(start, end) for start, end in pairwise(cut))

    def sum_of_squares(self, cut: list[int]) -> float:
        return math.fsum(self.sums_of_squares.item(start, end) for start, end in pairwise(cut))

    def _best(self, alpha: float, fewest_tiers: int) -> list[int]:
        cut = _best_cut(self.sums_of_squares, self.p_values, self.edge_costs, alpha, fewest_tiers, self.most_tiers)
        return list(cut.tolist())


def _choose(cuts: _Cuts, new: list[int], old: list[int], is_outdated: bool, keep_alpha: float) -> list[int]:
    """The published cut `old`, unless there is reason to change. `new` is the cut that a fresh board would get."""
    if not old or (old == new and not is_outdated):
        return new
    old_p_value = cuts.least_p_value(old)
    is_worse = is_outdated or old_p_value < ALPHA or len(old) > len(new)
    if is_worse and cuts.least_p_value(new) >= _PLAIN_P_VALUE:
        return new
    if is_outdated or old_p_value < keep_alpha:
        return cuts.homogeneous(_RECUT_ALPHA) or new
    could_merge = any(cuts.p_values[start, end] >= _PLAIN_P_VALUE for start, end in zip(old, old[2:], strict=False))
    if could_merge and len(old) - 1 > cuts.fewest_tiers:
        return new
    return old


def _choose_capped(cuts: _Cuts, old: list[int]) -> list[int]:
    """Where no cut is homogeneous: the published one `old` if it is nearly the best, and otherwise the best."""
    new = cuts.tightest()
    if len(old) == len(new) and cuts.sum_of_squares(old) <= cuts.sum_of_squares(new) * _KEEP_FACTOR + _KEEP_MARGIN:
        return old
    return new


def _keep_alpha(new_share: float) -> float:
    """The level that rejects a published tier. The more often a board is tested, the less each test may risk."""
    freshness = min(2 * new_share, 1.0)
    return max(ALPHA * freshness * freshness * freshness, SMALLEST_ALPHA)


@compiled
def _published_edges(published: Ints, last_tier: int, allowed: Bools) -> tuple[Bools, bool]:
    """Where the published tiers would end if they kept their sizes, and whether they are outdated.

    They are outdated if an item has crossed an edge, or if an edge is no longer allowed. Such an edge is left out.
    """
    sizes = np.zeros(last_tier + 1, dtype=np.int64)
    is_outdated = False
    previous = 0
    for tier in published:
        if tier != 0:
            is_outdated = is_outdated or tier < previous
            previous = tier
        # An item that had no tier goes with the one before it. Those at the very top are counted under 0.
        sizes[previous] += 1

    is_edge = np.zeros(len(allowed), dtype=np.bool_)
    edge = sizes[0]
    for tier in range(1, len(sizes)):
        if sizes[tier] > 0:
            edge += sizes[tier]
            is_edge[0] = True
            is_edge[edge] = allowed[edge]
            is_outdated = is_outdated or not allowed[edge]
    return is_edge, is_outdated


def _candidate_edges(strengths: Floats, order: Ints, allowed: Bools, published: Ints, fixed_count: int) -> Ints:
    """All the allowed edges, or if they are too many: an even grid of them, the widest gaps, and the published ones."""
    edges = allowed.nonzero()[0]
    blocks = len(edges) - 1
    if blocks <= max(MOST_ITEMS_CUT_ANYWHERE, fixed_count):
        return edges
    cells = max(MOST_ITEMS_CUT_ANYWHERE // 2, fixed_count)
    grid = edges[(np.arange(cells + 1) * blocks + cells // 2) // cells]
    others = np.setdiff1d(edges, grid)
    gaps = strengths[order[others - 1]] - strengths[order[others]]
    widest = others[np.argsort(-gaps, kind="stable")[: MOST_ITEMS_CUT_ANYWHERE // 2]]
    return np.unique(np.concatenate([grid, widest, published]))


@compiled
def _accept_indivisible_blocks(p_values: Floats, candidates: Ints, allowed: Bools) -> Bools:
    """Gives a p-value of 1 to each block with no allowed edge inside it, so that it may be a tier as a single item may.

    Returns, for each block, whether this overruled its test.
    """
    is_overruled = np.zeros(len(candidates) - 1, dtype=np.bool_)
    for block in range(len(candidates) - 1):
        next_allowed = candidates[block] + 1
        while not allowed[next_allowed]:
            next_allowed += 1
        if next_allowed == candidates[block + 1]:
            is_overruled[block] = p_values[block, block + 1] < ALPHA
            p_values[block, block + 1] = 1.0
    return is_overruled


@compiled
def _edge_costs(strengths: Floats, variances: Floats, order: Ints, candidates: Ints) -> Floats:
    """For each candidate edge, a cost in proportion to the p-value of the gap between the two items beside it."""
    costs = np.zeros(len(candidates))
    for edge in range(1, len(candidates) - 1):
        above = order[candidates[edge] - 1]
        below = order[candidates[edge]]
        z = abs(strengths[above] - strengths[below]) / math.sqrt(variances[above] + variances[below])
        costs[edge] = _CLOSE_EDGE_COST * math.erfc(z / math.sqrt(2))
    return costs


@compiled
def _best_cut(
    sums_of_squares: Floats, p_values: Floats, edge_costs: Floats, alpha: float, fewest_tiers: int, most_tiers: int
) -> Ints:
    """The cheapest cut into the fewest tiers with p-values of at least `alpha`, by dynamic programming.

    It is empty if there is no such cut.
    """
    last = len(edge_costs) - 1
    # Entry [k, b] is about the cheapest way to reach edge b with k tiers: its cost, and where its last tier starts.
    costs = np.full((most_tiers + 1, last + 1), np.inf)
    starts = np.zeros((most_tiers + 1, last + 1), dtype=np.int64)
    costs[0, 0] = 0.0
    for tiers in range(1, most_tiers + 1):
        for start in range(tiers - 1, last):
            if costs[tiers - 1, start] == np.inf:
                continue
            for end in range(start + 1, last + 1):
                cost = costs[tiers - 1, start] + edge_costs[start] + sums_of_squares[start, end]
                # The margin keeps rounding from deciding between cuts of equal cost.
                if p_values[start, end] >= alpha and cost < costs[tiers, end] * (1 - 1e-9):
                    costs[tiers, end] = cost
                    starts[tiers, end] = start
        if tiers >= fewest_tiers and costs[tiers, last] < np.inf:
            cut = np.full(tiers + 1, last)
            for tier in range(tiers, 0, -1):
                cut[tier - 1] = starts[tier, cut[tier]]
            return cut
    return np.zeros(0, dtype=np.int64)
