"""What is remembered of a board's past, within the room it is given: its distortion, its scores and its alerts."""

import math
from array import array
from collections.abc import Iterable, Sequence
from itertools import chain, compress, count
from typing import NamedTuple

from msgspec import Struct

from streamer.decode.times import parse_time
from streamer.engine.messages import BucketUpdate, DriftAlert, ItemReport
from streamer.output.views import CURRENT, View, has_two_lists

MOST_POINTS, MOST_FRAMES, MOST_ALERTS = 1000, 120, 100
_POINT_BYTES, _FRAME_BYTES, _FRAME_ITEM_BYTES, _ALERT_BYTES = 48, 400, 22, 1500
_CURRENT_ITEM_BYTES = 16
# Of a board's room, the curve and the alerts may each take one part in so many. Frames get what is left.
_PARTS = 4
_FEWEST_POINTS = 4


class Point(NamedTuple):
    events: float
    ms: float
    """Event time, or NaN."""
    distortion: float
    low: float
    high: float
    risk: float


_WIDTH = len(Point._fields)


class Frame(Struct, frozen=True, gc=False):
    """All items at one update. The names are the update's own list, so that they cost nothing to keep."""

    events: int
    ms: float
    order: Sequence[str]
    scores: Sequence[float]
    """Three for each item: its score and the ends of its interval."""
    placed: bytes
    current: Sequence[float]
    """Four for each item: those of its current rating, and its place or 0. Empty if the board had one list."""


class ItemPoint(NamedTuple):
    events: int
    ms: float
    score: float
    low: float
    high: float
    rank: int | None


class Alert(Struct, frozen=True, gc=False):
    events: int
    ts: str | None
    since_event: int
    since_ts: str | None
    message: str
    items: list[str]


def _ms(update: BucketUpdate) -> float:
    return parse_time(update.ts) if update.ts else math.nan


def point_of(update: BucketUpdate) -> Point:
    low, high = update.buckets.distortion_interval
    return Point(update.events, _ms(update), update.buckets.distortion, low, high, update.median.risk)


def frame_of(update: BucketUpdate) -> Frame:
    scores = [score for each in update.items for score in (each.score or 0, *(each.score_interval or (0, 0)))]
    placed = bytes([each.placed for each in update.items])
    current = array("f", chain.from_iterable(map(_current_figures, update.items))) if has_two_lists(update) else ()
    return Frame(update.events, _ms(update), update.median.order, array("f", scores), placed, current)


def _current_figures(entry: ItemReport) -> tuple[float, ...]:
    rating = entry.current
    return (rating.score, *rating.score_interval, rating.place or 0) if rating else (math.nan, math.nan, math.nan, 0)


def item_histories(frames: Iterable[Frame], names: Iterable[str], view: View) -> dict[str, list[ItemPoint]]:
    """While a board was steady, its one list stands for both."""
    histories: dict[str, list[ItemPoint]] = {name: [] for name in names}
    for frame in frames:
        for at in compress(count(), map(histories.__contains__, frame.order)):
            if view == CURRENT and frame.current:
                *scores, place = frame.current[4 * at : 4 * at + 4]
                rank = int(place) or None
            else:
                scores = list(frame.scores[3 * at : 3 * at + 3])
                rank = at + 1 if frame.placed[at] else None
            score, low, high = (round(each, 1) for each in scores)
            histories[frame.order[at]].append(ItemPoint(frame.events, frame.ms, score, low, high, rank))
    return histories


def _frame_bytes(items: int, has_current: bool) -> int:
    item_bytes = _FRAME_ITEM_BYTES + _CURRENT_ITEM_BYTES if has_current else _FRAME_ITEM_BYTES
    return _FRAME_BYTES + item_bytes * items


class BoardHistory:
    """Covers all the time since the start, more coarsely as that grows or as its room shrinks."""

    __slots__ = ("_curve", "_frame_bytes", "alerts", "frames")

    def __init__(self) -> None:
        # One flat array, since a tuple of floats takes five times the memory.
        self._curve = array("d")
        self._frame_bytes = 0
        self.frames: list[Frame] = []
        self.alerts: list[Alert] = []

    @property
    def nbytes(self) -> int:
        """The latest alert is not counted: like the latest update, it is always kept."""
        alerts = max(len(self.alerts) - 1, 0)
        return _POINT_BYTES * (len(self._curve) // _WIDTH) + _ALERT_BYTES * alerts + self._frame_bytes

    def points(self) -> list[Point]:
        curve = self._curve
        return [Point(*curve[start : start + _WIDTH]) for start in range(0, len(curve), _WIDTH)]

    def add(self, message: BucketUpdate | DriftAlert, room: int) -> None:
        if isinstance(message, DriftAlert):
            when = message.events, message.ts, message.since_event, message.since_ts
            self.alerts.append(Alert(*when, message.message, [mover.item for mover in message.items]))
        else:
            # Events that are read again after a failure replace what they gave before.
            while self._curve and self._curve[-_WIDTH] >= message.events:
                del self._curve[-_WIDTH:]
            while self.frames and self.frames[-1].events >= message.events:
                self._drop_frame(-1)
            self._curve.extend(point_of(message))
            if self._wants_frame(message, room):
                self.frames.append(frame_of(message))
                self._frame_bytes += _frame_bytes(len(message.items), has_two_lists(message))
        self.shrink(room)

    def shrink(self, room: int) -> None:
        self._thin_curve(min(room // _PARTS // _POINT_BYTES, MOST_POINTS))
        del self.alerts[: -min(room // _PARTS // _ALERT_BYTES + 1, MOST_ALERTS)]
        while self.frames and (len(self.frames) > MOST_FRAMES or self.nbytes > room):
            events = [frame.events for frame in self.frames]
            inner = range(1, len(events) - 1)
            self._drop_frame(min(inner, key=lambda at: events[at + 1] - events[at - 1], default=0))

    def _wants_frame(self, update: BucketUpdate, room: int) -> bool:
        """A frame takes a pass over the items, so none is made that would only be thinned away."""
        frames, size = self.frames, _frame_bytes(len(update.items), has_two_lists(update))
        if size > room:
            return False
        if not frames or update.trigger == "alert" or (len(frames) < MOST_FRAMES and self.nbytes + size <= room):
            return True
        return (update.events - frames[-1].events) * len(frames) >= update.events - frames[0].events

    def _drop_frame(self, at: int) -> None:
        frame = self.frames.pop(at)
        self._frame_bytes -= _frame_bytes(len(frame.order), len(frame.current) > 0)

    def _thin_curve(self, most: int) -> None:
        """Keeps both ends, and the extremes of equal stretches, so that spikes survive."""
        if most < _FEWEST_POINTS:
            del self._curve[:]
        if len(self._curve) <= most * _WIDTH:
            return
        first, *inner, last = self.points()
        width = (last.events - first.events) / (most // _FEWEST_POINTS)
        stretches: dict[int, list[Point]] = {}
        for point in inner:
            stretches.setdefault(int((point.events - first.events) / width), []).append(point)
        kept = {
            point.events: point
            for stretch in stretches.values()
            for point in (min(stretch, key=_distortion), max(stretch, key=_distortion))
        }
        points = [first, *(kept[events] for events in sorted(kept)), last]
        self._curve = array("d", [number for point in points for number in point])


def _distortion(point: Point) -> float:
    return point.distortion
