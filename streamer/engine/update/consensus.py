"""From a board's model to its median and its buckets."""

from dataclasses import replace

import numpy as np

from streamer.config.settings import BucketSettings, Settings
from streamer.engine.update.estimate import Estimate
from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.buckets import BucketOrder, Ranked, cut, risk
from streamer.maths.bumerank import bumerank_edges
from streamer.maths.factored import Factored
from streamer.maths.frontier import optimal_edges
from streamer.maths.kemeny import Median, find_median
from streamer.maths.large_median import find_large_median
from streamer.maths.model import Model

_METHODS = {"bumerank": bumerank_edges, "optimal": optimal_edges}
# Up to here a board has a matrix: more where its median needs a search, which does better with one.
MOST_ITEMS_IN_MATRIX, MOST_ITEMS_SEARCHED = 1000, 3000


class Consensus(Estimate, frozen=True):
    median: Median
    ranked: Ranked
    """The probabilities in median order."""
    epsilon: float
    buckets: BucketOrder


def consensus_of(estimate: Estimate, settings: Settings, previous: Ints | None = None) -> Consensus:
    """`previous` has the rank last published for each number, or 0. That order stays until a better one is found."""
    ranks = np.zeros_like(estimate.numbers) if previous is None else previous[estimate.numbers]
    model = estimate.model
    ranked: Ranked
    if len(estimate.names) > (MOST_ITEMS_IN_MATRIX if model.follows_strengths else MOST_ITEMS_SEARCHED):
        median, ranked = find_large_median(model, _by_strength(model.ordering_strengths, ranks))
    else:
        probabilities = model.matrix()
        median = _median(model, probabilities, settings.median.effort, ranks)
        ranked = reordered(probabilities, np.array(median.order, dtype=np.int64))
    epsilon = _epsilon(settings.buckets, median.risk)
    edges = _METHODS[settings.buckets.method](ranked, epsilon, settings.buckets.max_dimension)
    buckets = cut(ranked, median.order, edges)
    return Consensus(estimate.names, estimate.numbers, estimate.counts, model, median, ranked, epsilon, buckets)


def ranked_probabilities(model: Model, order: Ints) -> Ranked:
    return (
        Factored(model.logistic, model.met, order)
        if len(order) > MOST_ITEMS_IN_MATRIX
        else reordered(model.matrix(), order)
    )


def _weakness(strengths: Floats) -> Floats:
    """Rounded, so that the fit's last digits cannot break a tie."""
    return np.asarray(np.rint(strengths * -1e9))


def _by_strength(strengths: Floats, ranks: Ints) -> Ints:
    """Equals stay in the order of their published `ranks`, with new items last."""
    return np.lexsort((ranks, ranks == 0, _weakness(strengths)))


def _median(model: Model, probabilities: Floats, effort: str, ranks: Ints) -> Median:
    if model.follows_strengths:
        order = _by_strength(model.ordering_strengths, ranks)
        least = risk(probabilities, order)
        return Median(tuple(order.tolist()), least, least, optimal=True)
    earlier = ranks.argsort()[np.count_nonzero(ranks == 0) :].tolist()
    median, groups = find_median(probabilities, effort, earlier), model.logistic.groups
    if not np.count_nonzero(groups):
        return median
    # Groups that never met may be interleaved in any way at the same risk, so their strengths decide.
    order, weakness = np.array(median.order), _weakness(model.ordering_strengths)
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
