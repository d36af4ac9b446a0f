"""The advantage of the home or first-shown side, in words."""

import logging
from collections.abc import Iterable

from streamer.advisory import advisory
from streamer.engine.messages import BucketUpdate, Message, SideAdvantage
from streamer.text import quoted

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


class SideWarning:
    """Says once, however many boards and updates show it, that a strong advantage is being ignored."""

    def __init__(self) -> None:
        self._given = False

    @advisory("the sides")
    def check(self, messages: Iterable[Message]) -> None:
        if self._given:
            return
        for message in messages:
            if isinstance(message, BucketUpdate) and message.estimate and message.estimate.overlooked_side_advantage:
                points = message.estimate.overlooked_side_advantage
                self._given = True
                log.warning(
                    "on board %s, being %s is worth about %.0f points, and the ranking does not allow for it. "
                    "Set estimate.side_advantage=true, and input.fields.neutral if a field marks the events in "
                    "which neither side had the advantage.",
                    *(quoted(message.board), _side(points), abs(points)),
                )
                return


def _side(points: float) -> str:
    return "side a (at home, or shown first)" if points > 0 else "side b (away, or shown second)"
