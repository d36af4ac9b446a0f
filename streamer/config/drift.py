"""When to raise an alert."""

from dataclasses import dataclass

from streamer.config import values
from streamer.config.values import setting
from streamer.errors import ConfigError


@dataclass(frozen=True)
class ThresholdSettings:
    above: float | None = setting(None, values.number(0))
    clear_below: float | None = setting(None, values.number(0))

    def __post_init__(self) -> None:
        if self.clear_below is not None and (self.above is None or self.clear_below > self.above):
            raise ConfigError("drift.threshold.clear_below needs a drift.threshold.above that is no lower")


@dataclass(frozen=True)
class DriftSettings:
    detector: str = setting("auto", values.choice("auto", "adwin", "page_hinkley", "kswin", "none"))
    events_between_false_alerts: int = setting(10_000_000, values.integer(1000))
    restart_counts: bool = setting(False, values.flag)
    threshold: ThresholdSettings = ThresholdSettings()
