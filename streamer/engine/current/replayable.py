"""The ratings of a while ago, and all that has moved them since. Replaying that without an event undoes it exactly."""

from dataclasses import dataclass

import numpy as np

from streamer.engine.current import steps
from streamer.engine.current.steps import Alerted
from streamer.engine.current.stored import load_anchor, load_ratings, ratings_state
from streamer.engine.events import Events
from streamer.engine.events.buffers import EventBuffer, GrowingArray
from streamer.engine.state.saved import Saved, State, events_state
from streamer.maths.arrays import Floats
from streamer.maths.moving.ratings import Anchor, Ratings

# The events that are kept name at most so many items in all. Each update after an undo replays them.
KEPT_APPEARANCES = 20_000


@dataclass
class _Mark:
    after: int
    """How many of the kept events come before it."""
    step: Anchor | Alerted


class Replayable:
    def __init__(self, base: Ratings) -> None:
        self._base = base
        self._events, self._shares = EventBuffer(), GrowingArray(np.float64)
        self._marks: list[_Mark] = []

    def add(self, events: Events, shares: Floats) -> None:
        self._events.add(events)
        self._shares.extend(shares)
        surplus = self._events.appearances - KEPT_APPEARANCES
        if surplus > 0:
            # No event is shorter than one item, so the surplus lies within as many events.
            self._settle(int(self._events.values("lengths")[:surplus].cumsum().searchsorted(surplus)) + 1)

    def mark(self, step: Anchor | Alerted) -> None:
        self._marks.append(_Mark(len(self._events), step))

    def take_back(self, age: int) -> bool:
        """Forgets the event that is so far back among those that stand. False if it is out of reach."""
        row = len(self._events) - age
        for mark in self._marks:
            if mark.after > row and isinstance(mark.step, Alerted):
                mark.step = mark.step.without(age=mark.after - row)
        if row < 0:
            return any(isinstance(mark.step, Alerted) for mark in self._marks)
        self._events.delete(row, row + 1)
        self._shares.delete(row, row + 1)
        for mark in self._marks:
            if mark.after > row:
                mark.after -= 1
        return True

    def replayed(self) -> Ratings:
        ratings = self._base.copy()
        self._replay(ratings, len(self._events), self._marks)
        return ratings

    def save(self, size: int) -> State:
        return {
            "base": ratings_state(self._base, size),
            "events": events_state(self._events.last(len(self._events))),
            "shares": self._shares.values.copy(),
            "marks": [{"after": mark.after, **_step_state(mark.step)} for mark in self._marks],
        }

    @staticmethod
    def load(saved: Saved, size: int) -> "Replayable":
        replayable = Replayable(load_ratings(saved.section("base"), size))
        shares = saved.floats("shares", None)
        replayable._events.add(saved.events("events", size, len(shares)))
        replayable._shares.extend(shares)
        for mark in saved.sections("marks"):
            replayable._marks.append(_Mark(min(mark.integer("after"), len(shares)), _load_step(mark, size)))
        return replayable

    def _settle(self, count: int) -> None:
        """Moves the base past the oldest events."""
        passed = [mark for mark in self._marks if mark.after < count]
        self._replay(self._base, count, passed)
        self._events.delete(0, count)
        self._shares.delete(0, count)
        self._marks = [_Mark(mark.after - count, mark.step) for mark in self._marks[len(passed) :]]

    def _replay(self, ratings: Ratings, count: int, marks: list[_Mark]) -> None:
        events, shares = self._events.first(count), self._shares.values[:count].copy()
        done = 0
        for mark in marks:
            steps.learn(ratings, events.between(done, mark.after), shares[done : mark.after])
            steps.take(ratings, mark.step)
            done = mark.after
        steps.learn(ratings, events.between(done, count), shares[done:])


def _step_state(step: Anchor | Alerted) -> State:
    if isinstance(step, Anchor):
        return {"anchor": step._asdict()}
    return {"movers": step.movers, "count": len(step.since_change), "events": events_state(step.since_change)}


def _load_step(saved: Saved, size: int) -> Anchor | Alerted:
    if saved.has("anchor"):
        return load_anchor(saved.section("anchor"), size)
    return Alerted(saved.integers("movers", within=range(size)), saved.events("events", size, saved.integer("count")))
