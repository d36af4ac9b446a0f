"""How soon drift alerts come and how often they are false, beside ADWIN on raw distortion.

scripts/venv python scripts/drift_table.py              the standard scenarios
scripts/venv python scripts/drift_table.py --further    harder ones
scripts/venv python scripts/drift_table.py --calibrate  the false alert rate, against its setting
scripts/venv python scripts/drift_table.py --catch-up   how soon the published order follows a change
"""

import argparse
import runpy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np
import streams
from river.drift import ADWIN

from streamer import kemeny_median
from streamer.config.load import load_settings
from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate, DriftAlert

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


def print_tables(cases: Sequence[tuple[str, Size]], seeds: range, flags: Sequence[str], draw: Draw) -> None:
    quiet = [case for case in cases if case[0] in (*streams.QUIET, "bursts")]
    print(f"| No change | Events | Runs with an alert, of {len(seeds)} | Alerts | ADWIN: runs |\n|---|---|---|---|---|")
    for name, size in quiet:
        ours, adwin, _ = measure(name, size, seeds, flags, draw)
        print(f"| `{name}` | {size} | {ours.with_any} | {sum(map(len, ours.alarms))} | {adwin.with_any} |", flush=True)
    print("\n| Change | Events | Median delay | ADWIN's | Ratio | Missed | ADWIN missed | Alerts | Named first |")
    print("|---" * 9 + "|")
    for name, size in (case for case in cases if case not in quiet):
        ours, adwin, named_first = measure(name, size, seeds, flags, draw)
        counts = list(map(len, ours.after_change))
        print(
            f"| `{name}` | {size} | {ours.delay:,.0f} | {adwin.delay:,.0f} | {ours.delay / adwin.delay:.3f} "
            f"| {ours.missed} | {adwin.missed} | {median(counts):g}, {max(counts)} "
            f"| {named_first if name in ('one_item', 'gradual') else ''} |",
            flush=True,
        )


def print_calibration(seeds: range) -> None:
    print("| Events | Setting | Events run | False alerts | Events for each |\n|---|---|---|---|---|")
    for items, length in ((2, 2), (5, 2), (50, 2), (500, 2), (5, 5), (20, 8)):
        size, total = Size(items, 1_000_000, length), 1_000_000 * len(seeds)
        alerts = dict.fromkeys((100_000, 10_000_000), 0)
        for seed in seeds:
            rows = streams.draw("steady", seed, *size)
            for setting in alerts:
                alerts[setting] += len(alerts_of(rows, [f"drift.events_between_false_alerts={setting}"]))
        for setting, count in alerts.items():
            print(
                f"| {size} | {setting:,} | {total:,} | {count} | {f'{total // count:,}' if count else ''} |", flush=True
            )


def catch_up(rows: np.ndarray, flag: str) -> float:
    """In `swap`: events after the change until the median has every item that rose above every item that fell."""
    change, fell = len(rows) // 2, np.arange(PAIRS.items // 10)
    engine = Engine(load_settings(None, {}, ["recompute.every_events=500", flag]))
    for update in engine.process(streams.as_batch(rows)).messages:
        if isinstance(update, BucketUpdate) and update.events > change:
            places = np.argsort(update.median.order)
            if places[fell + 2 * PAIRS.items // 5].max() < places[fell].min():
                return update.events - change
    return np.inf


def print_catch_up(seeds: range) -> None:
    print("| Setting | Median events to catch up |\n|---|---|")
    for flag in ("window=", "window.events=20000", "window.half_life=20000", "drift.restart_counts=true"):
        events = median(catch_up(streams.draw("swap", seed, *PAIRS), flag) for seed in seeds)
        print(f"| `{flag}` | {events:,.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--further", action="store_true")
    parser.add_argument("--calibrate", action="store_true")
    parser.add_argument("--catch-up", action="store_true")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--streams", metavar="FILE.py", help="take the function `draw` from this file")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    if arguments.calibrate or arguments.catch_up:
        (print_calibration if arguments.calibrate else print_catch_up)(seeds)
        return
    names = streams.FURTHER if arguments.further else streams.QUIET + streams.CHANGED
    cases = [(name, size) for size in (PAIRS, RANKINGS) for name in names]
    if arguments.further:
        cases += [(name, SPARSE) for name in ("steady", "matchmaking", "one_item", "swap", "noise")]
    print_tables(
        cases, seeds, arguments.set, runpy.run_path(arguments.streams)["draw"] if arguments.streams else streams.draw
    )


if __name__ == "__main__":
    main()
