"""Recent movement: how many places each item has gained over about the last tenth of its board's events.

An update's own `changes` would not do, since the update before it may be only a few events old.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from streamer.engine.messages import BoardGone, BucketUpdate, Message
from streamer.output.views import ALL_TIME, CURRENT, View, has_two_lists

_EARLIER = 0.9
# Orders closer together than this are not kept, so a board has five at most.
_LEAST_GROWTH = 1.03


class Movement(NamedTuple):
    since_event: int
    gained: Mapping[str, int]
    """Negative for a fall. Only items that were listed both times count, so a newcomer pushes nobody down."""
    since_ts: str | None = None
    """Given for the current list, whose moves would otherwise pass for those of the last few days."""


class LastUpdate(NamedTuple):
    update: BucketUpdate
    movements: Mapping[View, Movement] = {}
    """For each of its lists that has an order old enough."""


class _Orders(NamedTuple):
    events: int
    median: Sequence[str]
    current: Sequence[str]
    """Empty if it is not known."""
    ts: str | None


class PastOrders:
    def __init__(self) -> None:
        self._boards: dict[str, list[_Orders]] = {}

    def add(
        self, board: str, events: int, median: Sequence[str], current: Sequence[str] = (), ts: str | None = None
    ) -> None:
        past = self._boards.setdefault(board, [])
        if median and not (past and events < past[-1].events * _LEAST_GROWTH):
            past.append(_Orders(events, median, current, ts))
        while len(past) > 1 and past[1].events <= _EARLIER * events:
            del past[0]

    def follow(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, BoardGone):
                self._boards.pop(message.board, None)
            elif isinstance(message, BucketUpdate) and not message.truncated:
                self.add(message.board, message.events, message.median.order, _current_order(message), message.ts)

    def with_movement(self, update: BucketUpdate) -> LastUpdate:
        old_enough = [each for each in self._boards.get(update.board, []) if each.events <= _EARLIER * update.events]
        if not old_enough:
            return LastUpdate(update)
        before = old_enough[-1]
        movements = {ALL_TIME: Movement(before.events, _gains(before.median, update.median.order))}
        if update.current and has_two_lists(update):
            gains = _gains(before.current, update.current.order)
            # An order from before most of today's items, as a generation ago in tennis, would only call them new.
            if 2 * len(gains) > len(update.current.order):
                movements[CURRENT] = Movement(before.events, gains, before.ts)
        return LastUpdate(update, movements)


def _current_order(update: BucketUpdate) -> Sequence[str]:
    """While a board is steady, its one list is also that of the day."""
    return update.current.order if update.current else update.median.order


def _gains(before: Sequence[str], now: Sequence[str]) -> dict[str, int]:
    both = set(before).intersection(now)
    old_places = {name: place for place, name in enumerate(filter(both.__contains__, before))}
    return {name: old_places[name] - place for place, name in enumerate(filter(both.__contains__, now))}
