"""The sentences that explain a board, for the terminal and the page alike. None holds a user's text."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

from msgspec import Struct

from streamer.engine.messages import BucketUpdate, VoterReport
from streamer.engine.update.top import current_totals
from streamer.output.listing import Listing, item_count
from streamer.output.rows import ItemRow, ShownList
from streamer.output.sides import current_advantage, fitted_advantage
from streamer.output.views import ViewChoice, caption, is_moving_model
from streamer.text import counted, percent, printable

# The distortion's error is far below what is printed.
_APPROXIMATIONS = {
    "intervals": "the intervals' widths are estimates",
    "median": "an item is moved only a short way from its score's place",
}
_NOTED_DAMPING, _NOTED_DESIGN_EFFECT, _NAMED_VOTERS = 0.995, 1.11, 3


class Remarks(Struct, frozen=True):
    """Each is empty where it does not apply."""

    order: str
    """Why a lower score can stand above a higher one."""
    notes: list[str]
    waiting: str
    groups: str
    left_off: str
    tiers_are_capped: bool
    """Whether a tier holds items that clearly differ."""


def remarks_on(shown: ShownList) -> Remarks:
    update, listing = shown.update, shown.listing
    if listing.is_current:
        are_capped = _some_tier_differs(shown)
        notes = _on_current_list(update, are_capped)
    else:
        are_capped = update.tiers.capped
        notes = _on_counted_list(update, listing)
    if update.voters and update.voters.busiest:
        notes += _on_voters(update.voters, listing)
    return Remarks(
        order=_why_this_order(shown),
        notes=notes,
        waiting=_why_waiting(listing),
        groups=_why_apart(listing),
        left_off=_left_off(update) if listing.is_current else "",
        tiers_are_capped=are_capped,
    )


def introduction(shown: ShownList, choice: ViewChoice) -> str:
    """What a list that stands alone must say of itself, as in Markdown or a plot. Empty for a steady board."""
    sentences = [caption(shown.update, choice)]
    if shown.listing.is_current:
        sentences += [_left_off(shown.update), current_advantage(shown.update)]
    return " ".join(filter(None, sentences))


def legend(shown: ShownList, remarks: Remarks, rows: Sequence[ItemRow]) -> Iterator[str]:
    """`rows` are those of placed items that the reader sees."""
    if rows and not remarks.tiers_are_capped:
        yield "The results cannot tell the items of one tier apart."
    if shown.listing.is_current or is_moving_model(shown.update):
        yield "Scores are on Elo's scale: 400 points are odds of 10 to 1."
    elif any(each.score is not None for each in shown.update.items[:1]):
        yield "Scores are on Elo's scale: the mean is 1000, and 400 points are odds of 10 to 1."
    if rows and shown.movement:
        when = f" ({printable(shown.movement.since_ts)})" if shown.movement.since_ts else ""
        yield f"A move is the places gained since event {shown.movement.since_event:,}{when}."
    if any(row.status == "provisional" for row in rows):
        yield "? marks an item with too few comparisons to be sure of its place."


def _left_off(update: BucketUpdate) -> str:
    """How many items the current list leaves off, and why."""
    if update.current is None:
        return ""
    active, idle = current_totals(update, update.current)
    reasons = {"long idle": idle, "not yet placed": item_count(update) - active - idle}
    parts = [f"{counted(number, 'item')} as {reason}" for reason, number in reasons.items() if number]
    return f"Left off: {', and '.join(parts)}." if parts else ""


def _some_tier_differs(shown: ShownList) -> bool:
    for _, members in groupby(shown.rows_of(shown.listing.placed), key=lambda row: row.tier):
        rows = list(members)
        if max(row.score_low or 0 for row in rows) > min(row.score_high or 0 for row in rows):
            return True
    return False


def _on_current_list(update: BucketUpdate, are_capped: bool) -> list[str]:
    notes = []
    if are_capped:
        notes.append("A tier can hold items that clearly differ: go by their intervals.")
    advantage = current_advantage(update)
    if advantage:
        notes.append(advantage)
    return notes


def _on_counted_list(update: BucketUpdate, listing: Listing) -> list[str]:
    notes = []
    if listing.placed and listing.placed != update.median.order[: len(listing.placed)]:
        notes.append("Ranks count the items that are not yet placed, so some numbers are skipped.")
    if listing.placed and update.tiers.capped:
        notes.append(
            "The number of tiers is capped, so a tier can hold items that clearly differ: go by their intervals. "
            "More tiers (tiers.count) help only where the evidence allows an edge."
        )
    if update.estimate is None:
        return notes
    if update.estimate.side_advantage:
        notes.append(fitted_advantage(update.estimate.side_advantage))
    rough = [_APPROXIMATIONS[name] for name in update.estimate.approximate if name in _APPROXIMATIONS]
    if rough:
        notes.append(f"On a board this large, {', and '.join(rough)}.")
    return notes


def _on_voters(voters: VoterReport, listing: Listing) -> list[str]:
    busiest, everyone = voters.busiest, counted(voters.count, "voter")
    facts = f"Of {everyone}, the busiest ({busiest[0].voter}) gave {percent(busiest[0].share)} of the votes"
    if voters.count > len(busiest):
        facts += f", and the {len(busiest)} busiest {percent(sum(each.share for each in busiest))}"
    if voters.weight_kept < _NOTED_DAMPING:
        facts += f". Repeated votes lose weight (voters.damping), and {percent(voters.weight_kept)} of it is left"
    if voters.design_effect >= _NOTED_DESIGN_EFFECT and not listing.is_current:
        facts += f". One voter's votes are alike, so intervals are {math.sqrt(voters.design_effect):.1f} times as wide"
    unusual = (
        f"Voter {each.voter} is far from the rest: {percent(each.agreement)} of {counted(round(each.votes), 'vote')} "
        f"went to the favourite, where {percent(each.expected_agreement)} is usual. See voters.exclude."
        for each in voters.unusual[:_NAMED_VOTERS]
    )
    return [f"{facts}.", *unusual]


def _why_this_order(shown: ShownList) -> str:
    rows = shown.rows_of(shown.listing.placed or shown.listing.waiting)
    scores = [row.score for row in rows if row.score is not None]
    # As they are printed. The last digits of equal scores are no news.
    crossed = any(round(upper) < round(lower) and lower - upper > 1e-3 for upper, lower in pairwise(scores))
    if not (crossed or any(row.ranked_above for row in rows)):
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
