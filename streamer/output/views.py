"""Which of an update's lists people see: that of its current ratings, or that of its counts."""

from typing import Literal, NamedTuple

from streamer.engine.messages import BucketUpdate

View = Literal["current", "all-time"]
CURRENT: View = "current"
ALL_TIME: View = "all-time"
"""The list of the released fields, also where a window bounds it or it is a board's only one."""


class ViewChoice(NamedTuple):
    wanted: View | None = None
    """None is the list that leads."""
    switch: str = "--view {}"
    """How the reader asks for a view."""


def is_moving_model(update: BucketUpdate) -> bool:
    """Whether the released fields are themselves the current ratings."""
    return update.estimate is not None and update.estimate.method == "moving"


def has_two_lists(update: BucketUpdate) -> bool:
    return update.current is not None and not is_moving_model(update)


def shown_view(update: BucketUpdate, wanted: View | None) -> View:
    if update.current is None or is_moving_model(update):
        return ALL_TIME
    if wanted:
        return wanted
    return CURRENT if update.current.leads and update.current.order else ALL_TIME


def counted_list_name(update: BucketUpdate) -> str:
    """What to call the list of the counts, where there are two. It is all-time only if it holds every event."""
    if update.window.events == update.events:
        return "all-time list"
    # Current ratings never lead beside a window, so the missing events were undone.
    if update.current and update.current.leads:
        return "list of all counted events"
    return "window's list"


def which_list(update: BucketUpdate, wanted: View | None) -> str:
    """Says which list is shown. Empty for a steady board, unless current ratings were asked for."""
    if is_moving_model(update):
        only = " With estimate.model=moving there is no other list." if wanted == ALL_TIME else ""
        return f"Current ratings: how strong each item is today. The long idle are left off.{only}"
    if update.current is None:
        why = "This board has one list: its strengths are not seen to move, or estimate.model is steady."
        return why if wanted == CURRENT else ""
    if shown_view(update, wanted) == CURRENT:
        return "Current ratings: how strong each item is today."
    return f"This is the {counted_list_name(update)}. Strengths seem to move."


def caption(update: BucketUpdate, choice: ViewChoice) -> str:
    """As `which_list`, with the step to the other list."""
    which = which_list(update, choice.wanted)
    if not has_two_lists(update):
        return which
    if shown_view(update, choice.wanted) == CURRENT:
        return f"{which} Use {choice.switch.format(ALL_TIME)} for the {counted_list_name(update)}."
    if update.current and not update.current.order:
        return which
    return f"{which} Use {choice.switch.format(CURRENT)} for the current ratings."
