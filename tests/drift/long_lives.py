"""Streams of pairs that are drawn as they are needed, so that one board can be followed for many millions of events.

Every pair is as likely to meet as any other, and outcomes follow the Bradley-Terry model.
"""

import copy
import math
from collections.abc import Iterator

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.drift import scan
from streamer.engine.drift.monitor import DriftMonitor
from streamer.engine.drift.reference import Reference
from streamer.engine.events import Events
from tests.support import streams

_EVENTS_AT_ONCE = 20_000


def pairs(random: np.random.Generator, strengths: np.ndarray, events: int) -> Iterator[Events]:
    items = len(strengths)
    for start in range(0, events, _EVENTS_AT_ONCE):
        count = min(_EVENTS_AT_ONCE, events - start)
        first = random.integers(items, size=count)
        second = (first + random.integers(1, items, size=count)) % items
        first_wins = random.random(count) < 1 / (1 + np.exp(strengths[second] - strengths[first]))
        winners = np.where(first_wins, first, second)
        yield streams.as_batch(np.column_stack([winners, first + second - winners])).events


def false_alerts(seed: int, items: int, spread: float, events: int, settings: Settings) -> int:
    """On one steady board, which learns afresh after each alert. `spread` is the strengths' standard deviation."""
    random = np.random.default_rng([seed, items])
    names = [streams.item_name(item) for item in range(items)]
    monitor, alerts = DriftMonitor(settings, items), 0
    for part in pairs(random, random.normal(scale=spread, size=items), events):
        rest = part
        while alarm := monitor.observe(rest, items):
            monitor.explain_and_relearn(alarm, names)
            alerts += 1
            rest = rest.between(alarm.events_taken, len(rest))
    return alerts


def false_alarms(seed: int, items: int, spread: float, events: int, threshold: float) -> list[int]:
    """What raised each alarm on one steady board. Only those bets start again, so even a low threshold lets it age."""
    random = np.random.default_rng([seed, items])
    reference, done, alarms = Reference(), 0, []
    reference.grow(items)
    for part in pairs(random, random.normal(scale=spread, size=items), events):
        rest = part
        while len(rest):
            result = reference.scan(rest, done, threshold)
            done += len(result.effective_weights)
            rest = rest.between(len(result.effective_weights), len(rest))
            if result.raised_by == scan.NO_ALARM:
                continue
            alarms.append(result.raised_by)
            bets = reference.board_bets if result.raised_by == scan.BOARD else reference.item_bets[result.raised_by]
            bets[:] = 0.0
    return alarms


class AgedBoard:
    """The detector after `age` steady events, with strengths as in `streams.draw`."""

    def __init__(self, seed: int, items: int, age: int) -> None:
        random = np.random.default_rng([seed, items])
        self.strengths, self._age = -np.sort(random.normal(scale=0.8, size=items)), age
        self._reference = Reference()
        self._reference.grow(items)
        for number, part in enumerate(pairs(random, self.strengths, age)):
            self._reference.scan(part, number * _EVENTS_AT_ONCE, math.inf)

    def delay(self, seed: int, new_strengths: np.ndarray, threshold: float, most_events: int) -> float:
        """The events from a change to the first alarm. The board itself stays as it was."""
        reference, done = copy.deepcopy(self._reference), 0
        for part in pairs(np.random.default_rng(seed), new_strengths, most_events):
            result = reference.scan(part, self._age + done, threshold)
            done += len(result.effective_weights)
            if result.raised_by != scan.NO_ALARM:
                return done
        return math.inf
