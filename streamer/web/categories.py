"""The ranks of a board's items on its main board, and on each of that board's categories."""

from collections.abc import Sequence

from msgspec import Struct

from streamer.engine.messages import BucketUpdate
from streamer.output.views import CURRENT, View, shown_view

MOST_CATEGORIES = 30


class Category(Struct, frozen=True):
    board: str
    label: str | None
    """`FIELD=VALUE`, or None for the main board."""
    events: int
    view: View


def categories_of(family: Sequence[BucketUpdate], wanted: View | None) -> list[tuple[Category, dict[str, int | None]]]:
    """`family` has the main board first. Each comes with the ranks of the items that it has placed."""
    if len(family) < 2:
        return []
    main, categories = family[0], []
    for update in family:
        label = None if update is main else update.board.removeprefix(f"{main.board}/")
        view = shown_view(update, wanted)
        categories.append((Category(update.board, label, update.events, view), _ranks(update, view)))
    return categories


def _ranks(update: BucketUpdate, view: View) -> dict[str, int | None]:
    if view == CURRENT:
        return {each.item: each.current.place for each in update.items if each.current}
    return {each.item: each.rank for each in update.items if each.placed}
