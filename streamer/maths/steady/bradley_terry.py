"""A Bradley-Terry fit under a normal prior, with an advantage for side a if that is wanted.

It is Newton's method. Each step is solved by conjugate gradients, so it needs only passes over the pairs that met.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled, inlined, prefetch
from streamer.maths.components import connected_groups, groups_among
from streamer.maths.pairs import FIRST_AT_HOME, FIRST_WINS, HOME_LEAD, SECOND_AT_HOME, SECOND_WINS, Ends, Pairs

# Against enormous counts a smaller ridge would vanish in rounding.
_LEAST_RELATIVE_RIDGE = 1e-9
# The size of the last step, in log-odds. Among many items, close ones are as good as tied, so less precision will do.
_CONVERGED, _CONVERGED_FOR_MANY, _MANY_ITEMS = 1e-10, 1e-3, 400
_ROUGHLY_CONVERGED = 0.3
_MOST_NEWTON_STEPS = 100
# A step that changes no gap by more than this cannot overshoot, so no line search is needed.
_LONGEST_STEP = 1.5
# The share of its squared residual that the solver leaves in a Newton step.
_STEP_TOLERANCE, _ROUGH_STEP_TOLERANCE = 1e-4, 1e-2
# A solve may take this many steps, and more on a small board. Only a long ladder needs them.
_SOLVER_STEPS, _SOLVER_WORK = 60, 200_000_000
_PAIRS_AHEAD = 12


class Prior(NamedTuple):
    """Each strength is normal, around `autocorrelation` times the mean strength of the item's rivals."""

    ridge: float
    """One over the variance."""
    autocorrelation: float = 0.0
    """0 pulls every item towards the board's mean, and 1 towards its own rivals."""
    centre_ridge: float = 0.0
    """A further pull towards the board's mean, whatever the rivals."""


# numba takes several microseconds to recognise a named tuple, and a small board has no more work than that.
# So compiled functions are given a slice of it, which is a plain tuple.
_PlainPrior = tuple[float, float, float]


class Graph(NamedTuple):
    """Who has met whom."""

    ends: Ends
    shares: Floats
    """Row 0 has each pair's share of its first item's comparisons, and row 1 its share of the second's."""
    groups: Ints
    """As `connected_groups` gives them."""

    @staticmethod
    def of(pairs: Pairs) -> "Graph":
        return Graph(pairs.ends, _shares(pairs.ends, pairs.counts, pairs.size), connected_groups(pairs))

    def rival_means(self, strengths: Floats) -> Floats:
        """The mean strength of each item's rivals, centred in each group."""
        return _rival_means(*self, strengths.reshape(-1, 1)).ravel()

    def centred(self, columns: Floats) -> Floats:
        return columns - _group_means(self.groups, columns)

    def spread_to_rivals(self, columns: Floats) -> Floats:
        """Each item's value, shared out among its rivals. It is the transpose of taking their mean."""
        sums = np.zeros_like(columns)
        _add_neighbours(self.ends, self.shares[1], self.shares[0], 1.0, columns, sums)
        return sums


@dataclass
class Fit:
    """The optimum, and the Hessian H from just before the last step to it. All are in log-odds."""

    graph: Graph
    prior: Prior
    attenuation: Floats
    """For each pair, the factor by which its gap was shortened to allow for the uncertainty in it."""
    strengths: Floats
    advantage: float
    information: Floats
    """H's diagonal: for each item, the curvature of the prior and of all its pairs."""
    curvatures: Floats
    """For each pair, its weight times q(1 − q)."""
    side_information: float
    side_coupling: Floats
    """H's entry for each item and the advantage."""

    def deviations(self) -> Floats:
        """How far each strength lies from where the prior expects it."""
        if not self.prior.autocorrelation:
            return self.strengths
        return self.strengths - self.prior.autocorrelation * self.graph.rival_means(self.strengths)

    def solve(self, targets: Floats, tolerance: float) -> Floats:
        """H⁻¹ `targets` for each column, leaving that share of the squared residual."""
        return _solve(*self.graph, self.prior[:], self.curvatures, self.information, targets, tolerance)

    def prior_times(self, columns: Floats) -> Floats:
        """The product of the prior's part of H with each column."""
        return _prior_times(*self.graph, self.prior[:], columns)

    def side_response(self) -> tuple[Floats, float]:
        """How far each strength falls when the advantage rises, and the information that is then left on it."""
        # Closely, since what is left can be a tiny part of the whole.
        response = self.solve(self.side_coupling.reshape(-1, 1), 1e-12).ravel()
        return response, max(self.side_information - dot(self.side_coupling, response), self.prior.ridge)

    def among(self, items: Ints, rows: Bools, ends: Ends) -> "Fit":
        """For just these items and rows of pairs. `ends` has those pairs, with the items numbered anew."""
        shares = np.ascontiguousarray(self.graph.shares[:, rows])
        return replace(
            self,
            graph=Graph(ends, shares, groups_among(self.graph.groups, items)),
            attenuation=self.attenuation[rows],
            strengths=self.strengths[items],
            information=self.information[items],
            curvatures=self.curvatures[rows],
            side_coupling=self.side_coupling[items],
        )


def win_probabilities(strengths: Floats) -> Floats:
    # Clipped far beyond where a probability rounds to 0 or 1, so that nothing overflows.
    odds = np.exp(np.minimum(np.maximum(strengths, -350.0), 350.0))
    probabilities: Floats = odds[:, None] / (odds[:, None] + odds)
    return probabilities


def fit_strengths(
    pairs: Pairs,
    weights: Floats,
    prior: Prior,
    advantage: float | None = 0.0,
    *,
    start: Fit | None = None,
    attenuation: Floats | None = None,
    roughly: bool = False,
) -> Fit:
    """Maximise the posterior, in which pair r counts `weights[r]` times. An `advantage` of None is fitted too.

    The prior keeps unbeaten items finite, and centres each group on zero.
    """
    graph = start.graph if start else Graph.of(pairs)
    if attenuation is None:
        attenuation = start.attenuation if start else np.ones(len(weights))
    # The advantage is one more parameter, after the strengths.
    point = np.zeros(pairs.size + 1)
    if start:
        point[:-1], point[-1] = start.strengths, start.advantage
    if advantage is not None:
        point[-1] = advantage
    tolerance = _CONVERGED if pairs.size <= _MANY_ITEMS else _CONVERGED_FOR_MANY
    if roughly:
        tolerance = _ROUGHLY_CONVERGED
    ridge, curvatures, information, coupling = _maximise(
        graph[:], prior[:], (pairs.sums, weights, attenuation), advantage is None, point, tolerance
    )
    return Fit(
        graph=graph,
        prior=prior._replace(ridge=ridge),
        attenuation=attenuation,
        strengths=point[:-1],
        advantage=point.item(-1),
        information=information[:-1],
        curvatures=curvatures,
        side_information=information.item(-1),
        side_coupling=coupling,
    )


@compiled
def dot(one: Floats, other: Floats) -> float:
    """In order, where a library's sum would depend on the processor."""
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@compiled
def _shares(ends: Ends, counts: Floats, size: int) -> Floats:
    totals, shares = np.zeros(size), np.empty((2, len(ends)))
    for pair in range(len(ends)):
        for end in range(2):
            totals[ends[pair, end]] += counts[pair]
    for pair in range(len(ends)):
        for end in range(2):
            shares[end, pair] = counts[pair] / totals[ends[pair, end]]
    return shares


@compiled
def _maximise(
    graph: tuple[Ends, Floats, Ints],
    prior: _PlainPrior,
    results: tuple[Floats, Floats, Floats],
    fits_advantage: bool,
    point: Floats,
    tolerance: float,
) -> tuple[float, Floats, Floats, Floats]:
    """Moves `point` to the optimum. Returns the ridge as used, the curvatures, H's diagonal and the side coupling."""
    ends, shares, groups = graph
    ridge, autocorrelation, centre_ridge = prior
    sums, weights, attenuation = results
    size = len(groups)
    strengths = point[:size].reshape((size, 1))
    # The diagonal of the prior's Hessian for a ridge of 1, without the small effect of centring.
    prior_diagonal = np.ones(size + 1)
    for pair in range(len(ends)):
        ridge = max(ridge, _LEAST_RELATIVE_RIDGE * weights[pair] * (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]))
        prior_diagonal[ends[pair, 1]] += (autocorrelation * shares[0, pair]) ** 2
        prior_diagonal[ends[pair, 0]] += (autocorrelation * shares[1, pair]) ** 2
    prior = ridge, autocorrelation, centre_ridge

    curvatures, coupling = np.empty(len(ends)), np.empty(size)
    gradient, diagonal = np.empty(size + 1), np.empty(size + 1)
    for _ in range(_MOST_NEWTON_STEPS):
        pull = _prior_times(ends, shares, groups, prior, strengths)
        for i in range(size):
            gradient[i], diagonal[i], coupling[i] = -pull[i, 0], ridge * prior_diagonal[i] + centre_ridge, 0.0
        gradient[size], diagonal[size] = -ridge * point[size], ridge
        is_sided = fits_advantage or point[size] != 0
        _add_likelihood(ends, sums, weights, attenuation, is_sided, point, gradient, diagonal, coupling, curvatures)

        # The second column tells how the strengths answer a change of the advantage, which eliminates them.
        targets = np.empty((size, 2 if fits_advantage else 1))
        for i in range(size):
            targets[i, 0] = gradient[i]
            if fits_advantage:
                targets[i, 1] = coupling[i]
        residual_share = _ROUGH_STEP_TOLERANCE if tolerance == _ROUGHLY_CONVERGED else _STEP_TOLERANCE
        if fits_advantage:
            # The information on the advantage is a small difference of large numbers, so it needs a close solve.
            residual_share **= 3
        steps = _solve(ends, shares, groups, prior, curvatures, diagonal[:size], targets, residual_share)
        side_step = 0.0
        if fits_advantage:
            side_gradient, side_information = gradient[size], diagonal[size]
            for i in range(size):
                side_gradient -= coupling[i] * steps[i, 0]
                side_information -= coupling[i] * steps[i, 1]
            side_step = side_gradient / max(side_information, ridge)
            for i in range(size):
                steps[i, 0] -= side_step * steps[i, 1]

        widest = 0.0
        for pair in range(len(ends)):
            widest = max(widest, abs(steps[ends[pair, 0], 0] - steps[ends[pair, 1], 0]))
        widest += abs(side_step)
        length = _LONGEST_STEP / max(widest, _LONGEST_STEP)
        # The optimum is centred, and the solver would find that last of all.
        levels = _group_means(groups, steps)
        for i in range(size):
            point[i] += length * (steps[i, 0] - levels[i, 0])
        point[size] += length * side_step
        if widest < tolerance:
            break
    return ridge, curvatures, diagonal, coupling


@inlined
def _add_likelihood(
    ends: Ends,
    sums: Floats,
    weights: Floats,
    attenuation: Floats,
    is_sided: bool,
    point: Floats,
    gradient: Floats,
    diagonal: Floats,
    coupling: Floats,
    curvatures: Floats,
) -> None:
    """Adds the results' part of the gradient and of H, and fills `curvatures`."""
    side = len(point) - 1
    for pair in range(len(ends)):
        i, j = _items(ends, pair)
        weight, factor, gap = weights[pair], attenuation[pair], point[i] - point[j]
        won, lost = weight * sums[pair, FIRST_WINS], weight * sums[pair, SECOND_WINS]
        ahead, behind = _chances(factor * gap)
        surplus, variance = won * behind - lost * ahead, (won + lost) * ahead * behind
        if is_sided:
            # So far all were taken to be on neutral ground. This corrects those that were not.
            gradient[side] += weight * sums[pair, HOME_LEAD] / 2
            for sign, column in ((1, FIRST_AT_HOME), (-1, SECOND_AT_HOME)):
                count = weight * sums[pair, column]
                chance, rest = _chances(factor * (gap + sign * point[side]))
                surplus -= count * (chance - ahead)
                variance += count * (chance * rest - ahead * behind)
                gradient[side] -= sign * count * (chance - 0.5)
                curvature = factor * count * chance * rest
                diagonal[side] += curvature
                coupling[i] += sign * curvature
                coupling[j] -= sign * curvature
        curvatures[pair] = factor * max(variance, 0.0)
        gradient[i] += surplus
        gradient[j] -= surplus
        diagonal[i] += curvatures[pair]
        diagonal[j] += curvatures[pair]


@inlined
def _chances(log_odds: float) -> tuple[float, float]:
    """Of a win and of a loss. Each is computed by itself, so that a tiny one keeps its digits."""
    odds = math.exp(min(log_odds, 600.0))
    loss = 1 / (1 + odds)
    return odds * loss, loss


@compiled
def _solve(
    ends: Ends,
    shares: Floats,
    groups: Ints,
    prior: _PlainPrior,
    curvatures: Floats,
    diagonal: Floats,
    targets: Floats,
    tolerance: float,
) -> Floats:
    """Conjugate gradients, preconditioned by the diagonal. All columns share each pass over the pairs."""
    size, columns = targets.shape
    totals = np.zeros(size)
    for pair in range(len(ends)):
        totals[ends[pair, 0]] += curvatures[pair]
        totals[ends[pair, 1]] += curvatures[pair]
    solution, residual, direction = np.zeros((size, columns)), targets.copy(), np.zeros((size, columns))
    goal, last_error, length = np.zeros(columns), np.ones(columns), np.zeros(columns)
    for turn in range(_SOLVER_STEPS + min(_SOLVER_WORK // (len(ends) * columns + 1), 2 * size)):
        error, curvature, is_done = np.zeros(columns), np.zeros(columns), True
        for i in range(size):
            for k in range(columns):
                error[k] += residual[i, k] * (residual[i, k] / diagonal[i])
        for k in range(columns):
            if turn == 0:
                goal[k] = tolerance * error[k]
            if error[k] > goal[k]:
                is_done = False
        if is_done:
            break
        for i in range(size):
            for k in range(columns):
                direction[i, k] = residual[i, k] / diagonal[i] + error[k] / last_error[k] * direction[i, k]
        product = _prior_times(ends, shares, groups, prior, direction)
        _add_neighbours(ends, curvatures, curvatures, -1.0, direction, product)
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
def _prior_times(ends: Ends, shares: Floats, groups: Ints, prior: _PlainPrior, columns: Floats) -> Floats:
    """The gradient of the prior's penalty. The ridge also penalises each group's mean, which keeps that at zero."""
    ridge, autocorrelation, centre_ridge = prior
    size, count = columns.shape
    product = np.empty((size, count))
    if autocorrelation == 0:
        for i in range(size):
            for k in range(count):
                product[i, k] = (ridge + centre_ridge) * columns[i, k]
        return product
    rivals, levels = _rival_means(ends, shares, groups, columns), _group_means(groups, columns)
    deviations = np.empty((size, count))
    for i in range(size):
        for k in range(count):
            deviations[i, k] = ridge * (columns[i, k] - levels[i, k] - autocorrelation * rivals[i, k])
            product[i, k] = deviations[i, k] + ridge * levels[i, k] + centre_ridge * columns[i, k]
    _add_neighbours(ends, shares[1], shares[0], -autocorrelation, deviations, product)
    return product


@compiled
def _rival_means(ends: Ends, shares: Floats, groups: Ints, columns: Floats) -> Floats:
    size, count = columns.shape
    means = np.zeros((size, count))
    _add_neighbours(ends, shares[0], shares[1], 1.0, columns, means)
    levels = _group_means(groups, means)
    for i in range(size):
        for k in range(count):
            means[i, k] -= levels[i, k]
    return means


@compiled
def _group_means(groups: Ints, columns: Floats) -> Floats:
    """In each item's row, the means of its group."""
    size, count = columns.shape
    means, sizes = np.zeros((size, count)), np.zeros(size)
    for i in range(size):
        sizes[groups[i]] += 1
        for k in range(count):
            means[groups[i], k] += columns[i, k]
    # A group is labelled by its first item, whose row holds its sums until the others have read them.
    for i in range(size - 1, -1, -1):
        for k in range(count):
            means[i, k] = means[groups[i], k] / sizes[groups[i]]
    return means


@compiled
def _add_neighbours(
    ends: Ends, to_first: Floats, to_second: Floats, scale: float, values: Floats, sums: Floats
) -> None:
    """For each pair, adds a multiple of each item's row of `values` to the other's row of `sums`."""
    count = values.shape[1]
    if count == 1:
        for pair in range(len(ends)):
            i, j = _items(ends, pair)
            sums[i, 0] += scale * to_first[pair] * values[j, 0]
            sums[j, 0] += scale * to_second[pair] * values[i, 0]
        return
    for pair in range(len(ends)):
        for ahead in _items(ends, min(pair + _PAIRS_AHEAD, len(ends) - 1)):
            for place in (ahead * count, ahead * count + count - 1):
                prefetch(values, place)
                prefetch(sums, place)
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
