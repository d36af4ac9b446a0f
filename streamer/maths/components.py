"""The connected parts of a board's graphs."""

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.pairs import Ends, Pairs


@compiled
def strong_components(arcs: Floats) -> Ints:
    """A label for each item's strongly connected component, where a positive `arcs[i, j]` leads from i to j.

    No arc leads to a higher label. Where that leaves a choice, low indices get low labels. So for arcs
    from losers to winners, some median lists the components by label: it loses no pair between two of them.

    This is Tarjan's algorithm, with `path` in place of recursion. While it runs, labels and visit times count from 1,
    and 0 is none yet.
    """
    size = len(arcs)
    labels = np.zeros(size, dtype=np.int64)
    visit_times = np.zeros(size, dtype=np.int64)
    low_links = np.zeros(size, dtype=np.int64)
    next_arcs = np.zeros(size, dtype=np.int64)
    path = np.zeros(size, dtype=np.int64)
    # The items that have been visited, and have no label yet.
    stack = np.zeros(size, dtype=np.int64)
    time = last_label = stack_size = 0
    for root in range(size):
        if visit_times[root]:
            continue
        depth = 0
        path[depth] = root
        while depth >= 0:
            i = path[depth]
            if not visit_times[i]:
                time += 1
                visit_times[i] = low_links[i] = time
                stack[stack_size] = i
                stack_size += 1
            j = next_arcs[i]
            while j < size and (arcs[i, j] <= 0 or visit_times[j]):
                if arcs[i, j] > 0 and not labels[j]:
                    low_links[i] = min(low_links[i], low_links[j])
                j += 1
            # Not j + 1: when the search returns from j, the loop above must see this arc again to take j's low link.
            next_arcs[i] = j
            if j < size:
                depth += 1
                path[depth] = j
                continue
            depth -= 1
            if low_links[i] == visit_times[i]:
                last_label += 1
                while not labels[i]:
                    stack_size -= 1
                    labels[stack[stack_size]] = last_label
    return labels - 1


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
