"""A median for a board too large for a matrix: the order of the strengths, improved within a band.

Only seen pairs can go against the strengths, and passing a rival that it never met costs an item more the further
apart the two are. So good moves are short, and stretches of the order can be searched one at a time.
"""

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.factored import Factored
from streamer.maths.kemeny import Median
from streamer.maths.logistic import Logistic
from streamer.maths.median_search import descend
from streamer.maths.model import Model
from streamer.maths.pairs import Ends

_NARROWEST_BAND, _WIDEST_BAND, _CELLS_A_PASS = 256, 1024, 1 << 23
_PASSES = 3
_NOISE = 1e-9


def find_large_median(model: Model, by_strength: Ints) -> tuple[Median, Factored]:
    """Also returns the probabilities in its order. `by_strength` is the order of `model.logistic`."""
    singles, ends, seen = np.arange(len(by_strength) + 1), model.head_to_head.ends, model.head_to_head.chances
    ranked = Factored(model, by_strength)
    risk = ranked.distortion(singles)
    # No order does better than to follow every majority, which that of the strengths does but for some seen pairs.
    opposed = 0.0 if seen is None else float(np.maximum(_margins_against(ends, seen, by_strength.argsort()), 0).sum())
    if seen is None or not opposed:
        return Median(tuple(by_strength.tolist()), risk, risk, optimal=True), ranked
    order, bound = by_strength.copy(), risk - opposed
    band = min(max(_CELLS_A_PASS // len(order), _NARROWEST_BAND), _WIDEST_BAND)
    for turn in range(_PASSES):
        _search_stretches(model.logistic, ends, seen, order, band, turn % 2 * band // 2)
    ranked = Factored(model, order)
    risk = ranked.distortion(singles)
    return Median(tuple(order.tolist()), risk, min(bound, risk), optimal=False), ranked


def _margins_against(ends: Ends, seen: Floats, places: Ints) -> Floats:
    """For each seen pair, by how much its later item is the likelier to win."""
    return np.asarray((seen[:, 0] - seen[:, 1]) * np.sign(places[ends[:, 0]] - places[ends[:, 1]]))


def _search_stretches(logistic: Logistic, ends: Ends, seen: Floats, order: Ints, band: int, shift: int) -> None:
    places = np.argsort(order)
    positions = places[ends]
    stretches = (positions + shift) // band
    inside = np.flatnonzero(stretches[:, 0] == stretches[:, 1])
    inside = inside[stretches[inside, 0].argsort(kind="stable")]
    own = stretches[inside, 0]
    for stretch in np.unique(own[_margins_against(ends, seen, places)[inside] > _NOISE]).tolist():
        start = max(stretch * band - shift, 0)
        items = order[start : (stretch + 1) * band - shift]
        rows = inside[own.searchsorted(stretch) : own.searchsorted(stretch, "right")]
        matrix, (first, second) = logistic.of_items(items).matrix(), positions[rows].T - start
        matrix[first, second], matrix[second, first] = seen[rows].T
        best = np.arange(len(items))
        descend(matrix - matrix.T, best, _NOISE)
        items[:] = items[best]
