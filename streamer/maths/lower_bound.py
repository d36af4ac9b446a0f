"""A lower bound on the risk of every order, from cycles of the majority graph."""

from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.compiled import compiled

_MOST_WORK = 100_000_000


def gap_to_bound(margins: Floats, order: Ints) -> float:
    """The most by which the risk of `order` can exceed the least.

    Any order breaks an arc of every cycle. So if triangles are given amounts that together exceed no
    arc's margin, every order gives up their sum. Each triangle here uses one arc that `order` breaks,
    and the gap is what is left of those arcs: when they are all used up, `order` is proved optimal.
    """
    return _pack(reordered(margins, order), _MOST_WORK)


@compiled
def _pack(spare: Floats, work: int) -> float:
    size, gap = len(spare), 0.0
    # Short arcs have the fewest triangles to choose from, so they choose first.
    for span in range(1, size):
        for i in range(size - span):
            j = i + span
            wanted = -spare[i, j]
            if wanted <= 0:
                continue
            # The arcs from i to k and from k to j, both read along a row; the second is stored negated.
            outward, onward = spare[i, i + 1 : j], spare[j, i + 1 : j]
            available = 0.0
            if work > 0:
                work -= span
                for k in range(span - 1):
                    room = outward[k] if outward[k] < -onward[k] else -onward[k]
                    available += room if room > 0 else 0.0
            share = 1.0
            if available < wanted:
                gap += wanted - available
            else:
                share = wanted / available
            if available > 0:
                for k in range(span - 1):
                    room = outward[k] if outward[k] < -onward[k] else -onward[k]
                    taken = room * share if room > 0 else 0.0
                    outward[k] -= taken
                    onward[k] += taken
                    spare[i + 1 + k, i] += taken
                    spare[i + 1 + k, j] -= taken
    return gap
