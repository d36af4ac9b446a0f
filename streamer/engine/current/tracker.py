"""A board's current ratings, from the first steady fit on."""

import math

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.current import steps
from streamer.engine.current.replayable import Replayable
from streamer.engine.current.steps import Alerted
from streamer.engine.current.stored import load_ratings, ratings_state
from streamer.engine.events import GONE, Events
from streamer.engine.state.saved import Saved, State
from streamer.maths.arrays import Floats, Ints
from streamer.maths.moving.ratings import Anchor, Ratings
from streamer.maths.pairs import Pairs

# The ratings start after about so many appearances of items, as in 32 pairs, and at least so many events.
_FIRST_APPEARANCES, _FIRST_EVENTS = 64, 4
# The steady fit is renewed when the events have grown by this factor. After an undo, the second applies.
_GROWTH, _GROWTH_AFTER_UNDO = 4, 9 / 8


class RatingTracker:
    __slots__ = ("_ratings", "_replayable", "_settings", "refit_at")

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.refit_at = 0
        """The board's events at the next steady fit, or 0 if that is not planned yet."""
        self._ratings: Ratings | None = None
        """None before the start, and from an undo until they are needed."""
        self._replayable: Replayable | None = None

    @property
    def ratings(self) -> Ratings | None:
        if self._ratings is None and self._replayable:
            self._ratings = self._replayable.replayed()
        return self._ratings

    def plan_start(self, length_of_first_event: int) -> None:
        self.refit_at = max(math.ceil(_FIRST_APPEARANCES / max(length_of_first_event, 2)), _FIRST_EVENTS)

    def add(self, events: Events, shares: Floats | None) -> None:
        if self._ratings is None and self._replayable is None:
            return
        if shares is None:
            shares = np.ones(len(events))
        if self._ratings:
            steps.learn(self._ratings, events, shares)
        if self._replayable:
            self._replayable.add(events, shares)

    def refit(self, pairs: Pairs, events: int, past: Events | None = None) -> None:
        """At the start, `past` may have the board's last events, to tell which items are idle."""
        self.refit_at = math.ceil(events * _GROWTH)
        anchor = steps.anchor_of(pairs, self._settings.estimate)
        if anchor is None:
            return
        if self._ratings is None and self._replayable is None:
            self._restart(steps.start(anchor, events, past))
        else:
            self._take(anchor)

    def alerted(self, movers: list[int], since_change: Events) -> None:
        if movers:
            self._take(Alerted(np.array(movers), since_change))

    def take_back(self, kept_age: int, events: int) -> None:
        if self._replayable:
            self.refit_at = min(self.refit_at, math.ceil((events + 1) * _GROWTH_AFTER_UNDO))
            if self._replayable.take_back(kept_age):
                self._ratings = None

    def renumber(self, numbers: Ints) -> None:
        """Of several items that get one number, the one that played last gives the rating."""
        if self.ratings is None:
            return
        old = self.ratings.of_items(np.arange(len(numbers)))
        by_last_game = old.item_pace["last_event"].argsort(kind="stable")
        sources = np.full(numbers.max(initial=GONE) + 1, GONE)
        for item in by_last_game[numbers[by_last_game] != GONE].tolist():
            sources[numbers[item]] = item
        self._restart(old.of_items(sources))

    def save(self, size: int) -> State:
        if self._replayable:
            return {"refit_at": self.refit_at, "replayable": self._replayable.save(size)}
        return {"refit_at": self.refit_at, "ratings": ratings_state(self._ratings, size) if self._ratings else None}

    def load(self, saved: Saved, size: int) -> None:
        self.refit_at = saved.integer("refit_at")
        if saved.has("ratings"):
            self._restart(load_ratings(saved.section("ratings"), size))
        elif saved.has("replayable"):
            self._replayable = Replayable.load(saved.section("replayable"), size)
            if not self._settings.input.undos_reach:
                self._restart(self._replayable.replayed())

    def _take(self, step: Anchor | Alerted) -> None:
        if self._ratings:
            steps.take(self._ratings, step)
        if self._replayable:
            self._replayable.mark(step)

    def _restart(self, ratings: Ratings) -> None:
        """No undo reaches back beyond these ratings."""
        self._ratings = ratings
        self._replayable = Replayable(ratings.copy()) if self._settings.input.undos_reach else None
