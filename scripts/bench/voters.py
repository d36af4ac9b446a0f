"""What knowing the voters buys, and what it costs."""

import argparse
import tempfile
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from harness import events_of, heading, in_turns, row, timed

from streamer.engine.engine import Engine
from streamer.engine.messages import DriftAlert
from tests.support import crowds, streams
from tests.support.crowds import VOTERS
from tests.support.drift_runs import PAIRS, RANKINGS, Runs
from tests.support.helpers import settings_of
from tests.support.rig import STREAMER

DAMPINGS = 0, 0.05, 0.1, 0.2


def damping(logs):
    logs["a panel of 8, simulated"] = crowds.panel(np.random.default_rng(0), np.linspace(1.5, -1.5, 20), 20_000, 8)
    heading("Log", "Damping", "Places bought", "Held-out log loss", "Weight kept")
    for name, votes in logs.items():
        size = len({item for each in votes for item in each[:2]})
        for amount in DAMPINGS:
            flags = VOTERS, f"voters.damping={amount}"
            places = np.linspace(size / 4, size - 1, 9).astype(int).tolist()
            bought = np.mean([crowds.places_bought(votes, place, seed, *flags) for seed, place in enumerate(places)])
            loss = np.mean([crowds.held_out_loss(votes, seed, *flags) for seed in range(8)])
            kept = crowds.board_of(votes, *flags).update("end").voters.weight_kept
            row(name, amount, f"{bought:.1f}", f"{loss:.4f}", f"{kept:.0%}")


def judges(_):
    heading("Judges", "Loads", "In turn", "Sorted, busiest first", "Sorted, busiest last")
    for count, power in ((1, 0), (2, 0), (5, 0), (20, 0), (5, 2), (20, 1), (20, 2)):
        draw, loads = np.random.default_rng(0), 1 / np.arange(1.0, count + 1) ** power
        who = draw.choice(count, 10_000, p=loads / loads.sum())
        log = crowds.crowd(draw, np.linspace(1, -1, 12), len(who), 2, who.tolist())
        orders = range(len(log)), who.argsort(kind="stable"), (-who).argsort(kind="stable")
        updates = [crowds.update_after([log[at] for at in order]) for order in orders]
        row(count, f"1/rank^{power}", *(f"{each.voters.weight_kept:.0%}" for each in updates))


def coverage(logs):
    heading("Log", "Without voters", "With voters", "With voters, no damping")
    for name, runs in (("cars 1", 200), ("LLMFAO", 40)):
        variants = (), (VOTERS,), (VOTERS, "voters.damping=0")
        row(name, *(f"{crowds.coverage(logs[name], runs, *flags):.1%}" for flags in variants))


def alerts(_):
    heading("Events", "Voters", "Alerts on one voter's burst", "On a real fall", "Median delay")
    for length in (2, 6, 12):
        for flags in ((), (VOTERS,)):
            burst, fall = (
                [crowds.alert_delay(seed, length, kind, *flags) for seed in range(20)] for kind in ("burst", "fall")
            )
            delays = [each for each in fall if each is not None]
            row(
                f"{length} items",
                bool(flags),
                f"{20 - burst.count(None)} of 20",
                f"{len(delays)} of 20",
                np.median(delays),
            )


def bursts(_):
    heading("Stream", "Events", "Runs with an alert, of 20", "Median delay", "Without voters")
    for name, size in product(("bursts", "one_item", "swap"), (PAIRS, RANKINGS)):
        runs = {flags: Runs([], size.events // 2) for flags in ((VOTERS,), ())}
        for seed in range(20):
            batch = replace(
                streams.as_batch(streams.draw(name, seed, *size)), voters=streams.voters_of(name, size.events)
            )
            for flags, found in runs.items():
                messages = Engine(settings_of("recompute.every_events=1e12", *flags)).process(batch).messages
                found.alarms.append([each.events for each in messages if isinstance(each, DriftAlert)])
        known, plain = runs.values()
        row(name, size, known.with_any, f"{known.delay:,.0f}", f"{plain.with_any}, {plain.delay:,.0f}")


def speed(_):
    heading("Work", "Without voters", "With", "Ratio")
    for name, items, count, length in (("2 M pairs", 100, 2_000_000, 2), ("300,000 rankings of 20", 20, 300_000, 20)):
        with tempfile.TemporaryDirectory() as folder, (log := Path(folder) / "log.jsonl").open("wb") as file:
            voters = np.random.default_rng(0).integers(count // 10, size=count).tolist()
            events = zip(events_of(items, count, length), voters, strict=True)
            file.writelines(b'%s, "voter": "user-%d"}\n' % (event[:-1], voter) for (_, event), voter in events)
            file.flush()
            replay = partial(timed, *STREAMER, "replay", log, "--json", "--final")
            plain, known = in_turns(3, replay, partial(replay, "--set", VOTERS))
            without, with_voters = plain.processor_seconds, known.processor_seconds
            row(name, f"{without:.2f} s", f"{with_voters:.2f} s", f"{with_voters / without:.2f}×")


def main():
    parts = {each.__name__: each for each in (damping, judges, coverage, alerts, bursts, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](crowds.real_logs(arguments.data))


if __name__ == "__main__":
    main()
