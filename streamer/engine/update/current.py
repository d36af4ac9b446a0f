"""The list of today: the order and the tiers that a board's current ratings give."""

from typing import NamedTuple

import numpy as np

from streamer.engine.update.estimate import Estimate, moving_estimate
from streamer.engine.update.placement import Placement, TierRules, placement_of
from streamer.engine.update.view import BoardView
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.buckets import numbers_between
from streamer.maths.model import SIDE
from streamer.maths.scores import Z_95


class CurrentList(NamedTuple):
    """The arrays are in median order."""

    order: Ints
    """The positions of the placed and active items, best first."""
    tiers: Ints
    """From 1, or 0 outside the order."""
    idle: Bools
    strengths: Floats
    """As in `Placement`."""
    advantage: float | None
    leads: bool


def current_list(
    board: BoardView, whole: Estimate, numbers: Ints, placement: Placement, tiers_before: Ints, rules: TierRules
) -> CurrentList | None:
    """`whole` and `placement` are the update's own, and `numbers` has the board's number for each of its positions."""
    ratings, settings = board.ratings, board.settings
    if ratings is None or not ratings.is_moving:
        return None
    idle = ratings.idle()[numbers]
    listed = np.flatnonzero(placement.placed & ~idle)
    tiers = np.zeros(len(numbers), dtype=np.int64)
    if settings.estimate.model == "moving":
        tiers[listed] = numbers_between(placement.edges)[listed]
        return CurrentList(listed, tiers, idle, placement.strengths, whole.model.coefficients.get(SIDE), leads=True)

    model = moving_estimate(whole, ratings).model
    index_of_number = np.zeros(len(board.items), dtype=np.int64)
    index_of_number[whole.numbers] = np.arange(len(whole.numbers))
    indices = index_of_number[numbers]
    means, margins = model.scores.strengths[indices], Z_95 * np.sqrt(model.scores.variances[indices])
    strengths = np.column_stack([means, means - margins, means + margins])

    order = listed[np.argsort(-means[listed], kind="stable")]
    if len(order):
        members = np.sort(indices[order])
        every_item = rules._replace(min_comparisons=0.0)
        own = placement_of(model.among(members), members.searchsorted(indices[order]), tiers_before[order], every_item)
        tiers[order], strengths[order] = numbers_between(own.edges), own.strengths
    # Without times in order, a log that is sorted by voter looks like drift.
    leads = ratings.is_clearly_moving and ratings.is_in_order_of_time() and not settings.forgets
    return CurrentList(order, tiers, idle, strengths, model.coefficients.get(SIDE), leads and len(order) > 1)
