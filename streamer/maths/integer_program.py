"""Proving a median: an integer program over the pairs, with triangle constraints added as they are violated.

The variable of a pair is 1 where the answer reverses the best order known. Work is bounded by rounds,
constraints and branch-and-bound nodes, and never by seconds.
"""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from scipy.sparse import csr_array

from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.median_search import descend

_MAX_ITEMS = 400
_LINEAR_ROUNDS = 40
_INTEGER_ROUNDS = 6
_SIMPLEX_STEPS = 60_000
_STEPS_A_ROUND = 12_000
_NODES = 50
_TRIANGLES_A_ROUND = 6000
_MOST_TRIANGLES = 60_000
_MOST_FRACTIONS = 250
# The costs are scaled to this total, against which the solver's absolute tolerances are one part in 10¹².
_SCALE = 1e6
_PROVED = 1e-4
_SLACK = 1e-6


def prove(margins: Floats, order: Ints, gap: float) -> tuple[Ints, float]:
    """An order at least as good as `order`, which was within `gap` of the least risk, and its own gap."""
    if len(order) > _MAX_ITEMS:
        return order, gap
    ranked = reordered(margins, order)
    unit = float(np.maximum(-np.triu(ranked), 0).sum()) / _SCALE
    # No median gives up a margin larger than all that `order` gives up, so larger ones need not be told apart.
    program = _Program(np.clip(ranked, -2 * _SCALE * unit, 2 * _SCALE * unit) / unit, -gap / unit)
    if program.relax():
        program.branch()
    return order[program.best], 0.0 if program.proved else (program.best_cost - program.bound) * unit


class _Program:
    """Costs are relative to the given order, so they are 0 for it and negative for a better one."""

    def __init__(self, margins: Floats, bound: float) -> None:
        size = len(margins)
        self.best, self.best_cost, self.bound = np.arange(size), 0.0, bound
        self._margins = margins
        self._pairs = np.triu_indices(size, 1)
        self._costs = margins[self._pairs]
        self._variable = np.zeros((size, size), dtype=np.int64)
        self._variable[self._pairs] = np.arange(len(self._costs))
        # Rows of i, j, k and a sign s, for s · (x_ij + x_jk − x_ik) ≤ (s + 1) / 2.
        self._triangles = np.zeros((0, 4), dtype=np.int64)
        self._solution = (self._costs < 0).astype(np.float64)

    @property
    def proved(self) -> bool:
        return self.best_cost - self.bound <= _PROVED

    def relax(self) -> bool:
        """Solve the linear relaxation, and say whether the budget sufficed."""
        steps = _SIMPLEX_STEPS
        for _ in range(_LINEAR_ROUNDS):
            if self.proved or not self._add_violated():
                return True
            rows, limits = self._constraints()
            result = linprog(
                self._costs,
                rows,
                limits,
                bounds=(0, 1),
                method="highs-ds",
                options={"maxiter": min(steps, _STEPS_A_ROUND)},
            )
            if result.status != 0:
                return False
            steps -= result.nit
            # Any multipliers of the right sign give a true bound, whatever the solver's tolerances.
            multipliers = np.minimum(result.ineqlin.marginals, 0.0)
            bound = multipliers @ limits + np.minimum(self._costs - rows.T @ multipliers, 0.0).sum()
            self._take(result.x, float(bound))
        return False

    def branch(self) -> None:
        # Even the first node of the search is beyond the budget when this much is left open.
        if np.count_nonzero(np.abs(self._solution - 0.5) < 0.5 - _SLACK) > _MOST_FRACTIONS:
            return
        nodes = _NODES
        for _ in range(_INTEGER_ROUNDS):
            if self.proved or nodes <= 0:
                return
            rows, limits = self._constraints()
            result = milp(
                self._costs,
                integrality=1,
                bounds=Bounds(0, 1),
                constraints=LinearConstraint(rows, ub=limits),
                options={"node_limit": nodes, "mip_rel_gap": 0},
            )
            if result.x is None:
                return
            nodes -= result.mip_node_count
            self._take(result.x, result.mip_dual_bound)
            if not self._add_violated():
                return

    def _take(self, solution: Floats, bound: float) -> None:
        """Keep the bound, and see whether the solution rounds to a better order."""
        self._solution, self.bound = solution, max(self.bound, bound)
        reversed_ = self._square()
        positions = np.arange(len(reversed_)) + reversed_.sum(axis=1) - reversed_.sum(axis=0)
        order = np.argsort(positions.round(6), kind="stable")
        descend(self._margins, order, _PROVED / 100)
        places = np.argsort(order)
        cost = float(self._costs[places[self._pairs[0]] > places[self._pairs[1]]].sum())
        if cost < self.best_cost - _PROVED / 100:
            self.best, self.best_cost = order, cost

    def _square(self) -> Floats:
        square = np.zeros(self._margins.shape)
        square[self._pairs] = self._solution
        return square

    def _add_violated(self) -> bool:
        x, found, excesses = self._square(), [], []
        for j in range(1, len(x) - 1):
            sums = x[:j, j, None] + x[j, j + 1 :] - x[:j, j + 1 :]
            i, k = np.nonzero(np.abs(sums - 0.5) > 0.5 + _SLACK)
            found.append(np.column_stack([i, np.full(len(i), j), k + j + 1, np.where(sums[i, k] > 0.5, 1, -1)]))
            excesses.append(np.abs(sums[i, k] - 0.5))
        triangles = np.concatenate(found)
        # Shuffled by a fixed rule, so that equal violations are spread over all the items.
        scatter = np.arange(len(triangles)) * 2654435761 % 2**32
        room = min(_TRIANGLES_A_ROUND, _MOST_TRIANGLES - len(self._triangles))
        worst = np.lexsort([scatter, -np.concatenate(excesses).round(6)])[:room]
        self._triangles = np.concatenate([self._triangles, triangles[worst]])
        return len(worst) > 0

    def _constraints(self) -> tuple[csr_array, Floats]:
        i, j, k, sign = self._triangles.T
        columns = np.column_stack([self._variable[i, j], self._variable[i, k], self._variable[j, k]])
        entries = sign[:, None] * [1.0, -1.0, 1.0]
        layout = entries.ravel(), columns.ravel().astype(np.int32), 3 * np.arange(len(sign) + 1, dtype=np.int32)
        return csr_array(layout, shape=(len(sign), len(self._costs))), (sign + 1) / 2
