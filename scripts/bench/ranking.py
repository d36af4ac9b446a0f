"""The figures of docs/ranking.md. Each is seeded, and times are processor times.

python scripts/bench/ranking.py tiers|coverage|speed|frontier
python scripts/bench/ranking.py medians|real|holdout --data FOLDER
"""

import argparse
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from streamer.config.settings import Settings
from streamer.engine.messages import WindowReport
from streamer.engine.update.message import publication_of, update_of
from streamer.engine.update.published import Published
from streamer.engine.update.view import BoardView
from streamer.maths.bumerank import bumerank
from streamer.maths.frontier import frontier, optimal_buckets
from streamer.maths.kemeny import kemeny_median
from streamer.maths.pairs import Pairs
from tests.support import public_data
from tests.support.matches import win_probabilities
from tests.support.simulate import (
    SHAPES,
    covers,
    holdout_accuracy,
    judge,
    real_boards,
    recovers,
    sample_pairs,
    sample_rankings,
    top_up,
)


def tiers(runs=500):
    draw = np.random.default_rng(0)
    for shape in SHAPES:
        print(shape, [np.mean([recovers(draw, shape, noise) for _ in range(runs)]).item() for noise in (0.1, 0.2, 0.3)])
    for size in (2, 5, 30, 100):
        level = np.full((size, size), 0.5)
        kinds = {
            "200 a pair": lambda level=level: judge(sample_pairs(draw, level, 200)),
            "2 a pair": lambda level=level: judge(sample_pairs(draw, level, 1 + draw.poisson(1, level.shape))),
            "rankings": lambda size=size: judge(sample_rankings(draw, np.zeros(size), 50, size), size),
        }
        for kind, run in kinds.items():
            print("uniform", size, kind, np.mean([len(run()[1].tiers.buckets) == 1 for _ in range(runs)]))


def coverage(runs=300):
    draw = np.random.default_rng(0)

    def pairs(size, mean, spread=1.0, unevenness=0.0):
        strengths, shown = spread * draw.normal(size=size), np.exp(unevenness * draw.normal(size=size))
        counts = draw.poisson(mean * np.outer(shown, shown))
        return covers(sample_pairs(draw, win_probabilities(strengths), counts), strengths)

    def rankings(size, count, length):
        strengths = draw.normal(size=size)
        return covers(sample_rankings(draw, strengths, count, length), strengths, length)

    for name, run in {
        "10 items, 200 a pair": lambda: pairs(10, 200),
        "30 items, 50 a pair": lambda: pairs(30, 50),
        "30 items, 3 a pair": lambda: pairs(30, 3),
        "100 items, 0.3 a pair": lambda: pairs(100, 0.3),
        "30 items, very uneven exposure": lambda: pairs(30, 2, unevenness=1.5),
        "30 nearly equal items, 50 a pair": lambda: pairs(30, 50, spread=0.1),
        "100 equal items, 50 a pair": lambda: pairs(100, 50, spread=0),
        "100 rankings of all 20 items": lambda: rankings(20, 100, 20),
        "300 rankings of 8 of 20 items": lambda: rankings(20, 300, 8),
    }.items():
        print("| {} | {:.1%} | {:.0%} | {:.1%} | {:.1f} |".format(name, *np.mean([run() for _ in range(runs)], axis=0)))


def timed(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def speed():
    draw = np.random.default_rng(0)
    for size, mean, runs in [(10, 2, 300), (10, 100, 300), (100, 2, 40), (100, 100, 40), (3000, 0.05, 2), (3000, 5, 2)]:
        truth = win_probabilities(draw.normal(size=size))
        wins = sample_pairs(draw, truth, draw.poisson(mean, truth.shape))
        names, cold, following = [f"{index:05}" for index in range(size)], [], []
        for _ in range(runs):
            board = BoardView("board", Settings(), 0, 0, names, Pairs.of_wins(wins), WindowReport(0, 0, 0), Published())
            (_, published), seconds = timed(publication_of, board, "count")
            cold.append(seconds)
            wins += sample_pairs(draw, truth, draw.poisson(wins.sum() / 100 / (size * (size - 1) / 2), truth.shape))
            board = replace(board, pairs=Pairs.of_wins(wins), published=published)
            following.append(timed(update_of, board, "count")[1])
        print(f"| {size} | {mean} | {1000 * np.median(cold):.2f} ms | {1000 * np.median(following):.2f} ms |")


def frontiers():
    for size in (2, 100, 200, 1000, 3000):
        truth, order = win_probabilities(-np.sort(np.random.default_rng(0).normal(size=size))), range(size)
        points, seconds = timed(frontier, truth, order)
        epsilon = 0.8 * points[0].distortion
        best, greedy = optimal_buckets(truth, order, epsilon=epsilon), bumerank(truth, order, epsilon=epsilon)
        print(
            f"| {size} | {len(points)} | {seconds:.2f} s | {best.log10_dimension:.1f} | {greedy.log10_dimension:.1f} |"
        )


def medians(data):
    matrices = {
        name: top_up(public_data.wins_of(public_data.cars(data / "cars" / name))[0], 0).matrix()
        for name in ("prefs1.csv", "prefs2.csv")
    }
    for name in ("00015-00000009.soc", "00046-00000003.soc"):
        matrices[name] = public_data.shares_of(public_data.preflib_rankings(data / "preflib" / name))
    matrices |= {path.name: public_data.lolib(path) for path in sorted((data / "lolib").iterdir())}
    matrices |= {"random": np.random.default_rng(0).random((100, 100))}
    kemeny_median(matrices["N-t59b11xx"], "exact")
    for name, matrix in matrices.items():
        (fast, quick), (exact, slow) = timed(kemeny_median, matrix), timed(kemeny_median, matrix, "exact")
        print(
            name,
            len(matrix),
            fast.risk,
            fast.lower_bound,
            f"{quick:.4f} s",
            exact.risk,
            exact.lower_bound,
            f"{slow:.2f} s",
        )


def real(data):
    for name, results in real_boards(data).items():
        wins, names = public_data.wins_of(results)
        standings, leaderboard = judge(wins)
        top = [names[index] for index in leaderboard.tiers.buckets[0]]
        print(name, len(wins), leaderboard.tiers.shape, "largest bucket", max(standings.buckets.shape), top)


def holdout(data):
    for min_pair_count in (0, 30):
        print(min_pair_count, *holdout_accuracy(data, min_pair_count))


if __name__ == "__main__":
    simulated = {"tiers": tiers, "coverage": coverage, "speed": speed, "frontier": frontiers}
    from_files = {"medians": medians, "real": real, "holdout": holdout}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("figure", choices=[*simulated, *from_files])
    parser.add_argument(
        "--data", type=Path, help="a folder with arena/, cars/, football/, llmfao/, lolib/ and preflib/"
    )
    arguments = parser.parse_args()
    if arguments.figure in simulated:
        simulated[arguments.figure]()
    elif arguments.data and arguments.data.is_dir():
        from_files[arguments.figure](arguments.data)
    else:
        parser.error(f"{arguments.figure} needs --data FOLDER")
