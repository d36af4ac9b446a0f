"""The `bucket_update` message for a view of a board."""

import math
from collections.abc import Mapping

import numpy as np

from streamer.engine.messages import (
    SCHEMA,
    Approximation,
    BucketReport,
    BucketUpdate,
    Changes,
    Coverage,
    EstimateReport,
    HeadToHead,
    ItemReport,
    MedianReport,
    Move,
    SideAdvantage,
    TierReport,
    Trigger,
    message_id,
    rounded,
)
from streamer.engine.times import format_time
from streamer.engine.update.leaderboard import Leaderboard, compute_leaderboard, head_to_head
from streamer.engine.update.standings import Standings, compute_standings
from streamer.engine.update.view import BoardView
from streamer.maths.arrays import Floats
from streamer.maths.distortion_interval import distortion_interval
from streamer.maths.factored import Factored
from streamer.maths.scores import MEAN_SCORE, POINTS_PER_LOG_ODDS, Z_95
from streamer.maths.shrinkage import overlooked_advantage
from streamer.maths.tiers import MOST_ITEMS_CUT_ANYWHERE

_SCORE_DECIMALS = 6


def update_of(board: BoardView, trigger: Trigger) -> BucketUpdate:
    standings = compute_standings(board.pairs, board.items, board.settings, board.published_buckets)
    new_share = (board.events - board.published_at) / max(board.window.events or board.events, 1)
    leaderboard = compute_leaderboard(standings, board.settings.tiers, board.published_tiers, new_share)
    buckets = _bucket_report(standings, leaderboard, board.settings.buckets.method)
    tiers = [standings.named(tier) for tier in leaderboard.tiers.buckets]
    tier_of = numbers_of(tiers)
    median = standings.median
    return BucketUpdate(
        schema=SCHEMA,
        board=board.name,
        id=message_id("bucket_update", board.name, board.events, buckets.order, tiers, generation=board.generation),
        events=board.events,
        ts=format_time(board.time),
        trigger=trigger,
        median=MedianReport(list(tier_of), rounded(median.risk), rounded(median.lower_bound), median.optimal),
        buckets=buckets,
        tiers=TierReport(tiers, rounded(leaderboard.tiers.distortion), leaderboard.capped),
        items=_item_reports(standings, leaderboard, tier_of),
        changes=Changes(board.published_at, _moves(board.published_buckets, numbers_of(buckets.order))),
        coverage=_coverage_report(standings, leaderboard),
        window=board.window,
        tier_changes=Changes(board.published_at, _moves(board.published_tiers, tier_of)),
        estimate=_estimate_report(standings, leaderboard),
    )


def numbers_of(order: list[list[str]]) -> dict[str, int]:
    """Each item's bucket or tier, counted from 1."""
    return {item: number for number, members in enumerate(order, 1) for item in members}


def _bucket_report(standings: Standings, leaderboard: Leaderboard, method: str) -> BucketReport:
    buckets = standings.buckets
    interval = distortion_interval(standings.estimate, leaderboard.scores, standings.ranked, leaderboard.order, buckets)
    return BucketReport(
        method,
        [standings.named(bucket) for bucket in buckets.buckets],
        rounded(buckets.distortion),
        rounded(buckets.log10_dimension),
        rounded(standings.epsilon),
        [rounded(end) for end in interval],
    )


def _item_reports(standings: Standings, leaderboard: Leaderboard, tier_of: Mapping[str, int]) -> list[ItemReport]:
    order, scores = leaderboard.order, leaderboard.scores
    records = {
        standings.names[item]: HeadToHead(standings.names[rival], rounded(wins), rounded(losses))
        for item, (rival, wins, losses) in head_to_head(standings.estimate, order).items()
    }
    columns = (
        tier_of.items(),
        scores.comparisons[order].tolist(),
        leaderboard.rank_intervals.tolist(),
        leaderboard.provisional.tolist(),
        _as_scores(leaderboard.strengths).tolist(),
        leaderboard.placed.tolist(),
    )
    return [
        ItemReport(
            item,
            count if count.is_integer() else rounded(count),
            ranks,
            provisional,
            rank,
            tier,
            points[0],
            points[1:],
            placed,
            records.get(item),
        )
        for rank, ((item, tier), count, ranks, provisional, points, placed) in enumerate(zip(*columns, strict=True), 1)
    ]


def _as_scores(log_odds: Floats) -> Floats:
    scale = 10.0**_SCORE_DECIMALS
    return np.asarray(np.rint(log_odds * (POINTS_PER_LOG_ODDS * scale) + MEAN_SCORE * scale) / scale)


def _coverage_report(standings: Standings, leaderboard: Leaderboard) -> Coverage:
    model = standings.estimate.model
    groups: dict[int, list[str]] = {}
    if model.is_split:
        labels = model.groups.tolist()
        for index in standings.median.order:
            groups.setdefault(labels[index], []).append(standings.names[index])
    return Coverage(
        rounded(math.fsum(leaderboard.scores.comparisons.tolist()) / 2),
        rounded(len(model.pairs.ends) / max(math.comb(model.pairs.size, 2), 1)),
        rounded(standings.estimate.topped_up_share),
        list(groups.values()),
    )


def _estimate_report(standings: Standings, leaderboard: Leaderboard) -> EstimateReport:
    def points(log_odds: float) -> float:
        return round(POINTS_PER_LOG_ODDS * log_odds, _SCORE_DECIMALS)

    model, side = standings.estimate.model, None
    if model.sided:
        advantage, reach = model.fit.advantage, Z_95 * math.sqrt(leaderboard.scores.advantage_variance)
        chance = round((1 + math.tanh(advantage / 2)) / 2, _SCORE_DECIMALS)
        side = SideAdvantage(points(advantage), [points(advantage - reach), points(advantage + reach)], chance)
    overlooked = overlooked_advantage(model)
    return EstimateReport(
        standings.estimate.method,
        round(model.fit.ridge, _SCORE_DECIMALS),
        None if model.prior_count == math.inf else round(model.prior_count, _SCORE_DECIMALS),
        side,
        None if overlooked is None else points(overlooked),
        _approximations(standings, leaderboard),
    )


def _approximations(standings: Standings, leaderboard: Leaderboard) -> list[Approximation]:
    if leaderboard.scores.covariance is not None:
        return []
    factored = isinstance(standings.ranked, Factored)
    applies: dict[Approximation, bool] = {
        "intervals": True,
        "tiers": int(np.count_nonzero(leaderboard.placed)) > MOST_ITEMS_CUT_ANYWHERE,
        "distortion": factored,
        "median": factored and not standings.median.optimal,
    }
    return [name for name, holds in applies.items() if holds]


def _moves(old: Mapping[str, int], new: Mapping[str, int]) -> list[Move]:
    """Items whose number differs. None stands for not on the board."""
    moved = [Move(item, before, number) for item, number in new.items() if (before := old.get(item)) != number]
    return moved + [Move(item, number, None) for item, number in old.items() if item not in new]
