"""Allowing for one voter's votes being alike, as a survey allows for its clusters.

If two votes of one voter on an item have the correlation ρ, and a vote follows c earlier ones on average, the item's
variance is 1 + 2ρc times that of independent votes. That is its design effect. One ρ serves the whole board.
"""

import numpy as np

from streamer.maths.arrays import Floats
from streamer.maths.pairs import OVERLAP
from streamer.maths.shrinkage import Model

# ρ starts from 0, as if comparisons with this much variance had shown no likeness. Otherwise one stray vote beside a
# lone judge's would decide it.
_PRIOR_VARIANCE = 10.0


def with_likeness(model: Model, likeness: Floats) -> Model:
    """The same fit, with the doubt that the voters leave.

    Each item has a row: the squares by which groups of voters differ on it; their expectation for independent
    comparisons of weight 1; and c.
    """
    pairs, (squares, expected, earlier) = model.pairs, likeness.T
    if not earlier.any():
        return model
    exposure = float((expected * earlier).sum()) + _PRIOR_VARIANCE * model.unit * float(earlier.mean())
    counts = pairs.counts
    # Ties, rankings and weights are allowed for already.
    allowed = model.dispersion * model.unit * float((model.heaviness * pairs.sums[:, OVERLAP]).sum() / counts.sum())
    slope = min(max(float(squares.sum() / allowed - expected.sum()) / exposure, 0.0), 2 / model.unit)
    effects = (1 + slope * earlier)[pairs.ends].mean(axis=1)
    return model._replace(heaviness=model.heaviness * effects, design_effect=float(np.average(effects, weights=counts)))
