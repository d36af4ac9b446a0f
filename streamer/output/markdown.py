"""Standings as Markdown. It is for people, so it has the chosen list and whole scores. A name stays text."""

import re
from collections.abc import Sequence

from streamer.output.movement import LastUpdate
from streamer.output.remarks import introduction
from streamer.output.rows import shown_list
from streamer.output.views import ViewChoice
from streamer.text import printable_name

# Emphasis, code, links, maths, emoji and the end of a cell. An underscore inside a word is none of these.
_MARKUP = re.compile(r"[\\`*\[\]|~$@:#!]|(?<![^\W_])_|_(?![^\W_])|(?<=www)\.", re.IGNORECASE)
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_TEXTS = ("board", "item", "status")
# Between the board and the status.
_COLUMNS = ("rank", "tier", "bucket", "item", "score", "score_low", "score_high", "comparisons", "movement")


class MarkdownTable:
    """Boards share a table for as long as the same words stand above it. Steady boards need none."""

    def __init__(self, choice: ViewChoice) -> None:
        self._choice = choice._replace(switch=f"`{choice.switch}`")
        self._lines: list[str] = []
        self._words: str | None = None

    def add(self, last: LastUpdate) -> None:
        shown = shown_list(last, self._choice.wanted)
        update, listing = shown.update, shown.listing
        columns, rows = list(_COLUMNS), list(shown.rows.values())
        if listing.is_current:
            columns.remove("bucket")
            rows = shown.rows_of(listing.placed)
        words = introduction(shown, self._choice)
        if words != self._words:
            self._start_table(words, columns)
        board = escaped(update.board)
        for row in rows:
            cells = [_cell(name, getattr(row, name)) for name in columns]
            self._add_line([board, *cells, row.status])

    def encoded(self) -> bytes:
        if not self._lines:
            self._start_table("", _COLUMNS)
        return "".join(f"{line}\n" for line in self._lines).encode()

    def _start_table(self, words: str, columns: Sequence[str]) -> None:
        self._words = words
        if self._lines:
            self._lines.append("")
        if words:
            self._lines += [words, ""]
        headings = ["board", *columns, "status"]
        self._add_line(headings)
        self._add_line(["---" if name in _TEXTS else "---:" for name in headings])

    def _add_line(self, cells: Sequence[str]) -> None:
        self._lines.append(f"| {' | '.join(cells)} |")


def escaped(name: str) -> str:
    text = _MARKUP.sub(r"\\\g<0>", printable_name(name)).translate(_ENTITIES)
    return re.sub(r"^\s|\s$", lambda space: f"&#{ord(space[0])};", text)


def _cell(column: str, cell: str | float | None) -> str:
    if isinstance(cell, str):
        return escaped(cell)
    if cell is None:
        return ""
    if column == "movement" and cell:
        return f"{cell:+}"
    return f"{cell:.3g}" if column == "comparisons" and cell < 100 else str(round(cell))
