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
# On that scale, an order whose cost is this near to the bound is taken as optimal.
_PROVED = 1e-4
_SLACK = 1e-6


def prove(margins: Floats, order: Ints, gap: float) -> tuple[Ints, float]:
    """An order at least as good as `order`, which was within `gap` of the least risk, and its own gap."""
    if len(order) > _MAX_ITEMS:
        return order, gap
    ranked = reordered(margins, order)
    unit = float(np.maximum(-np.triu(ranked), 0).sum()) / _SCALE
    # No median gives up a margin larger than all that `order` gives up, so larger ones need not be told apart.
    largest = 2 * _SCALE * unit
    program = _Program(np.clip(ranked, -largest, largest) / unit, bound=-gap / unit)
    if program.relax():
        program.branch()
    gap = 0.0 if program.proved else (program.best_cost - program.bound) * unit
    return order[program.best], gap


class _Program:
    """Costs are relative to the given order, so they are 0 for it and negative for a better one."""

    def __init__(self, margins: Floats, bound: float) -> None:
        size = len(margins)
        self.best = np.arange(size)
        self.best_cost = 0.0
        self.bound = bound
        """No order costs less."""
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
            self._record(result.x, float(bound))
        return False

    def branch(self) -> None:
        """Branch and bound, from the solution of the relaxation."""
        # With this many fractional variables, even the first node of the search is beyond the budget.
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
            self._record(result.x, result.mip_dual_bound)
            if not self._add_violated():
                return

    def _record(self, solution: Floats, bound: float) -> None:
        """Keep the bound, and see whether the solution rounds to a better order."""
        self._solution = solution
        self.bound = max(self.bound, bound)
        # An item moves down a place for each later item that passes it, and up for each earlier one that it passes.
        reversals = self._solution_matrix()
        positions = np.arange(len(reversals)) + reversals.sum(axis=1) - reversals.sum(axis=0)
        order = np.argsort(positions.round(6), kind="stable")
        descend(self._margins, order, _PROVED / 100)
        places = np.argsort(order)
        earlier, later = self._pairs
        cost = float(self._costs[places[earlier] > places[later]].sum())
        if cost < self.best_cost - _PROVED / 100:
            self.best, self.best_cost = order, cost

    def _solution_matrix(self) -> Floats:
        matrix = np.zeros(self._margins.shape)
        matrix[self._pairs] = self._solution
        return matrix

    def _add_violated(self) -> bool:
        """Add the triangle constraints that the solution violates most, and say whether any was added."""
        x = self._solution_matrix()
        violated, violations = [], []
        for j in range(1, len(x) - 1):
            # For all i < j < k, x_ij + x_jk − x_ik must lie between 0 and 1.
            sums = x[:j, j, None] + x[j, j + 1 :] - x[:j, j + 1 :]
            i, after_j = np.nonzero(np.abs(sums - 0.5) > 0.5 + _SLACK)
            signs = np.where(sums[i, after_j] > 0.5, 1, -1)
            violated.append(np.column_stack([i, np.full(len(i), j), j + 1 + after_j, signs]))
            violations.append(np.abs(sums[i, after_j] - 0.5))
        triangles = np.concatenate(violated)
        # A multiplicative hash breaks ties, so that equal violations are spread over all the items.
        tie_breakers = np.arange(len(triangles)) * 2654435761 % 2**32
        most = min(_TRIANGLES_A_ROUND, _MOST_TRIANGLES - len(self._triangles))
        worst = np.lexsort([tie_breakers, -np.concatenate(violations).round(6)])[:most]
        self._triangles = np.concatenate([self._triangles, triangles[worst]])
        return len(worst) > 0

    def _constraints(self) -> tuple[csr_array, Floats]:
        i, j, k, sign = self._triangles.T
        columns = np.column_stack([self._variable[i, j], self._variable[i, k], self._variable[j, k]])
        entries = sign[:, None] * [1.0, -1.0, 1.0]
        row_starts = 3 * np.arange(len(sign) + 1, dtype=np.int32)
        shape = len(sign), len(self._costs)
        rows = csr_array((entries.ravel(), columns.ravel().astype(np.int32), row_starts), shape=shape)
        return rows, (sign + 1) / 2
