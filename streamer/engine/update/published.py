"""What subscribers last saw of a board. The next update keeps to it where it can, and lists what has changed."""

from collections.abc import Sequence
from itertools import repeat

import numpy as np
from msgspec import Struct

from streamer.engine.state.saved import Saved, State
from streamer.maths.arrays import Ints

BUCKET, TIER, CURRENT_TIER = range(3)


class Published(Struct, frozen=True, gc=False):
    at: int = 0
    """The board's events at its last regular update."""
    items: Sequence[str] = ()
    """In median order."""
    numbers: Ints = np.zeros((3, 0), dtype=np.int64)
    """Rows of their buckets, tiers and current tiers, from 1. An item that had none has 0."""

    def ranks_of(self, names: Sequence[str]) -> Ints:
        """From 1, or 0 for an item that was not listed."""
        ranks = dict(zip(self.items, range(1, len(self.items) + 1), strict=True))
        return np.fromiter(map(ranks.get, names, repeat(0)), np.int64, len(names))

    def numbers_at(self, ranks: Ints) -> Ints:
        """The columns of `numbers` for these ranks, and zeros for a rank of 0."""
        padded = np.zeros((3, len(self.items) + 1), dtype=np.int64)
        padded[:, 1:] = self.numbers
        return padded.take(ranks, axis=1)

    def save(self) -> State:
        return {
            "published_at": self.at,
            "published_items": list(self.items),
            "published_buckets": self.numbers[BUCKET],
            "published_tiers": self.numbers[TIER],
            "published_current_tiers": self.numbers[CURRENT_TIER] if self.numbers[CURRENT_TIER].any() else None,
        }

    @staticmethod
    def load(saved: Saved) -> "Published":
        items = saved.texts("published_items")
        numbers = np.zeros((3, len(items)), dtype=np.int64)
        for row, key in enumerate(("published_buckets", "published_tiers", "published_current_tiers")):
            if row != CURRENT_TIER or saved.has(key):
                numbers[row] = saved.integers(key, len(items), range(len(items) + 1))
        return Published(saved.integer("published_at"), items, numbers)
