"""A table of text that fits a width. rich's own takes a millisecond a row, and cannot leave columns out."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product, zip_longest
from typing import NamedTuple

from rich.cells import cell_len, chop_cells, set_cell_size
from rich.text import Text

GAP = 2
# Optional columns go before names are folded to the first width. No name gets less than the second.
_ROOMY_NAME, _NARROWEST_NAME = 28, 8


class TextColumn(NamedTuple):
    heading: str
    cells: Sequence[str]
    is_name: bool = False
    """Set to the left, and folded if need be. Nothing is ever cut."""
    expendable: int = 0
    """Where room is short, columns go from the highest of these down. Then the last ones go, if they must."""

    @property
    def width(self) -> int:
        return max(map(cell_len, [self.heading, *self.cells]))


def spare_width(columns: Iterable[TextColumn], width: int) -> int:
    """What is left while every name has all that it needs."""
    return width + GAP - sum(each.width + GAP for each in columns)


def fits(columns: Iterable[TextColumn], width: int, name_width: int = _ROOMY_NAME) -> bool:
    return sum((min(each.width, name_width) if each.is_name else each.width) + GAP for each in columns) <= width + GAP


def table(columns: Sequence[TextColumn], width: int, styles: Sequence[str] = ()) -> Text:
    """`styles` are those of the rows."""
    kept = list(columns)
    while not fits(kept, width) and any(each.expendable for each in kept):
        kept.remove(max(kept, key=lambda each: each.expendable))
    while not (fits(kept, width, _NARROWEST_NAME) or kept[-1].is_name):
        kept.pop()
    widths = [each.width for each in kept]
    for least, place in product((_ROOMY_NAME, _NARROWEST_NAME), reversed(range(len(kept)))):
        if kept[place].is_name:
            excess = sum(widths) + GAP * (len(kept) - 1) - width
            widths[place] -= max(min(excess, widths[place] - least), 0)

    lines = [Text(_row([each.heading for each in kept], kept, widths), "dim")]
    for number, cells in enumerate(zip(*(each.cells for each in kept), strict=True)):
        lines.append(Text(_row(cells, kept, widths), styles[number] if styles else ""))
    return Text("\n").join(lines)


def _row(cells: Sequence[str], columns: Sequence[TextColumn], widths: Sequence[int]) -> str:
    """It has several lines where a name is folded."""
    folded = [
        list(_folded(cell, width)) if column.is_name else [cell.rjust(width)]
        for cell, column, width in zip(cells, columns, widths, strict=True)
    ]
    lines = (map(set_cell_size, parts, widths) for parts in zip_longest(*folded, fillvalue=""))
    return "\n".join((" " * GAP).join(line).rstrip() for line in lines)


def _folded(name: str, width: int) -> Iterator[str]:
    """After a space where there is one.

    >>> list(_folded("Claude Instant v1", 10)), list(_folded("abcde", 2))
    (['Claude ', 'Instant v1'], ['ab', 'cd', 'e'])
    """
    while cell_len(name) > width:
        line = chop_cells(name, width)[0]
        line = line[: line.rfind(" ") + 1] if " " in line.lstrip() else line
        name = name[len(line) :]
        yield line
    yield name


def spans(intervals: Iterable[Sequence[float]]) -> list[str]:
    """Padded, so that each end lines up in a column that is set to the right.

    >>> spans([(9, 11.6), (3, 3)])
    ['9 to 12', '3 to  3']
    """
    ends = [(round(low), str(round(high))) for low, high in intervals]
    widest = max(len(high) for _, high in ends)
    return [f"{low} to {high:>{widest}}" for low, high in ends]


def bars(intervals: Sequence[tuple[float, float, float]], width: int) -> list[str]:
    """Each low end, value and high end, drawn on one axis.

    >>> bars([(5, 7, 9), (0, 1, 2)], 10)
    ['     ──●──', '─●─       ']
    """
    least, most = min(low for low, _, _ in intervals), max(high for _, _, high in intervals)
    places = ([round((each - least) / ((most - least) or 1) * (width - 1)) for each in ends] for ends in intervals)
    return [f"{' ' * low}{'─' * (at - low)}●{'─' * (high - at)}".ljust(width) for low, at, high in places]
