"""Streams of pairs on boards too large for `streams.draw`, and the drift monitor alone on them.

Item k has a popularity of 1 / (k + 10), and a strength that has nothing to do with it. What changes does so halfway.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.drift.alerts import Finding
from streamer.engine.drift.monitor import DriftMonitor
from streamer.engine.events import first_appearances
from tests.support import streams

QUIET = ("steady", "matchmaking", "newcomers", "wide", "pair_effects")

_EVENTS_AT_ONCE = 16_384
# Under matchmaking a rival is about this share of the board away in strength.
_REACH = 0.01


class Shift(NamedTuple):
    item: int
    log_odds: float


def strengths_of(seed: int, items: int) -> np.ndarray:
    return np.random.default_rng(seed).normal(scale=0.8, size=items)


def draw(name: str, seed: int, items: int, events: int, *shifts: Shift) -> np.ndarray:
    """A row for each event: the winner and the loser."""
    random, half = np.random.default_rng([seed, items, events]), events // 2
    strengths = strengths_of(seed, items) * (2.5 if name == "wide" else 1)
    popularity = 1 / np.arange(10, items + 10)
    shown = random.permutation(np.arange(items).repeat(random.multinomial(2 * events, popularity / popularity.sum())))
    shown = shown.reshape(events, 2)
    if name in ("matchmaking", "wide", "matchmaking_ends"):
        matched, order = shown[:half] if name == "matchmaking_ends" else shown[half:], strengths.argsort()
        places = np.abs(order.argsort()[matched[:, 0]] + random.normal(scale=_REACH * items, size=len(matched)))
        matched[:, 1] = order[np.minimum(places, 2 * (items - 1) - places).astype(int)]
    elif name == "newcomers":
        # A fifth of the items, popular ones too, are far stronger and arrive one by one in the second half.
        strengths[::5] += 2
        arrivals = np.where(np.arange(items) % 5, 0, random.integers(half, events, items))
        shown += np.arange(events)[:, None] < arrivals[shown]
    shown[:, 1] = (shown[:, 1] + (shown[:, 0] == shown[:, 1])) % items

    gaps = strengths[shown[:, 0]] - strengths[shown[:, 1]]
    if name == "pair_effects":
        effects = random.normal(size=1_000_003)
        gaps += np.sign(shown[:, 0] - shown[:, 1]) * effects[(shown.min(1) * items + shown.max(1)) % len(effects)]
    elif name == "noise":
        gaps[half:] *= 0.7
    for item, log_odds in shifts:
        gaps[half:] += log_odds * ((shown[half:, 0] == item) * 1 - (shown[half:, 1] == item))
    return np.where((gaps > random.logistic(size=events))[:, None], shown, shown[:, ::-1])


def findings(rows: np.ndarray, settings: Settings, *, rated: bool = True) -> Iterator[tuple[int, Finding]]:
    """Each with the event that raised it. Without a board around the monitor, no time goes on counts and updates."""
    places, numbers = first_appearances(rows.ravel(), rows.max() + 1)
    names = list(map(streams.item_name, rows.ravel()[places].tolist()))
    events, monitor = streams.as_batch(numbers.reshape(rows.shape)).events, DriftMonitor(settings, len(names))
    if not rated:
        monitor.reference.grow(len(names))
        monitor.reference.ratings = monitor.reference.ratings[:0]
    while monitor.events < len(events):
        part = events.between(monitor.events, min(monitor.events + _EVENTS_AT_ONCE, len(events)))
        if alarm := monitor.observe(part, len(names)):
            yield monitor.events, monitor.explain_and_relearn(alarm, names)[0]
