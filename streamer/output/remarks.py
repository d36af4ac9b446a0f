"""The sentences that explain a board, for the terminal and the page alike. None holds a user's text."""

import math
from itertools import pairwise

from msgspec import Struct

from streamer.engine.messages import BucketUpdate, VoterReport
from streamer.output.listing import Listing
from streamer.output.sides import fitted_advantage
from streamer.text import counted, percent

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


def remarks_on(update: BucketUpdate, listing: Listing) -> Remarks:
    notes = []
    if listing.placed and listing.placed != update.median.order[: len(listing.placed)]:
        notes.append("Ranks count the items that are not yet placed, so some numbers are skipped.")
    if listing.placed and update.tiers.capped:
        notes.append(
            "The number of tiers is capped, so a tier can hold items that clearly differ: go by their intervals. "
            "More tiers (tiers.count) help only where the evidence allows an edge."
        )
    if update.estimate and update.estimate.side_advantage:
        notes.append(fitted_advantage(update.estimate.side_advantage))
    if update.estimate and (
        rough := [_APPROXIMATIONS[name] for name in update.estimate.approximate if name in _APPROXIMATIONS]
    ):
        notes.append(f"On a board this large, {', and '.join(rough)}.")
    if update.voters and update.voters.busiest:
        notes += _on_voters(update.voters)
    return Remarks(_why_this_order(update, listing), notes, _why_waiting(listing), _why_apart(listing))


def _on_voters(voters: VoterReport) -> list[str]:
    busiest, everyone = voters.busiest, counted(voters.count, "voter")
    facts = f"Of {everyone}, the busiest ({busiest[0].voter}) gave {percent(busiest[0].share)} of the votes"
    if voters.count > len(busiest):
        facts += f", and the {len(busiest)} busiest {percent(sum(each.share for each in busiest))}"
    if voters.weight_kept < _NOTED_DAMPING:
        facts += f". Repeated votes lose weight (voters.damping), and {percent(voters.weight_kept)} of it is left"
    if voters.design_effect >= _NOTED_DESIGN_EFFECT:
        facts += f". One voter's votes are alike, so intervals are {math.sqrt(voters.design_effect):.1f} times as wide"
    unusual = (
        f"Voter {each.voter} is far from the rest: {percent(each.agreement)} of {counted(round(each.votes), 'vote')} "
        f"went to the favourite, where {percent(each.expected_agreement)} is usual. See voters.exclude."
        for each in voters.unusual[:_NAMED_VOTERS]
    )
    return [f"{facts}.", *unusual]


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
