"""Short vectors of floats for compiled loops, on which one instruction does the work of several.

numba vectorises long loops by itself, but not the six bets on an item or the few rivals of one place in a ranking.
Each lane is rounded as a lone float would be and `total` adds in a fixed order, so every processor gives the same bits.
Lanes take + − × ÷, with each other or with a number, and < <= > give 1 or 0 in each. In Python they are numpy arrays.
So they are in compiled code too, with the same bits but more slowly, under a numba that `lane_vectors.py` does not fit.
Like `prefetch`, these may be used from any file: their meaning must never change.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numba.extending import register_jitable

from streamer.maths.arrays import Floats

Lanes = Floats
Real = TypeVar("Real", float, Lanes)


def lanes(values: Sequence[float]) -> Lanes:
    """From a tuple."""
    return np.array(values)


def tiled(values: Lanes, like: Lanes) -> Lanes:
    """Repeated until they are as many as `like`."""
    repeated = np.empty((len(like) // len(values), len(values)))
    repeated[:] = values
    return repeated.ravel()


def load(array: Floats, start: int, like: Lanes) -> Lanes:
    """As many as `like` from `array.flat[start:]`. The array must be contiguous, and no bounds are checked."""
    return array.ravel()[start : start + len(like)].copy()


def store(array: Floats, start: int, values: Lanes) -> None:
    array.ravel()[start : start + len(values)] = values


def least(values: Real, others: Real | float) -> Real:
    """In each lane, or of two floats."""
    return np.minimum(values, others)  # type: ignore[no-any-return]


def most(values: Real, others: Real | float) -> Real:
    return np.maximum(values, others)  # type: ignore[no-any-return]


def total(values: Lanes) -> float:
    """The sum of the first half plus that of the second, and so on down."""
    sums = values.copy()
    # Bottom up, since numba would not compile a recursion here. Each part keeps its sum in its first lane.
    parts = [(0, len(values))]
    for start, stop in parts:
        middle = (start + stop) // 2
        if middle - start > 1:
            parts.append((start, middle))
        if stop - middle > 1:
            parts.append((middle, stop))
    for start, stop in parts[::-1]:
        sums[start] += sums[(start + stop) // 2]
    return float(sums[0])


def _teach_numba() -> bool:
    """Returns whether lanes are vectors in compiled code."""
    functions = (lanes, tiled, load, store, least, most, total)
    try:
        from streamer.maths import lane_vectors
    except (ImportError, AttributeError, TypeError):
        for function in functions:
            register_jitable(function)
        return False
    lane_vectors.define(**{function.__name__: function for function in functions})
    return True


ARE_VECTORS = _teach_numba()
