"""What a board's evidence supports: which items are placed, their tiers, and intervals that agree with those tiers."""

from collections.abc import Mapping

import numpy as np
from msgspec import Struct

from streamer.config.settings import TierSettings
from streamer.engine.update.standings import Standings
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.buckets import BucketOrder, cut
from streamer.maths.compiled import compiled
from streamer.maths.estimate import Estimate
from streamer.maths.scores import Z_95, Scores, compute_scores, rank_intervals
from streamer.maths.tiers import find_tiers

# Worth fewer independent comparisons than this, an item's place is provisional.
SETTLED_COMPARISONS = 30
_ROUNDING = 1 - 1e-9
# Intervals that are stretched to meet overlap by twice this, in log-odds: about two points.
_OVERLAP = 0.006
_LOW, _HIGH = 1, 2


class Leaderboard(Struct, frozen=True):
    """The arrays are in median order."""

    order: Ints
    scores: Scores
    tiers: BucketOrder
    capped: bool
    placed: Bools
    provisional: Bools
    rank_intervals: Ints
    strengths: Floats
    """A row is the strength, and the two ends of its interval."""


def compute_leaderboard(
    standings: Standings, settings: TierSettings, published: Mapping[str, int], new_share: float = 1.0
) -> Leaderboard:
    """`published` has each item's last published tier, and `new_share` is the share of the events that came since."""
    model, order = standings.estimate.model, np.array(standings.median.order, dtype=np.int64)
    scores = compute_scores(model)
    independent = scores.independent[order]
    placed = independent >= settings.min_comparisons * _ROUNDING
    linked = _in_main_group(model.groups[order], placed) if model.is_split else model.groups == 0
    placed &= linked

    # Only placed items decide where tiers end, unless they are too few for the number of tiers that was asked for.
    deciding = placed.nonzero()[0]
    if len(deciding) < (settings.count or 0):
        deciding = np.arange(len(order))
    before = [published.get(name, 0) for name in standings.named(order[deciding].tolist())] if published else []
    inner, capped = find_tiers(model, scores, order[deciding], settings.count, before, new_share)
    # An item that is not placed, and stands between two tiers, is listed with the lower.
    edges = [0, *(deciding.item(edge - 1) + 1 for edge in inner[1:-1]), len(order)] if len(order) else [0]

    ranks, strengths = rank_intervals(scores, model.groups)[order], np.empty((len(order), 3))
    _reconcile(
        scores.strengths,
        Z_95 * np.sqrt(scores.variances),
        order,
        linked,
        np.array(edges[:1] if capped else edges),
        ranks,
        strengths,
    )
    provisional = ~placed | (independent < SETTLED_COMPARISONS * _ROUNDING)
    tiers = cut(standings.ranked, standings.median.order, edges)
    return Leaderboard(order, scores, tiers, capped, placed, provisional, ranks, strengths)


def head_to_head(estimate: Estimate, order: Ints) -> dict[int, tuple[int, float, float]]:
    """Why the median departs from the strengths.

    For each item that stands above a stronger rival whom it is as likely to beat as not: the strongest such, and their wins.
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
        found[upper.item(row)] = lower.item(row), wins.item(row), losses.item(row)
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
