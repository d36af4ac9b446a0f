"""Time the fast median with its buckets against corankco's BioConsert, on the same full rankings.

    python scripts/bench/bioconsert.py [FILE.soc ...]

Needs corankco, which is no dependency of the project: install both into a spare environment.
Each side starts from the rankings; BioConsert's data set is built outside its time. To follow, our side
is given the counts, and the median from when a random ranking held 1% of the weight.
"""

import sys
import time
from pathlib import Path

import numpy as np
from corankco import BioConsert, Dataset, ScoringScheme

from streamer import bumerank, kemeny_median
from tests.support.public_data import preflib_rankings, shares_of

# Kendall's distance, with ties in the answer priced out.
SCHEME = ScoringScheme([[0.0, 1.0, 1.0, 0.0, 1.0, 1.0], [1.0, 1.0, 0.0, 1.0, 1.0, 0.0]])


def timed(work):
    """The result, and the median of 7 processor times in milliseconds, after a run to warm up."""
    times = []
    for _ in range(8):
        start = time.process_time()
        result = work()
        times.append(1000 * (time.process_time() - start))
    return result, np.median(times[1:])


def ours(shares, previous=None):
    median = kemeny_median(shares, previous=previous)
    bumerank(shares, median.order, epsilon=0.8 * median.risk)
    return median


def compare(name, rankings):
    dataset = Dataset.from_raw_list([[{item} for item in row] for row in rankings.tolist()])
    theirs, their_time = timed(lambda: BioConsert().compute_consensus_rankings(dataset, SCHEME, True))
    cold, cold_time = timed(lambda: ours(shares_of(rankings)))
    shares, stray = shares_of(rankings), np.random.default_rng(1).permutation(rankings.shape[1])
    previous = kemeny_median(0.99 * shares + 0.01 * shares_of([stray])).order
    warm, warm_time = timed(lambda: ours(shares, previous))
    print(
        f"| {name} | {rankings.shape[1]} | {len(rankings)} | {theirs.kemeny_score / len(rankings):.2f}, "
        f"{their_time:.0f} ms | {cold.risk:.2f}, {cold_time:.1f} ms | {warm.risk:.2f}, {warm_time:.1f} ms |"
    )


if __name__ == "__main__":
    print("| Data | Items | Voters | BioConsert | Cold | Following |\n|---|---|---|---|---|---|")
    for path in map(Path, sys.argv[1:]):
        compare(path.name, preflib_rankings(path))
    for items in (100, 200):
        for voters in (20, 100):
            draw = np.random.default_rng(0)
            compare("Plackett-Luce", np.argsort(-draw.normal(size=items) - draw.gumbel(size=(voters, items))))
