"""The figures of docs/ranking.md. Each is seeded, and times are processor times.

python scripts/measure_ranking.py tiers|coverage|speed|frontier
python scripts/measure_ranking.py medians|real|holdout --data FOLDER
"""

import argparse
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import public_data

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.confidence import assess
from streamer.engine.report import numbered
from streamer.engine.standings import compute_standings
from streamer.maths.bradley_terry import win_probabilities
from streamer.maths.bumerank import bumerank
from streamer.maths.costs import distortion
from streamer.maths.estimate import estimate_probabilities
from streamer.maths.frontier import frontier, optimal_buckets
from streamer.maths.kemeny import kemeny_median

SHAPES = [(6,) * 5, (10, 10), (1, 2, 27), (1, 1, 25, 2, 1), (40, 3, 1, 16), (2,) * 8]


def planted(shape, noise):
    level = np.repeat(np.arange(len(shape)), shape)
    return 0.5 + (0.5 - noise) * np.sign(level - level[:, None])


def sample_pairs(draw, truth, counts):
    counts = np.triu(np.broadcast_to(counts, truth.shape), 1)
    won = draw.binomial(counts, truth)
    return (won + (counts - won).T).astype(float)


def sample_rankings(draw, strengths, count, length):
    wins = np.zeros((len(strengths),) * 2)
    for _ in range(count):
        shown = draw.choice(len(strengths), length, replace=False)
        marks = strengths[shown] + draw.gumbel(size=length)
        wins[np.ix_(shown, shown)] += marks[:, None] > marks
    return wins


def judge(wins, events=None):
    """What an update would say, with items named by their index."""
    events = events or round(wins.sum())
    standings = compute_standings(wins, [f"{index:05}" for index in range(len(wins))], Settings())
    return standings, assess(standings, Settings(), events, events)


def recovers(draw, shape, noise):
    shuffle = draw.permutation(sum(shape))
    wins = sample_pairs(draw, planted(shape, noise), 200)[np.ix_(shuffle, shuffle)]
    found = judge(wins)[1].tiers
    level = np.repeat(np.arange(len(shape)), shape)
    return found.shape == shape and all(set(level[shuffle[list(tier)]]) == {k} for k, tier in enumerate(found.buckets))


def tiers(runs=500):
    draw = np.random.default_rng(0)
    for shape in SHAPES:
        print(shape, [np.mean([recovers(draw, shape, noise) for _ in range(runs)]).item() for noise in (0.1, 0.2, 0.3)])
    for size in (2, 5, 30, 100):
        level = np.full((size, size), 0.5)
        kinds = {
            "200 a pair": lambda level=level: judge(sample_pairs(draw, level, 200)),
            "2 a pair": lambda level=level: judge(sample_pairs(draw, level, 1 + draw.poisson(1, level.shape))),
            "rankings": lambda size=size: judge(sample_rankings(draw, np.zeros(size), 50, size), 50),
        }
        for kind, run in kinds.items():
            print("uniform", size, kind, np.mean([len(run()[1].tiers.buckets) == 1 for _ in range(runs)]))


def covers(wins, strengths, events=None):
    """Whether the distortion's interval holds the truth, the share of rank intervals that do, and their width."""
    standings, confidence = judge(wins, events)
    strengths = strengths[standings.numbers]
    low, high = confidence.distortion_interval
    truth = distortion(win_probabilities(strengths), standings.buckets.buckets)
    ranked = strengths[list(standings.median.order)]
    # Items of equal strength share a span of ranks, any of which is right.
    first, last = 1 + (ranked > ranked[:, None]).sum(axis=1), (ranked >= ranked[:, None]).sum(axis=1)
    best, worst = confidence.rank_intervals.T
    held = (best <= last) & (first <= worst)
    return low <= truth <= high, (high - low) / truth, held.mean(), (worst - best + 1).mean()


def coverage(runs=300):
    draw = np.random.default_rng(0)

    def pairs(size, mean, spread=1.0, unevenness=0.0):
        strengths, shown = spread * draw.normal(size=size), np.exp(unevenness * draw.normal(size=size))
        counts = draw.poisson(mean * np.outer(shown, shown))
        return covers(sample_pairs(draw, win_probabilities(strengths), counts), strengths)

    def rankings(size, count, length):
        strengths = draw.normal(size=size)
        return covers(sample_rankings(draw, strengths, count, length), strengths, count)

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
        board = Board("board", Settings())
        board.roster = SimpleNamespace(names=[f"{index:05}" for index in range(size)])
        board.counts.wins, board.counts.held = lambda wins=wins: wins, lambda wins=wins: round(wins.sum())
        cold, following = [], []
        for _ in range(runs):
            board.published_buckets = {}
            update, seconds = timed(board.update, "count")
            cold.append(seconds)
            board.published_buckets = numbered(update.buckets.order)
            wins += sample_pairs(draw, truth, draw.poisson(wins.sum() / 100 / (size * (size - 1) / 2), truth.shape))
            following.append(timed(board.update, "count")[1])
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
        name: estimate_probabilities(public_data.wins_of(public_data.cars(data / "cars" / name))[0], 0).probabilities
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


def real_boards(data):
    return {
        "arena": public_data.arena(data / "arena" / "human.json.gz"),
        "arena, model-labelled": public_data.arena(data / "arena" / "gpt-3.5-turbo.json.gz"),
        "LLMFAO": public_data.llmfao(data / "llmfao" / "crowd-comparisons.csv"),
        "football": public_data.football(data / "football" / "results.csv.gz"),
        "football since 2010": public_data.football(data / "football" / "results.csv.gz", "2010"),
    }


def real(data):
    for name, results in real_boards(data).items():
        wins, names = public_data.wins_of(results)
        standings, confidence = judge(wins)
        top = [names[index] for index in confidence.tiers.buckets[0]]
        print(name, len(wins), confidence.tiers.shape, "largest bucket", max(standings.buckets.shape), top)


def holdout_accuracy(data, min_pair_count):
    """The share of every fifth football match since 2010, if decisive, that the median of the others predicts."""
    results = public_data.football(data / "football" / "results.csv.gz", "2010")
    wins, names = public_data.wins_of([result for number, result in enumerate(results) if number % 5])
    order = kemeny_median(estimate_probabilities(wins, min_pair_count).probabilities).order
    place = {names[index]: position for position, index in enumerate(order)}
    tests = [(a, b, share) for a, b, share in results[::5] if share != 0.5 and a in place and b in place]
    return np.mean([(place[a] < place[b]) == share for a, b, share in tests]), list(place)[:3]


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
