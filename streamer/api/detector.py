"""The e-detector behind `drift.detector: auto`, for any bounded residual."""

from typing import Any

from river.base import DriftDetector

from streamer.engine.drift import scan


class BettingDetector(DriftDetector):
    """Detects that residuals between -1 and 1 no longer have a mean of zero.

    It keeps bets of several sizes on a rise and on a fall, pays them a total of 1 at each update, and
    signals when together they hold `updates_between_false_alarms`. While each residual has mean zero given the
    earlier ones the bets are fair, so the mean time to a false alarm is at least that long, whatever the
    distribution. This is a Shiryaev-Roberts e-detector [1]_. After a detection it starts afresh at the next update.

    Parameters
    ----------
    updates_between_false_alarms
        The least mean number of updates between false alarms (the average run length), 1 or more. A lower one
        finds changes sooner.

    Attributes
    ----------
    drift_detected : bool
        Whether the last update detected a change.
    change_start : int
        After a detection, the update at which the change most likely began, counted from 0.

    Raises
    ------
    ValueError
        If `updates_between_false_alarms` is less than 1.

    Examples
    --------
    The mean moves from 0 to 0.5 at update 1000:

    >>> from streamer import BettingDetector
    >>> detector = BettingDetector(updates_between_false_alarms=10_000)
    >>> for at, residual in enumerate([0.5, -0.5] * 500 + [0.5] * 100):
    ...     detector.update(residual)
    ...     if detector.drift_detected:
    ...         break
    >>> at, detector.change_start
    (1024, 1000)

    References
    ----------
    .. [1] Shin, J., Ramdas, A. and Rinaldo, A. "E-detectors: a nonparametric framework for sequential change
       detection". https://arxiv.org/abs/2203.03532
    """

    def __init__(self, updates_between_false_alarms: int = 10_000_000) -> None:
        if not updates_between_false_alarms >= 1:
            raise ValueError("updates_between_false_alarms must be 1 or more")
        super().__init__()
        self._drift_detected = False
        self.updates_between_false_alarms = updates_between_false_alarms
        self._updates = 0
        self._bets = scan.new_bets(scan.BOARD_STAKES)

    def update(self, x: float) -> None:
        """Take one residual, and set `drift_detected`.

        Parameters
        ----------
        x
            From -1 to 1, with a mean of zero while nothing has changed, such as an outcome less its chance.

        Raises
        ------
        ValueError
            If `x` is outside that range, or NaN. The detector is then left as it was.

        Examples
        --------
        >>> detector = BettingDetector()
        >>> won, predicted = 1, 0.7
        >>> detector.update(won - predicted)
        >>> detector.drift_detected
        False
        """
        if not -1 <= x <= 1:
            raise ValueError(f"a residual must be from -1 to 1, not {x}")
        if self.drift_detected:
            self._bets[:] = 0.0
        residual, income = scan.Residual(float(x), below=1.0, above=1.0, tolerance=0.0), 1.0
        wealth = scan.update_bets(self._bets, scan.BOARD_STAKES, scan.BOARD_MAX_LOSS, residual, income, self._updates)
        self._updates += 1
        self._drift_detected = wealth >= self.updates_between_false_alarms

    # Not inherited: river's own property reads a private attribute, which it is free to rename.
    @property
    def drift_detected(self) -> bool:
        """Whether the last update detected a change."""
        return self._drift_detected

    @property
    def change_start(self) -> int:
        """After a detection, the update at which the change most likely began, counted from 0.

        Returns
        -------
        int
            The count includes updates before earlier detections. Read it before the next `update`, which
            starts afresh.

        Examples
        --------
        >>> detector = BettingDetector(updates_between_false_alarms=1000)
        >>> for _ in range(50):
        ...     detector.update(0.0)
        >>> while not detector.drift_detected:
        ...     detector.update(-0.8)
        >>> detector.change_start
        50
        """
        return scan.change_point(self._bets)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles have the bets under another name.
        vars(self).update(state)
        if "_bank" in state:
            self._bets = vars(self).pop("_bank").T.copy()
