"""Recent movement: how many places each item has gained over about the last tenth of its board's events.

An update's own `changes` would not do, since the update before it may be only a few events old.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from streamer.engine.messages import BoardGone, BucketUpdate, Message

_EARLIER = 0.9
# Orders closer together than this are not kept, so a board has five at most.
_LEAST_GROWTH = 1.03


class Movement(NamedTuple):
    since_event: int
    gained: Mapping[str, int]
    """Negative for a fall. Only items that were listed both times count, so a newcomer pushes nobody down."""


LastUpdate = tuple[BucketUpdate, Movement | None]


class PastOrders:
    def __init__(self) -> None:
        self._boards: dict[str, list[tuple[int, Sequence[str]]]] = {}

    def add(self, board: str, events: int, order: Sequence[str]) -> None:
        past = self._boards.setdefault(board, [])
        if order and not (past and events < past[-1][0] * _LEAST_GROWTH):
            past.append((events, order))
        while past[1:] and past[1][0] <= _EARLIER * events:
            del past[0]

    def follow(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, BoardGone):
                self._boards.pop(message.board, None)
            elif isinstance(message, BucketUpdate) and not message.truncated:
                self.add(message.board, message.events, message.median.order)

    def movement(self, update: BucketUpdate) -> Movement | None:
        """None if no order is old enough."""
        for events, order in reversed(self._boards.get(update.board, [])):
            if events <= _EARLIER * update.events:
                both = set(order).intersection(update.median.order)
                before = {name: place for place, name in enumerate(filter(both.__contains__, order))}
                now = enumerate(filter(both.__contains__, update.median.order))
                return Movement(events, {name: before[name] - place for place, name in now})
        return None
