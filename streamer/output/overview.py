"""A line for each of the busiest boards, where there are too many for a leaderboard each."""

import heapq
from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple

from streamer.engine.messages import BucketUpdate
from streamer.output.columns import TextColumn
from streamer.output.listing import item_count, listing_of, tier_count
from streamer.output.movement import LastUpdate
from streamer.output.names import joined, listed
from streamer.output.views import ALL_TIME, CURRENT, ViewChoice, has_two_lists, shown_view
from streamer.text import counted

_MOST_ROWS, _LEADERS = 20, 3


class _Line(NamedTuple):
    events: int
    earliness: int
    update: BucketUpdate


class Overview:
    def __init__(self, choice: ViewChoice) -> None:
        self.boards = 0
        self._choice = choice
        self._busiest: list[_Line] = []

    def add_all(self, boards: Iterable[LastUpdate], in_full: Container[str] | None) -> list[LastUpdate]:
        """Returns those that are `in_full`. Of the others it keeps only the busiest, as there may be very many."""
        whole = []
        for last in boards:
            self.boards += 1
            push = heapq.heappush if len(self._busiest) < _MOST_ROWS else heapq.heappushpop
            push(self._busiest, _Line(last.update.events, -self.boards, last.update))
            if in_full is None or last.update.board in in_full:
                whole.append(last)
        return whole

    @property
    def title(self) -> str:
        boards = counted(self.boards, "board")
        return f"The {_MOST_ROWS} busiest of {boards}" if self.boards > _MOST_ROWS else boards

    @property
    def caption(self) -> str:
        """Which lists the lines are of. Empty if all the boards are steady, unless current ratings were asked for."""
        wanted, switch = self._choice
        views = {shown_view(line.update, wanted) for line in self._busiest if has_two_lists(line.update)}
        sentences = []
        if CURRENT in views:
            other = switch.format(ALL_TIME)
            sentences.append(f'A board marked "current" shows its ratings of today; {other} shows its other list.')
        if ALL_TIME in views:
            sentences.append(f'A board marked "counts" also has current ratings; {switch.format(CURRENT)} shows them.')
        if wanted == CURRENT and not views:
            sentences.append("Each of these boards has one list.")
        return " ".join(sentences)

    def columns(self, alerts: Mapping[str, int]) -> list[TextColumn]:
        """`alerts` has their number for each board."""
        updates = [line.update for line in sorted(self._busiest, reverse=True)]
        listings = [listing_of(each, self._choice.wanted) for each in updates]
        columns = [
            TextColumn("board", [listed(each.board) for each in updates], is_name=True),
            TextColumn("events", [f"{each.events:,}" for each in updates]),
            TextColumn("items", [f"{item_count(each):,}" for each in updates], expendable=2),
            TextColumn("tiers", [str(count) for count in map(tier_count, updates, listings)], expendable=3),
        ]
        if alerts:
            columns.append(TextColumn("alerts", [str(alerts.get(each.board, "")) for each in updates], expendable=1))
        if any(map(has_two_lists, updates)):
            columns.append(TextColumn("list", list(map(self._mark, updates))))
        leaders = [joined(each.placed[:_LEADERS]) or "(nothing placed yet)" for each in listings]
        return [*columns, TextColumn("leaders", leaders, is_name=True)]

    def _mark(self, update: BucketUpdate) -> str:
        if not has_two_lists(update):
            return ""
        return "current" if shown_view(update, self._choice.wanted) == CURRENT else "counts"
