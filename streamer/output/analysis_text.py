"""An analysis laid out for people."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from rich.table import Table
from rich.text import Text

from streamer.engine.update.analysis import Analysis, Candidate
from streamer.maths.frontier import FrontierPoint
from streamer.output.movement import LastUpdate
from streamer.output.terminal import HumanPrinter
from streamer.output.views import CURRENT, counted_list_name, shown_view

_ROWS, _COLUMNS = 14, 60
_LONGEST_SHAPE = 12


class AnalysisPrinter(HumanPrinter):
    def analysis(self, analysis: Analysis) -> None:
        self.leaderboards([LastUpdate(analysis.update)])
        if not analysis.update.items:
            return
        if shown_view(analysis.update, self._layout.choice.wanted) == CURRENT:
            self.note(f"What follows is about the {counted_list_name(analysis.update)}.")
        for part in (_candidates(analysis), Text("\n".join(_findings(analysis)))):
            self._console.print()
            self._console.print(part)
        if len(analysis.frontier) > 1:
            self._console.print(Text("\n" + "\n".join(_plot(analysis))), no_wrap=True)


def _candidates(analysis: Analysis) -> Table:
    table = Table("order", "log10 dimension", "distortion", "OBO cost", "Spearman", box=None, header_style="dim")
    table.add_column("shape", overflow="fold")
    for each in analysis.candidates:
        numbers = each.log10_dimension, each.distortion, each.obo_cost, each.spearman_distortion
        table.add_row(each.name, *("-" if x is None else f"{x:,.2f}" for x in numbers), _shape(each.shape))
    return table


def _shape(shape: Sequence[int]) -> str:
    """
    >>> _shape((1, 1, 1, 4, 2, 2))
    '1×3 4 2 2'
    """
    parts: list[str] = []
    for size, run in groupby(shape):
        count = len(list(run))
        parts += [f"{size}×{count}"] if count > 2 else [str(size)] * count
    if len(parts) > _LONGEST_SHAPE:
        parts[_LONGEST_SHAPE:] = ["..."]
    return " ".join(parts)


def _findings(analysis: Analysis) -> Iterator[str]:
    kinds, parts, bounds = analysis.transitivity, analysis.dispersion, analysis.bounds
    verdicts = ", ".join(f"{kind} {'yes' if kinds[kind] else 'no'}" for kind in ("weak", "strict", "strong"))
    yield f"Stochastic transitivity: {verdicts}. Margin h = {kinds['margin']:.3g}."
    terms = f"{parts['within']:,.2f} within buckets + {parts['distortion']:,.2f} distortion"
    if parts["agrees"]:
        yield f"Dispersion {parts['total']:,.2f} = {terms}."
    else:
        yield f"Dispersion {parts['total']:,.2f} is less than {terms}, since some majorities oppose the buckets."
    if bounds is None:
        yield "The paper's bounds need every pair to have been compared."
        return
    average = "" if bounds.rademacher_average is None else f" ({bounds.rademacher_average:.3g} by Monte Carlo)"
    yield (
        f"With N = {bounds.samples:,.6g}, the count of the least-seen pair, the buckets' shape has a Rademacher "
        f"average of at most {bounds.rademacher_bound:,.2f}{average}, and at 95% an excess distortion of at most "
        f"{bounds.excess_distortion:,.2f}."
    )
    if bounds.log10_fast_rate is None:
        yield "The fast rate does not apply: it needs strict and strong transitivity."
    else:
        yield f"The fast-rate bound is 10^{bounds.log10_fast_rate:.1f}."
    if analysis.selected_shape:
        yield f"Penalised selection within the buckets' dimension picks the shape {_shape(analysis.selected_shape)}."


def _plot(analysis: Analysis) -> Iterator[str]:
    named = {each.name: each for each in analysis.candidates}
    layers: dict[str, Sequence[FrontierPoint | Candidate]] = {
        "o": analysis.bumerank_path,
        "*": analysis.frontier,
        "T": [named["tiers"]],
        "B": [named["buckets"]],
    }
    right = analysis.frontier[0].distortion
    top = max(point.log10_dimension for points in layers.values() for point in points)
    cells = [[" "] * (_COLUMNS + 1) for _ in range(_ROWS + 1)]
    for mark, points in layers.items():
        for point in points:
            cells[round(point.log10_dimension / top * _ROWS)][round(point.distortion / right * _COLUMNS)] = mark
    yield "log10 dimension    * frontier   o BuMeRank's path   B buckets   T tiers"
    for row in range(_ROWS, -1, -1):
        label = f"{top * row / _ROWS:,.1f}" if row % (_ROWS // 2) == 0 else ""
        yield f"{label:>8} |{''.join(cells[row])}".rstrip()
    yield f"{'':8} +{'-' * (_COLUMNS + 1)}"
    yield f"{'':10}0{'distortion':^{_COLUMNS - 12}}{right:>12,.2f}"
