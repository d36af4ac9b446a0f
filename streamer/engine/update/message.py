"""The `bucket_update` message for a view of a board."""

from collections.abc import Mapping

from streamer.engine.messages import (
    SCHEMA,
    BucketReport,
    BucketUpdate,
    Changes,
    Coverage,
    ItemReport,
    MedianReport,
    Move,
    TierReport,
    Trigger,
    message_id,
    rounded,
)
from streamer.engine.times import format_time
from streamer.engine.update.standings import Confidence, Standings, assess, compute_standings
from streamer.engine.update.view import BoardView
from streamer.maths.estimate import connected_groups
from streamer.maths.uncertainty import SETTLED_COMPARISONS


def update_of(board: BoardView, trigger: Trigger) -> BucketUpdate:
    standings = compute_standings(board.wins, board.items, board.settings, board.published_buckets)
    confidence = assess(standings, board.settings, board.window.events, board.events)
    buckets = _bucket_report(standings, confidence, board.settings.buckets.method)
    tiers = _tier_report(standings, confidence)
    return BucketUpdate(
        schema=SCHEMA,
        board=board.name,
        id=message_id("bucket_update", board.name, board.events, buckets.order, tiers.order),
        events=board.events,
        ts=format_time(board.time),
        trigger=trigger,
        median=_median_report(standings),
        buckets=buckets,
        tiers=tiers,
        items=_item_reports(standings, confidence),
        changes=Changes(board.published_at, _moves(board.published_buckets, buckets.order)),
        coverage=_coverage_report(standings),
        window=board.window,
    )


def _median_report(standings: Standings) -> MedianReport:
    median = standings.median
    return MedianReport(
        standings.named(median.order), rounded(median.risk), rounded(median.lower_bound), median.optimal
    )


def _bucket_report(standings: Standings, confidence: Confidence, method: str) -> BucketReport:
    buckets = standings.buckets
    return BucketReport(
        method,
        [standings.named(bucket) for bucket in buckets.buckets],
        rounded(buckets.distortion),
        rounded(buckets.log10_dimension),
        rounded(standings.epsilon),
        [rounded(end) for end in confidence.distortion_interval],
    )


def _tier_report(standings: Standings, confidence: Confidence) -> TierReport:
    tiers = confidence.tiers
    return TierReport([standings.named(tier) for tier in tiers.buckets], rounded(tiers.distortion))


def _item_reports(standings: Standings, confidence: Confidence) -> list[ItemReport]:
    settled = SETTLED_COMPARISONS * confidence.overlap
    columns = standings.median.order, confidence.comparisons.tolist(), confidence.rank_intervals.tolist()
    return [
        ItemReport(standings.names[index], count if count.is_integer() else rounded(count), interval, count < settled)
        for index, count, interval in zip(*columns, strict=True)
    ]


def _coverage_report(standings: Standings) -> Coverage:
    estimate = standings.estimate
    groups: dict[int, list[str]] = {}
    if 0 < estimate.seen_share < 1:
        labels = connected_groups(standings.wins).tolist()
        for index in standings.median.order:
            groups.setdefault(labels[index], []).append(standings.names[index])
    return Coverage(
        rounded(float(standings.wins.sum())),
        rounded(estimate.seen_share),
        rounded(estimate.topped_up_share),
        list(groups.values()) if len(groups) > 1 else [],
    )


def bucket_of_each(buckets: list[list[str]]) -> dict[str, int]:
    """Each item's bucket, counted from 1."""
    return {item: number for number, bucket in enumerate(buckets, 1) for item in bucket}


def _moves(old: Mapping[str, int], buckets: list[list[str]]) -> list[Move]:
    """Items whose bucket number differs. None stands for not on the board."""
    new = bucket_of_each(buckets)
    return [Move(item, old.get(item), new.get(item)) for item in {**new, **old} if old.get(item) != new.get(item)]
