"""The Kemeny median (section 2.1 of the paper)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import ROUNDING, Floats, Ints, checked_order, checked_weights, reordered
from streamer.maths.buckets import risk
from streamer.maths.components import strong_components
from streamer.maths.median_search import MOST_EXACT_ITEMS, best_order, descend, gap_to_bound, kick

# The work of the kicks, in looks at a pair: for each item of a cold start, and in all.
_WORK_PER_ITEM = 20_000
_MOST_WORK = 100_000_000
# An earlier order that still fits gets this share of that work, and one that does not gets all of it.
_FOLLOWING_SHARE = 0.04
_EXACT_WORK_FACTOR = 10


@dataclass(frozen=True)
class Median:
    """The order that `kemeny_median` found, and how far it can be from the best.

    Attributes
    ----------
    order
        Item indices, best first.
    risk
        The total weight of the pairs that `order` puts the wrong way round. For probabilities, it is L(σ).
    lower_bound
        No order has a smaller risk.
    optimal
        True only when `order` is proved to have the least risk.

    Examples
    --------
    In a cycle, one majority has to give way: here the weakest, 2 over 0.

    >>> median = kemeny_median([[0, 3, 0], [0, 0, 2], [1, 0, 0]])
    >>> median.order, median.risk, median.optimal
    ((0, 1, 2), 1.0, True)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.1, equations (3) and (4).
    """

    order: tuple[int, ...]
    risk: float
    lower_bound: float
    optimal: bool


def kemeny_median(weights: ArrayLike, effort: str = "fast", *, previous: Sequence[int] | None = None) -> Median:
    """The order that disagrees least with `weights`.

    The result depends on the arguments alone. Where the majorities leave a choice and there is no
    `previous`, the larger total margin comes first, and then the lower index.

    Parameters
    ----------
    weights
        A square, non-negative matrix, such as counts of wins or probabilities. `[i, j]` supports i before j.
        The diagonal is ignored.
    effort
        `"fast"`, or `"exact"` to go on to a proof within a budget of work. Both are exact up to 14 items.
    previous
        An earlier order of the same items. It is kept unless a better one is found, and makes the search quicker.

    Returns
    -------
    Median
        The order, its risk, and whether it is proved to be the best.

    Examples
    --------
    >>> kemeny_median([[0, 1, 4], [3, 0, 3], [0, 1, 0]])
    Median(order=(1, 0, 2), risk=2.0, lower_bound=2.0, optimal=True)

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.1, equation (3) with Kendall's distance (2).
    """
    if effort not in ("fast", "exact"):
        raise ValueError(f"effort must be 'fast' or 'exact', not {effort!r}")
    matrix = checked_weights(weights)
    if previous is None:
        return find_median(matrix, effort, [])
    return find_median(matrix, effort, checked_order(previous, len(matrix), "previous").tolist())


def find_median(matrix: Floats, effort: str, previous: list[int]) -> Median:
    """For a matrix that needs no check. `previous` may lack items."""
    losses = matrix.T - matrix
    start = np.array(previous, dtype=np.int64)
    if len(previous) < len(matrix):
        by_score = _by_score(-losses)
        start = np.concatenate([start, by_score[~np.isin(by_score, start)]]) if previous else by_score

    labels = strong_components(reordered(losses, start))
    order, gap, done = start[labels.argsort(kind="stable")], 0.0, 0
    for size in np.bincount(labels).tolist():
        if size > 1:
            items = order[done : done + size]
            best, component_gap = _solve_component(-reordered(losses, items), effort, following=bool(previous))
            items[:] = items[best]
            gap += component_gap
        done += size

    total = risk(matrix, order)
    if previous:
        previous_risk = risk(matrix, start)
        if previous_risk <= total * (1 + ROUNDING):
            order, total = start, previous_risk
    return Median(tuple(order.tolist()), total, max(total - gap, 0.0), optimal=gap == 0)


def _by_score(margins: Floats) -> Ints:
    # Rounded, so that the order in which a row is summed cannot break a tie.
    scores = (margins.sum(axis=1) / (margins.max() or 1.0)).round(9)
    order: Ints = (-scores).argsort(kind="stable")
    return order


def _solve_component(margins: Floats, effort: str, *, following: bool) -> tuple[Ints, float]:
    """An order, and the most by which its risk can exceed the least. The matrix is in the order to start from."""
    size = len(margins)
    if size <= MOST_EXACT_ITEMS:
        return best_order(margins), 0.0

    order = np.arange(size)
    majorities = np.maximum(margins, 0.0)
    given_up = risk(majorities, order)
    noise = ROUNDING * given_up
    guide = margins
    if following:
        # A vanishing bonus for each pair that stays as it was, so that ties stay put while others move.
        guide = margins + 4 * noise * np.sign(order - order[:, None])
    gained = descend(guide, order, noise)

    work = min(_WORK_PER_ITEM * size, _MOST_WORK)
    if effort == "exact":
        work *= _EXACT_WORK_FACTOR
    elif following:
        work = int(work * min(_FOLLOWING_SHARE + 4 * gained / given_up, 1.0))

    def proven_gap() -> float:
        gap = gap_to_bound(margins, order)
        return gap if gap > ROUNDING * risk(majorities, order) else 0.0

    # A proof makes the kicks needless, so it is tried first where it is much cheaper than they are.
    if size**3 < 10 * work and not proven_gap():
        return order, 0.0
    kick(guide, order, noise, work)
    gap = proven_gap()
    if effort == "fast" or not gap:
        return order, gap

    # scipy's solvers take half a second to import.
    from streamer.maths.integer_program import prove

    return prove(margins, order, gap)
