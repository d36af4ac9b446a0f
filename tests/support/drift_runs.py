"""Running the drift detector, and ADWIN beside it, on seeded streams."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np
from river.drift import ADWIN

from streamer import kemeny_median
from streamer.config.load import load_settings
from streamer.engine.engine import Engine
from streamer.engine.messages import DriftAlert
from tests.support import streams

Draw = Callable[[str, int, int, int, int], np.ndarray]


class Size(NamedTuple):
    items: int
    events: int
    length: int

    def __str__(self) -> str:
        return f"pairs of {self.items}" if self.length == 2 else f"{self.length} of {self.items}"


PAIRS, RANKINGS, SPARSE = Size(50, 200_000, 2), Size(20, 40_000, 8), Size(500, 600_000, 2)


def alerts_of(rows: np.ndarray, flags: Sequence[str] = ()) -> list[DriftAlert]:
    engine = Engine(load_settings(None, {}, [f"recompute.every_events={len(rows) + 1}", *flags]))
    return [each for each in engine.process(streams.as_batch(rows)).messages if isinstance(each, DriftAlert)]


def adwin_alarms(rows: np.ndarray, items: int) -> list[int]:
    """ADWIN on each event's Kendall distance from the median of the first tenth, scaled to the 0 to 1 it assumes."""
    tenth = len(rows) // 10
    first, second = np.triu_indices(rows.shape[1], 1)
    wins = np.zeros((items, items))
    np.add.at(wins, (rows[:tenth, first], rows[:tenth, second]), 1)
    places = np.argsort(kemeny_median((wins + 0.5) / (wins + wins.T + 1)).order)[rows[tenth:]]
    detector, alarms = ADWIN(), []
    for event, distance in enumerate((places[:, first] > places[:, second]).mean(axis=1).tolist(), tenth + 1):
        detector.update(distance)
        if detector.drift_detected:
            alarms.append(event)
    return alarms


@dataclass
class Runs:
    """For each seed, the events at which a detector fired."""

    alarms: list[list[int]]
    change: int

    @property
    def with_any(self) -> int:
        return sum(map(bool, self.alarms))

    @property
    def after_change(self) -> list[list[int]]:
        return [[event - self.change for event in run if event > self.change] for run in self.alarms]

    @property
    def missed(self) -> int:
        return sum(not run for run in self.after_change)

    @property
    def delay(self) -> float:
        """The median. A miss counts as the whole second half of the stream."""
        return median(run[0] if run else self.change for run in self.after_change)


class Result(NamedTuple):
    ours: Runs
    adwin: Runs
    named_first: int


def measure(
    name: str, size: Size, seeds: Iterable[int], flags: Sequence[str] = (), draw: Draw = streams.draw
) -> Result:
    change = size.events // 2
    ours, adwin, named_first = Runs([], change), Runs([], change), 0
    for seed in seeds:
        rows = draw(name, seed, *size)
        alerts = alerts_of(rows, flags)
        ours.alarms.append([alert.events for alert in alerts])
        adwin.alarms.append(adwin_alarms(rows, size.items))
        named = [mover.item for alert in alerts if alert.events > change for mover in alert.items[:1]]
        named_first += named[:1] == [streams.item_name(streams.subject(size.items))]
    return Result(ours, adwin, named_first)
