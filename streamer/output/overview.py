"""A line for each of the busiest boards, where there are too many for a leaderboard each."""

import heapq
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from streamer.engine.messages import BucketUpdate
from streamer.output.columns import TextColumn
from streamer.output.listing import listing_of
from streamer.output.movement import LastUpdate
from streamer.output.names import joined, listed
from streamer.text import counted

_MOST_ROWS, _LEADERS = 20, 3


class _Line(NamedTuple):
    events: int
    earliness: int
    update: BucketUpdate


class Overview:
    def __init__(self) -> None:
        self.boards = 0
        self._busiest: list[_Line] = []

    def add_all(self, boards: Iterable[LastUpdate], in_full: Container[str] | None) -> list[LastUpdate]:
        """Returns those that are `in_full`. Of the others it keeps only the busiest, as there may be very many."""
        whole = []
        for update, movement in boards:
            self.boards += 1
            push = heapq.heappush if len(self._busiest) < _MOST_ROWS else heapq.heappushpop
            push(self._busiest, _Line(update.events, -self.boards, update))
            if in_full is None or update.board in in_full:
                whole.append((update, movement))
        return whole

    @property
    def title(self) -> str:
        return f"The {_MOST_ROWS} busiest of " * (self.boards > _MOST_ROWS) + counted(self.boards, "board")

    def columns(self, alerts: Mapping[str, int]) -> list[TextColumn]:
        """`alerts` has their number for each board."""
        updates = [line.update for line in sorted(self._busiest, reverse=True)]
        listings = list(map(listing_of, updates))
        items = (each.truncated.total if each.truncated else len(each.items) for each in updates)
        tiers = (len(listing.placed_in(each.tiers.order)) for each, listing in zip(updates, listings, strict=True))
        leaders = [joined(each.placed[:_LEADERS]) or "(nothing placed yet)" for each in listings]
        return [
            TextColumn("board", [listed(each.board) for each in updates], is_name=True),
            TextColumn("events", [f"{each.events:,}" for each in updates]),
            TextColumn("items", [f"{each:,}" for each in items], expendable=2),
            TextColumn("tiers", list(map(str, tiers)), expendable=3),
            *(
                [TextColumn("alerts", [str(alerts.get(each.board, "")) for each in updates], expendable=1)]
                * bool(alerts)
            ),
            TextColumn("leaders", leaders, is_name=True),
        ]
