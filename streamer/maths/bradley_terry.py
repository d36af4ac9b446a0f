"""A Bradley-Terry fit with a ridge, and with an advantage for side a if that is wanted."""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Floats
from streamer.maths.compiled import compiled, inlined
from streamer.maths.pairs import FIRST_AT_HOME, FIRST_WINS, HOME_LEAD, SECOND_AT_HOME, SECOND_WINS, Ends, Pairs

# Against enormous counts a smaller ridge would vanish in rounding.
_LEAST_RELATIVE_RIDGE = 1e-9
# The last step, in log-odds. What is left is a hundredth of it. Among many items, close ones are as good as tied.
_CONVERGED, _CONVERGED_FOR_MANY, _MANY_ITEMS = 1e-10, 1e-3, 400
_ROUGHLY_CONVERGED = 0.03
_NO_TIES = np.zeros(0)
_MOST_SOLVER_STEPS = 100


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
    *,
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
    if start:
        vectors[0, :size], vectors[0, size] = start.strengths, start.advantage
    curvatures = np.empty(len(weights))
    last_step = _ROUGHLY_CONVERGED if roughly else _CONVERGED if size <= _MANY_ITEMS else _CONVERGED_FOR_MANY
    ridge = _newton(pairs.ends, pairs.sums, weights, prior_ties, float(ridge), sided, last_step, curvatures, vectors)
    point, information, coupling = vectors[0], vectors[1], vectors[2]
    return Fit(
        point[:size],
        point.item(size),
        ridge,
        information[:size],
        curvatures,
        prior_ties,
        information.item(size),
        coupling[:size],
    )


def solve(ends: Ends, fit: Fit, targets: Floats, tolerance: float = 1e-5) -> Floats:
    """H⁻¹ `targets`, by preconditioned conjugate gradients on all columns at once."""
    diagonal = fit.information[:, None]
    solution, residual, direction = np.zeros_like(targets), targets.copy(), targets / diagonal
    first = error = (residual * direction).sum(axis=0)
    for _ in range(_MOST_SOLVER_STEPS):
        product = fit.ridge * direction
        _add_laplacian_product(ends, fit.curvatures, direction, product)
        step = error / np.maximum((direction * product).sum(axis=0), 1e-300)
        solution += step * direction
        residual -= step * product
        last, error = error, (residual * (residual / diagonal)).sum(axis=0)
        if (error <= tolerance * first).all():
            break
        direction = residual / diagonal + error / np.maximum(last, 1e-300) * direction
    return solution


def side_response(ends: Ends, fit: Fit) -> tuple[Floats, float]:
    """How far each strength falls when the advantage rises, and the information on the advantage that this leaves."""
    # Closely, since what is left can be a tiny part of the whole.
    response = solve(ends, fit, fit.side_coupling[:, None].copy(), 1e-12)[:, 0]
    return response, max(fit.side_information - float(fit.side_coupling @ response), fit.ridge)


@compiled
def _add_laplacian_product(ends: Ends, entries: Floats, columns: Floats, product: Floats) -> None:
    for pair in range(len(ends)):
        i, j, entry = np.uint32(ends[pair, 0]), np.uint32(ends[pair, 1]), entries[pair]
        for column in range(columns.shape[1]):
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
    last_step: float,
    curvatures: Floats,
    vectors: Floats,
) -> float:
    """Newton's method, with each step solved by conjugate gradients over the pairs. Returns the ridge as used."""
    point, diagonal, coupling, odds = vectors[0], vectors[1], vectors[2], vectors[3]
    residual, step, direction, product = vectors[4], vectors[5], vectors[6], vectors[7]
    side, pairs = len(point) - 1, len(ends)
    # In units of the largest count no square overflows.
    unit = ridge
    for pair in range(pairs):
        unit = max(unit, weights[pair] * (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]))
    ridge = max(ridge / unit, _LEAST_RELATIVE_RIDGE)

    # Bounded in passes over the pairs, which ordinary data never uses up.
    passes = 200 + 200_000_000 // (pairs + side + 1)
    for _ in range(100):
        for i in range(side + 1):
            odds[i] = math.exp(min(max(point[i], -300.0), 300.0))
            residual[i], diagonal[i] = -ridge * point[i], ridge
            step[i] = direction[i] = coupling[i] = 0.0
        for pair in range(pairs):
            (i, j), weight = _items(ends, pair), weights[pair] / unit
            won, lost = weight * sums[pair, FIRST_WINS], weight * sums[pair, SECOND_WINS]
            if len(prior_ties):
                won, lost = won + prior_ties[pair] / unit / 2, lost + prior_ties[pair] / unit / 2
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
        widest = mean = 0.0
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
        if widest < last_step:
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
