"""An update as the rows of one of its lists. All that shows a leaderboard reads these, whichever list it is."""

from collections.abc import Iterable, Mapping
from typing import Literal

from msgspec import Struct

from streamer.engine.messages import BucketUpdate, HeadToHead
from streamer.engine.update.top import entries_of
from streamer.output.listing import Listing, listing_of
from streamer.output.movement import LastUpdate, Movement
from streamer.output.views import View

Status = Literal["placed", "provisional", "not placed", "idle"]


class ItemRow(Struct, frozen=True, kw_only=True, gc=False):
    """What a list does not have is None: the current one has no buckets, and the first release had no scores."""

    item: str
    rank: int
    """For an item that is not placed, this only keeps the order."""
    tier: int | None
    score: float | None
    score_low: float | None
    score_high: float | None
    comparisons: float
    movement: int | None
    status: Status
    bucket: int | None = None
    rank_low: int | None = None
    rank_high: int | None = None
    ranked_above: HeadToHead | None = None

    @property
    def is_placed(self) -> bool:
        return self.status in ("placed", "provisional")

    @property
    def is_shaded(self) -> bool:
        """Every other tier is, to show where each ends."""
        return self.is_placed and self.tier is not None and self.tier % 2 == 0


class ShownList(Struct, frozen=True):
    update: BucketUpdate
    listing: Listing
    movement: Movement | None
    rows: dict[str, ItemRow]
    """By name, in the order of their ranks."""

    def rows_of(self, names: Iterable[str]) -> list[ItemRow]:
        return [self.rows[name] for name in names]


def shown_list(last: LastUpdate, wanted: View | None) -> ShownList:
    listing = listing_of(last.update, wanted)
    movement = last.movements.get(listing.view)
    gained = movement.gained if movement else {}
    rows_in = _current_rows if listing.is_current else _counted_rows
    return ShownList(last.update, listing, movement, rows_in(last.update, listing, gained))


def move_text(gained: int | None) -> str:
    if gained is None:
        return "new"
    return f"{gained:+}" if gained else ""


def _counted_rows(update: BucketUpdate, listing: Listing, gained: Mapping[str, int]) -> dict[str, ItemRow]:
    """Places are read from the orders, since the first release's items have none."""
    tiers, buckets = _numbers(update.tiers.order), _numbers(update.buckets.order)
    placed = set(listing.placed)
    rows = {}
    for rank, each in enumerate(update.items, 1):
        name = each.item
        score_low, score_high = each.score_interval or (None, None)
        rank_low, rank_high = each.rank_interval
        rows[name] = ItemRow(
            item=name,
            rank=rank,
            tier=tiers[name],
            score=each.score,
            score_low=score_low,
            score_high=score_high,
            comparisons=each.comparisons,
            movement=gained.get(name),
            status=_status(name in placed, each.provisional),
            bucket=buckets[name],
            rank_low=rank_low,
            rank_high=rank_high,
            ranked_above=each.ranked_above,
        )
    return rows


def _current_rows(update: BucketUpdate, listing: Listing, gained: Mapping[str, int]) -> dict[str, ItemRow]:
    entries = {each.item: each for each in entries_of(update)}
    idle = set(listing.idle)
    rows = {}
    for rank, name in enumerate(listing.order, 1):
        each = entries[name]
        rating = each.current
        assert rating
        score_low, score_high = rating.score_interval
        rows[name] = ItemRow(
            item=name,
            rank=rank,
            tier=rating.tier,
            score=rating.score,
            score_low=score_low,
            score_high=score_high,
            comparisons=each.comparisons,
            movement=gained.get(name),
            status="idle" if name in idle else _status(rank <= len(listing.placed), each.provisional),
        )
    return rows


def _status(is_placed: bool, is_provisional: bool) -> Status:
    if not is_placed:
        return "not placed"
    return "provisional" if is_provisional else "placed"


def _numbers(order: Iterable[list[str]]) -> dict[str, int]:
    return {name: number for number, members in enumerate(order, 1) for name in members}
