"""Matrices of wins: adding events to one, keeping one for each pane of a window, and letting one decay."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.engine.events import GONE, UNRANKED, Events
from streamer.engine.state.saved import Saved, State
from streamer.maths.arrays import Floats, Ints, reordered
from streamer.maths.compiled import compiled

# A pair is forgotten below this weight: about ten half-lives after a single comparison.
_FADED = 1e-3
# Beyond this many halvings every float is zero.
_ALL_HALVINGS = 2200


def tally(wins: Floats, events: Events, weights: Floats) -> None:
    """Add `weights[e]` to `wins[i, j]` wherever event e has i beat j. A tie adds half each way."""
    _tally(wins, events.starts, events.items, events.levels, weights)


@compiled
def _tally(wins: Floats, starts: Ints, items: Ints, levels: Ints, weights: Floats) -> None:
    for event in range(len(weights)):
        weight, stop = weights[event], starts[event + 1]
        if weight == 0:
            continue
        for first in range(starts[event], stop):
            i, level = items[first], levels[first]
            if level == UNRANKED or i == GONE:
                continue
            for second in range(first + 1, stop):
                j = items[second]
                if j == GONE:
                    continue
                if levels[second] == level:
                    wins[i, j] += weight / 2
                    wins[j, i] += weight / 2
                else:
                    wins[i, j] += weight


def grown(wins: Floats, size: int) -> Floats:
    if len(wins) == size:
        return wins
    larger = np.zeros((size, size))
    larger[: len(wins), : len(wins)] = wins
    return larger


def without_gone(wins: Floats, numbers: Ints) -> Floats:
    return reordered(wins, np.flatnonzero(numbers != GONE))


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


class Decay:
    """Stored as of the start of the current half-life.

    Moving that landmark scales by a power of two, which is exact, so it does not matter when it moves.
    """

    def __init__(self, half_life: int) -> None:
        self._half_life = half_life
        self._landmark = 0
        self._wins = np.zeros((0, 0))

    def add(self, events: Events, size: int, moments: Ints, now: int) -> None:
        self._wins = grown(self._wins, size)
        if not len(events):
            return
        landmark = now // self._half_life
        if landmark > self._landmark:
            self._wins = np.ldexp(self._wins, -min(landmark - self._landmark, _ALL_HALVINGS))
        self._landmark = landmark
        whole, part = np.divmod(moments, self._half_life)
        halvings = np.minimum(landmark - whole, _ALL_HALVINGS).astype(np.int32)
        tally(self._wins, events, np.ldexp(events.weights * np.exp2(part / self._half_life), -halvings))

    def wins(self, now: int) -> Floats:
        wins: Floats = self._wins * 2.0 ** -(now % self._half_life / self._half_life)
        counts = wins + wins.T
        wins[counts < _FADED * min(1.0, counts.max(initial=0.0))] = 0.0
        return wins

    def renumber(self, numbers: Ints) -> None:
        self._wins = without_gone(self._wins, numbers)

    def save(self) -> State:
        return {"wins": self._wins, "landmark": self._landmark}

    def load(self, saved: Saved, size: int) -> None:
        self._wins, self._landmark = saved.floats("wins", size, size), saved.integer("landmark", -(2**62))
