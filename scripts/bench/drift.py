"""How soon drift alerts come and how often they are false, beside ADWIN on raw distortion.

scripts/venv python scripts/bench/drift.py              the standard scenarios
scripts/venv python scripts/bench/drift.py --further    harder ones
scripts/venv python scripts/bench/drift.py --calibrate  the false alert rate, against its setting
scripts/venv python scripts/bench/drift.py --catch-up   how soon the published order follows a change
"""

import argparse
import runpy
from collections.abc import Sequence
from statistics import median

import numpy as np

from streamer.config.load import load_settings
from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate
from tests.support import streams
from tests.support.drift_runs import PAIRS, RANKINGS, SPARSE, Draw, Size, alerts_of, measure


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
