"""Newton's method for the Bradley-Terry posterior, whose negative Hessian is called H.

Each step is solved by conjugate gradients, so it needs only passes over the pairs that met. numba is slow to recognise
a named tuple, so these functions take plain ones, with the fields of the classes in `bradley_terry.py`.
"""

import math

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.pairs import FIRST_AT_HOME, FIRST_WINS, HOME_LEAD, SECOND_AT_HOME, SECOND_WINS, Ends

_Graph = tuple[Ends, Floats, Ints]
_Prior = tuple[float, float, float]
# The pairs' sums, and each pair's weight and attenuation.
_Results = tuple[Floats, Floats, Floats]

# Against enormous counts a smaller ridge would vanish in rounding.
_LEAST_RELATIVE_RIDGE = 1e-9
# A step that changes no gap by more than this cannot overshoot, so no line search is needed.
_LONGEST_STEP, _MOST_STEPS = 1.5, 100
# A solve may take this many iterations, and more on a small board. Only a long ladder needs them.
_SOLVER_ITERATIONS, _SOLVER_WORK = 60, 200_000_000


@compiled
def maximise(
    graph: _Graph,
    prior: _Prior,
    results: _Results,
    start: tuple[Floats, float],
    fits_advantage: bool,
    precision: tuple[float, float],
) -> tuple[float, tuple[Floats, Floats, float, Floats, Floats, Floats, float]]:
    """From the strengths and the advantage in `start`. Returns the ridge as used, and the later fields of `Fit`."""
    ends, shares, groups = graph
    ridge, autocorrelation, centre_ridge = prior
    sums, weights, _ = results
    last_step, tolerance = precision
    strengths, advantage, size = start[0].copy(), start[1], len(groups)
    if fits_advantage:
        # The information on the advantage is a small difference of large numbers, so it needs a close solve.
        tolerance **= 3

    # The prior's part of H's diagonal, for a ridge of 1 and without the small effect of centring.
    prior_diagonal = np.ones(size)
    for pair in range(len(ends)):
        ridge = max(ridge, _LEAST_RELATIVE_RIDGE * weights[pair] * (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]))
        prior_diagonal[ends[pair, 1]] += (autocorrelation * shares[0, pair]) ** 2
        prior_diagonal[ends[pair, 0]] += (autocorrelation * shares[1, pair]) ** 2
    prior = ridge, autocorrelation, centre_ridge

    column = strengths.reshape((size, 1))
    information, coupling, curvatures = np.empty(size), np.empty(size), np.empty(len(ends))
    for _ in range(_MOST_STEPS):
        gradient = prior_times(graph, prior, column)
        for i in range(size):
            gradient[i, 0] = -gradient[i, 0]
            information[i] = ridge * prior_diagonal[i] + centre_ridge
            coupling[i] = 0.0
        is_sided = fits_advantage or advantage != 0
        side_gradient, side_information = _add_likelihood(
            ends, results, (strengths, advantage), is_sided, gradient, (information, curvatures, coupling)
        )
        side_gradient -= ridge * advantage
        side_information += ridge

        step, side_step = solve(graph, prior, curvatures, information, gradient, tolerance), 0.0
        if fits_advantage:
            # Block elimination: `response` is how far each strength falls when the advantage rises.
            response = solve(graph, prior, curvatures, information, coupling.reshape((size, 1)), tolerance)
            information_left = max(side_information - dot(coupling, response.ravel()), ridge)
            side_step = (side_gradient - dot(coupling, step.ravel())) / information_left
            for i in range(size):
                step[i, 0] -= side_step * response[i, 0]

        widest = 0.0
        for pair in range(len(ends)):
            widest = max(widest, abs(step[ends[pair, 0], 0] - step[ends[pair, 1], 0]))
        widest += abs(side_step)
        length = _LONGEST_STEP / max(widest, _LONGEST_STEP)
        # The optimum is centred, and the solver would find that last of all.
        step = centred(groups, step)
        for i in range(size):
            strengths[i] += length * step[i, 0]
        advantage += length * side_step
        if widest < last_step:
            break
    rival_means = _rival_means(graph, column).ravel()
    return ridge, (strengths, rival_means, advantage, information, curvatures, coupling, side_information)


@inlined
def _add_likelihood(
    ends: Ends,
    results: _Results,
    point: tuple[Floats, float],
    is_sided: bool,
    gradient: Floats,
    hessian: tuple[Floats, Floats, Floats],
) -> tuple[float, float]:
    """Adds the results' part to the gradient and to H. Returns their gradient and information for the advantage."""
    sums, weights, attenuation = results
    strengths, advantage = point
    information, curvatures, coupling = hessian
    side_gradient = side_information = 0.0
    for pair in range(len(ends)):
        i, j = _items(ends, pair)
        weight, factor, gap = weights[pair], attenuation[pair], strengths[i] - strengths[j]
        won, lost = weight * sums[pair, FIRST_WINS], weight * sums[pair, SECOND_WINS]
        win, loss = _chances(factor * gap)
        surplus, variance = won * loss - lost * win, (won + lost) * win * loss
        if is_sided:
            # So far all were taken to be on neutral ground. This corrects those that were not.
            side_gradient += weight * sums[pair, HOME_LEAD] / 2
            for sign, column in ((1, FIRST_AT_HOME), (-1, SECOND_AT_HOME)):
                count = weight * sums[pair, column]
                sided_win, sided_loss = _chances(factor * (gap + sign * advantage))
                surplus -= count * (sided_win - win)
                variance += count * (sided_win * sided_loss - win * loss)
                side_gradient -= sign * count * (sided_win - 0.5)
                curvature = factor * count * sided_win * sided_loss
                side_information += curvature
                coupling[i] += sign * curvature
                coupling[j] -= sign * curvature
        curvatures[pair] = factor * max(variance, 0.0)
        gradient[i, 0] += surplus
        gradient[j, 0] -= surplus
        information[i] += curvatures[pair]
        information[j] += curvatures[pair]
    return side_gradient, side_information


@inlined
def _chances(log_odds: float) -> tuple[float, float]:
    """Of a win and of a loss. Each is computed by itself, so that a tiny one keeps its digits."""
    odds = math.exp(min(log_odds, 600.0))
    loss = 1 / (1 + odds)
    return odds * loss, loss


@compiled
def solve(
    graph: _Graph, prior: _Prior, curvatures: Floats, diagonal: Floats, targets: Floats, tolerance: float
) -> Floats:
    """Conjugate gradients, preconditioned by H's diagonal. All columns share each pass over the pairs."""
    ends, (size, columns) = graph[0], targets.shape
    totals = np.zeros(size)
    for pair in range(len(ends)):
        totals[ends[pair, 0]] += curvatures[pair]
        totals[ends[pair, 1]] += curvatures[pair]
    solution, residual, direction = np.zeros((size, columns)), targets.copy(), np.zeros((size, columns))
    error, goal, last_error = np.empty(columns), np.empty(columns), np.ones(columns)
    curvature, length = np.empty(columns), np.empty(columns)
    for iteration in range(_SOLVER_ITERATIONS + min(_SOLVER_WORK // (len(ends) * columns + 1), 2 * size)):
        for k in range(columns):
            error[k] = curvature[k] = 0.0
        for i in range(size):
            for k in range(columns):
                error[k] += residual[i, k] * (residual[i, k] / diagonal[i])
        is_done = True
        for k in range(columns):
            if iteration == 0:
                goal[k] = tolerance * error[k]
            is_done = is_done and not error[k] > goal[k]
        if is_done:
            break
        for i in range(size):
            for k in range(columns):
                direction[i, k] = residual[i, k] / diagonal[i] + error[k] / last_error[k] * direction[i, k]
        product = prior_times(graph, prior, direction)
        add_neighbours(ends, curvatures, curvatures, -1.0, direction, product)
        for i in range(size):
            for k in range(columns):
                product[i, k] += totals[i] * direction[i, k]
                curvature[k] += direction[i, k] * product[i, k]
        for k in range(columns):
            last_error[k] = max(error[k], 1e-300)
            # A column that is solved takes no more steps, which could only follow its rounding errors.
            length[k] = error[k] / curvature[k] if error[k] > goal[k] and curvature[k] > 0 else 0.0
        for i in range(size):
            for k in range(columns):
                solution[i, k] += length[k] * direction[i, k]
                residual[i, k] -= length[k] * product[i, k]
    return solution


@compiled
def prior_times(graph: _Graph, prior: _Prior, columns: Floats) -> Floats:
    """The prior's part of H times each column. The ridge also penalises each group's mean, which keeps that at zero."""
    ends, shares, groups = graph
    ridge, autocorrelation, centre_ridge = prior
    size, count = columns.shape
    product = np.empty((size, count))
    for i in range(size):
        for k in range(count):
            product[i, k] = (ridge + centre_ridge) * columns[i, k]
    if autocorrelation > 0:
        rivals, deviations = _rival_means(graph, columns), centred(groups, columns)
        for i in range(size):
            for k in range(count):
                deviations[i, k] -= autocorrelation * rivals[i, k]
                product[i, k] -= ridge * autocorrelation * rivals[i, k]
        add_neighbours(ends, shares[1], shares[0], -ridge * autocorrelation, deviations, product)
    return product


@compiled
def _rival_means(graph: _Graph, columns: Floats) -> Floats:
    ends, shares, groups = graph
    means = np.zeros(columns.shape)
    add_neighbours(ends, shares[0], shares[1], 1.0, columns, means)
    return centred(groups, means)


@compiled
def centred(groups: Ints, columns: Floats) -> Floats:
    """Each row, less the means of its group."""
    size, count = columns.shape
    result, sizes = np.zeros((size, count)), np.zeros(size)
    for i in range(size):
        sizes[groups[i]] += 1
        for k in range(count):
            result[groups[i], k] += columns[i, k]
    # A group is labelled by its first item, whose row holds its sums until the others have read them.
    for i in range(size - 1, -1, -1):
        for k in range(count):
            result[i, k] = columns[i, k] - result[groups[i], k] / sizes[groups[i]]
    return result


@compiled
def add_neighbours(ends: Ends, to_first: Floats, to_second: Floats, scale: float, values: Floats, sums: Floats) -> None:
    """For each pair, adds a multiple of each item's row of `values` to the other's row of `sums`."""
    count = values.shape[1]
    if count == 1:
        for pair in range(len(ends)):
            i, j = _items(ends, pair)
            sums[i, 0] += scale * to_first[pair] * values[j, 0]
            sums[j, 0] += scale * to_second[pair] * values[i, 0]
        return
    for pair in range(len(ends)):
        i, j = _items(ends, pair)
        first_factor, second_factor = scale * to_first[pair], scale * to_second[pair]
        for k in range(count):
            sums[i, k] += first_factor * values[j, k]
        for k in range(count):
            sums[j, k] += second_factor * values[i, k]


@inlined
def _items(ends: Ends, pair: int) -> tuple[int, int]:
    # The mask tells the compiler that neither is negative, which spares a test at each use as an index.
    return int(ends[pair, 0] & 0x7FFFFFFF), int(ends[pair, 1] & 0x7FFFFFFF)


@compiled
def dot(one: Floats, other: Floats) -> float:
    """In order, where a library's sum would depend on the processor."""
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total
