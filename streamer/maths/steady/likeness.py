"""Allowing for one voter's votes being alike, as a survey allows for its clusters.

If two votes of one voter on an item have the correlation ρ, and a vote follows c earlier ones on average, the item's
variance is 1 + 2ρc times that of independent votes. That is its design effect. One ρ serves the whole board.
"""

import numpy as np

from streamer.maths.arrays import Floats
from streamer.maths.pairs import OVERLAP
from streamer.maths.steady.fit import SteadyFit

# ρ starts from 0, as if comparisons with this much variance had shown no likeness. Otherwise one stray vote beside a
# lone judge's would decide it.
_PRIOR_VARIANCE = 10.0


def with_likeness(steady: SteadyFit, likeness: Floats) -> SteadyFit:
    """The same fit, with the variance that the voters add.

    Each item has a row: the squares by which groups of voters differ on it; their expectation for independent
    comparisons of weight 1; and c.
    """
    pairs, (squares, expected, earlier) = steady.pairs, likeness.T
    if not earlier.any():
        return steady
    exposure = float((expected * earlier).sum()) + _PRIOR_VARIANCE * steady.unit * float(earlier.mean())
    counts = pairs.counts
    # Ties, rankings and weights are allowed for already.
    inflation = float((steady.variance_inflation * pairs.sums[:, OVERLAP]).sum() / counts.sum())
    allowed = steady.dispersion * steady.unit * inflation
    slope = min(max(float(squares.sum() / allowed - expected.sum()) / exposure, 0.0), 2 / steady.unit)
    effects = (1 + slope * earlier)[pairs.ends].mean(axis=1)
    return steady._replace(
        variance_inflation=steady.variance_inflation * effects, design_effect=float(np.average(effects, weights=counts))
    )
