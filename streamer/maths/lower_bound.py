"""A lower bound on the risk of every order, from cycles of the majority graph."""

import numpy as np

from streamer.maths.arrays import Floats, Ints, reordered

_MAX_ARCS = 4000


def cycle_bound(margins: Floats, order: Ints) -> float:
    """Margin that every order must give up, beyond the minority side of each pair.

    Any order breaks an arc of every cycle. So if triangles are given amounts that together exceed no
    arc's margin, the amounts add up to a bound. `order` only guides the packing: each triangle uses one
    arc that it breaks, and when those arcs are all used up the bound proves `order` optimal.
    """
    spare = np.maximum(reordered(margins, order), 0.0)
    late, early = np.nonzero(np.tril(spare))
    heaviest = np.argsort(-spare[late, early], kind="stable")[:_MAX_ARCS]
    # Short arcs have the fewest triangles to choose from, so they choose first.
    arcs = heaviest[np.argsort((late - early)[heaviest], kind="stable")]
    total = 0.0
    for j, i in zip(late[arcs].tolist(), early[arcs].tolist(), strict=True):
        outward, onward = spare[i, i + 1 : j], spare[i + 1 : j, j]
        room = np.minimum(outward, onward)
        available = float(room.sum())
        if available > 0:
            amount = min(available, float(spare[j, i]))
            room *= amount / available
            outward -= room
            onward -= room
            total += amount
    return total
