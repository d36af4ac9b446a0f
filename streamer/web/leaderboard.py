"""One board at one moment, as the page lists it. This takes a pass over the items, so the loop never makes one."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from operator import attrgetter

from msgspec import Struct

from streamer.engine.messages import BucketUpdate, HeadToHead
from streamer.engine.update.estimate import Estimate, estimate_board
from streamer.engine.update.message import update_of
from streamer.output.listing import listing_of
from streamer.output.remarks import Remarks, remarks_on
from streamer.output.table import ENCODERS, ItemRow, Status, rows_by_item
from streamer.web.categories import Category, categories_of
from streamer.web.history import Alert, Frame, frame_of
from streamer.web.paging import Page, Paging, SortKeys
from streamer.web.store import StoredBoard

PLACED, WAITING = range(2)
"""The sections of the list. Each group that never met the rest is a further one."""

_MOST_TIERS_NAMED = 40
_SORT_KEYS: SortKeys[ItemRow] = {
    "item": lambda row: row.item.lower(),
    "movement": lambda row: row.movement or 0,
    **{column: attrgetter(column) for column in ("rank", "score", "comparisons")},
}


class Standing(Struct, frozen=True, omit_defaults=True, gc=False):
    """The columns of a table's `ItemRow`, and what only the page shows."""

    rank: int
    tier: int
    bucket: int
    item: str
    score: float | None
    score_low: float | None
    score_high: float | None
    comparisons: float
    rank_low: int
    rank_high: int
    movement: int | None
    status: Status
    section: int
    section_size: int
    ranked_above: HeadToHead | None = None
    tier_before: int | None = None
    """At the previous regular update, if that was another."""
    category_ranks: list[int | None] = []


class Heading(Struct, frozen=True):
    board: str
    version: int
    events: int
    ts: str | None
    comparisons: float
    items: int
    placed: int
    tier_count: int
    tiers: list[tuple[int, int]]
    """The number of each of the first tiers, and how many placed items it holds."""
    scales: list[tuple[float, float] | None]
    """The span of the intervals of the placed items, and that of the waiting ones."""
    moved_since: int | None
    remarks: Remarks
    alert_count: int
    latest_alert: Alert | None
    categories: list[Category]
    category_count: int


class Leaderboard:
    def __init__(self, stored: StoredBoard, family: Sequence[BucketUpdate] = ()) -> None:
        """`stored` has an update or a view. `family` is what `Store.family` gives for the board."""
        update, view = stored.update, stored.board
        # Counts that have moved past the last update get an update of their own, so that all panels agree.
        if view and (update is None or update.events != view.events or view.has_aged):
            update = update_of(view, "pending")
        assert update
        self.stored, self.update, self.listing = stored, update, listing_of(update)
        self._movement = stored.past_orders.movement(update)
        self._family = [update if each.board == update.board else each for each in family]
        self._categories = categories_of(self._family)
        self._sections = [self.listing.placed, self.listing.waiting, *self.listing.groups]
        self.section_of = {name: section for section, names in enumerate(self._sections) for name in names}
        self.row_of = rows_by_item(update, self._movement)
        self.rows = [self.row_of[name] for name in self.section_of]
        self._tiers_before = {move.item: move.before for move in (update.tier_changes or update.changes).items}
        self.heading = self._heading()

    def page(self, paging: Paging) -> Page[Standing]:
        """However they are sorted, items that are not placed stay apart."""
        rows = paging.matching(self.rows, attrgetter("item"), _SORT_KEYS)
        if paging.sort:
            rows.sort(key=lambda row: self.section_of[row.item])
        return Page(list(map(self.standing, paging.cut(rows))), len(rows))

    def standing(self, row: ItemRow) -> Standing:
        name, section = row.item, self.section_of[row.item]
        return Standing(
            **{column: cell for column, cell in row._asdict().items() if column != "board"},
            section=section,
            section_size=len(self._sections[section]),
            ranked_above=self.update.items[row.rank - 1].ranked_above,
            tier_before=self._tiers_before.get(name),
            category_ranks=[ranks.get(name) for _, ranks in self._categories],
        )

    def table(self, kind: str) -> bytes:
        return ENCODERS[kind](self.row_of.values())

    @cached_property
    def frames(self) -> list[Frame]:
        return [*(each for each in self.stored.frames if each.events < self.update.events), frame_of(self.update)]

    @cached_property
    def estimate(self) -> Estimate | None:
        """None if the counts were not kept, or if there is no pair to estimate."""
        if not (view := self.stored.board) or len(self.rows) < 2:
            return None
        return estimate_board(view)

    def _heading(self) -> Heading:
        update, placed, alerts = self.update, self.rows[: len(self.listing.placed)], self.stored.alerts
        tiers = list(Counter(row.tier for row in placed).items())
        return Heading(
            board=update.board,
            version=self.stored.version,
            events=update.events,
            ts=update.ts,
            comparisons=update.coverage.comparisons,
            items=len(self.rows),
            placed=len(placed),
            tier_count=len(tiers),
            tiers=tiers[:_MOST_TIERS_NAMED],
            scales=[_span(placed), _span(map(self.row_of.__getitem__, self.listing.waiting))],
            moved_since=self._movement.since_event if self._movement else None,
            remarks=remarks_on(update, self.listing),
            alert_count=self.stored.summary.alerts,
            latest_alert=alerts[-1] if alerts else None,
            categories=[category for category, _ in self._categories],
            category_count=self.stored.categories,
        )


def _span(rows: Iterable[ItemRow]) -> tuple[float, float] | None:
    ends = [end for row in rows for end in (row.score_low, row.score_high) if end is not None]
    return (min(ends), max(ends)) if ends else None
