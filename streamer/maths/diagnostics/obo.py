"""The optimal bucket order problem (section 2.4 of the paper), which also asks for indifference within buckets."""

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import checked_probabilities
from streamer.maths.buckets import BucketOrder, Buckets, Order, checked_numbers, checked_ranked, cut
from streamer.maths.diagnostics.shapes import stretch_costs


def obo_cost(probabilities: ArrayLike, buckets: Buckets) -> float:
    """The distance, summed over ordered pairs, from 1 or 0 between buckets and from 1/2 within them.

    >>> obo_cost([[0, 0.75, 1], [0.25, 0, 0.5], [0, 0.5, 0]], [[0], [1, 2]])
    0.5
    """
    matrix = checked_probabilities(probabilities)
    numbers = checked_numbers(buckets, len(matrix))
    np.fill_diagonal(matrix, 0.5)
    return float(np.abs(matrix - (1 + np.sign(numbers - numbers[:, None])) / 2).sum())


def best_obo(probabilities: ArrayLike, order: Order) -> BucketOrder:
    """The segmentation of `order` with the least `obo_cost`.

    >>> best_obo([[0, 0.9, 1], [0.1, 0, 0.6], [0, 0.4, 0]], [0, 1, 2]).buckets
    ((0,), (1, 2))
    """
    ranked, items = checked_ranked(checked_probabilities(probabilities), order)
    costs = 2 * stretch_costs(ranked)
    leanings = 2 * np.triu(np.abs(ranked - 0.5), 1)
    costs[:-1, 1:] += leanings[::-1].cumsum(axis=0)[::-1].cumsum(axis=1)
    least, starts = np.zeros(len(costs)), [0]
    for stop in range(1, len(costs)):
        totals = least[:stop] + costs[:stop, stop]
        least[stop] = totals.min()
        starts.append(int(totals.argmin()))
    edges = [len(items)]
    while edges[-1]:
        edges.append(starts[edges[-1]])
    return cut(ranked, items, edges[::-1])
