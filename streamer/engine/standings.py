"""From a board's counts to its median and buckets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from streamer.config.ranking import BucketSettings
from streamer.config.settings import Settings
from streamer.maths.arrays import Bools, Floats, Ints, reordered
from streamer.maths.buckets import BucketOrder, cut
from streamer.maths.bumerank import bumerank_edges
from streamer.maths.estimate import Estimate, estimate_probabilities
from streamer.maths.frontier import optimal_edges
from streamer.maths.kemeny import Median, find_median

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
