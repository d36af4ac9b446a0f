"""The e-detector behind `drift.detector: auto`, for any bounded residual."""

import numpy as np
from river.base import DriftDetector

from streamer.engine.drift import scan
from streamer.engine.drift.reference import best_start


class BettingDetector(DriftDetector):
    """Detects that residuals between -1 and 1 no longer have a mean of zero.

    It keeps bets of several sizes on a rise and on a fall, pays them a total of 1 at each update, and
    signals when together they have won `updates_between_false_alarms`. While each residual has mean zero given the
    earlier ones the bets are fair, so the mean time to a false alarm is at least that long, whatever the
    distribution. This is a Shiryaev-Roberts e-detector (Shin, Ramdas and Rinaldo, "E-detectors: a
    nonparametric framework for sequential change detection").

    >>> detector = BettingDetector(updates_between_false_alarms=10_000)
    >>> for at, residual in enumerate([0.5, -0.5] * 500 + [0.5] * 100):
    ...     detector.update(residual)
    ...     if detector.drift_detected:
    ...         break
    >>> at, detector.change_start
    (1024, 1000)
    """

    def __init__(self, updates_between_false_alarms: int = 10_000_000) -> None:
        if not updates_between_false_alarms >= 1:
            raise ValueError("updates_between_false_alarms must be 1 or more")
        super().__init__()
        self.updates_between_false_alarms = updates_between_false_alarms
        self._updates = 0
        self._bank = np.zeros((2 * len(scan.BOARD_STAKES), 3))

    def update(self, x: float) -> None:
        if not -1 <= x <= 1:
            raise ValueError(f"a residual must be from -1 to 1, not {x}")
        if self.drift_detected:
            self._bank[:] = 0.0
        wealth = scan.settle(self._bank, scan.BOARD_STAKES, scan.BOARD_RISK, float(x), 1.0, 1.0, 1.0, self._updates)
        self._updates += 1
        self._drift_detected = wealth >= self.updates_between_false_alarms

    @property
    def change_start(self) -> int:
        """After a detection, the update at which the change most likely began, counted from 0."""
        return best_start(self._bank)
