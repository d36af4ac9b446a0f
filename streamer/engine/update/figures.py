"""All the numbers of an update, before items get their names."""

import numpy as np
from msgspec import Struct

from streamer.engine.messages import Approximation
from streamer.engine.update.consensus import Consensus, consensus_of
from streamer.engine.update.current import CurrentList, current_list
from streamer.engine.update.estimate import estimate_board
from streamer.engine.update.placement import Placement, TierRules, placement_of
from streamer.engine.update.published import BUCKET, CURRENT_TIER, TIER
from streamer.engine.update.view import BoardView
from streamer.maths.arrays import Ints
from streamer.maths.buckets import distortion_at
from streamer.maths.factored import Factored
from streamer.maths.moving.model import MovingModel
from streamer.maths.tiers import MOST_ITEMS_CUT_ANYWHERE


class Figures(Struct, frozen=True):
    consensus: Consensus
    order: Ints
    """The median, as indices into `consensus.names`."""
    placement: Placement
    distortion_interval: tuple[float, float]
    tier_distortion: float
    buckets_before: Ints
    """In median order, each item's last published bucket, or 0."""
    tiers_before: Ints
    unlisted_comparisons: float
    current: CurrentList | None

    @property
    def approximate(self) -> list[Approximation]:
        """The figures that were approximated because the board is large."""
        if self.consensus.model.scores.covariance is not None:
            return []
        is_factored = isinstance(self.consensus.ranked, Factored)
        applies: dict[Approximation, bool] = {
            "intervals": not isinstance(self.consensus.model, MovingModel),
            "tiers": int(np.count_nonzero(self.placement.placed)) > MOST_ITEMS_CUT_ANYWHERE,
            "distortion": is_factored,
            "median": is_factored and not self.consensus.median.optimal,
        }
        return [name for name, holds in applies.items() if holds]


def figures_of(board: BoardView) -> Figures:
    settings, published = board.settings, board.published
    whole = estimate_board(board)
    unlisted_comparisons = 0.0
    if board.unlisted is not None:
        unlisted_comparisons = float(whole.model.scores.comparisons[board.unlisted[whole.numbers]].sum())

    ranks_before = published.ranks_of(board.items)
    consensus = consensus_of(whole.listed(board.unlisted), settings, ranks_before)
    model, order = consensus.model, np.array(consensus.median.order, dtype=np.int64)
    numbers = consensus.numbers[order]
    before = published.numbers_at(ranks_before[numbers])
    new_share = (board.events - published.at) / max(board.window.events or board.events, 1)
    rules = TierRules(float(settings.tiers.min_comparisons), settings.tiers.count or 0, new_share)
    placement = placement_of(model, order, before[TIER], rules)
    return Figures(
        consensus=consensus,
        order=order,
        placement=placement,
        distortion_interval=model.distortion_interval(consensus.ranked, order, consensus.buckets),
        tier_distortion=distortion_at(consensus.ranked, placement.edges),
        buckets_before=before[BUCKET],
        tiers_before=before[TIER],
        unlisted_comparisons=unlisted_comparisons,
        current=current_list(board, whole, numbers, placement, before[CURRENT_TIER], rules),
    )
