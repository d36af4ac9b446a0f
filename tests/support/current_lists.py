"""Boards with two lists: a log that gives them, and updates whose current ratings a test chooses."""

from msgspec.structs import replace

from streamer.engine.messages import CurrentRating, CurrentReport
from tests.support.helpers import timed, votes


def current_score(place):
    return 1500.0 - 50 * place


def with_current(update, order, *, leads=True, side_advantage=None):
    """Each tier has two items of `order`. The items that it leaves off have higher scores than any in it."""
    places = {name: place for place, name in enumerate(order, 1)}

    def rating(each):
        if each.item not in places:
            return CurrentRating(2000.0 + each.rank, [1700.0, 2300.0], None, None, idle=each.placed)
        place = places[each.item]
        score = current_score(place)
        return CurrentRating(score, [score - 30, score + 30], place, (place + 1) // 2)

    items = [replace(each, current=rating(each)) for each in update.items]
    return replace(update, items=items, current=CurrentReport(list(order), leads, side_advantage))


def fallen_leader(*, with_times=True):
    """For the last quarter of the log, the best item and the worst have changed places."""
    swapped = {"item-0": "item-5", "item-5": "item-0"}
    later = [{role: swapped.get(name, name) for role, name in each.items()} for each in votes(750, seed=1)]
    records = votes(2250) + later
    return timed(records) if with_times else records
