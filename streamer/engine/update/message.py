"""The `bucket_update` message for a view of a board."""

import math
from collections.abc import Sequence
from itertools import accumulate, count, pairwise, repeat

import numpy as np
from msgspec.structs import replace

from streamer.config.settings import BucketSettings
from streamer.engine.messages import (
    SCHEMA,
    BucketReport,
    BucketUpdate,
    Changes,
    Coverage,
    CurrentRating,
    CurrentReport,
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
from streamer.engine.update.advice import next_pairs
from streamer.engine.update.current import CurrentList
from streamer.engine.update.figures import Figures, figures_of
from streamer.engine.update.placement import stronger_rivals
from streamer.engine.update.published import BUCKET, CURRENT_TIER, TIER, Published
from streamer.engine.update.view import BoardView
from streamer.maths.arrays import Floats
from streamer.maths.model import SIDE, Description
from streamer.maths.scores import MEAN_SCORE, POINTS_PER_LOG_ODDS, Z_95

_SCORE_DECIMALS = 6


def update_of(board: BoardView, trigger: Trigger) -> BucketUpdate:
    return publication_of(board, trigger)[0]


def publication_of(board: BoardView, trigger: Trigger) -> tuple[BucketUpdate, Published]:
    """The update, and what the next must know of it."""
    figures = figures_of(board)
    consensus, placement = figures.consensus, figures.placement
    median, description = consensus.median, consensus.model.description()
    names = consensus.named(median.order)
    buckets, bucket_of = _segments(names, [0, *accumulate(consensus.buckets.shape)])
    tiers, tier_of = _segments(names, placement.edges.tolist())
    numbers = np.zeros((3, len(names)), dtype=np.int64)
    numbers[BUCKET], numbers[TIER] = bucket_of, tier_of
    if figures.current:
        numbers[CURRENT_TIER] = figures.current.tiers
    moves = _moves(names, figures.buckets_before.tolist(), bucket_of)
    tier_moves = _moves(names, figures.tiers_before.tolist(), tier_of)
    if np.count_nonzero(figures.buckets_before) < len(board.published.items):
        moves += _departures(board.published, BUCKET, names)
        tier_moves += _departures(board.published, TIER, names)
    update = BucketUpdate(
        schema=SCHEMA,
        board=board.name,
        id=message_id("bucket_update", board.name, board.events, buckets, tiers, generation=board.generation),
        events=board.events,
        ts=format_time(board.time),
        trigger=trigger,
        median=MedianReport(names, rounded(median.risk), rounded(median.lower_bound), median.optimal),
        buckets=_bucket_report(figures, buckets, board.settings.buckets),
        tiers=TierReport(tiers, rounded(figures.tier_distortion), placement.capped),
        items=_item_reports(figures, names, tier_of),
        changes=Changes(board.published.at, moves),
        coverage=_coverage(figures, description, names),
        window=board.window,
        tier_changes=Changes(board.published.at, tier_moves),
        estimate=_estimate_report(figures, description),
        current=_current_report(figures.current, names) if figures.current else None,
    )
    if board.voters:
        update = replace(update, voters=replace(board.voters.report, design_effect=round(description.design_effect, 4)))
    if board.settings.advice.pairs:
        update = replace(update, next_pairs=list(map(list, next_pairs(update, board.settings.advice.pairs))))
    return update, Published(board.events, tuple(names), numbers)


def _segments(names: list[str], edges: list[int]) -> tuple[list[list[str]], list[int]]:
    """The names between each two edges, and for each name the number of its segment, from 1."""
    segments = [names[start:stop] for start, stop in pairwise(edges)]
    return segments, [number for number, segment in enumerate(segments, 1) for _ in segment]


def _grouped(names: list[str], labels: list[int]) -> list[list[str]]:
    groups: dict[int, list[str]] = {}
    for name, label in zip(names, labels, strict=True):
        groups.setdefault(label, []).append(name)
    return list(groups.values())


def _bucket_report(figures: Figures, buckets: list[list[str]], settings: BucketSettings) -> BucketReport:
    consensus = figures.consensus
    return BucketReport(
        settings.method,
        buckets,
        rounded(consensus.buckets.distortion),
        rounded(consensus.buckets.log10_dimension),
        rounded(consensus.epsilon),
        [rounded(end) for end in figures.distortion_interval],
    )


def _coverage(figures: Figures, description: Description, names: list[str]) -> Coverage:
    consensus = figures.consensus
    groups = consensus.model.groups[figures.order].tolist()
    return Coverage(
        rounded((math.fsum(figures.consensus.model.scores.comparisons.tolist()) + figures.unlisted_comparisons) / 2),
        rounded(len(consensus.counts.ends) / max(math.comb(len(names), 2), 1)),
        rounded(description.topped_up_share),
        _grouped(names, groups) if any(groups) else [],
    )


def _item_reports(figures: Figures, names: list[str], tiers: list[int]) -> list[ItemReport]:
    placement = figures.placement
    ranked_above: list[HeadToHead | None] = [None] * len(names)
    for place, (rival, wins, losses) in stronger_rivals(figures.consensus.model, figures.order).items():
        ranked_above[place] = HeadToHead(names[rival], rounded(wins), rounded(losses))
    points = _scores(placement.strengths)
    return list(
        map(
            ItemReport,
            names,
            map(_count, figures.consensus.model.scores.comparisons[figures.order].tolist()),
            placement.rank_intervals.tolist(),
            placement.provisional.tolist(),
            range(1, len(names) + 1),
            tiers,
            points[:, 0].tolist(),
            points[:, 1:].tolist(),
            placement.placed.tolist(),
            ranked_above,
            _places(placement.placed.tolist()),
            _current_ratings(figures.current) if figures.current else repeat(None),
        )
    )


def _current_report(current: CurrentList, names: list[str]) -> CurrentReport:
    advantage = None if current.advantage is None else _points(current.advantage)
    return CurrentReport([names[position] for position in current.order.tolist()], current.leads, advantage)


def _current_ratings(current: CurrentList) -> list[CurrentRating]:
    places = np.zeros(len(current.tiers), dtype=np.int64)
    places[current.order] = np.arange(1, len(current.order) + 1)
    columns = _scores(current.strengths), places, current.tiers, current.idle
    return [
        CurrentRating(score, interval, place or None, tier or None, idle)
        for (score, *interval), place, tier, idle in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _scores(strengths: Floats) -> Floats:
    scale = 10.0**_SCORE_DECIMALS
    return np.asarray(np.rint(strengths * (POINTS_PER_LOG_ODDS * scale) + MEAN_SCORE * scale) / scale)


def _places(placed: list[bool]) -> list[int | None]:
    numbers = count(1)
    return [next(numbers) if is_placed else None for is_placed in placed]


def _count(comparisons: float) -> float:
    return comparisons if comparisons.is_integer() else rounded(comparisons)


def _points(log_odds: float) -> float:
    return round(POINTS_PER_LOG_ODDS * log_odds, _SCORE_DECIMALS)


def _estimate_report(figures: Figures, description: Description) -> EstimateReport:
    model, side = figures.consensus.model, None
    if SIDE in model.coefficients:
        advantage, reach = model.coefficients[SIDE], Z_95 * math.sqrt(model.scores.coefficient_variances[SIDE])
        chance = round((1 + math.tanh(advantage / 2)) / 2, _SCORE_DECIMALS)
        side = SideAdvantage(_points(advantage), [_points(advantage - reach), _points(advantage + reach)], chance)
    return EstimateReport(
        description.method,
        round(description.prior, _SCORE_DECIMALS),
        None if description.model_weight is None else round(description.model_weight, _SCORE_DECIMALS),
        side,
        _points(description.overlooked_advantage) if description.overlooked_advantage else None,
        figures.approximate,
    )


def _moves(names: list[str], before: list[int], after: list[int]) -> list[Move]:
    """Items whose number differs. None stands for not on the board."""
    if before == after:
        return []
    return [Move(name, old or None, new) for name, old, new in zip(names, before, after, strict=True) if old != new]


def _departures(published: Published, row: int, names: Sequence[str]) -> list[Move]:
    staying, numbers = set(names), published.numbers[row].tolist()
    return [
        Move(name, old, None) for name, old in zip(published.items, numbers, strict=True) if old and name not in staying
    ]
