"""Recognising an event that a board has already had, by its id."""

from collections import deque
from collections.abc import Iterable
from itertools import islice

import numpy as np

from streamer.engine.events import hashed
from streamer.engine.state.saved import Saved, State
from streamer.maths.arrays import Bools


class RecentIds:
    """The last `horizon` ids, as 64-bit hashes."""

    def __init__(self, horizon: int) -> None:
        self._horizon = horizon
        self._in_order: deque[int] = deque()
        self._known: set[int] = set()
        self.remembered = 0
        """How many have come in, the forgotten ones included."""

    def are_new(self, ids: Iterable[str | None]) -> Bools:
        """Remembers them too. An event without an id is always new."""
        return np.array([each is None or self._remember(hashed(each)) for each in ids], dtype=bool)

    def knows(self, event_id: str | None) -> bool:
        return event_id is not None and hashed(event_id) in self._known

    def remember(self, event_id: str | None) -> None:
        if event_id is not None:
            self._remember(hashed(event_id))

    def held(self) -> int:
        return len(self._known)

    def _remember(self, key: int) -> bool:
        if key in self._known:
            return False
        self.remembered += 1
        self._known.add(key)
        self._in_order.append(key)
        if len(self._in_order) > self._horizon:
            self._known.remove(self._in_order.popleft())
        return True

    def newest(self, count: int) -> list[int]:
        return list(islice(reversed(self._in_order), count))[::-1]

    def catch_up(self, newest: list[int]) -> None:
        """Append the ids of a stored change. None is skipped: one that is known here was forgotten and came again."""
        self._in_order = deque([*self._in_order, *newest][-self._horizon :])
        self._known = set(self._in_order)

    def save(self) -> State:
        return {"hashes": np.array(self._in_order, dtype=np.int64)}

    def load(self, saved: Saved) -> None:
        for key in saved.integers("hashes").tolist():
            self._remember(key)
