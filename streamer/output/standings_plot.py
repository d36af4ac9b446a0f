"""A board's scores, intervals and tiers as a picture. It needs matplotlib, which is optional."""

import textwrap
from itertools import groupby

from matplotlib import pyplot
from matplotlib.axes import Axes

from streamer.output.remarks import introduction
from streamer.output.rows import ShownList
from streamer.output.views import ViewChoice
from streamer.text import counted, printable_name

_LONGEST_LABEL, _NOTE_WIDTH = 40, 80
_BLUE, _GREY = "#3b7dd8", "#8a8a8a"


def draw(shown: ShownList, choice: ViewChoice, top: int, axes: Axes | None, warning: str) -> Axes:
    names, apart = shown.listing.printed, shown.listing.apart()
    rows = shown.rows_of(names[:top])
    notes = textwrap.wrap(introduction(shown, choice), _NOTE_WIDTH, break_on_hyphens=False)
    if axes is None:
        _, axes = pyplot.subplots(figsize=(7, 1.4 + 0.27 * len(rows) + 0.15 * len(notes)), layout="constrained")
    bands = groupby(enumerate(rows), key=lambda each: apart.get(each[1].item, f"tier {each[1].tier}"))
    for number, (label, members) in enumerate(bands):
        places, own = zip(*members, strict=True)
        colour = _GREY if own[0].item in apart else _BLUE
        axes.axhspan(places[0] - 0.5, places[-1] + 0.5, color=_GREY, alpha=0.13 * (number % 2), linewidth=0)
        axes.hlines(places, [row.score_low for row in own], [row.score_high for row in own], colour, alpha=0.6)
        axes.plot([row.score for row in own], places, "o", color=colour, markersize=5)
        axes.text(1.01, places[0], label, transform=axes.get_yaxis_transform(), va="center", color=_GREY)
    axes.set_yticks(range(len(rows)), [_label(row.item) for row in rows], parse_math=False, usetex=False)
    axes.set(ylim=(max(len(rows), 1) - 0.5, -0.5), xlabel="score, with its 95% interval")
    if notes:
        axes.annotate("\n".join(notes), (0.5, -0.5), xycoords=axes.xaxis.label, ha="center", va="top", size="small")
    title = f"{_label(shown.update.board)} after {counted(shown.update.events, 'event')}"
    if shown.listing.is_current:
        title = f"Current ratings of {title}"
    if len(rows) < len(names):
        title += f", the first {len(rows)} of {len(names):,} items"
    headline = warning.partition(". ")[0]
    axes.set_title(f"{title}\n{headline}".strip(), loc="left", parse_math=False, usetex=False)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    return axes


def _label(name: str) -> str:
    shown = printable_name(name)
    return shown if len(shown) <= _LONGEST_LABEL else f"{shown[: _LONGEST_LABEL // 2]}…{shown[-_LONGEST_LABEL // 2 :]}"
