"""A Bradley-Terry fit with a ridge, and with an advantage for side a if that is wanted."""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats
from streamer.maths.compiled import compiled, inlined, prefetch
from streamer.maths.pairs import FIRST_AT_HOME, FIRST_WINS, HOME_LEAD, SECOND_AT_HOME, SECOND_WINS, Ends, Pairs

# Against enormous counts a smaller ridge would vanish in rounding.
_LEAST_RELATIVE_RIDGE = 1e-9
# The last step, in log-odds. What is left is a hundredth of it. Among many items, close ones are as good as tied.
_CONVERGED, _CONVERGED_FOR_MANY, _MANY_ITEMS = 1e-10, 1e-3, 400
# A rough fit ends with a step of this share of the strengths, each item counting by its information.
_ROUGHLY_CONVERGED = 0.1
_NO_TIES = np.zeros(0)
_MOST_SOLVER_STEPS = 100
_PAIRS_AHEAD = 12


class Fit(NamedTuple):
    """The optimum, and the Hessian there. All are in log-odds."""

    strengths: Floats
    advantage: float
    ridge: float
    information: Floats
    """The Hessian's diagonal: for each item the ridge, and the curvature of all its pairs."""
    curvatures: Floats
    """For each pair, its weight times q(1 − q), with its prior ties."""
    prior_ties: Floats
    """For each pair, the ties on neutral ground that were added to it. Empty if none were."""
    side_information: float
    side_coupling: Floats
    """The Hessian's entry for each item and the advantage."""


def win_probabilities(strengths: Floats) -> Floats:
    # Clipped far beyond where a probability rounds to 0 or 1, so that nothing overflows.
    odds = np.exp(np.minimum(np.maximum(strengths, -350.0), 350.0))
    probabilities: Floats = odds[:, None] / (odds[:, None] + odds)
    return probabilities


def fit_strengths(
    pairs: Pairs,
    weights: Floats,
    ridge: float,
    sided: bool = False,
    start: Fit | None = None,
    prior_ties: Floats = _NO_TIES,
    roughly: bool = False,
) -> Fit:
    """Maximise the likelihood, in which pair r counts `weights[r]` times, less `ridge` / 2 times each square.

    The penalty keeps unbeaten items finite, and centres groups that never met on one level.
    """
    size = pairs.size
    # The advantage is one more parameter, after the strengths.
    vectors = np.zeros((8, size + 1))
    if start is not None:
        vectors[0, :size], vectors[0, size] = start.strengths, start.advantage
    curvatures = np.empty(len(weights))
    goal = _CONVERGED if size <= _MANY_ITEMS else _CONVERGED_FOR_MANY, _ROUGHLY_CONVERGED if roughly else 0.0
    ridge = _newton(
        pairs.ends, pairs.sums, weights, prior_ties, float(ridge), sided, start is None, goal, curvatures, vectors
    )
    point, information, coupling = vectors[0], vectors[1], vectors[2]
    return Fit(
        point[:size],
        float(point[size]),
        ridge,
        information[:size],
        curvatures,
        prior_ties,
        float(information[size]),
        coupling[:size],
    )


def solve(ends: Ends, fit: Fit, targets: Floats, tolerance: float = 1e-5) -> Floats:
    """H⁻¹ `targets`, for each column."""
    return _conjugate_gradients(ends, fit.curvatures, fit.information, fit.ridge, targets, tolerance)


def side_response(ends: Ends, fit: Fit) -> tuple[Floats, float]:
    """How far each strength falls when the advantage rises, and the information on the advantage that this leaves."""
    # Closely, since what is left can be a tiny part of the whole.
    response = solve(ends, fit, fit.side_coupling.reshape((-1, 1)), 1e-12).ravel()
    return response, max(fit.side_information - dot(fit.side_coupling, response), fit.ridge)


@compiled
def dot(one: Floats, other: Floats) -> float:
    """In order, where a library's sum would depend on the processor."""
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@compiled
def _conjugate_gradients(
    ends: Ends, curvatures: Floats, diagonal: Floats, ridge: float, targets: Floats, tolerance: float
) -> Floats:
    """Preconditioned by the diagonal. All columns share each pass over the pairs."""
    size, columns = targets.shape
    solution, residual = np.zeros((size, columns)), targets.copy()
    direction, product = np.zeros((size, columns)), np.empty((size, columns))
    first, last = np.zeros(columns), np.zeros(columns)
    for turn in range(_MOST_SOLVER_STEPS):
        error, bend, is_done = np.zeros(columns), np.zeros(columns), True
        for i in range(size):
            for k in range(columns):
                error[k] += residual[i, k] * (residual[i, k] / diagonal[i])
        if turn == 0:
            first = last = error
        for k in range(columns):
            is_done &= error[k] <= tolerance * first[k]
        if is_done:
            break
        for i in range(size):
            for k in range(columns):
                direction[i, k] = residual[i, k] / diagonal[i] + error[k] / max(last[k], 1e-300) * direction[i, k]
                product[i, k] = ridge * direction[i, k]
        _add_laplacian_product(ends, curvatures, direction, product)
        for i in range(size):
            for k in range(columns):
                bend[k] += direction[i, k] * product[i, k]
        for i in range(size):
            for k in range(columns):
                step = error[k] / max(bend[k], 1e-300)
                solution[i, k] += step * direction[i, k]
                residual[i, k] -= step * product[i, k]
        last = error
    return solution


@inlined
def _add_laplacian_product(ends: Ends, entries: Floats, columns: Floats, product: Floats) -> None:
    count = columns.shape[1]
    for pair in range(len(ends)):
        for ahead in _items(ends, min(pair + _PAIRS_AHEAD, len(ends) - 1)):
            for place in (ahead * count, ahead * count + count - 1):
                prefetch(columns, place)
                prefetch(product, place)
        (i, j), entry = _items(ends, pair), entries[pair]
        for column in range(count):
            pull = entry * (columns[i, column] - columns[j, column])
            product[i, column] += pull
            product[j, column] -= pull


@compiled
def _newton(
    ends: Ends,
    sums: Floats,
    weights: Floats,
    prior_ties: Floats,
    ridge: float,
    sided: bool,
    is_cold: bool,
    goal: tuple[float, float],
    curvatures: Floats,
    vectors: Floats,
) -> float:
    """Newton's method, with each step solved by conjugate gradients over the pairs. Returns the ridge as used.

    `goal` is the size of the last step: at its widest, or as a share of the strengths.
    """
    point, diagonal, coupling, odds = vectors[0], vectors[1], vectors[2], vectors[3]
    residual, step, direction, product = vectors[4], vectors[5], vectors[6], vectors[7]
    side, pairs = len(point) - 1, len(ends)
    # In units of the largest count no square overflows.
    unit = ridge
    for pair in range(pairs):
        (i, j), weight = _items(ends, pair), weights[pair]
        won, lost = weight * sums[pair, FIRST_WINS], weight * sums[pair, SECOND_WINS]
        unit = max(unit, won + lost)
        step[i], direction[i] = step[i] + won, direction[i] + lost
        step[j], direction[j] = step[j] + lost, direction[j] + won
    # Each item's odds of winning spare the first few steps, which could only be short.
    for i in range(side if is_cold else 0):
        padding = 2 * ridge + (step[i] + direction[i]) / 100
        point[i] = math.log((step[i] + padding) / (direction[i] + padding))
    ridge, per_unit = max(ridge / unit, _LEAST_RELATIVE_RIDGE), 1 / unit

    # Bounded in passes over the pairs, which ordinary data never uses up.
    passes = 200 + 200_000_000 // (pairs + side + 1)
    for _ in range(100):
        for i in range(side + 1):
            odds[i] = math.exp(min(max(point[i], -300.0), 300.0))
            residual[i], diagonal[i] = -ridge * point[i], ridge
            step[i] = direction[i] = coupling[i] = 0.0
        for pair in range(pairs):
            (i, j), weight = _items(ends, pair), weights[pair] * per_unit
            won, lost = weight * sums[pair, FIRST_WINS], weight * sums[pair, SECOND_WINS]
            if len(prior_ties):
                won, lost = won + prior_ties[pair] * per_unit / 2, lost + prior_ties[pair] * per_unit / 2
            ahead, behind = _shares(odds[i], odds[j])
            surprise, curvature = won * behind - lost * ahead, (won + lost) * ahead * behind
            if sided:
                residual[side] += weight * sums[pair, HOME_LEAD] / 2
                for sign, column in ((1, FIRST_AT_HOME), (-1, SECOND_AT_HOME)):
                    count = weight * sums[pair, column]
                    chance, rest = _shares(odds[i] * (odds[side] if sign > 0 else 1 / odds[side]), odds[j])
                    surprise -= count * (chance - ahead)
                    curvature += count * (chance * rest - ahead * behind)
                    residual[side] -= sign * count * (chance - 0.5)
                    diagonal[side] += count * chance * rest
                    coupling[i] += sign * count * chance * rest
                    coupling[j] -= sign * count * chance * rest
            curvatures[pair] = curvature = max(curvature, 0.0)
            residual[i] += surprise
            residual[j] -= surprise
            diagonal[i] += curvature
            diagonal[j] += curvature

        first = last = 0.0
        for turn in range(2 * side + 2):
            error = 0.0
            for i in range(side + 1):
                error += residual[i] * residual[i] / diagonal[i]
            if turn == 0:
                first = last = error
            if error <= 1e-4 * first or passes <= 0:
                break
            passes -= 1
            for i in range(side + 1):
                direction[i] = residual[i] / diagonal[i] + error / last * direction[i]
            product[side] = diagonal[side] * direction[side]
            for i in range(side):
                product[i] = ridge * direction[i] + coupling[i] * direction[side]
                product[side] += coupling[i] * direction[i]
            for pair in range(pairs):
                i, j = _items(ends, pair)
                pull = curvatures[pair] * (direction[i] - direction[j])
                product[i] += pull
                product[j] -= pull
            bend = 0.0
            for i in range(side + 1):
                bend += product[i] * direction[i]
            if not bend > 0:
                break
            for i in range(side + 1):
                step[i] += error / bend * direction[i]
                residual[i] -= error / bend * product[i]
            last = error

        # A step that changes no difference by more than 1.5 cannot overshoot, so no line search is needed.
        widest = mean = moved = spread = 0.0
        for pair in range(pairs):
            i, j = _items(ends, pair)
            widest = max(widest, abs(step[i] - step[j]))
        widest += abs(step[side])
        for i in range(side + 1):
            point[i] += step[i] * (1.5 / widest if widest > 1.5 else 1.0)
        # The optimum is centred, and the steps find that last of all.
        for i in range(side):
            mean += point[i] / side
        for i in range(side):
            point[i] -= mean
            moved, spread = moved + diagonal[i] * step[i] ** 2, spread + diagonal[i] * point[i] ** 2
        if widest < goal[0] or moved < goal[1] ** 2 * spread:
            break

    for pair in range(pairs):
        curvatures[pair] *= unit
    for i in range(side + 1):
        diagonal[i] *= unit
        coupling[i] *= unit
    return ridge * unit


@inlined
def _shares(one: float, other: float) -> tuple[float, float]:
    scale = 1 / (one + other)
    return one * scale, other * scale


@inlined
def _items(ends: Ends, pair: int) -> tuple[int, int]:
    # The mask tells the compiler that neither is negative, which spares a test at each use as an index.
    return int(ends[pair, 0] & 0x7FFFFFFF), int(ends[pair, 1] & 0x7FFFFFFF)
