"""The connected parts of a board's graphs."""

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.pairs import Ends, Pairs


def strong_components(arcs: Floats) -> Ints:
    """A label for each item's strongly connected component, where a positive `arcs[i, j]` leads from i to j.

    No arc leads to a higher label. Where that leaves a choice, low indices get low labels. So for arcs
    from losers to winners, some median lists the components by label: it loses no pair between two of them.
    """
    work = np.zeros((6, len(arcs)), dtype=np.int64)
    _tarjan(arcs, work)
    labels: Ints = work[0] - 1
    return labels


@compiled
def _tarjan(arcs: Floats, work: Ints) -> None:
    size = len(arcs)
    # Labels and visiting times count from 1, so that 0 means none yet.
    label, visited, lowest, next_arc, path, waiting = 0, 1, 2, 3, 4, 5
    time = labels = waiters = 0
    for root in range(size):
        depth = -1 if work[visited, root] else 0
        work[path, 0] = root
        while depth >= 0:
            i = work[path, depth]
            if not work[visited, i]:
                time += 1
                work[visited, i] = work[lowest, i] = time
                work[waiting, waiters] = i
                waiters += 1
            j = work[next_arc, i]
            while j < size and (arcs[i, j] <= 0 or work[visited, j]):
                if arcs[i, j] > 0 and not work[label, j] and work[lowest, j] < work[lowest, i]:
                    work[lowest, i] = work[lowest, j]
                j += 1
            # On the way back the same arc is looked at again, and hands up what was found below it.
            work[next_arc, i] = j
            if j < size:
                depth += 1
                work[path, depth] = j
                continue
            depth -= 1
            if work[lowest, i] == work[visited, i]:
                labels += 1
                while not work[label, i]:
                    waiters -= 1
                    work[label, work[waiting, waiters]] = labels


def groups_among(groups: Ints, items: Ints) -> Ints:
    """The labels of `connected_groups` for just these items, numbered anew. Links through the others still count."""
    _, firsts, labels = np.unique(groups[items], return_index=True, return_inverse=True)
    return firsts[labels]


def connected_groups(pairs: Pairs) -> Ints:
    """For each item, the lowest item that a chain of comparisons links it to."""
    roots = np.arange(pairs.size)
    _unite(pairs.ends, roots)
    return roots


@compiled
def _unite(ends: Ends, roots: Ints) -> None:
    """Union-find with path halving. An item never points to a higher one."""
    for pair in range(len(ends)):
        i, j = roots[ends[pair, 0]], roots[ends[pair, 1]]
        while i != j and (roots[i] != i or roots[j] != j):
            roots[i], roots[j] = roots[roots[i]], roots[roots[j]]
            i, j = roots[i], roots[j]
        if i != j:
            roots[max(i, j)] = min(i, j)
    for i in range(len(roots)):
        roots[i] = roots[roots[i]]
