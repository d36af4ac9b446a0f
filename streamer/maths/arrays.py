"""Array types, and the checks on what a caller hands in."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Number = TypeVar("Number", bound=np.generic)
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Sums that differ by less than this share of their size differ by rounding alone.
ROUNDING = 1e-12


def checked_weights(weights: ArrayLike, name: str = "weights") -> Floats:
    """A copy of a square, non-negative matrix, with its diagonal set to zero."""
    try:
        matrix = np.array(weights, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a square array of numbers: {error}") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square array, not one of shape {matrix.shape}")
    np.fill_diagonal(matrix, 0.0)
    bad = np.argwhere(~(np.isfinite(matrix) & (matrix >= 0)))
    if len(bad):
        i, j = bad[0]
        raise ValueError(f"{name}[{i}, {j}] is {matrix[i, j]}; {name} must be finite and not negative")
    with np.errstate(over="ignore"):
        if not np.isfinite(matrix.sum()):
            raise ValueError(f"the sum of the {name} overflows a float; scale them down")
    return matrix


def checked_probabilities(probabilities: ArrayLike) -> Floats:
    """Like `checked_weights`, where each pair must also sum to 1."""
    matrix = checked_weights(probabilities, "probabilities")
    bad = np.argwhere(np.triu(np.abs(matrix + matrix.T - 1) > 1e-6, 1))
    if len(bad):
        i, j = bad[0]
        raise ValueError(f"probabilities[{i}, {j}] and [{j}, {i}] must sum to 1, not {matrix[i, j] + matrix[j, i]}")
    return matrix


def ramp(value: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end`, and linear between. It stands where a threshold would make an estimate jump."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


def padded(array: NDArray[Number], rows: int) -> NDArray[Number]:
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


def inverse(order: Ints) -> Ints:
    """Each item's place in `order`."""
    places = np.empty(len(order), dtype=np.int64)
    places[order] = np.arange(len(order))
    return places


def reordered(matrix: Floats, order: Ints) -> Floats:
    """The rows and columns named by `order`, in that order."""
    return matrix.take(order, axis=0).take(order, axis=1)


def checked_order(order: ArrayLike, size: int, name: str = "order") -> Ints:
    items = np.asarray(order)
    if items.shape != (size,) or sorted(items.tolist()) != list(range(size)):
        raise ValueError(f"{name} must name each of the {size} items once, by index from 0")
    return items.astype(np.int64)
