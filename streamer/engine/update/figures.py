"""All the numbers of an update, before items get their names."""

from dataclasses import dataclass

import numpy as np

from streamer.engine.messages import Approximation
from streamer.engine.update.leaderboard import Leaderboard, TierRules, compute_leaderboard
from streamer.engine.update.published import BUCKET, TIER
from streamer.engine.update.standings import Standings, estimate_board, standings_of
from streamer.engine.update.view import BoardView
from streamer.maths.arrays import Ints
from streamer.maths.buckets import distortion_at
from streamer.maths.distortion_interval import distortion_interval
from streamer.maths.factored import Factored
from streamer.maths.likeness import with_likeness
from streamer.maths.scores import Scores, compute_scores, rank_intervals
from streamer.maths.tiers import MOST_ITEMS_CUT_ANYWHERE


@dataclass(frozen=True)
class Figures:
    standings: Standings
    order: Ints
    """The median, as indices into `standings.names`."""
    scores: Scores
    leaderboard: Leaderboard
    distortion_interval: tuple[float, float]
    tier_distortion: float
    buckets_before: Ints
    """In median order, each item's last published bucket, or 0."""
    tiers_before: Ints
    unlisted_comparisons: float

    @property
    def approximate(self) -> list[Approximation]:
        """The figures that were approximated because the board is large."""
        if self.scores.covariance is not None:
            return []
        is_factored = isinstance(self.standings.ranked, Factored)
        applies: dict[Approximation, bool] = {
            "intervals": True,
            "tiers": int(np.count_nonzero(self.leaderboard.placed)) > MOST_ITEMS_CUT_ANYWHERE,
            "distortion": is_factored,
            "median": is_factored and not self.standings.median.optimal,
        }
        return [name for name, holds in applies.items() if holds]


def figures_of(board: BoardView) -> Figures:
    settings, published = board.settings, board.published
    whole = estimate_board(board.pairs, board.items, settings)
    if board.voters:
        whole.estimate.model = with_likeness(whole.estimate.model, board.voters.likeness[whole.numbers])
    scores = compute_scores(whole.estimate.model)
    listed, kept = whole.listed(board.unlisted)
    unlisted_comparisons = 0.0
    if kept is not None:
        unlisted_comparisons = float(np.delete(scores.comparisons, kept).sum())
        scores = scores.among(kept)

    ranks_before = published.ranks_of(board.items)
    standings = standings_of(listed, settings, ranks_before)
    model, order = standings.estimate.model, np.array(standings.median.order, dtype=np.int64)
    before = published.numbers_at(ranks_before[standings.numbers[order]])
    new_share = (board.events - published.at) / max(board.window.events or board.events, 1)
    rules = TierRules(float(settings.tiers.min_comparisons), settings.tiers.count or 0, new_share)
    leaderboard = compute_leaderboard(model, scores, rank_intervals(scores, model.groups), order, before[TIER], rules)
    return Figures(
        standings=standings,
        order=order,
        scores=scores,
        leaderboard=leaderboard,
        distortion_interval=distortion_interval(standings.estimate, scores, standings.ranked, order, standings.buckets),
        tier_distortion=distortion_at(standings.ranked, leaderboard.edges),
        buckets_before=before[BUCKET],
        tiers_before=before[TIER],
        unlisted_comparisons=unlisted_comparisons,
    )
