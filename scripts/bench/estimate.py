"""The figures of docs/estimate.md. Each is seeded.

python scripts/bench/estimate.py effects|coverage|tournaments
python scripts/bench/estimate.py held-out|steady|evalica --data FOLDER
"""

import argparse
from pathlib import Path

import numpy as np
from harness import heading, row

from streamer.maths.scores import MEAN_SCORE, POINTS_PER_LOG_ODDS
from tests.support import matches, public_data
from tests.support.matches import Matches
from tests.support.tournaments import TOURNAMENTS

SEEDS = range(20)
ESTIMATES = "`counts.min_pair_count=30`", "Bradley-Terry", "The default"


def real_logs(data):
    return {
        "Arena": Matches.of(public_data.arena(data / "arena" / "human.json.gz")),
        "LLMFAO": Matches.of(public_data.llmfao(data / "llmfao" / "crowd-comparisons.csv")),
        "Cars, second survey": Matches.of(public_data.cars(data / "cars" / "prefs2.csv")),
        "Football since 2018": Matches.of(public_data.football(data / "football" / "results.csv.gz", "2018")),
    }


def held_out(data):
    heading("Log", "Learned from", *ESTIMATES)
    for name, log in real_logs(data).items():
        for share in (0.8, 0.1):
            losses = np.mean([matches.held_out_losses(log, share, seed) for seed in SEEDS], axis=0)
            row(name, f"{share:.0%}", *(f"{each:.4f}" for each in losses))


def effects():
    heading("Votes a pair", *ESTIMATES)
    for votes in (30, 3000):
        row(
            votes, *(f"{1000 * each:.3f}" for each in np.mean([matches.excess_losses(votes, s) for s in SEEDS], axis=0))
        )


def steady(data):
    arena = real_logs(data)["Arena"]
    for flags in ((), ("counts.min_pair_count=30",)):
        print("Pairs in dispute", *flags, np.mean([matches.pairs_in_dispute(arena, seed, *flags) for seed in SEEDS]))
    print(f"Updates that move the tiers: {np.mean([matches.share_that_moves_tiers(arena, s) for s in SEEDS]):.1%}")


def coverage():
    heading("Board", "Scores covered", "Ranks covered", "Width in points", "In ranks")
    for name, run in (matches.DESIGNS | matches.LARGE_DESIGNS).items():
        draw = np.random.default_rng(0)
        scores, ranks, points, places = np.mean(
            [run(draw) for _ in range(200 if name in matches.DESIGNS else 20)], axis=0
        )
        row(name, f"{scores:.1%}", f"{ranks:.1%}", f"{points:.0f}", f"{places:.1f}")


def tournaments():
    heading("Tournament", "Highest score less that item's truth", "Scores covered")
    for name, run in TOURNAMENTS.items():
        draw = np.random.default_rng(0)
        excess, covered = np.mean([run(draw) for _ in range(20)], axis=0)
        row(name, f"{excess:+.0f}", f"{covered:.1%}")


def against_evalica(data):
    import evalica

    heading("Log", "Greatest difference in points", "With estimate.prior=0.000001")
    winners = {1.0: evalica.Winner.X, 0.5: evalica.Winner.Draw, 0.0: evalica.Winner.Y}
    for name, log in list(real_logs(data).items())[:3]:
        fitted = evalica.bradley_terry(
            log.a, log.b, [winners[each] for each in log.shares], tolerance=1e-12, limit=10**5
        )
        strengths = np.log(fitted.scores.sort_index().to_numpy())
        theirs = MEAN_SCORE + POINTS_PER_LOG_ODDS * (strengths - strengths.mean())
        updates = (matches.update_after(log, *flags) for flags in ((), ("estimate.prior=0.000001",)))
        row(name, *(f"{max(abs(each.score - theirs[int(each.item)]) for each in up.items):.3f}" for up in updates))


if __name__ == "__main__":
    simulated = {"effects": effects, "coverage": coverage, "tournaments": tournaments}
    from_files = {"held-out": held_out, "steady": steady, "evalica": against_evalica}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("figure", choices=[*simulated, *from_files])
    parser.add_argument("--data", type=Path, help="a folder with arena/, cars/, football/ and llmfao/")
    arguments = parser.parse_args()
    if arguments.figure in simulated:
        simulated[arguments.figure]()
    elif arguments.data and arguments.data.is_dir():
        from_files[arguments.figure](arguments.data)
    else:
        parser.error(f"{arguments.figure} needs --data FOLDER")
