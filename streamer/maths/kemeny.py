"""The Kemeny median (section 2.1 of the paper)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths import subset_search
from streamer.maths.arrays import ROUNDING, Floats, Ints, checked_weights, reordered
from streamer.maths.components import majority_components
from streamer.maths.costs import risk
from streamer.maths.local_search import descend, kick
from streamer.maths.lower_bound import cycle_bound

_MAX_KICKS = 60


@dataclass(frozen=True)
class Median:
    order: tuple[int, ...]
    """Item indices, best first."""
    risk: float
    """The total weight of the pairs that `order` puts the wrong way round."""
    lower_bound: float
    """No order has a smaller risk."""
    optimal: bool
    """True only when `order` is proved to have the least risk."""


def kemeny_median(weights: ArrayLike, effort: str = "fast") -> Median:
    """The order that disagrees least with `weights`, where `weights[i, j]` supports i before j.

    The diagonal is ignored. The result depends on `weights` alone. Where the majorities leave a
    choice, the larger total margin comes first, and then the lower index.

    >>> kemeny_median([[0, 1, 4], [3, 0, 3], [0, 1, 0]])
    Median(order=(1, 0, 2), risk=2.0, lower_bound=2.0, optimal=True)
    """
    if effort != "fast":
        raise ValueError(f"effort must be 'fast', not {effort!r}")
    matrix = checked_weights(weights)
    margins = matrix - matrix.T
    order = np.argsort(-(margins > 0).sum(axis=1), kind="stable")
    gap = 0.0
    # Copeland's order is the median when it wins every pair, which is strict stochastic transitivity.
    if np.tril(reordered(margins, order) >= 0, -1).any():
        order, gap = _solve_by_components(margins)
    total = risk(matrix, order)
    return Median(tuple(order.tolist()), total, max(total - gap, 0.0), optimal=gap == 0)


def _solve_by_components(margins: Floats) -> tuple[Ints, float]:
    """An order, and the most by which its risk can exceed the least."""
    # Rounded, so that the order in which a row is summed cannot break a tie.
    scores = np.round(margins.sum(axis=1) / (np.abs(margins).max() or 1.0), 9)
    by_score = np.argsort(-scores, kind="stable")
    parts, gap = [], 0.0
    for component in majority_components(reordered(margins, by_score)):
        items = by_score[component]
        if len(items) > 1:
            order, component_gap = _solve_component(reordered(margins, items))
            items = items[order]
            gap += component_gap
        parts.append(items)
    return np.concatenate(parts), gap


def _solve_component(margins: Floats) -> tuple[Ints, float]:
    majorities = np.maximum(margins, 0.0)
    if len(margins) <= subset_search.MAX_ITEMS:
        return subset_search.best_order(majorities), 0.0

    def gap(order: Ints, bound: float) -> float:
        excess = risk(majorities, order)
        return 0.0 if bound >= excess * (1 - ROUNDING) else excess - bound

    order = descend(margins, np.arange(len(margins)))
    bound = cycle_bound(margins, order)
    if gap(order, bound):
        order = kick(margins, order, min(len(order) // 2, _MAX_KICKS))
        bound = max(bound, cycle_bound(margins, order))
    return order, gap(order, bound)
