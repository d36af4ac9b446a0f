"""What a board's evidence supports: which items are placed, their tiers, and intervals that agree with those tiers."""

from typing import NamedTuple

import numpy as np

from streamer.maths.allowed_edges import allowed_edges
from streamer.maths.arrays import Bools, Floats, Ints, inverse
from streamer.maths.compiled import compiled
from streamer.maths.model import Model
from streamer.maths.scores import Z_95, rank_intervals
from streamer.maths.tiers import TierRequest, Tiers, find_tiers

# An item whose comparisons are worth fewer independent ones than this is provisional.
SETTLED_COMPARISONS = 30
# A sum of weights reaches a threshold if it reaches this share of it.
_ROUNDING = 1 - 1e-9
# Intervals that are widened to meet overlap by twice this, in log-odds: about two points.
_OVERLAP = 0.006
# The columns of `Placement.strengths`, and those of `Placement.rank_intervals`.
_STRENGTH, _LOW, _HIGH = range(3)
_BEST, _WORST = range(2)


class TierRules(NamedTuple):
    min_comparisons: float
    tiers: int
    """How many, or 0 to let the data decide."""
    new_share: float
    """The share of the events that came since the last published tiers."""


class Placement(NamedTuple):
    """The arrays are in median order."""

    edges: Ints
    """Tier k holds the positions from `edges[k]` up to `edges[k + 1]`."""
    capped: bool
    """Some tier holds items that differ."""
    placed: Bools
    provisional: Bools
    rank_intervals: Ints
    strengths: Floats
    """A row is the strength, and the two ends of its interval."""


class StrongerRival(NamedTuple):
    """An item that stands below a weaker one, and the weaker one's results against it."""

    position: int
    wins: float
    losses: float


def placement_of(model: Model, order: Ints, tiers_before: Ints, rules: TierRules) -> Placement:
    """`order` is the median. `tiers_before` has the published tier at each of its positions, or 0."""
    scores = model.scores
    ranks = rank_intervals(scores, model.groups).take(order, axis=0)
    independent = scores.independent[order]
    has_evidence = _has_evidence(order, ranks, independent, scores.net_wins, scores.comparisons, rules.min_comparisons)
    in_main_group = _in_main_group(model.groups[order], has_evidence)
    placed = has_evidence & in_main_group
    provisional = ~placed | (independent < SETTLED_COMPARISONS * _ROUNDING)

    # Only placed items are tested, unless they are too few for the number of tiers that was asked for.
    tested = placed.nonzero()[0]
    if len(tested) < rules.tiers:
        tested = in_main_group.nonzero()[0]
    request = TierRequest(rules.tiers, tiers_before[tested], rules.new_share)
    tiers = _tiers_of_all(model, order, in_main_group, tested, request)
    edges = np.array(tiers.edges, dtype=np.int64)

    strengths = _strength_intervals(scores.strengths, scores.variances, Z_95, order, in_main_group)
    _widen_intervals(edges, ranks, strengths, tiers.capped)
    return Placement(edges, tiers.capped, placed, provisional, ranks, strengths)


def stronger_rivals(model: Model, order: Ints) -> dict[int, StrongerRival]:
    """Why the median departs from the strengths.

    For each position whose item stands above stronger rivals that it is expected to beat: the strongest of those.
    """
    if model.follows_strengths:
        return {}
    strengths = model.scores.strengths
    positions = inverse(order)
    ends = model.met.ends
    rows = np.arange(len(ends))
    upper_column = np.where(positions[ends[:, 0]] < positions[ends[:, 1]], 0, 1)
    lower_column = 1 - upper_column
    upper = ends[rows, upper_column].astype(np.int64)
    lower = ends[rows, lower_column].astype(np.int64)
    wins = model.met.wins[rows, upper_column]
    losses = model.met.wins[rows, lower_column]
    chances = model.chances(upper, lower)
    upsets = np.flatnonzero((strengths[lower] > strengths[upper] + 1e-9) & (wins >= losses) & (chances >= 0.5))

    # A later row replaces an earlier one, so the strongest rival comes last, and among equals the one ranked highest.
    weakest_first = np.lexsort([-positions[lower[upsets]], strengths[lower[upsets]].round(9)])
    return {
        positions.item(upper[row]): StrongerRival(positions.item(lower[row]), wins.item(row), losses.item(row))
        for row in upsets[weakest_first].tolist()
    }


@compiled
def _has_evidence(
    order: Ints, ranks: Ints, independent: Floats, net_wins: Floats, comparisons: Floats, min_comparisons: float
) -> Bools:
    """Whether each position's item has enough evidence to be placed. `net_wins` and `comparisons` are by item."""
    has_evidence = np.ones(len(order), dtype=np.bool_)
    if min_comparisons == 0:
        return has_evidence
    for position, item in enumerate(order):
        # An item that won or lost everything is bounded on one side only, however often it played.
        is_one_sided = abs(net_wins[item]) >= comparisons[item] * _ROUNDING
        is_vague = ranks[position, _WORST] - ranks[position, _BEST] > max(len(order) / 4, 2)
        if independent[position] < min_comparisons * _ROUNDING or (is_one_sided and is_vague):
            has_evidence[position] = False
    return has_evidence


def _in_main_group(groups: Ints, has_evidence: Bools) -> Bools:
    """The main group, if there is one, has over half of the items with enough evidence, or of all if none has."""
    in_first_group: Bools = groups == 0
    if np.count_nonzero(in_first_group) == len(groups):
        return in_first_group
    counted = groups[has_evidence] if has_evidence.any() else groups
    sizes = np.bincount(counted)
    if 2 * sizes.max() <= len(counted):
        return np.zeros(len(groups), dtype=np.bool_)
    return np.asarray(groups == sizes.argmax())


def _tiers_of_all(model: Model, order: Ints, in_main_group: Bools, tested: Ints, request: TierRequest) -> Tiers:
    """The tiers of the items at the `tested` positions, extended to the whole order."""
    size = len(order)
    if len(tested) <= 1:
        return Tiers([0, size] if size > 0 else [0], capped=False)
    scores, rivals = model.scores, model.rivals()
    edge_before, allowed_among_tested = _edges_among(tested, allowed_edges(scores, rivals, order, in_main_group))
    tiers = find_tiers(scores, rivals, order[tested], allowed_among_tested, request)
    return Tiers([edge_before.item(edge) for edge in tiers.edges], tiers.capped)


@compiled
def _edges_among(tested: Ints, allowed: Bools) -> tuple[Ints, Bools]:
    """For the edge before each tested item, and for the end: its position in the whole order, and whether it has one.

    It takes the first allowed position, so untested items between two tiers go with the lower one where they may.
    """
    positions = np.zeros(len(tested) + 1, dtype=np.int64)
    positions[-1] = len(allowed) - 1
    is_allowed = np.ones(len(tested) + 1, dtype=np.bool_)
    for edge in range(1, len(tested)):
        position = tested[edge - 1] + 1
        while position < tested[edge] and not allowed[position]:
            position += 1
        positions[edge] = position
        is_allowed[edge] = allowed[position]
    return positions, is_allowed


@compiled
def _strength_intervals(strengths: Floats, variances: Floats, z: float, order: Ints, in_main_group: Bools) -> Floats:
    """The rows of `Placement.strengths`. Outside the main group, an interval spans the whole board."""
    lowest = np.inf
    highest = -np.inf
    for strength in strengths:
        lowest = min(lowest, strength)
        highest = max(highest, strength)
    rows = np.empty((len(order), 3))
    for position, item in enumerate(order):
        margin = z * np.sqrt(variances[item])
        low = strengths[item] - margin
        high = strengths[item] + margin
        rows[position, _STRENGTH] = strengths[item]
        rows[position, _LOW] = low if in_main_group[position] else min(low, lowest)
        rows[position, _HIGH] = high if in_main_group[position] else max(high, highest)
    return rows


@compiled
def _widen_intervals(edges: Ints, ranks: Ints, strengths: Floats, capped: bool) -> None:
    """Widens both kinds of interval until any two of one tier overlap, unless the tiers are capped.

    Among many equal items, chance alone gives some two of them intervals that do not meet. The tiers' tests allow for
    that and a 95% interval does not, so it is the interval that changes.
    """
    # Rank intervals come from the strengths, so they can miss an item's rank in the median.
    for position in range(len(ranks)):
        ranks[position, _BEST] = min(ranks[position, _BEST], position + 1)
        ranks[position, _WORST] = max(ranks[position, _WORST], position + 1)
    if capped:
        return
    for tier in range(len(edges) - 1):
        members = range(edges[tier], edges[tier + 1])
        highest_low = -np.inf
        lowest_high = np.inf
        largest_best = 0
        smallest_worst = len(ranks)
        for position in members:
            highest_low = max(highest_low, strengths[position, _LOW])
            lowest_high = min(lowest_high, strengths[position, _HIGH])
            largest_best = max(largest_best, ranks[position, _BEST])
            smallest_worst = min(smallest_worst, ranks[position, _WORST])
        middle = (highest_low + lowest_high) / 2
        for position in members:
            ranks[position, _BEST] = min(ranks[position, _BEST], smallest_worst)
            ranks[position, _WORST] = max(ranks[position, _WORST], largest_best)
            if highest_low >= lowest_high:
                strengths[position, _LOW] = min(strengths[position, _LOW], middle - _OVERLAP)
                strengths[position, _HIGH] = max(strengths[position, _HIGH], middle + _OVERLAP)
