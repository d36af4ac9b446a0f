"""A message with only the first of its items, for where the whole list would be too long."""

from bisect import bisect_right
from collections.abc import Callable, Container, Iterable
from functools import partial

from msgspec.structs import replace

from streamer.engine.messages import (
    BoardGone,
    BucketUpdate,
    Changes,
    CurrentReport,
    CurrentTruncated,
    DriftAlert,
    ItemReport,
    Message,
    Truncated,
    encode,
)


def top_of(message: Message, count: int) -> Message:
    """The first `count` items of the median and of the current order. The id and all figures stay the whole board's."""
    if isinstance(message, BoardGone) or len(message.items) <= count:
        return message
    truncated = Truncated(count, message.truncated.total if message.truncated else len(message.items))
    if isinstance(message, DriftAlert):
        return replace(message, items=message.items[:count], truncated=truncated)
    return _top_of_update(message, truncated)


def fitted(message: Message, room: int) -> Message:
    """The longest top whose JSON has at most `room` bytes. If even an empty one has more, that one."""
    if isinstance(message, BoardGone) or len(encode(message)) <= room:
        return message
    top = _longest(partial(top_of, message), len(message.items), room)
    if isinstance(top, DriftAlert) and len(encode(top)) > room:
        # Its sentence has names in it too.
        return _longest(lambda length: replace(top, message=f"{top.message[:length]}…"), len(top.message), room)
    return top


def entries_of(update: BucketUpdate) -> list[ItemReport]:
    """Its `items`, and those that a truncated update has only for its current order."""
    if update.current and update.current.truncated:
        return update.items + update.current.truncated.items
    return update.items


def current_totals(update: BucketUpdate, current: CurrentReport) -> tuple[int, int]:
    """How many items the whole current order has, and how many it leaves off as idle."""
    if current.truncated:
        return current.truncated.total, current.truncated.idle
    return len(current.order), sum(1 for each in update.items if each.current and each.current.idle)


def _longest(cut_to: Callable[[int], Message], below: int, room: int) -> Message:
    fitting = bisect_right(range(below), room, key=lambda length: len(encode(cut_to(length))))
    return cut_to(max(fitting - 1, 0))


def _top_of_update(update: BucketUpdate, truncated: Truncated) -> BucketUpdate:
    order = update.median.order[: truncated.listed]
    listed = set(order)
    return replace(
        update,
        median=replace(update.median, order=order),
        buckets=replace(update.buckets, order=_within(update.buckets.order, listed)),
        tiers=replace(update.tiers, order=_within(update.tiers.order, listed)),
        items=update.items[: truncated.listed],
        changes=_moves_of(update.changes, listed),
        tier_changes=update.tier_changes and _moves_of(update.tier_changes, listed),
        coverage=replace(update.coverage, separate_groups=_within(update.coverage.separate_groups, listed)),
        truncated=truncated,
        next_pairs=update.next_pairs and update.next_pairs[: truncated.listed],
        current=update.current and _top_of_current(update, update.current, listed),
    )


def _top_of_current(update: BucketUpdate, current: CurrentReport, listed: set[str]) -> CurrentReport:
    """Today's leaders may stand far down the median. Their entries stay out of `items`, which is the median's top."""
    order = current.order[: len(listed)]
    missing = set(order) - listed
    total, idle = current_totals(update, current)
    entries = [each for each in entries_of(update) if each.item in missing]
    return replace(current, order=order, truncated=CurrentTruncated(total, idle, entries))


def _within(groups: Iterable[list[str]], listed: Container[str]) -> list[list[str]]:
    return [kept for group in groups if (kept := [item for item in group if item in listed])]


def _moves_of(changes: Changes, listed: Container[str]) -> Changes:
    return replace(changes, items=[move for move in changes.items if move.item in listed])
