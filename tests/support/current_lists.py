"""Updates with current ratings that a test chooses, so that what is shown can be checked apart from the model."""

from msgspec.structs import replace

from streamer.engine.messages import CurrentRating, CurrentReport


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
