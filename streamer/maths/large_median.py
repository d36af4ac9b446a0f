"""A median for a board too large for a matrix: the order of the strengths, improved one segment at a time.

Only seen pairs can go against the strengths, and passing a rival that it never met costs an item more the further
apart the two are. So good moves are short, and each segment of the order can be searched alone.
"""

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.factored import Factored
from streamer.maths.kemeny import Median
from streamer.maths.logistic import Logistic
from streamer.maths.median_search import descend
from streamer.maths.model import Model
from streamer.maths.pairs import Ends

# The segments' matrices hold about this many cells in all, within these limits on a segment's length.
_CELLS_A_PASS = 1 << 23
_SHORTEST_SEGMENT, _LONGEST_SEGMENT = 256, 1024
_PASSES = 3
_NOISE = 1e-9


def find_large_median(model: Model, by_strength: Ints) -> tuple[Median, Factored]:
    """Also returns the probabilities in its order. `by_strength` is the order of `model.logistic`."""
    ends, chances = model.met.ends, model.met.chances
    all_edges = np.arange(len(by_strength) + 1)
    ranked = Factored(model.logistic, model.met, by_strength)
    risk = ranked.distortion(all_edges)
    # No order does better than to follow every majority. That of the strengths does so, except in some seen pairs.
    opposed = 0.0
    if chances is not None:
        opposed = float(np.maximum(_margins_against(ends, chances, by_strength.argsort()), 0).sum())
    if chances is None or opposed == 0:
        return Median(tuple(by_strength.tolist()), risk, risk, optimal=True), ranked
    lower_bound = risk - opposed

    order = by_strength.copy()
    length = min(max(_CELLS_A_PASS // len(order), _SHORTEST_SEGMENT), _LONGEST_SEGMENT)
    for number in range(_PASSES):
        # Every other pass is shifted by half a segment, so that items can cross the ends of the segments before.
        shift = length // 2 if number % 2 else 0
        _search_segments(model.logistic, ends, chances, order, length, shift)
    ranked = Factored(model.logistic, model.met, order)
    risk = ranked.distortion(all_edges)
    return Median(tuple(order.tolist()), risk, min(lower_bound, risk), optimal=False), ranked


def _margins_against(ends: Ends, chances: Floats, places: Ints) -> Floats:
    """For each seen pair, by how much its later item is the likelier to win."""
    return np.asarray((chances[:, 0] - chances[:, 1]) * np.sign(places[ends[:, 0]] - places[ends[:, 1]]))


def _search_segments(logistic: Logistic, ends: Ends, chances: Floats, order: Ints, length: int, shift: int) -> None:
    """Improves `order` in place, in each segment that holds a seen pair whose majority is against it."""
    places = np.argsort(order)
    positions = places[ends]
    segments = (positions + shift) // length
    # The seen pairs that lie inside one segment, sorted by that segment.
    inner_pairs = np.flatnonzero(segments[:, 0] == segments[:, 1])
    inner_pairs = inner_pairs[segments[inner_pairs, 0].argsort(kind="stable")]
    their_segments = segments[inner_pairs, 0]
    is_opposed = _margins_against(ends, chances, places)[inner_pairs] > _NOISE
    for segment in np.unique(their_segments[is_opposed]).tolist():
        start = max(segment * length - shift, 0)
        items = order[start : (segment + 1) * length - shift]
        pairs = inner_pairs[their_segments.searchsorted(segment) : their_segments.searchsorted(segment, "right")]
        first, second = positions[pairs].T - start
        matrix = logistic.of_items(items).matrix()
        matrix[first, second] = chances[pairs, 0]
        matrix[second, first] = chances[pairs, 1]
        best = np.arange(len(items))
        descend(matrix - matrix.T, best, _NOISE)
        items[:] = items[best]
