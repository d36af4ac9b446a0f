"""What a board's counts can support: its tiers, and the intervals around its ranks and its distortion."""

import math
from dataclasses import dataclass

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.standings import Standings
from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.buckets import BucketOrder, cut
from streamer.maths.tiers import tier_edges
from streamer.maths.uncertainty import Evidence, distortion_interval, item_scores, overlap_of, rank_intervals


@dataclass(frozen=True)
class Confidence:
    """The arrays are in median order."""

    tiers: BucketOrder
    distortion_interval: tuple[float, float]
    comparisons: Floats
    rank_intervals: Ints
    overlap: float


def assess(standings: Standings, settings: Settings, held: int | None, events: int) -> Confidence:
    """The window holds `held` of the board's `events`; under decay that is None."""
    order, buckets = standings.median.order, standings.buckets
    wins = reordered(standings.wins, np.array(order, dtype=np.int64))
    overlap = overlap_of(_pairs_per_event(wins, settings, held, events), len(order))
    evidence = Evidence(standings.ranked, wins, standings.estimate.top_up_to, overlap)
    scores = item_scores(evidence)
    numbers = np.array([number for number, bucket in enumerate(buckets.buckets) for _ in bucket], dtype=np.int64)
    return Confidence(
        cut(standings.ranked, order, tier_edges(evidence, scores, settings.tiers.count)),
        distortion_interval(evidence, scores, numbers, buckets.distortion),
        scores.comparisons,
        rank_intervals(scores),
        overlap,
    )


def _pairs_per_event(wins: Floats, settings: Settings, held: int | None, events: int) -> float:
    """The counts do not tell a heavy pair from a long ranking, so weights above 1 err towards caution."""
    total, half_life = float(wins.sum()), settings.window.half_life
    if held is not None:
        return total / max(held, 1)
    if isinstance(half_life, int):
        rate = math.log(2) / half_life
        return total * math.expm1(-rate) / math.expm1(-rate * max(events, 1))
    # Decay by time forgets how many events there were, but only full rankings age all pairs alike.
    counts = (wins + wins.T)[np.triu_indices(len(wins), 1)]
    if len(counts) and counts.min() >= counts.max() * (1 - 1e-9):
        return len(counts)
    return total / max(events, 1)
