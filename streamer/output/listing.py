"""What people are shown of an update: which items are placed and which stand apart, in the terminal and on the page."""

from collections.abc import Collection, Iterable, Sequence

from msgspec import Struct

from streamer.engine.admission.categories import main_and_field
from streamer.engine.messages import BucketUpdate, CurrentReport, Move
from streamer.engine.update.top import entries_of
from streamer.output.views import ALL_TIME, CURRENT, View, shown_view

FEW_BOARDS = 4


class Listing(Struct, frozen=True):
    """Every item once. Each list of names has the best first."""

    view: View
    placed: list[str]
    waiting: list[str]
    """Linked to the rest, but with too few comparisons."""
    idle: list[str]
    """Linked to the rest, but left off the current list for that reason."""
    groups: list[list[str]]
    """Those that never met the placed items, or each other."""

    @property
    def is_current(self) -> bool:
        return self.view == CURRENT

    @property
    def order(self) -> list[str]:
        return [*self.placed, *self.waiting, *self.idle, *(name for group in self.groups for name in group)]

    @property
    def printed(self) -> list[str]:
        """The items that get a row where there is no search. The current list only counts those that it leaves off."""
        return self.placed if self.is_current else self.order

    def apart(self) -> dict[str, str]:
        """What to show in place of a tier, for each printed item that has none."""
        groups = {name: f"separate group {number}" for number, group in enumerate(self.groups, 1) for name in group}
        return dict.fromkeys(self.waiting, "not yet placed") | groups

    def placed_in(self, order: Iterable[list[str]]) -> list[tuple[int, list[str]]]:
        """The tiers or buckets that hold a placed item, each under the number that the message gives it."""
        placed = set(self.placed)
        kept = ([name for name in members if name in placed] for members in order)
        return [(number, members) for number, members in enumerate(kept, 1) if members]


def listing_of(update: BucketUpdate, wanted: View | None) -> Listing:
    counted = _counted_listing(update)
    if update.current and shown_view(update, wanted) == CURRENT:
        return _current_listing(update, update.current, counted)
    return counted


def _counted_listing(update: BucketUpdate) -> Listing:
    groups = update.coverage.separate_groups
    placed = {each.item for each in update.items if each.placed}
    # The first release placed every item, whatever its group. Otherwise one group holds all that are placed.
    main = next((group for group in groups if 2 * len(placed.intersection(group)) > len(placed)), None)
    # By size and name, since the message lists groups by their best item, which suggests an order.
    others = sorted((group for group in groups if group is not main), key=lambda group: (-len(group), min(group)))
    linked = (main or []) if groups else update.median.order
    waiting = [name for name in linked if name not in placed]
    return Listing(ALL_TIME, [name for name in linked if name in placed], waiting, [], others)


def _current_listing(update: BucketUpdate, current: CurrentReport, counted: Listing) -> Listing:
    ratings = {each.item: each.current for each in update.items if each.current}

    def left_off(names: list[str]) -> list[str]:
        unlisted = [name for name in names if name in ratings and ratings[name].place is None]
        return sorted(unlisted, key=lambda name: ratings[name].score, reverse=True)

    linked = left_off(counted.placed + counted.waiting)
    waiting = [name for name in linked if not ratings[name].idle]
    idle = [name for name in linked if ratings[name].idle]
    groups = list(filter(None, map(left_off, counted.groups)))
    return Listing(CURRENT, current.order, waiting, idle, groups)


def tier_count(update: BucketUpdate, listing: Listing) -> int:
    """Of the tiers that hold a placed item."""
    if not listing.is_current:
        return len(listing.placed_in(update.tiers.order))
    placed = set(listing.placed)
    return len({each.current.tier for each in entries_of(update) if each.current and each.item in placed})


def item_count(update: BucketUpdate) -> int:
    return update.truncated.total if update.truncated else len(update.items)


def shown_moves(update: BucketUpdate, listing: Listing) -> list[Move]:
    """An item that is shown with no tier cannot be seen to change it. The first release told only of buckets."""
    placed = set(listing.placed)
    moves = (update.tier_changes or update.changes).items
    return [move for move in moves if move.after is None or move.item in placed]


def shown_in_full(boards: Collection[str], split_by: Sequence[str]) -> Collection[str]:
    """All of a few boards. Of more, those that are no category, if they are few."""
    mains = [name for name in boards if main_and_field(name, split_by)[1] is None] if split_by else boards
    return next((set(names) for names in (boards, mains) if len(names) <= FEW_BOARDS), set())
