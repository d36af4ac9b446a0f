"""One board at one moment, as the page lists it. This takes a pass over the items, so the loop never makes one."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import asdict

from streamer.engine.messages import BucketUpdate
from streamer.engine.update.message import update_of
from streamer.engine.update.view import BoardView
from streamer.output.movement import LastUpdate
from streamer.output.remarks import Remarks, remarks_on
from streamer.output.rows import ItemRow, shown_list
from streamer.output.table import encoded_table
from streamer.output.views import (
    ALL_TIME,
    CURRENT,
    View,
    ViewChoice,
    counted_list_name,
    has_two_lists,
    shown_view,
    which_list,
)
from streamer.web.categories import Category, categories_of
from streamer.web.history import Alert, Frame, frame_of
from streamer.web.paging import Page, Paging, SortKeys
from streamer.web.store import StoredBoard

PLACED, WAITING, IDLE = range(3)
"""The sections of the list. Each group that never met the rest is a further one."""

_MOST_TIERS_NAMED = 40
_SORT_KEYS: SortKeys[ItemRow] = {
    "item": lambda row: row.item.lower(),
    "movement": lambda row: row.movement or 0,
    "score": lambda row: row.score or 0,
    **{column: attrgetter(column) for column in ("rank", "comparisons")},
}


class Standing(ItemRow, frozen=True, kw_only=True, omit_defaults=True):
    """With what only the page shows."""

    section: int
    section_size: int
    tier_before: int | None = None
    """At the previous regular update, if that was another."""
    category_ranks: list[int | None]


class Lists(Struct, frozen=True):
    shown: View
    counted_name: str | None
    """What the list of the counts is called. None if the board has one list."""
    captions: dict[str, str]
    """The words above the list, by the view that was asked for, or by "" if none was."""


class Heading(Struct, frozen=True):
    board: str
    version: int
    events: int
    ts: str | None
    comparisons: float
    items: int
    placed: int
    idle: int
    lists: Lists
    tier_count: int
    tiers: list[tuple[int | None, int]]
    """The number of each of the first tiers, and how many placed items it holds."""
    scales: list[tuple[float, float] | None]
    """The span of the intervals of the placed items, that of the waiting ones, and that of the idle."""
    moved_since: int | None
    moved_since_ts: str | None
    remarks: Remarks
    alert_count: int
    latest_alert: Alert | None
    categories: list[Category]
    category_count: int


class Leaderboard:
    """One of a board's lists."""

    def __init__(
        self, stored: StoredBoard, last: LastUpdate, family: Sequence[BucketUpdate], wanted: View | None
    ) -> None:
        self._shown = shown_list(last, wanted)
        update, listing = last.update, self._shown.listing
        self.listing, self.row_of = listing, self._shown.rows
        self._categories = categories_of(family, wanted)
        self._sections = [listing.placed, listing.waiting, listing.idle, *listing.groups]
        self.section_of = {name: section for section, names in enumerate(self._sections) for name in names}
        self.rows = self._shown.rows_of(self.section_of)
        tier_moves = [] if listing.is_current else (update.tier_changes or update.changes).items
        self._tiers_before = {move.item: move.before for move in tier_moves}
        self.heading = self._heading(stored)

    def page(self, paging: Paging) -> Page[Standing]:
        """However they are sorted, items that are not placed stay apart."""
        rows = paging.matching(self.rows, attrgetter("item"), _SORT_KEYS)
        if paging.sort:
            rows.sort(key=lambda row: self.section_of[row.item])
        return Page(list(map(self.standing, paging.cut(rows))), len(rows))

    def standing(self, row: ItemRow) -> Standing:
        name, section = row.item, self.section_of[row.item]
        return Standing(
            **asdict(row),
            section=section,
            section_size=len(self._sections[section]),
            tier_before=self._tiers_before.get(name),
            category_ranks=[ranks.get(name) for _, ranks in self._categories],
        )

    def _heading(self, stored: StoredBoard) -> Heading:
        shown, update, listing = self._shown, self._shown.update, self.listing
        tiers = list(Counter(row.tier for row in shown.rows_of(listing.placed)).items())
        captions: dict[str, str] = {wanted or "": which_list(update, wanted) for wanted in (None, CURRENT, ALL_TIME)}
        return Heading(
            board=update.board,
            version=stored.version,
            events=update.events,
            ts=update.ts,
            comparisons=update.coverage.comparisons,
            items=len(self.rows),
            placed=len(listing.placed),
            idle=len(listing.idle),
            lists=Lists(listing.view, counted_list_name(update) if has_two_lists(update) else None, captions),
            tier_count=len(tiers),
            tiers=tiers[:_MOST_TIERS_NAMED],
            scales=[_span(shown.rows_of(names)) for names in self._sections[: IDLE + 1]],
            moved_since=shown.movement.since_event if shown.movement else None,
            moved_since_ts=shown.movement.since_ts if shown.movement else None,
            remarks=remarks_on(shown),
            alert_count=stored.summary.alerts,
            latest_alert=stored.alerts[-1] if stored.alerts else None,
            categories=[category for category, _ in self._categories],
            category_count=stored.categories,
        )


class ShownBoard:
    """What a board's lists share. The one that leads is made at once, and another when it is first asked for."""

    def __init__(self, stored: StoredBoard, family: Sequence[BucketUpdate] = ()) -> None:
        """`stored` has an update or a view. `family` is what `Store.family` gives for the board."""
        update, view = stored.update, stored.board
        # Counts that have moved past the last update get an update of their own, so that all panels agree.
        if view and (update is None or update.events != view.events or view.has_aged):
            update = update_of(view, "pending")
        assert update
        self.stored, self.update = stored, update
        self._last = stored.past_orders.with_movement(update)
        self._family = [update if each.board == update.board else each for each in family]
        self._leaderboards: dict[tuple[View, ...], Leaderboard] = {}
        self.leaderboard(None)

    def leaderboard(self, wanted: View | None) -> Leaderboard:
        """Views that show the same lists, of the board and of its categories, share one."""
        views = tuple(shown_view(each, wanted) for each in (self.update, *self._family))
        if views not in self._leaderboards:
            self._leaderboards[views] = Leaderboard(self.stored, self._last, self._family, wanted)
        return self._leaderboards[views]

    def table(self, kind: str, wanted: View | None) -> bytes:
        return encoded_table(kind, [self._last], ViewChoice(wanted))

    @cached_property
    def frames(self) -> list[Frame]:
        return [*(each for each in self.stored.frames if each.events < self.update.events), frame_of(self.update)]

    @property
    def counts(self) -> BoardView | None:
        """None if they were not kept, or if there is no pair to estimate."""
        return self.stored.board if len(self.update.items) >= 2 else None


def _span(rows: Iterable[ItemRow]) -> tuple[float, float] | None:
    ends = [end for row in rows for end in (row.score_low, row.score_high) if end is not None]
    return (min(ends), max(ends)) if ends else None
