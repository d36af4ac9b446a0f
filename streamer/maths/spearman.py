"""The distortion under Spearman's distance (Appendix C of the paper)."""

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.buckets import Buckets
from streamer.maths.rankings import checked_rankings, project


def spearman_distortion(rankings: ArrayLike, buckets: Buckets) -> float:
    """Λ'(C): the least mean of d₂², the summed squared shift in rank, that turns the sample into one of `buckets`.

    Projection is the best such transport. Its mean cost equals the paper's sum over triplets, when two
    items of one bucket are counted once, and takes far less than that sum's cubic time.

    >>> spearman_distortion([[0, 1, 2], [2, 1, 0]], [[0], [1, 2]])
    3.0
    """
    sample = checked_rankings(rankings)
    shifts = sample.argsort(axis=1) - project(sample, buckets).argsort(axis=1)
    return float(np.square(shifts).sum() / len(sample))
