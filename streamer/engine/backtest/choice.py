"""The settings that a backtest chooses."""

from dataclasses import dataclass, replace

from streamer.config.settings import Settings, WindowSettings
from streamer.config.values import Duration
from streamer.engine.backtest.rounding import written

Value = str | int | float | bool | None

# Any other setting is undone by None.
_UNSET: dict[str, Value] = {"estimate.model": "auto", "estimate.side_advantage": False, "drift.restart_counts": False}


@dataclass(frozen=True)
class Choice:
    """Each default is that of its setting."""

    model: str = "auto"
    window: WindowSettings | None = None
    prior: float | None = None
    side_advantage: bool = False
    min_pair_count: float | None = None
    restart_counts: bool = False

    @staticmethod
    def of(settings: Settings) -> "Choice":
        window, estimate = settings.window, settings.estimate
        return Choice(
            model=estimate.model,
            window=window if window.events or window.time or window.half_life else None,
            prior=estimate.prior,
            side_advantage=estimate.side_advantage,
            min_pair_count=settings.counts.min_pair_count,
            restart_counts=settings.drift.restart_counts,
        )

    def applied_to(self, settings: Settings) -> Settings:
        return replace(
            settings,
            window=self.window or WindowSettings(),
            estimate=replace(settings.estimate, model=self.model, prior=self.prior, side_advantage=self.side_advantage),
            counts=replace(settings.counts, min_pair_count=self.min_pair_count),
            drift=replace(settings.drift, restart_counts=self.restart_counts),
        )

    def settings(self) -> dict[str, Value]:
        """Those that are set, by their dotted keys."""
        window = self.window or WindowSettings()
        values: dict[str, Value | Duration] = {
            "estimate.model": None if self.model == "auto" else self.model,
            "window.events": window.events,
            "window.time": window.time,
            "window.half_life": window.half_life,
            "estimate.prior": self.prior,
            "estimate.side_advantage": self.side_advantage or None,
            "counts.min_pair_count": self.min_pair_count,
            "drift.restart_counts": self.restart_counts or None,
        }
        return {
            key: written(value) if isinstance(value, Duration) else value
            for key, value in values.items()
            if value is not None
        }

    def settings_over(self, other: "Choice") -> dict[str, Value]:
        """What to give after `other`'s settings, to have this choice."""
        return {key: _UNSET.get(key) for key in other.settings()} | self.settings()
