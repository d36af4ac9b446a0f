"""The advantage of the home or first-shown side, in words."""

import logging
from collections.abc import Iterable

from streamer.advisory import advisory
from streamer.engine.messages import BucketUpdate, Message, SideAdvantage
from streamer.output.views import ALL_TIME, CURRENT, View, counted_list_name, has_two_lists, shown_view
from streamer.text import counted, quoted

log = logging.getLogger(__name__)


def fitted_advantage(side: SideAdvantage) -> str:
    low, high = side.interval
    if low <= 0 <= high:
        return (
            f"Neither side has a clear advantage: being {_side(1)} is worth {round(side.points):,} points "
            f"(95%: {round(low):,} to {round(high):,}). The ranking allows for it."
        )
    least, most = sorted((abs(low), abs(high)))
    return (
        f"Being {_side(side.points)} is worth {abs(side.points):,.0f} points (95%: {least:,.0f} to {most:,.0f}): "
        f"between equal items, that side wins {max(side.win_chance, 1 - side.win_chance):.0%} of the time, "
        "with a tie as half a win. The ranking allows for it."
    )


def current_advantage(update: BucketUpdate) -> str:
    """Empty if the current ratings took none out."""
    points = round(update.current.side_advantage or 0) if update.current else 0
    if points == 0:
        return ""
    size = counted(abs(points), "point")
    return f"An advantage of about {size} for {_side(points)} was taken out of these scores."


class SideWarning:
    """Says once, however many boards and updates show it, that a strong advantage is being ignored."""

    def __init__(self, wanted: View | None = ALL_TIME) -> None:
        """Current ratings take the advantage out, so whoever sees only those is not warned."""
        self._wanted = wanted
        self._given = False

    @advisory("the sides")
    def check(self, messages: Iterable[Message]) -> None:
        if self._given:
            return
        for message in messages:
            if not (isinstance(message, BucketUpdate) and message.estimate):
                continue
            points = message.estimate.overlooked_side_advantage
            if points and shown_view(message, self._wanted) != CURRENT:
                self._given = True
                _warn(message, points)
                return


def _warn(update: BucketUpdate, points: float) -> None:
    ranking = f"{counted_list_name(update)}, unlike the current ratings," if has_two_lists(update) else "ranking"
    log.warning(
        "on board %s, being %s is worth about %.0f points, and the %s does not allow for it. "
        "Set estimate.side_advantage=true, and input.fields.neutral if a field marks the events in "
        "which neither side had the advantage.",
        quoted(update.board),
        _side(points),
        abs(points),
        ranking,
    )


def _side(points: float) -> str:
    return "side a (at home, or shown first)" if points > 0 else "side b (away, or shown second)"
