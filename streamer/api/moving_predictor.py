"""One board's chances by its current ratings, while events wait to be counted.

It takes those events through the same filters, on a copy of just the items that it meets. So it gives what the board
would, but for an alert or a new steady fit among them.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from streamer.engine.current import steps
from streamer.engine.events import GONE, Event, Events
from streamer.maths.arrays import Ints
from streamer.maths.moving.ratings import Ratings

# After so many events the board counts them, so that an alert does not wait long.
_MOST_EVENTS = 256
_FULL_SHARE = np.ones(1)


class MovingPredictor:
    """It is good only until the board counts another event."""

    def __init__(self, ratings: Ratings, numbers: Mapping[str, int]) -> None:
        self._of_board, self._numbers = ratings, numbers
        self._ratings = ratings.of_items(np.zeros(0, dtype=np.int64))
        self._rows: dict[str, int] = {}
        self._events = 0

    def chance(self, first: str, second: str, side: int, time: int) -> float:
        rows = self._rows_of([first, second])
        return self._ratings.predictions(rows[:1], rows[1:], np.array([side]), float(time)).item()

    def follows(self, event: Event) -> bool:
        """Step by `event`, unless the board must count it first. Only the board knows how far a vote is damped."""
        self._events += 1
        if event.voter or self._events > _MOST_EVENTS:
            return False
        events = Events(
            starts=np.array([0, len(event.items)]),
            items=self._rows_of(event.items),
            levels=np.array(event.levels),
            weights=np.array([event.weight], dtype=np.float64),
            times=np.array([event.time]),
            sides=np.array([event.side]),
            optional={"continues": np.array([event.continues])},
        )
        steps.learn(self._ratings, events, _FULL_SHARE)
        return True

    def _rows_of(self, names: Sequence[str]) -> Ints:
        for name in names:
            if name not in self._rows:
                row = self._rows[name] = len(self._rows)
                self._ratings.copy_item(row, self._of_board, self._numbers.get(name, GONE))
        return np.array([self._rows[name] for name in names])
