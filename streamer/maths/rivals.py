"""Each item's head-to-head results, listed by item."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.pairs import Ends


class Rivals(NamedTuple):
    """A sparse matrix in compressed rows. The entries of item i are those from `starts[i]` up to `starts[i + 1]`."""

    starts: Ints
    items: NDArray[np.int32]
    """The rival that each entry is about."""
    net_wins: Floats
    """Wins less losses against that rival, on neutral ground."""
    variances: Floats
    """Of the net wins, if the two items were equal. It is 0 where they only tied."""
    overlap: float
    """The mean factor by which the comparisons of one event vary together: 1 for pairs, and more for rankings."""

    @staticmethod
    def of(size: int, ends: Ends, leads: Floats, variances: Floats, overlap: float) -> "Rivals":
        """From each pair's net wins for its first item, and their variance."""
        starts, entries = entries_by_item(size, ends)
        net_wins = np.column_stack([leads, -leads]).take(entries)
        return Rivals(starts, ends.take(entries ^ 1), net_wins, variances.take(entries // 2), overlap)


@compiled
def entries_by_item(size: int, ends: Ends) -> tuple[Ints, Ints]:
    """A counting sort that lists each pair under both of its items. Returns where each item starts, and the list.

    An entry e is an index into `ends.flat`. So its pair is e // 2, and the other item is at e ^ 1.
    """
    items = ends.ravel()
    starts = np.zeros(size + 1, dtype=np.int64)
    for item in items:
        starts[item + 1] += 1
    for row in range(size):
        starts[row + 1] += starts[row]
    entries, next_free = np.empty(len(items), dtype=np.int64), starts.copy()
    for entry, item in enumerate(items):
        entries[next_free[item]] = entry
        next_free[item] += 1
    return starts, entries
