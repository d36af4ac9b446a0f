"""`boards.split_by`: an event also counts on a board for each of its categories, as in `default/language=French`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.events import Batch, factorize, starts_from
from streamer.errors import BadEventError
from streamer.maths.arrays import Ints
from streamer.text import quoted


class Split(NamedTuple):
    batch: Batch
    """Each event for its main board, and then once more for each category."""
    sources: Ints
    """For each row of `batch`, the original row that it came from."""
    main_rows: Ints
    """For each original row, the row of `batch` that is for its main board."""
    boards: list[tuple[str, ...]]
    """For each original row, all of its boards."""

    def is_main(self, row: int) -> bool:
        return bool(self.main_rows[self.sources[row]] == row)


def boards_of(board: str, categories: Sequence[str]) -> tuple[str, ...]:
    return (board, *[f"{board}/{category}" for category in categories]) if categories else (board,)


def main_and_field(board: str, fields: Iterable[str]) -> tuple[str, str | None]:
    """
    >>> main_and_field("a/b/lang=c/d=e", ["d", "lang"]), main_and_field("a/b", ["lang"])
    (('a/b', 'lang'), ('a/b', None))
    """
    found = [(board.index(f"/{field}="), field) for field in fields if f"/{field}=" in board]
    if not found:
        return board, None
    place, field = min(found)
    return board[:place], field


def split_by_category(batch: Batch) -> Split:
    categories_of_rows = batch.events.column("categories").tolist()
    # Rows of one kind have the same board and categories, so their boards' names are made only once.
    kinds, distinct = factorize(list(zip(batch.boards.tolist(), categories_of_rows, strict=True)))
    of_kinds = [boards_of(batch.board_names[board], categories) for board, categories in distinct]
    numbers, names = factorize([name for boards in of_kinds for name in boards])
    counts = np.fromiter(map(len, of_kinds), np.int64, len(of_kinds))
    main_rows, sources = starts_from(counts[kinds])[:-1], np.repeat(np.arange(len(batch)), counts[kinds])
    boards = numbers[(starts_from(counts)[kinds] - main_rows)[sources] + np.arange(len(sources))]
    whole = replace(batch.take(sources), boards=boards, board_names=names)
    return Split(whole, sources, main_rows, [of_kinds[kind] for kind in kinds.tolist()])


class CategoryLimit:
    """Keeps a field with endless values from filling the stream with boards."""

    def __init__(self, settings: Settings, boards: Iterable[str]) -> None:
        self._fields, self._limits = settings.boards.split_by, settings.limits
        self._counts = Counter(main_and_field(name, self._fields) for name in boards if self._fields)

    def refusal(self, board: str) -> BadEventError | None:
        """Why there can be no such new board."""
        main, field = main_and_field(board, self._fields)
        if field is None:
            return None
        if self._counts[main, field] >= self._limits.categories:
            reason = f"has more values on board {quoted(main)} than limits.categories ({self._limits.categories:,})"
        elif len(board) > len(f"{main}/{field}=") + self._limits.name_length:
            reason = f"has a value that is longer than limits.name_length ({self._limits.name_length:,})"
        else:
            return None
        return BadEventError("limit", f"{quoted(field)} {reason}")

    def count(self, board: str, change: int) -> None:
        if self._fields:
            family = main_and_field(board, self._fields)
            self._counts[family] += change
            if not self._counts[family]:
                del self._counts[family]
