"""Keeping a board's events for the diagnostics that need more than pairwise counts."""

from collections.abc import Sequence

import numpy as np

from streamer.engine.events import Events
from streamer.maths.arrays import Ints

_MOST_CELLS = 2_000_000


class FullRankings:
    """Holds the events for as long as each ranks the same items with no tie, and has a whole weight."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._parts: list[Ints] | None = []
        self._rankings = 0.0
        self.events = 0

    def add(self, events: Events, item_names: Sequence[str]) -> None:
        if self._parts is None or not len(events):
            return
        self.events += len(events)
        self._rankings += float(events.weights.sum())
        distinct, items = np.unique(events.items, return_inverse=True)
        names = [item_names[number] for number in distinct.tolist()]
        self._numbers = self._numbers or {name: number for number, name in enumerate(names)}
        size = len(self._numbers)
        if (
            self._numbers.keys() == set(names)
            and self._rankings * size <= _MOST_CELLS
            and (np.diff(events.starts) == size).all()
            and (np.diff(events.levels.reshape(-1, size)) > 0).all()
            and (events.weights % 1 == 0).all()
        ):
            rows = np.array([self._numbers[name] for name in names])[items].reshape(-1, size)
            self._parts.append(rows.repeat(events.weights.astype(np.int64), axis=0))
        else:
            self._parts = None

    def sample(self) -> tuple[Ints, list[str]] | None:
        """One row for each voter, and the names that its numbers stand for."""
        return (np.concatenate(self._parts), list(self._numbers)) if self._parts else None
