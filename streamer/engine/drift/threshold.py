"""A plain rule on the published distortion."""

from streamer.config.drift import ThresholdSettings
from streamer.engine.drift.alerts import Finding
from streamer.engine.messages import BucketUpdate, DistortionChange
from streamer.engine.saved import Saved, State

_DEFAULT_CLEAR_SHARE = 0.9


class ThresholdRule:
    """Fires when the distortion passes `above`, and not again until it has been under `clear_below`."""

    def __init__(self, settings: ThresholdSettings) -> None:
        self._settings = settings
        self.raised = False
        self.last_distortion = 0.0

    def check(self, update: BucketUpdate, time: int) -> Finding | None:
        change = DistortionChange(self.last_distortion, update.buckets.distortion)
        self.last_distortion = change.after
        above, clear_below = self._settings.above, self._settings.clear_below
        if above is None:
            return None
        if self.raised:
            self.raised = change.after > (above * _DEFAULT_CLEAR_SHARE if clear_below is None else clear_below)
        elif change.after > above:
            self.raised = True
            what = f"the published distortion is {change.after:.6g}, above the limit of {above:g}"
            return Finding("distortion", "threshold", update.events, time, change, [], what)
        return None

    def save(self) -> State:
        return {"raised": int(self.raised), "last_distortion": self.last_distortion}

    def load(self, saved: Saved) -> None:
        self.raised, self.last_distortion = bool(saved.integer("raised")), saved.number("last_distortion")
