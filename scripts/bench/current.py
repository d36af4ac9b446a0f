"""How honest the current ratings are, how soon they follow a change, and what they cost."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from harness import heading, in_turns, row, timed
from replay import write_log

from tests.support import public_data
from tests.support.matches import Matches, name_of
from tests.support.rig import STREAMER
from tests.support.walks import coverage, fall_of_leader, update_with_detector

LOGS = {
    "arena/human.json.gz": public_data.arena,
    "llmfao/crowd-comparisons.csv": public_data.llmfao,
    "cars/prefs1.csv": public_data.cars,
    "football/results.csv.gz": public_data.football,
}


def walks(_):
    variances = 0.0003, 0.001, 0.003, 0.01, 0.03
    heading("Items", "Games of each", *map(str, variances))
    for size, games in ((20, 600), (100, 600), (20, 3000)):
        cells = []
        for variance in variances:
            results = [coverage(seed, size, size * games // 2, variance) for seed in range(1200 // size // 2)]
            held = [share for share, is_moving in results if is_moving]
            cells.append(f"{np.mean(held):.0%} ({len(held)} of {len(results)})" if held else "never moving")
        row(size, games, *cells)


def shuffles(data):
    heading("Log", "Shuffles that end with a current list", "That lead")
    for path, read in LOGS.items():
        matches = Matches.of(read(data / path))
        orders = (np.random.default_rng(seed).permutation(len(matches.a)) for seed in range(20))
        lists = [update_with_detector(matches.take(order)).current for order in orders]
        row(path, f"{sum(each is not None for each in lists)} of 20", sum(bool(each and each.leads) for each in lists))


def fall(_):
    heading("When", "Events since the fall", "Place today", "All-time place", "Leads")
    runs = [fall_of_leader(seed, 20, 100_000, 3000) for seed in range(20)]
    for when, updates in zip(("At the alert", "Later"), zip(*runs, strict=True), strict=True):
        events = [update.events - runs[0][1].events + 3000 for update in updates]
        today = [update.current.order.index(name_of(0)) + 1 for update in updates]
        all_time = [update.median.order.index(name_of(0)) + 1 for update in updates]
        spans = (f"{min(each)} to {max(each)}" for each in (events, today, all_time))
        row(when, *spans, sum(update.current.leads for update in updates))


def speed(_):
    heading("Log", "`estimate.model=steady`", "Default", "Ratio")
    for name, options in {
        "5 million pairs of 100 items": {"items": 100, "count": 5_000_000},
        "The same of 1,000 items": {"items": 1000, "count": 5_000_000},
        "The same of 100,000 items": {"items": 100_000, "count": 5_000_000, "skewed": True},
        "1 million pairs on 2,000 boards": {"items": 10, "count": 1_000_000, "boards": 2000},
    }.items():
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder) / "log.jsonl"
            write_log(log, **options)
            replay = partial(timed, *STREAMER, "replay", log, "--json", *(["--final"] if "skewed" in options else []))
            runs = in_turns(3, partial(replay, "--set", "estimate.model=steady"), replay)
            steady, default = (each.seconds for each in runs)
            row(name, f"{steady:.2f} s", f"{default:.2f} s", f"{default / steady:.2f}×")


def main():
    parts = {each.__name__: each for each in (walks, shuffles, fall, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
