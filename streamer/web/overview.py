"""The list of boards, a page at a time."""

from collections.abc import Iterable
from itertools import islice
from operator import attrgetter
from typing import TypeVar

from msgspec.structs import asdict, replace

from streamer.engine.messages import BucketUpdate
from streamer.output.views import ALL_TIME, View, has_two_lists, shown_view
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
    leaders: list[str] | None = None
    """None for a restored board, which has no update until it changes."""
    current_leaders: list[str] | None = None
    """None unless the board has two lists."""
    leading: View = ALL_TIME


def matching_boards(summaries: Iterable[S], paging: Paging) -> list[S]:
    """Equals are in the order of their names, so that the pages of several instances can be merged."""
    name_of = attrgetter("board")
    return paging.matching(sorted(summaries, key=name_of), name_of, _SORT_KEYS)


def board_rows(store: Store, summaries: Iterable[BoardSummary]) -> list[BoardRow]:
    return [_board_row(summary, store.latest(summary.board)) for summary in summaries]


def _board_row(summary: BoardSummary, update: BucketUpdate | None) -> BoardRow:
    row = BoardRow(**asdict(summary))
    if update is None:
        return row
    row = replace(row, leaders=list(islice((each.item for each in update.items if each.placed), _LEADERS)))
    if update.current and has_two_lists(update):
        return replace(row, current_leaders=update.current.order[:_LEADERS], leading=shown_view(update, None))
    return row
