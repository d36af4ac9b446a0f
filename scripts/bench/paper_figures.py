"""Redraw the paper's three figures.

    python scripts/bench/paper_figures.py FOLDER [--seed N] [--real FILE ...]

The two simulated figures need only the seed. The third is drawn from the files after --real: the sushi
survey's .order files, the car surveys' .csv files, or PrefLib's .soc files.
"""

import argparse
import sys
from itertools import product
from pathlib import Path

import numpy as np

from streamer import distortion, frontier, kemeny_median, pairwise_probabilities
from streamer.maths.arrays import reordered
from streamer.maths.buckets import log10_factorials
from streamer.maths.frontier import path_points
from streamer.output.analysis_plot import draw_searches, draw_segmentations, new_figure
from tests.support import public_data
from tests.support.simulate import bucket_sample, top_up


def contaminated(draw, sample, share):
    """With two items swapped in that share of the rankings."""
    sample = sample.copy()
    for row in sample[: round(share * len(sample))]:
        places = draw.choice(len(row), 2, replace=False)
        row[places] = row[places[::-1]]
    return sample


def contamination_figure(draw):
    sample, shares = bucket_sample(draw, (2, 3, 1), 2000), (0, 0.2, 0.5)
    figure, panels = new_figure([f"Shape (2, 3, 1), {share:.0%} contaminated" for share in shares])
    for axes, share in zip(panels, shares, strict=True):
        probabilities = pairwise_probabilities(contaminated(draw, sample, share))
        for size in (2, 3):
            labellings = [np.array(each) for each in product(range(size), repeat=6) if len(set(each)) == size]
            orders = [[np.flatnonzero(labels == k) for k in range(size)] for labels in labellings]
            dimensions = [log10_factorials(6)[np.bincount(labels)].sum() for labels in labellings]
            axes.scatter([distortion(probabilities, each) for each in orders], dimensions, s=14, label=f"K = {size}")
        planted = distortion(probabilities, [[0, 1], [2, 3, 4], [5]])
        axes.plot(planted, np.log10(12), "D", mfc="none", mec="black", ms=10, label="planted")
    return figure


def segmentation_figure(matrices, columns):
    figure, panels = new_figure(list(matrices), columns)
    for axes, probabilities in zip(panels, matrices.values(), strict=True):
        ranked = reordered(probabilities, np.array(kemeny_median(probabilities).order))
        draw_segmentations(axes, ranked)
        draw_searches(axes, frontier(ranked, range(len(ranked))), path_points(ranked))
    return figure


def sparsity_figure(draw):
    matrices = {}
    for shape in ((2, 3, 1, 4), (4, 6, 2, 5, 3)):
        matrices[f"Bucket distribution of shape {shape}"] = pairwise_probabilities(bucket_sample(draw, shape, 2000))
        matrices[f"Uniform on {sum(shape)} items"] = np.full((sum(shape),) * 2, 0.5)
    return segmentation_figure(matrices, 2)


def read_survey(path):
    try:
        if path.suffix == ".csv":
            return top_up(public_data.wins_of(public_data.cars(path))[0], 0).matrix()
        if path.suffix == ".soc":
            return pairwise_probabilities(public_data.preflib_rankings(path))
        rows = [line.split()[2:] for line in path.read_text(encoding="utf-8").splitlines()]
        return pairwise_probabilities([list(map(int, row)) for row in rows if row])
    except (OSError, ValueError, KeyError) as error:
        sys.exit(f"Cannot read {path} as a survey: {error!r}")


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--real", type=Path, nargs="+", default=[], metavar="FILE")
    arguments = parser.parse_args(argv)
    surveys = {path.name: read_survey(path) for path in arguments.real}
    draw = np.random.default_rng(arguments.seed)
    figures = {"contamination": contamination_figure(draw), "bucket_vs_uniform": sparsity_figure(draw)}
    if surveys:
        figures["real"] = segmentation_figure(surveys, 3)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        for axes in figure.axes:
            axes.legend(fontsize="small", ncols=2, frameon=False)
        figure.savefig(arguments.folder / f"{name}.png", dpi=100)
        print(arguments.folder / f"{name}.png")


if __name__ == "__main__":
    main()
