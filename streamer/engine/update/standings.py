"""From a board's counts to its median and buckets, and to the tiers and intervals that the counts support."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from streamer.config.settings import BucketSettings, Settings
from streamer.maths.arrays import Bools, Floats, Ints, reordered
from streamer.maths.buckets import BucketOrder, cut
from streamer.maths.bumerank import bumerank_edges
from streamer.maths.estimate import Estimate, estimate_probabilities
from streamer.maths.frontier import optimal_edges
from streamer.maths.kemeny import Median, find_median
from streamer.maths.tiers import tier_edges
from streamer.maths.uncertainty import Evidence, distortion_interval, item_scores, overlap_of, rank_intervals

_METHODS = {"bumerank": bumerank_edges, "optimal": optimal_edges}


@dataclass(frozen=True)
class Standings:
    """Every index in here points into `names`."""

    names: list[str]
    numbers: Ints
    """The board's own number for each name."""
    wins: Floats
    estimate: Estimate
    median: Median
    ranked: Floats
    """The probabilities in median order."""
    epsilon: float
    buckets: BucketOrder

    def named(self, indices: Sequence[int]) -> list[str]:
        return [self.names[index] for index in indices]


def compared(wins: Floats) -> Bools:
    return np.asarray(wins.any(axis=0) | wins.any(axis=1))


def compute_standings(
    wins: Floats, names: Sequence[str], settings: Settings, previous: Iterable[str] = ()
) -> Standings:
    """`previous` is the order last published, which stays for as long as no better one is found."""
    # In order of name, so that ties do not depend on the order in which items arrived.
    present = sorted(compared(wins).nonzero()[0].tolist(), key=names.__getitem__)
    numbers = np.array(present, dtype=np.int64)
    indices = {names[number]: index for index, number in enumerate(present)}
    wins = reordered(wins, numbers)
    estimate = estimate_probabilities(wins, settings.counts.min_pair_count)
    earlier = [indices[name] for name in previous if name in indices]
    median = find_median(estimate.probabilities, settings.median.effort, earlier)
    ranked = reordered(estimate.probabilities, np.array(median.order, dtype=np.int64))
    epsilon = _tolerance(settings.buckets, median.risk)
    edges = _METHODS[settings.buckets.method](ranked, epsilon, settings.buckets.max_dimension)
    return Standings(list(indices), numbers, wins, estimate, median, ranked, epsilon, cut(ranked, median.order, edges))


def _tolerance(settings: BucketSettings, risk: float) -> float:
    if settings.epsilon is not None:
        return settings.epsilon
    if settings.method == "optimal" and settings.max_dimension is not None:
        # A limit on the dimension alone asks for the least distortion within it.
        return 0.0
    return settings.relative_epsilon * risk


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
