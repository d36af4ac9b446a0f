"""Changes whose true places are known, and how often an alert's places hold them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from streamer.config.load import load_settings
from streamer.engine.engine import Engine
from streamer.engine.messages import DriftAlert, Mover
from tests.support import streams

SHIFTS = {"small": 0.4, "medium": 1.0, "large": 3.0}
CHANGES = (*SHIFTS, "swap", "noise", "gradual")
_PARTS = 10


class Board(NamedTuple):
    items: int
    history: int
    """The events before the change. At most twice as many follow it."""
    length: int
    unevenness: float = 0.0
    """The standard deviation of the logarithm of how often an item is shown."""

    def __str__(self) -> str:
        kind = "Pairs" if self.length == 2 else f"Rankings of {self.length}"
        return f"{kind} of {self.items}{', unevenly shown' if self.unevenness else ''}"


class Case(NamedTuple):
    mover: Mover
    old_place: int
    new_place: int


def changed(change: str, old: np.ndarray, random: np.random.Generator) -> np.ndarray:
    new = old.copy()
    if change == "noise":
        new *= 0.6
    elif change == "swap":
        traders = random.permutation(len(old))[: max(len(old) // 5, 2)]
        new[traders] = old[np.roll(traders, 1)]
    else:
        item = random.integers(len(old))
        # Mostly towards the middle, where there are places to gain or lose.
        new[item] -= SHIFTS.get(change, 1.5) * np.sign(old[item] + random.normal(scale=0.5))
    return new


def rankings(strengths: np.ndarray, shares: np.ndarray, count: int, length: int, random: np.random.Generator):
    """Plackett-Luce. An item that is drawn twice for one event is drawn again, so no step visits every item."""
    shown = random.choice(len(shares), (count, length), p=shares)
    for place in range(1, length):
        while (twice := (shown[:, :place] == shown[:, place, None]).any(axis=1)).any():
            shown[twice, place] = random.choice(len(shares), twice.sum(), p=shares)
    return np.take_along_axis(shown, (-strengths[shown] - random.gumbel(size=shown.shape)).argsort(axis=1), axis=1)


def first_alert(change: str, board: Board, seed: int) -> tuple[DriftAlert | None, np.ndarray, np.ndarray]:
    """With the true strengths before the change, and at the alert."""
    random = np.random.default_rng([seed, board.items, board.length, CHANGES.index(change)])
    old, shares = random.normal(scale=0.8, size=board.items), random.lognormal(0, board.unevenness, board.items)
    new, shares = changed(change, old, random), shares / shares.sum()
    engine = Engine(load_settings(None, {}, [f"recompute.every_events={4 * board.history}"]))
    engine.process(streams.as_batch(rankings(old, shares, board.history, board.length, random)))
    for part in range(1, 2 * _PARTS + 1):
        now = old + (new - old) * (part / (2 * _PARTS) if change == "gradual" else 1)
        rows = rankings(now, shares, board.history // _PARTS, board.length, random)
        for message in engine.process(streams.as_batch(rows)).messages:
            if isinstance(message, DriftAlert):
                return message, old, now
    return None, old, new


def cases(change: str, board: Board, seeds: Iterable[int]) -> Iterator[Case]:
    for seed in seeds:
        alert, *strengths = first_alert(change, board, seed)
        for mover in alert.items if alert else ():
            item = int(mover.item.removeprefix("item-"))
            yield Case(mover, *(1 + int((each > each[item]).sum()) for each in strengths))


def holds(interval: list[int] | None, place: int) -> bool:
    return interval is not None and interval[0] <= place <= interval[1]
