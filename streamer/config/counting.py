"""What is counted, and when it is published."""

from dataclasses import dataclass

from streamer.config import values
from streamer.config.values import Duration, setting
from streamer.errors import ConfigError


@dataclass(frozen=True)
class WindowSettings:
    events: int | None = setting(None, values.integer(1))
    time: Duration | None = setting(None, values.duration)
    half_life: Duration | int | None = setting(None, values.duration_or_events)
    panes: int = setting(20, values.integer(2, 1000))

    def __post_init__(self) -> None:
        given = [f"window.{name}" for name in ("events", "time", "half_life") if getattr(self, name)]
        if len(given) > 1:
            raise ConfigError(f"{' and '.join(given)} are set, but a board has one window; keep one")

    @property
    def needs_time(self) -> bool:
        return self.time is not None or isinstance(self.half_life, Duration)


@dataclass(frozen=True)
class RecomputeSettings:
    every_events: int | None = setting(None, values.integer(1))
    every: Duration | None = setting(None, values.duration)
    pending_delay: Duration = setting(Duration(2000), values.duration)
