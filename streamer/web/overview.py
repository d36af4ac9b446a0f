"""The list of boards, a page at a time."""

from collections.abc import Iterable
from itertools import islice
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import astuple

from streamer.web.paging import Paging, SortKeys
from streamer.web.store import BoardSummary, Store

S = TypeVar("S", bound=BoardSummary)

_LEADERS = 3
_SORT_KEYS: SortKeys[BoardSummary] = {
    "board": lambda each: each.board.lower(),
    "ts": lambda each: each.ts or "",
    **{column: attrgetter(column) for column in ("events", "items", "alerts")},
}


class BoardRow(BoardSummary, frozen=True):
    leaders: list[str] | None
    """None for a restored board, which has no update until it changes."""


def matching_boards(summaries: Iterable[S], paging: Paging) -> list[S]:
    """Equals are in the order of their names, so that the pages of several instances can be merged."""
    name_of = attrgetter("board")
    return paging.matching(sorted(summaries, key=name_of), name_of, _SORT_KEYS)


def board_rows(store: Store, summaries: Iterable[BoardSummary]) -> list[BoardRow]:
    rows = []
    for summary in summaries:
        update = store.latest(summary.board)
        leaders = list(islice((each.item for each in update.items if each.placed), _LEADERS)) if update else None
        rows.append(BoardRow(*astuple(summary), leaders))  # type: ignore[call-arg]
    return rows
