"""From a board's counts to its estimate, its median and its buckets."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from msgspec import Struct

from streamer.config.settings import BucketSettings, Settings
from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.buckets import BucketOrder, Ranked, cut, risk
from streamer.maths.bumerank import bumerank_edges
from streamer.maths.estimate import Estimate
from streamer.maths.factored import Factored
from streamer.maths.frontier import optimal_edges
from streamer.maths.kemeny import Median, find_median
from streamer.maths.large_median import find_large_median
from streamer.maths.pairs import Pairs
from streamer.maths.shrinkage import fit_model

_METHODS = {"bumerank": bumerank_edges, "optimal": optimal_edges}
# Up to here a board has a matrix: more where its median needs a search, which does better with one.
MOST_ITEMS_IN_MATRIX, MOST_ITEMS_SEARCHED = 1000, 3000


class Estimated(Struct, frozen=True):
    """The items that the window holds. Every index in here points into `names`."""

    names: list[str]
    numbers: Ints
    """The board's own number for each name."""
    estimate: Estimate

    def named(self, indices: Iterable[int]) -> list[str]:
        return [self.names[index] for index in indices]

    def indices(self, names: Iterable[str]) -> Ints:
        """−1 for a name that is not here."""
        known = {name: index for index, name in enumerate(self.names)}
        return np.array([known.get(name, -1) for name in names], dtype=np.int64)


class Standings(Estimated, frozen=True):
    median: Median
    ranked: Ranked
    """The probabilities in median order."""
    epsilon: float
    buckets: BucketOrder


def estimate_board(pairs: Pairs, names: Sequence[str], settings: Settings) -> Estimated:
    # In order of name, so that ties do not depend on the order in which items arrived.
    present = sorted(pairs.compared().nonzero()[0].tolist(), key=names.__getitem__)
    numbers, indices = np.array(present, dtype=np.int64), np.empty(pairs.size, dtype=np.int32)
    indices[numbers] = np.arange(len(present))
    model = fit_model(
        pairs.renumbered(indices, len(present)),
        settings.estimate.prior,
        by_importance=settings.estimate.weights == "importance",
        sided=settings.estimate.side_advantage,
    )
    return Estimated([names[number] for number in present], numbers, Estimate(model, settings.counts.min_pair_count))


def compute_standings(
    pairs: Pairs, names: Sequence[str], settings: Settings, previous: Iterable[str] = ()
) -> Standings:
    """`previous` is the order last published, which stays for as long as no better one is found."""
    found = estimate_board(pairs, names, settings)
    earlier = [index for index in found.indices(previous).tolist() if index >= 0]
    estimate = found.estimate
    ranked: Ranked
    if len(found.names) > (MOST_ITEMS_IN_MATRIX if estimate.follows_strengths else MOST_ITEMS_SEARCHED):
        median, ranked = find_large_median(estimate, _by_strength(estimate, earlier))
    else:
        probabilities = estimate.matrix()
        median = _median(estimate, probabilities, settings.median.effort, earlier)
        ranked = reordered(probabilities, np.array(median.order, dtype=np.int64))
    epsilon = _tolerance(settings.buckets, median.risk)
    edges = _METHODS[settings.buckets.method](ranked, epsilon, settings.buckets.max_dimension)
    return Standings(
        found.names, found.numbers, found.estimate, median, ranked, epsilon, cut(ranked, median.order, edges)
    )


def ranked_probabilities(estimate: Estimate, order: Ints) -> Ranked:
    return Factored(estimate, order) if len(order) > MOST_ITEMS_IN_MATRIX else reordered(estimate.matrix(), order)


def _weakness(estimate: Estimate) -> Floats:
    """Rounded, so that the fit's last digits cannot break a tie. Any order suits the unseen pairs of plain shares."""
    strengths = estimate.model.fit.strengths if estimate.method == "shares" else estimate.logistic.strengths
    return np.asarray(np.rint(strengths * -1e9))


def _by_strength(estimate: Estimate, earlier: list[int]) -> Ints:
    """Equals stay in their `earlier` order."""
    weakness = _weakness(estimate)
    start = np.array(list(dict.fromkeys([*earlier, *range(len(weakness))])), dtype=np.int64)
    return start[weakness[start].argsort(kind="stable")]


def _median(estimate: Estimate, probabilities: Floats, effort: str, earlier: list[int]) -> Median:
    if estimate.follows_strengths:
        order = _by_strength(estimate, earlier)
        least = risk(probabilities, order)
        return Median(tuple(order.tolist()), least, least, optimal=True)
    median, groups = find_median(probabilities, effort, earlier), estimate.logistic.groups
    if not np.count_nonzero(groups):
        return median
    # Groups that never met may be interleaved in any way at the same risk, so their strengths decide.
    order, weakness = np.array(median.order), _weakness(estimate)
    by_group = order[groups[order].argsort(kind="stable")]
    order = by_group[weakness[np.lexsort([weakness, groups])].argsort(kind="stable")]
    return replace(median, order=tuple(order.tolist()))


def _tolerance(settings: BucketSettings, risk: float) -> float:
    if settings.epsilon is not None:
        return settings.epsilon
    if settings.method == "optimal" and settings.max_dimension is not None:
        # A limit on the dimension alone asks for the least distortion within it.
        return 0.0
    return settings.relative_epsilon * risk
