"""The sentences that explain a board, for the terminal and the page alike. None holds a user's text."""

from itertools import pairwise

from msgspec import Struct

from streamer.engine.messages import BucketUpdate
from streamer.output.listing import Listing
from streamer.output.sides import fitted_advantage
from streamer.text import counted


class Remarks(Struct, frozen=True):
    """Each is empty where it does not apply."""

    order: str
    """Why a lower score can stand above a higher one."""
    notes: list[str]
    waiting: str
    groups: str


def remarks_on(update: BucketUpdate, listing: Listing) -> Remarks:
    notes = []
    if listing.placed and listing.placed != update.median.order[: len(listing.placed)]:
        notes.append("Ranks count the items that are not yet placed, so some numbers are skipped.")
    if listing.placed and update.tiers.capped:
        notes.append(
            "The number of tiers is capped, so a tier can hold items that clearly differ: go by their intervals, "
            "or ask for more tiers with tiers.count."
        )
    if update.estimate and update.estimate.side_advantage:
        notes.append(fitted_advantage(update.estimate.side_advantage))
    return Remarks(_why_this_order(update, listing), notes, _why_waiting(listing), _why_apart(listing))


def _why_this_order(update: BucketUpdate, listing: Listing) -> str:
    items = {each.item: each for each in update.items}
    names = listing.placed or listing.waiting
    scores = [score for name in names if (score := items[name].score) is not None]
    # As they are printed. The last digits of equal scores are no news.
    crossed = any(round(upper) < round(lower) and lower - upper > 1e-3 for upper, lower in pairwise(scores))
    if not (crossed or any(items[name].ranked_above for name in names)):
        return ""
    return (
        "A score sums up an item's results against all rivals. The order also heeds how each pair did head to head, "
        "so an item can stand above one with a higher score."
    )


def _why_waiting(listing: Listing) -> str:
    if not listing.waiting:
        return ""
    if listing.placed:
        return "Too few independent comparisons for a rank or a tier (tiers.min_comparisons)."
    return (
        "No item has enough independent comparisons for a rank or a tier (tiers.min_comparisons). "
        "This is only the order so far."
    )


def _why_apart(listing: Listing) -> str:
    if not listing.groups:
        return ""
    groups = counted(len(listing.groups), "group")
    if listing.placed:
        fact, cure = f"{groups} never met the placed items", "compare an item of each group with a placed one"
    else:
        fact, cure = f"{groups} of items never met", "compare items across the groups"
    return (
        f"{fact}, so there is no order between them, and scores compare only within a group. "
        f"To rank them together, {cure}; if they are separate contests, give each its own board."
    )
