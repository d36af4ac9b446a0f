"""Each item's head-to-head results, listed by item."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.pairs import Ends

# `Rivals` as a plain tuple, which passes into and out of compiled code several times as fast.
RivalsFields = tuple[Ints, NDArray[np.int32], Floats, Floats, float]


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
        return Rivals(*_group_by_item(size, ends, leads, variances), overlap)


@compiled
def _row_starts(ends: Ends, size: int) -> Ints:
    starts = np.zeros(size + 1, dtype=np.int64)
    for pair in range(len(ends)):
        starts[ends[pair, 0] + 1] += 1
        starts[ends[pair, 1] + 1] += 1
    for item in range(size):
        starts[item + 1] += starts[item]
    return starts


@compiled
def _group_by_item(
    size: int, ends: Ends, leads: Floats, pair_variances: Floats
) -> tuple[Ints, NDArray[np.int32], Floats, Floats]:
    """A counting sort that lists each pair under both of its items."""
    starts = _row_starts(ends, size)
    items = np.empty(2 * len(ends), dtype=np.int32)
    net_wins = np.empty(2 * len(ends))
    variances = np.empty(2 * len(ends))
    next_entry = starts.copy()
    for pair in range(len(ends)):
        for end in range(2):
            entry = next_entry[ends[pair, end]]
            next_entry[ends[pair, end]] += 1
            items[entry] = ends[pair, 1 - end]
            net_wins[entry] = leads[pair] if end == 0 else -leads[pair]
            variances[entry] = pair_variances[pair]
    return starts, items, net_wins, variances
