"""The parts of an update, from a board's standings."""

from streamer.engine.confidence import Confidence
from streamer.engine.messages import BucketReport, Coverage, ItemReport, MedianReport, Move, TierReport, tidy
from streamer.engine.standings import Standings
from streamer.maths.estimate import connected_groups
from streamer.maths.uncertainty import SETTLED_COMPARISONS


def median_report(standings: Standings) -> MedianReport:
    median = standings.median
    return MedianReport(standings.named(median.order), tidy(median.risk), tidy(median.lower_bound), median.optimal)


def bucket_report(standings: Standings, confidence: Confidence, method: str) -> BucketReport:
    buckets = standings.buckets
    return BucketReport(
        method,
        [standings.named(bucket) for bucket in buckets.buckets],
        tidy(buckets.distortion),
        tidy(buckets.log10_dimension),
        tidy(standings.epsilon),
        [tidy(end) for end in confidence.distortion_interval],
    )


def tier_report(standings: Standings, confidence: Confidence) -> TierReport:
    tiers = confidence.tiers
    return TierReport([standings.named(tier) for tier in tiers.buckets], tidy(tiers.distortion))


def item_reports(standings: Standings, confidence: Confidence) -> list[ItemReport]:
    settled = SETTLED_COMPARISONS * confidence.overlap
    columns = standings.median.order, confidence.comparisons.tolist(), confidence.rank_intervals.tolist()
    return [
        ItemReport(standings.names[index], count if count.is_integer() else tidy(count), interval, count < settled)
        for index, count, interval in zip(*columns, strict=True)
    ]


def coverage_report(standings: Standings) -> Coverage:
    estimate = standings.estimate
    groups: dict[int, list[str]] = {}
    if 0 < estimate.seen_share < 1:
        labels = connected_groups(standings.wins).tolist()
        for index in standings.median.order:
            groups.setdefault(labels[index], []).append(standings.names[index])
    return Coverage(
        tidy(float(standings.wins.sum())),
        tidy(estimate.seen_share),
        tidy(estimate.topped_up_share),
        list(groups.values()) if len(groups) > 1 else [],
    )


def numbered(buckets: list[list[str]]) -> dict[str, int]:
    """Each item's bucket, counted from 1."""
    return {item: number for number, bucket in enumerate(buckets, 1) for item in bucket}


def moves(old: dict[str, int], buckets: list[list[str]]) -> list[Move]:
    """Items whose bucket number differs. None stands for not on the board."""
    new = numbered(buckets)
    return [Move(item, old.get(item), new.get(item)) for item in new | old if old.get(item) != new.get(item)]
