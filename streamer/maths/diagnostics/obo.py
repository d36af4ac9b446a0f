"""The optimal bucket order problem (section 2.4 of the paper), which also asks for indifference within buckets."""

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import checked_probabilities
from streamer.maths.buckets import BucketOrder, Buckets, Order, checked_numbers, checked_ranked, cut
from streamer.maths.diagnostics.shapes import segment_costs, sums_to_end


def obo_cost(probabilities: ArrayLike, buckets: Buckets) -> float:
    """The cost of `buckets` in the optimal bucket order problem, which also asks for indifference within them.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. `[i, j]` and `[j, i]` must sum to 1.
    buckets
        Lists of item indices, best bucket first, that hold every item once.

    Returns
    -------
    float
        The distance of the probabilities from 1 or 0 between buckets and from 1/2 within them, summed over
        ordered pairs.

    Examples
    --------
    >>> obo_cost([[0, 0.75, 1], [0.25, 0, 0.5], [0, 0.5, 0]], [[0], [1, 2]])
    0.5

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.4, equation (16).
    """
    matrix = checked_probabilities(probabilities)
    numbers = checked_numbers(buckets, len(matrix))
    np.fill_diagonal(matrix, 0.5)
    ideal = (1 + np.sign(numbers - numbers[:, None])) / 2
    return float(np.abs(matrix - ideal).sum())


def best_obo(probabilities: ArrayLike, order: Order) -> BucketOrder:
    """The segmentation of `order` with the least `obo_cost`.

    Parameters
    ----------
    probabilities
        A square matrix whose `[i, j]` is the chance that i comes before j. `[i, j]` and `[j, i]` must sum to 1.
    order
        Every item index once, best first: usually the order of `kemeny_median`.

    Returns
    -------
    BucketOrder
        Its `distortion` is Λ(C), not the cost that was minimised.

    Examples
    --------
    >>> best_obo([[0, 0.9, 1], [0.1, 0, 0.6], [0, 0.4, 0]], [0, 1, 2]).buckets
    ((0,), (1, 2))

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.4, equations (16) and (17). The problem there ranges over all
    bucket orders.
    """
    ranked, items = checked_ranked(checked_probabilities(probabilities), order)
    # At [a, b]: the cost of a bucket from a up to b, against later items and within itself. Each pair counts twice.
    costs = 2 * segment_costs(ranked)
    distances_from_even = 2 * np.triu(np.abs(ranked - 0.5), 1)
    costs[:-1, 1:] += sums_to_end(distances_from_even).cumsum(axis=1)
    # For each prefix of the order: its least cost, and where its last bucket then starts.
    least = np.zeros(len(costs))
    starts = [0]
    for stop in range(1, len(costs)):
        totals = least[:stop] + costs[:stop, stop]
        least[stop] = totals.min()
        starts.append(int(totals.argmin()))
    edges = [len(items)]
    while edges[-1]:
        edges.append(starts[edges[-1]])
    return cut(ranked, items, edges[::-1])
