"""Splitting the search for a median along the majority graph."""

import heapq

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from streamer.maths.arrays import Floats, Ints


def majority_components(margins: Floats) -> list[Ints]:
    """The strongly connected components of "i beats j", so ordered that no later one beats an earlier one.

    Some median keeps this order, because it loses no pair between two components.
    Where the graph leaves a choice, the component with the lowest index comes first.
    """
    beats = margins > 0
    count, labels = connected_components(csr_array(beats), connection="strong")
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    winners, losers = np.nonzero(beats)
    precedes = np.zeros((count, count), dtype=bool)
    precedes[labels[winners], labels[losers]] = True
    np.fill_diagonal(precedes, False)

    waiting_for = precedes.sum(axis=0)
    ready = sorted(int(members[label][0]) for label in np.flatnonzero(waiting_for == 0))
    ordered = []
    while ready:
        label = labels[heapq.heappop(ready)]
        ordered.append(members[label])
        waiting_for -= precedes[label]
        for freed in np.flatnonzero(precedes[label] & (waiting_for == 0)):
            heapq.heappush(ready, int(members[freed][0]))
    return ordered
