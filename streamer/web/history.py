"""A board's distortion over time, in a bounded number of points."""

from array import array
from typing import NamedTuple

from streamer.decode.times import parse_time
from streamer.engine.messages import BucketUpdate


class Point(NamedTuple):
    events: float
    ms: float
    """Event time, or NaN."""
    distortion: float
    low: float
    high: float
    risk: float


_WIDTH = len(Point._fields)


def point_of(update: BucketUpdate) -> Point:
    low, high = update.buckets.distortion_interval
    ms = parse_time(update.ts) if update.ts else float("nan")
    return Point(update.events, ms, update.buckets.distortion, low, high, update.median.risk)


class History:
    """Covers all the time since the start, more coarsely as that grows. The first and last points always stay."""

    __slots__ = ("_numbers",)

    def __init__(self) -> None:
        # One flat array, since a tuple of floats takes five times the memory.
        self._numbers = array("d")

    def __len__(self) -> int:
        return len(self._numbers) // _WIDTH

    def points(self) -> list[Point]:
        numbers = self._numbers
        return [Point(*numbers[start : start + _WIDTH]) for start in range(0, len(numbers), _WIDTH)]

    def add(self, point: Point) -> None:
        # Events that are read again after a failure replace what they gave before.
        while self._numbers and self._numbers[-_WIDTH] >= point.events:
            del self._numbers[-_WIDTH:]
        self._numbers.extend(point)

    def thin(self, most: int) -> None:
        """If there are more than `most` points, keep the extremes of equal stretches, so that spikes survive."""
        if len(self) <= most:
            return
        first, *inner, last = self.points()
        width = (last.events - first.events) / max(most // 4, 1)
        stretches: dict[int, list[Point]] = {}
        for point in inner:
            stretches.setdefault(int((point.events - first.events) / width), []).append(point)
        kept = {
            point.events: point
            for stretch in stretches.values()
            for point in (min(stretch, key=_distortion), max(stretch, key=_distortion))
        }
        points = [first, *(kept[events] for events in sorted(kept)), last]
        self._numbers = array("d", [number for point in points for number in point])


def _distortion(point: Point) -> float:
    return point.distortion
