"""From a board's counts to its median and buckets."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamer.config.settings import Settings
from streamer.maths.arrays import Bools, Floats, Ints, reordered
from streamer.maths.bumerank import BucketOrder, bumerank
from streamer.maths.estimate import Estimate, estimate_probabilities
from streamer.maths.kemeny import Median, kemeny_median


@dataclass(frozen=True)
class Standings:
    """Every index in here points into `names`."""

    names: list[str]
    numbers: Ints
    """The board's own number for each name."""
    wins: Floats
    estimate: Estimate
    median: Median
    epsilon: float
    buckets: BucketOrder

    def named(self, indices: Sequence[int]) -> list[str]:
        return [self.names[index] for index in indices]


def compared(wins: Floats) -> Bools:
    return np.asarray(wins.any(axis=0) | wins.any(axis=1))


def compute_standings(wins: Floats, names: Sequence[str], settings: Settings) -> Standings:
    # In order of name, so that ties do not depend on the order in which items arrived.
    present = sorted(np.flatnonzero(compared(wins)).tolist(), key=names.__getitem__)
    numbers = np.array(present, dtype=np.int64)
    wins = reordered(wins, numbers)
    estimate = estimate_probabilities(wins, settings.counts.min_pair_count)
    median = kemeny_median(estimate.probabilities, settings.median.effort)
    epsilon = settings.buckets.epsilon
    if epsilon is None:
        epsilon = settings.buckets.relative_epsilon * median.risk
    buckets = bumerank(
        estimate.probabilities, median.order, epsilon=epsilon, max_dimension=settings.buckets.max_dimension
    )
    return Standings([names[number] for number in present], numbers, wins, estimate, median, epsilon, buckets)
