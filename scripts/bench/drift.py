"""How soon drift alerts come and how often they are false, beside ADWIN on raw distortion.

scripts/venv python scripts/bench/drift.py              the standard scenarios
scripts/venv python scripts/bench/drift.py --further    harder ones
scripts/venv python scripts/bench/drift.py --calibrate  the false alert rate, against its setting
scripts/venv python scripts/bench/drift.py --long-life  the same over 40 million events of one board
scripts/venv python scripts/bench/drift.py --by-age     how soon a change is found, early and late in a board's life
scripts/venv python scripts/bench/drift.py --catch-up   how soon the published order follows a change
scripts/venv python scripts/bench/drift.py --places     how often a mover's intervals hold its true places
scripts/venv python scripts/bench/drift.py --sides      false alerts when only who is at home changes
scripts/venv python scripts/bench/drift.py --large      boards of 8,000 and 100,000 items, with ratings and without
"""

import argparse
import math
import runpy
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from statistics import median

import numpy as np

from streamer.config.load import load_settings
from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate
from tests.drift import known_places, large_boards, long_lives
from tests.drift.known_places import Board, Case, holds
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


LONG_LIFE = 40_000_000


def print_long_life(seeds: range) -> None:
    settings = load_settings(None, {}, [])
    allowed = len(seeds) * LONG_LIFE / settings.drift.events_between_false_alerts
    print(f"| Items | Spread | False alerts (allows {allowed:g}) |\n|---|---|---|")
    for items, spread in ((20, 1), (100, 0.3), (300, 2), (1000, 1), (3000, 1)):
        alerts = sum(long_lives.false_alerts(seed, items, spread, LONG_LIFE, settings) for seed in seeds)
        print(f"| {items:,} | {spread} | {alerts} |", flush=True)


def print_by_age(seeds: range) -> None:
    """One board of each size and age. The seeds draw what follows the change."""
    threshold = float(load_settings(None, {}, []).drift.events_between_false_alerts)
    print(f"| Items | Events before | For each pair | {' | '.join(f'`{name}`' for name in streams.CHANGED)} |")
    print("|---" * (3 + len(streams.CHANGED)) + "|")
    for items, millions in ((50, 10), (1000, 1), (1000, 4), (1000, 10), (1000, 40), (3000, 10)):
        age = millions * 1_000_000
        board, cells = long_lives.AgedBoard(seeds.start, items, age), []
        for name in streams.CHANGED:
            changed = streams.changed(name, board.strengths)
            cells.append(f"{median(board.delay(seed, changed, threshold, age) for seed in seeds):,.0f}")
        print(f"| {items:,} | {age:,} | {age / math.comb(items, 2):,.0f} | {' | '.join(cells)} |", flush=True)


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


def print_places(seeds: range) -> None:
    small = (Board(8, 5000, 2), Board(50, 50_000, 2), Board(100, 20_000, 2, 1.0), Board(20, 4000, 8))
    large = (Board(500, 200_000, 2), Board(500, 20_000, 8))
    by_board: dict[str, list[tuple[Case, int]]] = defaultdict(list)
    by_change: dict[str, list[tuple[Case, int]]] = defaultdict(list)
    for board in small + large:
        # Among 500 items the slighter changes are seldom found within the stream.
        for change in known_places.CHANGES if board in small else ("medium", "large", "swap"):
            found = [(case, board.items) for case in known_places.cases(change, board, seeds)]
            by_board[str(board)] += found
            by_change[f"`{change}`"] += found
    print("| | Movers | Old place held | New place held | Median width: old | New | Intervals apart |")
    print("|---" * 7 + "|")
    everything = {"All": [each for found in by_board.values() for each in found]}
    for label, found in (by_board | by_change | everything).items():
        if not found:
            continue
        old = np.array([case.mover.old_position_interval for case, _ in found])
        new = np.array([case.mover.new_position_interval for case, _ in found])
        sizes = np.array([size for _, size in found])
        shares = (
            np.mean([holds(case.mover.old_position_interval, case.old_place) for case, _ in found]),
            np.mean([holds(case.mover.new_position_interval, case.new_place) for case, _ in found]),
            *(np.median((each[:, 1] - each[:, 0]) / sizes) for each in (old, new)),
            np.mean((new[:, 1] < old[:, 0]) | (new[:, 0] > old[:, 1])),
        )
        print(f"| {label} | {len(found)} | {' | '.join(f'{share:.0%}' for share in shares)} |")


def sided_pairs(change: str, advantage: float, seed: int) -> np.ndarray:
    """Strengths never change. Sides are drawn by lot in the first half, and as `change` says in the second."""
    random = np.random.default_rng(seed)
    strengths = -np.sort(random.normal(scale=0.8, size=PAIRS.items))
    shown = random.integers(PAIRS.items, size=(PAIRS.events, 2))
    shown[:, 1] = (shown[:, 0] + random.integers(1, PAIRS.items, size=PAIRS.events)) % PAIRS.items
    late = shown[PAIRS.events // 2 :]
    if change == "one item always at home":
        away = late[:, 1] == streams.subject(PAIRS.items)
        late[away] = late[away, ::-1]
    elif change == "the stronger always at home":
        late.sort(axis=1)
    performance = strengths[shown] + [advantage, 0] + random.gumbel(size=shown.shape)
    return np.take_along_axis(shown, (-performance).argsort(axis=1), axis=1)


def print_sides(seeds: range) -> None:
    print(f"| From halfway | Advantage | Runs with an alert, of {len(seeds)} |\n|---|---|---|")
    for change in ("no change", "one item always at home", "the stronger always at home"):
        for advantage in (0.1, 0.5):
            runs = sum(bool(alerts_of(sided_pairs(change, advantage, seed))) for seed in seeds)
            print(f"| {change} | {advantage} | {runs} |", flush=True)


LARGE_EVENTS = 2_000_000


def large_shift_row(items: int, shift: large_boards.Shift, seeds: range) -> list[object]:
    settings, half = load_settings(None, {}, []), LARGE_EVENTS // 2
    delays, appearances, unrated, named = [], [], [], 0
    for seed in seeds:
        rows = large_boards.draw("steady", seed, items, LARGE_EVENTS, shift)
        appearances.append((rows[half:] == shift.item).sum())
        without = (at for at, _ in large_boards.findings(rows, settings, rated=False) if at > half)
        unrated.append(next(without, np.inf) - half)
        at, finding = next((each for each in large_boards.findings(rows, settings) if each[0] > half), (np.inf, None))
        delays.append(at - half)
        named += bool(finding and finding.movers and finding.movers[0].item == streams.item_name(shift.item))
    found = [
        cell
        for each in (unrated, delays)
        for cell in (np.isfinite(each).sum(), f"{median(each):,.0f}" if median(each) < np.inf else "")
    ]
    return [f"{items:,}", f"{median(appearances):,.0f}", -shift.log_odds, *found, named]


def print_large(seeds: range) -> None:
    print("| Items | Appearances | Fall | Without ratings: found | Delay | With: found | Delay | Named first |")
    print("|---" * 8 + "|")
    for items, item, fall in product((8000, 100_000), (0, 100, 1000), (1, 2)):
        cells = large_shift_row(items, large_boards.Shift(item, -fall), seeds)
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    print(f"\n| Alerts in {len(seeds) * LARGE_EVENTS:,} events | 8,000 items | 100,000 | 8,000, setting of 100,000 |")
    print("|---" * 4 + "|")
    usual, low = (load_settings(None, {}, flags) for flags in ([], ["drift.events_between_false_alerts=100000"]))
    for name in (*large_boards.QUIET, "matchmaking_ends"):
        counts = [
            sum(1 for seed in seeds for _ in large_boards.findings(large_boards.draw(name, seed, *size), settings))
            for *size, settings in (
                (8000, LARGE_EVENTS, usual),
                (100_000, LARGE_EVENTS, usual),
                (8000, LARGE_EVENTS, low),
            )
        ]
        print(f"| `{name}` | {' | '.join(map(str, counts))} |", flush=True)


STUDIES = {
    "calibrate": print_calibration,
    "long_life": print_long_life,
    "by_age": print_by_age,
    "catch_up": print_catch_up,
    "places": print_places,
    "sides": print_sides,
    "large": print_large,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--further", action="store_true")
    for study in STUDIES:
        parser.add_argument(f"--{study.replace('_', '-')}", action="store_true")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--streams", metavar="FILE.py", help="take the function `draw` from this file")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for study, run in STUDIES.items():
        if getattr(arguments, study):
            run(seeds)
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
