"""All the settings. `configs/default.yaml` explains each one."""

from dataclasses import dataclass

from streamer.config.counting import RecomputeSettings, WindowSettings
from streamer.config.drift import DriftSettings
from streamer.config.input import InputSettings, LimitSettings
from streamer.config.kafka import KafkaSettings
from streamer.config.monitoring import HttpSettings, LogSettings
from streamer.config.ranking import BucketSettings, CountSettings, MedianSettings, TierSettings


@dataclass(frozen=True)
class Settings:
    input: InputSettings = InputSettings()
    limits: LimitSettings = LimitSettings()
    window: WindowSettings = WindowSettings()
    counts: CountSettings = CountSettings()
    recompute: RecomputeSettings = RecomputeSettings()
    median: MedianSettings = MedianSettings()
    buckets: BucketSettings = BucketSettings()
    tiers: TierSettings = TierSettings()
    drift: DriftSettings = DriftSettings()
    kafka: KafkaSettings = KafkaSettings()
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()
