"""Counts that halve with every half-life."""

import numpy as np

from streamer.engine.counts.tally import grown, tally, without_gone
from streamer.engine.events import Events
from streamer.engine.saved import Saved, State
from streamer.maths.arrays import Floats, Ints

# A pair is forgotten below this weight: about ten half-lives after a single comparison.
_FADED = 1e-3
# Beyond this many halvings every float is zero.
_ALL_HALVINGS = 2200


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
