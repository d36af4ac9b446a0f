"""What a board's evidence supports: which items are placed, their tiers, and intervals that agree with those tiers."""

from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.estimate import Estimate
from streamer.maths.scores import Z_95, Scores
from streamer.maths.shrinkage import Model
from streamer.maths.tiers import find_tiers

# Worth fewer independent comparisons than this, an item's place is provisional.
SETTLED_COMPARISONS = 30
_ROUNDING = 1 - 1e-9
# Intervals that are stretched to meet overlap by twice this, in log-odds: about two points.
_OVERLAP = 0.006
_LOW, _HIGH = 1, 2


class TierRules(NamedTuple):
    min_comparisons: float
    tiers: int
    """How many, or 0 to let the data decide."""
    new_share: float
    """The share of the events that came since the last published tiers."""


class Leaderboard(NamedTuple):
    """The arrays are in median order."""

    edges: Ints
    """Of the tiers."""
    capped: bool
    placed: Bools
    provisional: Bools
    rank_intervals: Ints
    strengths: Floats
    """A row is the strength, and the two ends of its interval."""


def compute_leaderboard(
    model: Model, scores: Scores, rank_intervals: Ints, order: Ints, tiers_before: Ints, rules: TierRules
) -> Leaderboard:
    """`order` is the median. `tiers_before` has the published tier at each of its places, or 0."""
    independent, size = scores.independent[order], len(order)
    placed = independent >= rules.min_comparisons * _ROUNDING
    ranks, strengths = rank_intervals[order], np.empty((size, 3))
    if rules.min_comparisons:
        # An item that won or lost everything has a limit on one side only, however often it played.
        one_sided = (np.abs(scores.net_wins) >= scores.comparisons * _ROUNDING)[order]
        placed &= ~one_sided | (ranks[:, 1] - ranks[:, 0] <= max(size / 4, 2))
    linked = _in_main_group(model.groups[order], placed) if model.groups.any() else model.groups == 0
    placed &= linked

    # Only placed items decide where tiers end, unless they are too few for the number of tiers that was asked for.
    deciding = placed.nonzero()[0]
    if len(deciding) < rules.tiers:
        deciding = linked.nonzero()[0]
    inner, capped = find_tiers(model, scores, order[deciding], rules.tiers, tiers_before[deciding], rules.new_share)
    # An item that is not placed, and stands between two tiers, is listed with the lower.
    edges = np.zeros(max(len(inner), min(size + 1, 2)), dtype=np.int64)
    for tier in range(1, len(inner) - 1):
        edges[tier] = deciding[inner[tier] - 1] + 1
    edges[-1] = size

    reaches = Z_95 * np.sqrt(scores.variances)
    _reconcile(scores.strengths, reaches, order, linked, edges[:1] if capped else edges, ranks, strengths)
    provisional = ~placed | (independent < SETTLED_COMPARISONS * _ROUNDING)
    return Leaderboard(edges, capped, placed, provisional, ranks, strengths)


def head_to_head(estimate: Estimate, order: Ints) -> dict[int, tuple[int, float, float]]:
    """Why the median departs from the strengths.

    For each place whose item stands above a stronger rival whom it is expected to beat: the place of the strongest
    such, and the wins of both.
    """
    if estimate.follows_strengths:
        return {}
    model, strengths = estimate.model, estimate.model.fit.strengths
    places, found = order.argsort(), {}
    ends = model.pairs.ends
    flipped = (places[ends[:, 0]] > places[ends[:, 1]]).astype(np.int64)
    rows = np.arange(len(ends))
    upper, lower = ends[rows, flipped], ends[rows, 1 - flipped]
    wins, losses = model.neutral_wins[rows, flipped], model.neutral_wins[rows, 1 - flipped]
    chances = estimate.chances(upper.astype(np.int64), lower.astype(np.int64), np.zeros_like(rows))
    against = np.flatnonzero((strengths[lower] > strengths[upper] + 1e-9) & (wins >= losses) & (chances >= 0.5))
    for row in against[np.lexsort([-places[lower[against]], strengths[lower[against]].round(9)])].tolist():
        found[places.item(upper[row])] = places.item(lower[row]), wins.item(row), losses.item(row)
    return found


def _in_main_group(groups: Ints, well_seen: Bools) -> Bools:
    """The main group has most of the items that are well seen, or else of all. There may be none."""
    voting = groups[well_seen] if well_seen.any() else groups
    sizes = np.bincount(voting)
    return np.asarray(groups == (sizes.argmax() if 2 * sizes.max() > len(voting) else -1))


@compiled
def _reconcile(
    values: Floats, reaches: Floats, order: Ints, linked: Bools, edges: Ints, ranks: Ints, strengths: Floats
) -> None:
    """Fills `strengths`, and stretches both kinds of interval until they claim nothing that the list does not.

    Among many equal items, chance alone gives some two of them intervals that do not meet. The tiers allow for that,
    and a 95% interval does not, so the interval gives way.
    """
    lowest, highest = np.inf, -np.inf
    for value in values:
        lowest, highest = min(lowest, value), max(highest, value)
    for place in range(len(order)):
        value, reach = values[order[place]], reaches[order[place]]
        strengths[place, 0] = value
        strengths[place, _LOW] = value - reach if linked[place] else min(value - reach, lowest)
        strengths[place, _HIGH] = value + reach if linked[place] else max(value + reach, highest)
        ranks[place, 0], ranks[place, 1] = min(ranks[place, 0], place + 1), max(ranks[place, 1], place + 1)
    for tier in range(len(edges) - 1):
        floor, ceiling, best, worst = -np.inf, np.inf, 0, len(order)
        for place in range(edges[tier], edges[tier + 1]):
            floor, ceiling = max(floor, strengths[place, _LOW]), min(ceiling, strengths[place, _HIGH])
            best, worst = max(best, ranks[place, 0]), min(worst, ranks[place, 1])
        for place in range(edges[tier], edges[tier + 1]):
            ranks[place, 0], ranks[place, 1] = min(ranks[place, 0], worst), max(ranks[place, 1], best)
            if floor >= ceiling:
                strengths[place, _LOW] = min(strengths[place, _LOW], (floor + ceiling) / 2 - _OVERLAP)
                strengths[place, _HIGH] = max(strengths[place, _HIGH], (floor + ceiling) / 2 + _OVERLAP)
