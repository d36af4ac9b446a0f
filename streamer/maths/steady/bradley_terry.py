"""A Bradley-Terry fit under a normal prior, with an advantage for side a if that is wanted."""

from typing import NamedTuple

import numpy as np

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.components import connected_groups, groups_among
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS, Ends, Pairs
from streamer.maths.steady import newton

# A precision is the widest change of a gap that ends the fit, and the share of its squared residual that the solver
# leaves in each step. Among many items, close ones are as good as tied, so less will do.
_ROUGH, _CLOSE, _EXACT = (0.3, 1e-2), (1e-3, 1e-4), (1e-10, 1e-4)
_MANY_ITEMS = 400


class Prior(NamedTuple):
    """Each strength is normal, around `autocorrelation` times the mean strength of the item's rivals."""

    ridge: float
    """One over the variance."""
    autocorrelation: float = 0.0
    """0 pulls every item towards the board's mean, and 1 towards its own rivals."""
    centre_ridge: float = 0.0
    """A further pull towards the board's mean, whatever the rivals."""


class Graph(NamedTuple):
    """Who has met whom."""

    ends: Ends
    shares: Floats
    """Row 0 has each pair's share of its first item's comparisons, and row 1 its share of the second's."""
    groups: Ints
    """As `connected_groups` gives them."""


class Fit(NamedTuple):
    """The optimum, and the negative Hessian H from just before the last step to it. All are in log-odds."""

    graph: Graph
    prior: Prior
    attenuation: Floats
    """For each pair, the factor by which its gap was shortened to allow for the uncertainty in it."""
    strengths: Floats
    rival_means: Floats
    """The mean strength of each item's rivals, centred in each group."""
    advantage: float
    information: Floats
    """H's diagonal: for each item, the curvature of the prior and of all its pairs."""
    curvatures: Floats
    """For each pair, its weight times q(1 − q)."""
    side_coupling: Floats
    """H's entry for each item and the advantage."""
    side_information: float

    def deviations(self) -> Floats:
        """How far each strength lies from where the prior expects it."""
        return self.strengths - self.prior.autocorrelation * self.rival_means

    def solve(self, targets: Floats, tolerance: float) -> Floats:
        """H⁻¹ `targets`, for a vector or for each column, leaving that share of the squared residual."""
        columns = targets[:, None] if targets.ndim == 1 else targets
        solution = newton.solve(self.graph[:], self.prior[:], self.curvatures, self.information, columns, tolerance)
        return solution.reshape(targets.shape)

    def side_response(self) -> tuple[Floats, float]:
        """How far each strength falls when the advantage rises, and the information that is then left on it."""
        # Closely, since what is left can be a tiny part of the whole.
        response = self.solve(self.side_coupling, 1e-12)
        return response, max(self.side_information - newton.dot(self.side_coupling, response), self.prior.ridge)

    def among(self, items: Ints, rows: Bools, ends: Ends) -> "Fit":
        """For just these items and rows of pairs. `ends` has those pairs, with the items numbered anew."""
        return self._replace(
            graph=Graph(ends, self.graph.shares.compress(rows, axis=1), groups_among(self.graph.groups, items)),
            attenuation=self.attenuation[rows],
            strengths=self.strengths[items],
            rival_means=self.rival_means[items],
            information=self.information[items],
            curvatures=self.curvatures[rows],
            side_coupling=self.side_coupling[items],
        )


def fit_strengths(
    pairs: Pairs,
    weights: Floats,
    prior: Prior,
    advantage: float | None = 0.0,
    start: Fit | None = None,
    roughly: bool = False,
) -> Fit:
    """Maximise the posterior, in which pair r counts `weights[r]` times. An `advantage` of None is fitted too.

    The prior keeps unbeaten items finite, and centres each group on zero. The attenuation is that of `start`, or none.
    """
    if start:
        graph, attenuation = start.graph, start.attenuation
        point = start.strengths, start.advantage if advantage is None else advantage
    else:
        graph = Graph(pairs.ends, _shares(pairs.ends, pairs.sums, pairs.size), connected_groups(pairs))
        attenuation = np.ones(len(weights))
        point = np.zeros(pairs.size), advantage or 0.0
    precision = _ROUGH if roughly else _CLOSE if pairs.size > _MANY_ITEMS else _EXACT
    results = pairs.sums, weights, attenuation
    ridge, optimum = newton.maximise(graph[:], prior[:], results, point, advantage is None, precision)
    return Fit(graph, Prior(ridge, prior.autocorrelation, prior.centre_ridge), attenuation, *optimum)


@compiled
def _shares(ends: Ends, sums: Floats, size: int) -> Floats:
    totals, shares = np.zeros(size), np.empty((2, len(ends)))
    for pair in range(len(ends)):
        for end in range(2):
            shares[end, pair] = sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS]
            totals[ends[pair, end]] += shares[end, pair]
    for pair in range(len(ends)):
        for end in range(2):
            shares[end, pair] /= totals[ends[pair, end]]
    return shares
