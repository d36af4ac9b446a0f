"""Finding the header among the first rows of a sheet: below titles, over several rows, or nowhere."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamer.config.settings import Settings
from streamer.config.values import texts
from streamer.decode.column_names import ColumnNames, is_numbered
from streamer.decode.layouts import contest_fields, layout_priorities
from streamer.decode.rankings import is_no_value
from streamer.files.detect import words as known
from streamer.files.detect.sides import MARKS
from streamer.text import counted

Cells = Sequence[str]

SEARCHED_ROWS = 100

# A number, a place, a score, a date or a time of day.
_FIGURE = re.compile(
    r"[-+#=]?\.?\d[\d\s.,:/%+½–-]*(st|nd|rd|th|(t[\d:.+-]+)?z?|\s*[ap]m.*|\s*(utc|gmt).*)", re.IGNORECASE
)
_HEADER_WORDS = frozenset(
    {*known.ITEMS, "id", "date", "time", "weight", "board"}.union(
        known.SCORES, known.RANKS, known.RESULTS, known.CONTESTS
    )
    | {
        word
        for sides in MARKS.values()
        for side in sides
        for word in side
        if len(word) > 3 and word not in ("white", "black", "blue")
    }
)


class Header(NamedTuple):
    first: int
    """The index of its first row. The rows above it are titles."""
    rows: int
    columns: ColumnNames

    @property
    def end(self) -> int:
        return self.first + self.rows

    def remark(self, titles: int) -> str:
        parts = [f"{counted(titles, 'line')} above the header skipped"] if titles else []
        if self.rows != 1:
            parts.append(f"{self.rows} header rows" if self.rows else "no header")
        return f" ({', '.join(parts)})" if parts else ""


def trimmed(cells: Cells) -> list[str]:
    return list(cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)])


def fitting_row(rows: Sequence[Cells], settings: Settings) -> int | None:
    """The first that has all the named columns of a layout."""
    contest = contest_fields(settings.input.fields)
    if contest:
        needs = [contest.all_fields, (*texts(contest.keys[0]), contest.item, contest.value)]
    else:
        layouts = (layout for priority in layout_priorities(settings.input.fields) for layout in priority)
        needs = [layout.fields or layout.groups[0] for layout in layouts]
    named = [[field for field in fields if not is_numbered(field)] for fields in needs]
    for index, cells in enumerate(rows[:SEARCHED_ROWS]):
        columns = ColumnNames(cells)
        if any(all(map(columns.has, fields)) for fields in named if fields):
            return index
    return None


def find_header(rows: Sequence[Cells], settings: Settings) -> Header:
    count = settings.input.header_rows
    fitting = None if count == 0 else fitting_row(rows, settings)
    first = _first_full_row(rows) if fitting is None or (count or 1) > 1 else fitting
    table = [cells for cells in rows[first:] if any(cells)] or [[]]
    if count is None:
        count = _header_rows(table)
        if count == 1 and fitting is None and _starts_with_data(table, settings):
            count = 0
    names: list[str]
    headings = None
    if count == 0:
        names = [""] * len(table[0])
    elif count == 1 or len(table) == 1:
        names = trimmed(table[0])
        # A last column may lack a name, and yet be used.
        names += [""] * (min(_usual_width(list(map(trimmed, table[1:]))), len(table[0])) - len(names))
    else:
        names, headings = _joined_rows(table[0], table[1])
    # Blank rows within the header are part of it.
    filled = [index for index in range(first, len(rows)) if any(rows[index])][:count]
    extent = filled[-1] + 1 - first if filled else 0
    return Header(first, extent, ColumnNames(names, settings.input.ignore, headings=headings))


def _usual_width(rows: Sequence[Cells]) -> int:
    widths = Counter(len(cells) for cells in rows if any(cells))
    return max(widths, key=lambda width: (width > 1, widths[width]), default=0)


def _first_full_row(rows: Sequence[Cells]) -> int:
    """A title has few cells. So may the upper of two header rows, but the lower one then fills its gaps."""
    width = _usual_width(rows)
    used = {at for cells in rows if len(cells) == width for at, cell in enumerate(cells) if cell}
    for index, cells in enumerate(rows[:SEARCHED_ROWS]):
        own = {at for at, cell in enumerate(cells) if cell}
        below = {at for at, cell in enumerate(rows[index + 1]) if cell} if index + 1 < len(rows) else set()
        is_upper = len(own) > 1 and not own <= below and own | below >= used
        is_full = len(own) > len(used) / 2 and len(cells) >= width - 1 and len(own) >= min(2, len(used))
        if is_full or is_upper:
            return index
    return 0


def _figure_columns(rows: Sequence[Cells]) -> list[int]:
    found = []
    for column in range(max(map(len, rows), default=0)):
        cells = [cell for cells in rows[:50] for cell in cells[column : column + 1] if not is_no_value(cell)]
        if cells and sum(bool(_FIGURE.fullmatch(cell)) for cell in cells) >= 0.8 * len(cells):
            found.append(column)
    return found


def _starts_with_data(table: Sequence[Cells], settings: Settings) -> bool:
    top, *rest = table
    given = settings.input.fields.given()
    needs_headings = given.keys() & {"item_ranks", "item_points", "wins_over"} and "items" not in given
    named = [field for role, fields in given.items() for field in fields if not is_numbered(field)]
    figures = [top[column] for column in _figure_columns(rest) if column < len(top)]
    if needs_headings or named or not any(top[:1]) or any(cell and not _FIGURE.fullmatch(cell) for cell in figures):
        return False
    later = Counter(cell for cells in rest if cells != top for cell in cells)
    if any(cell and later[cell] for cell in top if not _FIGURE.fullmatch(cell)):
        return True
    if sum(known.has(cell, _HEADER_WORDS) for cell in top) >= len(top) / 2 and not figures:
        return False
    # No name of the first row comes again. If most other names do, that row is a header.
    return bool(given) and (bool(figures) or sum(count > 1 for count in later.values()) <= len(later) / 2)


def _header_rows(table: Sequence[Cells]) -> int:
    # Qualtrics ends its header with a row of ids.
    for index, cells in enumerate(table[1:4], 1):
        if cells[0].startswith('{"ImportId"'):
            return index + 1
    if len(table) < 3:
        return 1
    top, second = table[:2]
    above_figures = [second[column] for column in _figure_columns(table[2:]) if column < len(second)]
    if not above_figures or any(map(_FIGURE.fullmatch, above_figures)):
        return 1
    # Markers such as DNF are no headings.
    headings = {cell for cell in above_figures if not is_no_value(cell) and not (cell.isupper() and len(cell) < 4)}
    has_spans = any(cell and not "".join(top[column : column + 1]) for column, cell in enumerate(second) if column)
    return 2 if len(headings) > 1 or (has_spans and not all(second)) else 1


def _joined_rows(upper: Cells, lower: Cells) -> tuple[list[str], list[str]]:
    """The names, and the lower row. An upper cell stands for the empty ones after it too."""
    width = max(len(trimmed(upper)), len(trimmed(lower)))
    upper, lower = ([*cells[:width], *[""] * (width - len(cells))] for cells in (upper, lower))
    names, group = [], ""
    for column, (above, below) in enumerate(zip(upper, lower, strict=True)):
        group = above or group
        stands_alone = above and upper[column + 1 : column + 2] != [""] and upper.count(above) == 1
        names.append(above if stands_alone or not below else " - ".join(filter(None, [group, below])))
    return names, lower
