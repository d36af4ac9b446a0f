"""From a board's counts to its estimate, its median and its buckets."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from msgspec import Struct

from streamer.config.settings import BucketSettings, Settings
from streamer.maths.arrays import Bools, Floats, Ints, reordered
from streamer.maths.buckets import BucketOrder, Ranked, cut, risk
from streamer.maths.bumerank import bumerank_edges
from streamer.maths.compiled import compiled
from streamer.maths.estimate import Estimate
from streamer.maths.factored import Factored
from streamer.maths.frontier import optimal_edges
from streamer.maths.kemeny import Median, find_median
from streamer.maths.large_median import find_large_median
from streamer.maths.pairs import Ends, Pairs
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

    def listed(self, unlisted: Bools | None) -> tuple["Estimated", Ints | None]:
        """Without the `unlisted` items, which have informed the fit. Also the others' old indices, if those differ."""
        if unlisted is None:
            return self, None
        kept = np.flatnonzero(~unlisted[self.numbers])
        return Estimated(self.named(kept.tolist()), self.numbers[kept], self.estimate.among(kept)), kept

    def named(self, indices: Iterable[int]) -> list[str]:
        return [self.names[index] for index in indices]

    def index(self, name: str) -> Ints:
        """As `indices`, without a pass over all the names, which are sorted."""
        at = bisect_left(self.names, name)
        return np.array([at if self.names[at : at + 1] == [name] else -1])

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
    numbers, ends = _compared_in_order(pairs.ends, _by_name(names))
    by_importance, sided = settings.estimate.weights == "importance", settings.estimate.side_advantage
    model = fit_model(Pairs(len(numbers), ends, pairs.sums), settings.estimate.prior or 0.0, by_importance, sided)
    present = list(map(names.__getitem__, numbers.tolist()))
    return Estimated(present, numbers, Estimate(model, settings.counts.min_pair_count))


def _by_name(names: Sequence[str]) -> Ints:
    """The order in which items are estimated, so that ties do not depend on the order in which they arrived."""
    return np.array(sorted(range(len(names)), key=names.__getitem__), np.int64)


@compiled
def _compared_in_order(ends: Ends, order: Ints) -> tuple[Ints, Ends]:
    """Those of `order` that are in some pair, and the pairs with each item numbered by its place among them."""
    indices, numbers, count = np.full(len(order), -1, np.int32), np.empty(len(order), np.int64), 0
    for pair in range(len(ends)):
        indices[ends[pair, 0]] = indices[ends[pair, 1]] = 0
    for number in order:
        if indices[number] == 0:
            indices[number], numbers[count], count = count, number, count + 1
    renumbered = np.empty((len(ends), 2), np.int32)
    for pair in range(len(ends)):
        renumbered[pair, 0], renumbered[pair, 1] = indices[ends[pair, 0]], indices[ends[pair, 1]]
    return numbers[:count], renumbered


def compute_standings(pairs: Pairs, names: Sequence[str], settings: Settings) -> Standings:
    return standings_of(estimate_board(pairs, names, settings), settings)


def standings_of(found: Estimated, settings: Settings, previous: Ints | None = None) -> Standings:
    """`previous` has the rank last published for each number, or 0. That order stays until a better one is found."""
    ranks = np.zeros_like(found.numbers) if previous is None else previous[found.numbers]
    estimate = found.estimate
    ranked: Ranked
    if len(found.names) > (MOST_ITEMS_IN_MATRIX if estimate.follows_strengths else MOST_ITEMS_SEARCHED):
        median, ranked = find_large_median(estimate, _by_strength(_strengths(estimate), ranks))
    else:
        probabilities = estimate.matrix()
        median = _median(estimate, probabilities, settings.median.effort, ranks)
        ranked = reordered(probabilities, np.array(median.order, dtype=np.int64))
    epsilon = _epsilon(settings.buckets, median.risk)
    edges = _METHODS[settings.buckets.method](ranked, epsilon, settings.buckets.max_dimension)
    return Standings(
        found.names, found.numbers, found.estimate, median, ranked, epsilon, cut(ranked, median.order, edges)
    )


def ranked_probabilities(estimate: Estimate, order: Ints) -> Ranked:
    return Factored(estimate, order) if len(order) > MOST_ITEMS_IN_MATRIX else reordered(estimate.matrix(), order)


def _strengths(estimate: Estimate) -> Floats:
    """Any order suits the unseen pairs of plain shares."""
    return estimate.model.fit.strengths if estimate.method == "shares" else estimate.logistic.strengths


def _weakness(strengths: Floats) -> Floats:
    """Rounded, so that the fit's last digits cannot break a tie."""
    return np.asarray(np.rint(strengths * -1e9))


def _as_published(ranks: Ints) -> Ints:
    """New items come last."""
    return np.argsort(np.where(ranks > 0, ranks, np.inf), kind="mergesort")


def _by_strength(strengths: Floats, ranks: Ints) -> Ints:
    """Equals stay in the order of their published `ranks`."""
    start = _as_published(ranks)
    return start[np.argsort(_weakness(strengths)[start], kind="mergesort")]


def _median(estimate: Estimate, probabilities: Floats, effort: str, ranks: Ints) -> Median:
    if estimate.follows_strengths:
        order = _by_strength(_strengths(estimate), ranks)
        least = risk(probabilities, order)
        return Median(tuple(order.tolist()), least, least, optimal=True)
    earlier = _as_published(ranks)[: np.count_nonzero(ranks)].tolist()
    median, groups = find_median(probabilities, effort, earlier), estimate.logistic.groups
    if not np.count_nonzero(groups):
        return median
    # Groups that never met may be interleaved in any way at the same risk, so their strengths decide.
    order, weakness = np.array(median.order), _weakness(_strengths(estimate))
    by_group = order[groups[order].argsort(kind="stable")]
    order = by_group[weakness[np.lexsort([weakness, groups])].argsort(kind="stable")]
    return replace(median, order=tuple(order.tolist()))


def _epsilon(settings: BucketSettings, least_risk: float) -> float:
    """The distortion that buckets may have."""
    if settings.epsilon is not None:
        return float(settings.epsilon)
    # A limit on the dimension alone asks for the least distortion within it.
    if settings.method == "optimal" and settings.max_dimension is not None:
        return 0.0
    return settings.relative_epsilon * least_risk
