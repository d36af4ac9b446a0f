"""How counts become an order."""

from dataclasses import dataclass

from streamer.config import values
from streamer.config.values import setting


@dataclass(frozen=True)
class CountSettings:
    min_pair_count: float = setting(30.0, values.number(0))


@dataclass(frozen=True)
class MedianSettings:
    effort: str = setting("fast", values.choice("fast", "exact"))


@dataclass(frozen=True)
class BucketSettings:
    method: str = setting("bumerank", values.choice("bumerank", "optimal"))
    epsilon: float | None = setting(None, values.number(0))
    relative_epsilon: float = setting(0.8, values.number(0, 1))
    max_dimension: int | None = setting(None, values.integer(0, None))


@dataclass(frozen=True)
class TierSettings:
    count: int | None = setting(None, values.integer(1))
