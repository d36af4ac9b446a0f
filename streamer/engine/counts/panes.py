"""Counts in numbered panes, of which only the newest are kept."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.engine.counts.tally import grown, tally, without_gone
from streamer.engine.events import Events
from streamer.engine.saved import Saved, State
from streamer.maths.arrays import Floats, Ints


class _Closed(NamedTuple):
    winners: NDArray[np.uint16]
    losers: NDArray[np.uint16]
    wins: Floats

    @staticmethod
    def of(winners: Ints, losers: Ints, wins: Floats) -> "_Closed":
        return _Closed(winners.astype(np.uint16), losers.astype(np.uint16), wins)


class Panes:
    """One pane is open, as a full matrix. The others keep only the pairs that they saw.

    The window is summed afresh at each read. Subtracting a pane from a running total would leave
    rounding dust, and an item with dust would never leave the board.
    """

    def __init__(self, count: int) -> None:
        self.count = count
        self._events: dict[int, int] = {}
        self._closed: dict[int, _Closed] = {}
        self._open: int | None = None
        self._open_wins = np.zeros((0, 0))

    def add(self, events: Events, size: int, panes: Ints, newest: int) -> None:
        """Count each event in its pane, and drop what is too old now that `newest` has begun."""
        self._open_wins = grown(self._open_wins, size)
        oldest = newest - self.count + 1
        for pane in [pane for pane in self._events if pane < oldest]:
            del self._events[pane]
            self._closed.pop(pane, None)
        arrivals = np.bincount(panes[panes >= oldest] - oldest)
        for offset in np.flatnonzero(arrivals).tolist():
            pane = oldest + offset
            self._switch_to(pane)
            tally(self._open_wins, events, np.where(panes == pane, events.weights, 0.0))
            self._events[pane] = self._events.get(pane, 0) + int(arrivals[offset])

    def _switch_to(self, pane: int) -> None:
        if pane == self._open:
            return
        if self._open in self._events:
            self._closed[self._open] = self._open_as_closed()
        self._open = pane
        self._open_wins[:] = 0.0
        if closed := self._closed.pop(pane, None):
            self._open_wins[closed.winners, closed.losers] = closed.wins

    def _open_as_closed(self) -> _Closed:
        winners, losers = np.nonzero(self._open_wins)
        return _Closed.of(winners, losers, self._open_wins[winners, losers])

    def wins(self) -> Floats:
        total = np.zeros_like(self._open_wins)
        for pane in sorted(self._events):
            if pane == self._open:
                total += self._open_wins
            else:
                closed = self._closed[pane]
                total[closed.winners, closed.losers] += closed.wins
        return total

    def held(self) -> int:
        return sum(self._events.values())

    def renumber(self, numbers: Ints) -> None:
        # Only items outside the window are dropped, so no closed pane names one.
        self._open_wins = without_gone(self._open_wins, numbers)
        for pane, closed in self._closed.items():
            self._closed[pane] = _Closed.of(numbers[closed.winners], numbers[closed.losers], closed.wins)

    def save(self) -> State:
        return {
            "panes": [
                {
                    "number": pane,
                    "events": events,
                    **(self._closed.get(pane) or self._open_as_closed())._asdict(),
                }
                for pane, events in sorted(self._events.items())
            ]
        }

    def load(self, saved: Saved, size: int) -> None:
        self._open_wins = np.zeros((size, size))
        for each in saved.sections("panes"):
            pane, wins = each.integer("number", -(2**62)), each.floats("wins", None)
            winners, losers = (each.integers(key, len(wins), range(size)) for key in ("winners", "losers"))
            self._events[pane], self._closed[pane] = each.integer("events"), _Closed.of(winners, losers, wins)
