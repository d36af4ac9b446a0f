"""Simulated preference streams. A stream is an array with one row of item numbers for each event, best first.

Voters follow a Plackett-Luce model, item 0 is the strongest, and whatever changes does so at the middle event.
"""

import numpy as np

from streamer.engine.events import Batch, Events

QUIET = ("steady", "matchmaking", "newcomer")
CHANGED = ("one_item", "swap", "noise", "sharpen")
FURTHER = ("gradual", "inside_bucket", "bursts")

_ROWS_AT_ONCE = 10_000
_BURST_EVENTS, _BURST_EVERY = 50, 500


def subject(items: int) -> int:
    """The strong item that weakens in `one_item` and `gradual`, and arrives in `newcomer`."""
    return items // 10


def draw(name: str, seed: int, items: int, events: int, length: int) -> np.ndarray:
    random = np.random.default_rng([seed, items, length])
    old = -np.sort(random.normal(scale=0.8, size=items))
    if name == "inside_bucket":
        # Two levels far apart, so that the top half is one bucket whatever its inner order.
        old = old + np.where(np.arange(items) < items // 2, 4, 0)
    new = changed(name, old)
    parts = []
    for start in range(0, events, _ROWS_AT_ONCE):
        moments = np.arange(start, min(start + _ROWS_AT_ONCE, events))
        late = moments >= events // 2
        # Exponential clocks: the first to ring are a weighted sample, and their order a Plackett-Luce ranking.
        rings = random.exponential(size=(len(moments), items)) / _exposure(name, random, late, items)
        shown = np.argpartition(rings, length - 1, axis=1)[:, :length]
        progress = late * (2 * moments / events - 1) if name == "gradual" else late
        strengths = old[shown] + progress[:, None] * (new - old)[shown]
        if name == "bursts":
            # A tenth of all votes come in runs, each from one voter with firm tastes of their own.
            tastes = random.normal(scale=3, size=(_ROWS_AT_ONCE // _BURST_EVERY, items))
            own = tastes[(moments - start)[:, None] // _BURST_EVERY, shown]
            strengths = np.where((moments % _BURST_EVERY < _BURST_EVENTS)[:, None], own, strengths)
        finish = random.exponential(size=shown.shape) / np.exp(strengths)
        parts.append(np.take_along_axis(shown, finish.argsort(axis=1), axis=1))
    return np.concatenate(parts)


def voters_of(name: str, events: int) -> np.ndarray:
    """A voter for each burst, and a crowd of 5,000 for the other events."""
    moments, crowd = np.arange(events), np.random.default_rng(0).integers(5000, size=events)
    voters = np.where(
        (name == "bursts") & (moments % _BURST_EVERY < _BURST_EVENTS), 5000 + moments // _BURST_EVERY, crowd
    )
    return np.random.default_rng(1).integers(1, 2**63, size=voters.max() + 1)[voters]


def changed(name: str, old: np.ndarray) -> np.ndarray:
    items, new = len(old), old.copy()
    if name in ("one_item", "gradual"):
        new[subject(items)] -= 1
    elif name == "swap":
        leaders = np.arange(max(items // 10, 1))
        places = np.r_[leaders, leaders + 2 * items // 5]
        new[places] = old[np.roll(places, len(leaders))]
    elif name == "inside_bucket":
        new[[0, items // 2 - 1]] = old[[items // 2 - 1, 0]]
    elif name in ("noise", "sharpen"):
        new *= 0.7 if name == "noise" else 1.4
    return new


def _exposure(name: str, random: np.random.Generator, late: np.ndarray, items: int) -> np.ndarray:
    """How likely each item is to be shown in each event, up to a factor."""
    exposure = np.ones((len(late), items))
    if name == "newcomer":
        exposure[:, subject(items)] = np.where(late, 10, 1e-300)
    elif name == "matchmaking":
        distance = np.abs(random.integers(items, size=(late.sum(), 1)) - np.arange(items))
        exposure[late] = np.maximum(np.exp(-distance / 2), 1e-300)
    return exposure


def item_name(number: int) -> str:
    return f"item-{number:03}"


def as_batch(rows: np.ndarray) -> Batch:
    """One board, with ten events a second."""
    count, length = rows.shape
    levels, times = np.tile(np.arange(length), count), 1_700_000_000_000 + 100 * np.arange(count)
    events = Events(
        length * np.arange(count + 1),
        rows.ravel().astype(np.int64),
        levels,
        np.ones(count),
        times,
        np.zeros(count, dtype=np.int64),
    )
    return Batch(events, [item_name(item) for item in range(rows.max() + 1)], np.zeros(count, np.int64), ["default"])
