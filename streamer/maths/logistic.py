"""The chance that strengths alone give each pair: one at a time, as a matrix, or as a few factors for each item."""

import math
from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled, inlined

# No factored chance is further than about this from the true one, unless strengths span over 40 and use up the pivots.
FACTOR_ERROR = 1e-8
_MOST_PIVOTS, _MOST_STRENGTH_NODES, _VARIANCE_NODES = 160, 200, 6
_FEWEST_RIVALS, _MOST_RIVALS, _RIVALS_IN_ALL = 4, 64, 400_000


class Logistic(NamedTuple):
    """Moderated: a chance is averaged over the errors in both strengths, by the probit approximation."""

    strengths: Floats
    variances: Floats
    groups: Ints
    """Items of different groups are even."""

    def of_items(self, items: Ints) -> "Logistic":
        return Logistic(self.strengths[items], self.variances[items], self.groups[items])

    def matrix(self) -> Floats:
        """p[i, j], with a zero diagonal."""
        return _matrix(*self)

    def chances(self, first: Ints, second: Ints) -> Floats:
        return _chances(*self, first, second)

    def factors(self) -> Floats:
        """A row (a, b) for each item, such that p[i, j] = 1/2 + aᵢ · bⱼ − bᵢ · aⱼ, within the largest group.

        The others' rows are zero. The logistic of a difference is smooth, so few columns suffice. They are the
        chances against some pivots, which cross approximation picks from a grid that spans the items.
        """
        main = self.groups == np.bincount(self.groups).argmax()
        strengths, scales = self.strengths[main], np.log1p(np.pi / 4 * self.variances[main])
        strength_nodes = _chebyshev_nodes(strengths, min(24 + int(4 * np.ptp(strengths)), _MOST_STRENGTH_NODES))
        variance_nodes = np.expm1(_chebyshev_nodes(scales, _VARIANCE_NODES + int(np.ptp(scales)))) * 4 / np.pi
        nodes = [each.ravel() for each in np.meshgrid(strength_nodes, variance_nodes)]
        grid = Logistic(nodes[0], nodes[1], np.zeros(len(nodes[0]), dtype=np.int64))
        pivots, pivot_factors, scales = _cross_approximation(grid.matrix() - 0.5 + 0.5 * np.eye(len(nodes[0])))
        factors = np.zeros((len(main), len(pivots)))
        _fill_factors(
            self.strengths, self.variances, main, nodes[0][pivots], nodes[1][pivots], pivot_factors, scales, factors
        )
        return factors

    def sampled_slopes(self, buckets: Ints) -> tuple[Floats, float]:
        """For items in median order, from an even sample of each one's rivals in other `buckets`.

        Returns how fast the distortion falls with each strength, and how much of it is due to moderation.
        """
        slopes = np.empty(len(buckets))
        moderation = _fill_slopes(*self, buckets, slopes)
        return slopes - slopes.mean(), moderation


def sigmoid(log_odds: Floats) -> Floats:
    # By hand, because importing scipy.special would add a sixth to the start of every command.
    return np.asarray((1 + np.tanh(log_odds / 2)) / 2)


def _chebyshev_nodes(values: Floats, count: int) -> Floats:
    return np.unique(values.min() + np.ptp(values) * (1 - np.cos(np.linspace(0, np.pi, count))) / 2)


@inlined
def _moderated(gap: float, variance: float) -> float:
    return 1 / (1 + math.exp(-gap / math.sqrt(1 + math.pi / 8 * variance)))


@inlined
def _chance(strengths: Floats, variances: Floats, groups: Ints, i: int, j: int) -> float:
    gap = strengths[i] - strengths[j]
    # The fit's last digits must not decide between items that the data cannot tell apart.
    return 0.5 if groups[i] != groups[j] or abs(gap) < 1e-9 else _moderated(gap, variances[i] + variances[j])


@compiled
def _matrix(strengths: Floats, variances: Floats, groups: Ints) -> Floats:
    matrix = np.zeros((len(groups), len(groups)))
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = chance = _chance(strengths, variances, groups, i, j)
            matrix[j, i] = 1 - chance
    return matrix


@compiled
def _chances(strengths: Floats, variances: Floats, groups: Ints, first: Ints, second: Ints) -> Floats:
    return np.array([_chance(strengths, variances, groups, first[row], second[row]) for row in range(len(first))])


def _cross_approximation(residual: Floats) -> tuple[Ints, Floats, Floats]:
    """Of a skew-symmetric matrix. Returns pairs of pivots, their own rows of factors, and a scale for each pair."""
    pivots: list[int] = []
    columns: list[Floats] = []
    scales: list[float] = []
    while len(scales) < _MOST_PIVOTS:
        p, q = divmod(int(residual.argmax()), len(residual))
        if residual[p, q] < FACTOR_ERROR:
            break
        scales.append(residual[p, q] ** -0.5)
        a, b = residual[:, p] * scales[-1], residual[:, q] * scales[-1]
        step = np.outer(a, b)
        residual -= step
        residual += step.T
        pivots += [p, q]
        columns += [a, b]
    factors = np.array(columns).reshape(len(pivots), len(residual)).T
    return np.array(pivots, dtype=np.int64), factors[pivots].copy(), np.array(scales)


@compiled
def _fill_factors(
    strengths: Floats,
    variances: Floats,
    main: Bools,
    pivot_strengths: Floats,
    pivot_variances: Floats,
    pivot_factors: Floats,
    scales: Floats,
    factors: Floats,
) -> None:
    """a and b take turns along a row."""
    for i in range(len(factors)):
        for pivot in range(factors.shape[1] if main[i] else 0):
            left = _moderated(strengths[i] - pivot_strengths[pivot], variances[i] + pivot_variances[pivot]) - 0.5
            for a in range(0, pivot & ~1, 2):
                left -= factors[i, a] * pivot_factors[pivot, a + 1] - factors[i, a + 1] * pivot_factors[pivot, a]
            factors[i, pivot] = left * scales[pivot >> 1]


@compiled
def _fill_slopes(strengths: Floats, variances: Floats, groups: Ints, buckets: Ints, slopes: Floats) -> float:
    size, moderation = len(slopes), 0.0
    rivals = min(max(_RIVALS_IN_ALL // size, _FEWEST_RIVALS), _MOST_RIVALS)
    for i in range(size):
        slope, shift = 0.0, i * 0.6180339887498949 % 1
        for sample in range(rivals):
            j = int((sample + shift) * size / rivals)
            if buckets[i] != buckets[j] and groups[i] == groups[j]:
                chance = _chance(strengths, variances, groups, i, j)
                slope += chance * (1 - chance) * (1 if i < j else -1)
                if j < i:
                    moderation += chance - _moderated(strengths[i] - strengths[j], 0.0)
        slopes[i] = slope * size / rivals
    return moderation * size / rivals
