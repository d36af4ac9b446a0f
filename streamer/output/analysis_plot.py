"""The dimension-distortion plot as a picture. matplotlib is optional, so it is imported only when used."""

import io
import logging
import math
import warnings
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamer.engine.update.analysis import Analysis
from streamer.errors import ConfigError, StreamerError
from streamer.maths.arrays import Floats
from streamer.maths.buckets import log10_factorials
from streamer.maths.diagnostics.shapes import segment_costs
from streamer.maths.frontier import FrontierPoint
from streamer.output.destinations import is_stream, write_whole
from streamer.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_BOARDS = 12
_FORMATS = (".png", ".svg", ".pdf")
_MOST_SIZES = 8
_POINTS_A_SIZE = 400


def _format_of(path: Path) -> str:
    if path.suffix.lower() in _FORMATS:
        return path.suffix.lower().removeprefix(".")
    # The name of a device, or of the shell's `>(command)`, is not the user's to choose.
    if not path.suffix and is_stream(path):
        return "png"
    raise ConfigError(f"cannot draw {path}: the name must end in one of {', '.join(_FORMATS)}")


def check_can_draw(path: Path) -> None:
    _format_of(path)
    logging.getLogger("matplotlib").setLevel(logging.WARNING)
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError:
        raise StreamerError("--plot needs matplotlib: pip install 'bumerank-streamer[plot]'") from None


def new_figure(titles: Sequence[str], columns: int = 3) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    columns = min(columns, len(titles))
    rows = math.ceil(len(titles) / columns)
    figure = Figure(figsize=(6.4 * columns, 4.8 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, number + 1) for number in range(len(titles))]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(printable(title)[:60], parse_math=False)
        axes.set(xlabel="distortion", ylabel="log10(dimension + 1)")
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def draw_segmentations(axes: "Axes", ranked: Floats) -> None:
    """The paper's cloud: segmentations of the median in a colour for each size, sampled where there are many."""
    size, draw = len(ranked), np.random.default_rng(0)
    costs, logs = segment_costs(ranked), log10_factorials(size)
    sizes = range(2, size) if size - 2 <= _MOST_SIZES else np.unique(np.geomspace(2, size - 1, _MOST_SIZES).round())
    for count in map(int, sizes):
        if math.comb(size - 1, count - 1) <= _POINTS_A_SIZE:
            cuts = np.array(list(combinations(range(1, size), count - 1)))
        else:
            cuts = 1 + np.sort(draw.random((_POINTS_A_SIZE, size - 1)).argsort(axis=1)[:, : count - 1])
        edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(0, size))
        distortions = costs[edges[:, :-1], edges[:, 1:]].sum(axis=1)
        axes.scatter(distortions, logs[np.diff(edges)].sum(axis=1), s=12, alpha=0.5, linewidths=0, label=f"K = {count}")


def draw_searches(axes: "Axes", best: Sequence[FrontierPoint], path: Sequence[FrontierPoint]) -> None:
    """As staircases: a straight line between two points would promise trade-offs that do not exist."""
    for points, style, colour, label in ((best, "-", "black", "frontier"), (path, ".--", "crimson", "BuMeRank's path")):
        places = [each.distortion for each in points], [each.log10_dimension for each in points]
        axes.plot(*places, style, color=colour, drawstyle="steps-pre", linewidth=1.2, markersize=5, label=label)


def save_boards(boards: Sequence[tuple[Analysis, Floats]], path: Path) -> None:
    figure, panels = new_figure([analysis.board for analysis, _ in boards])
    for axes, (analysis, ranked) in zip(panels, boards, strict=True):
        draw_segmentations(axes, ranked)
        draw_searches(axes, analysis.frontier, analysis.bumerank_path)
        for each in analysis.candidates:
            mark = {"buckets": "D", "tiers": "s"}.get(each.name)
            if mark:
                axes.plot(each.distortion, each.log10_dimension, mark, mfc="none", mec="black", ms=10, label=each.name)
        axes.legend(fontsize="small", ncols=2, frameon=False)
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # A board named in a script that the font lacks still gets its plot.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format=_format_of(path), dpi=130)
    write_whole(path, picture.getvalue())
