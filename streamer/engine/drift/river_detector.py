"""river's own detectors, fed with each event's distortion residual."""

from array import array
from typing import Any, NamedTuple

import numpy as np

from streamer.engine.state.saved import Saved, State
from streamer.maths.arrays import Floats


class _InputPolicy(NamedTuple):
    block_size: int
    """Events averaged into one update."""
    max_history: int
    """The most events that the detector has seen at any time."""


# KSWIN runs a whole test at every update and sees only 30 values at once, so it is given means of blocks.
_INPUT_POLICIES = {
    "adwin": _InputPolicy(block_size=1, max_history=32_768),
    "page_hinkley": _InputPolicy(block_size=1, max_history=32_768),
    "kswin": _InputPolicy(block_size=32, max_history=8192),
}


class RiverDetector:
    """ADWIN, Page-Hinkley or KSWIN, in place of the bets.

    Its state is the residuals that it has seen, so that a checkpoint holds none of river's internals. When that
    history is full, the older half is dropped and a new detector reads the rest.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._policy = _INPUT_POLICIES[name]
        self._start_from(array("d"))

    def first_alarm(self, residuals: Floats) -> int | None:
        """Feed `residuals` until the detector fires. Returns how many that took, or None if it did not fire."""
        for taken, residual in enumerate(residuals.tolist(), 1):
            if len(self._history) >= self._policy.max_history:
                self._start_from(self._history[self._policy.max_history // 2 :])
            if self._feed(residual):
                return taken
        return None

    def restart(self) -> int:
        """Forget everything. Returns the events since the change: the last run whose mean has the largest z-score."""
        totals = np.cumsum(self._history[::-1])
        self._start_from(array("d"))
        return int(np.argmax(totals**2 / np.arange(1, len(totals) + 1))) + 1

    def save(self) -> State:
        return {"residuals": np.array(self._history)}

    def load(self, saved: Saved) -> None:
        self._start_from(array("d", saved.floats("residuals", None, signed=True)))

    def _start_from(self, residuals: "array[float]") -> None:
        self._detector, self._history = _new_detector(self._name), array("d")
        for residual in residuals:
            self._feed(residual)

    def _feed(self, residual: float) -> bool:
        block = self._policy.block_size
        self._history.append(residual)
        if len(self._history) % block:
            return False
        self._detector.update(sum(self._history[-block:]) / block)
        return bool(self._detector.drift_detected)


def _new_detector(name: str) -> Any:
    # Imported here because it takes about a second.
    from river import drift

    if name == "adwin":
        return drift.ADWIN()
    if name == "page_hinkley":
        # The default allowance of 0.005 is lost in the noise of win-or-lose outcomes.
        return drift.PageHinkley(delta=0.02, alpha=1.0)
    return drift.KSWIN(alpha=1e-5, seed=0)
