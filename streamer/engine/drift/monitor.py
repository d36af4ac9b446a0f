"""Watching one board for a change. It never looks at the window or at the published order.

An *alarm* is the detector's signal, from `scan.py` or from one of river's. The monitor dates the change, has
`diagnosis.py` compare the events before and since, and returns the finding from which `alerts.py` words an *alert*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.drift.alerts import Finding, describe
from streamer.engine.drift.diagnosis import Dependence, Diagnosis, diagnose
from streamer.engine.drift.recent import RecentEvents
from streamer.engine.drift.reference import Reference
from streamer.engine.drift.river_detector import RiverDetector
from streamer.engine.drift.scan import AUTOCORRELATION, BOARD, NO_ALARM, NO_SHARES
from streamer.engine.drift.timeline import Timeline
from streamer.engine.events import GONE, Events
from streamer.engine.messages import Kind
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Bools, Floats, Ints

# A change that began within this many detection delays of the last alarm is taken to be that alarm's change again.
_SAME_CHANGE_DELAYS = 2


class Alarm(NamedTuple):
    events_taken: int
    """How many of the events offered were taken. The last of them raised the alarm."""
    item: int | None
    """The item whose bets raised it, or None for the board as a whole."""


class Explanation(NamedTuple):
    finding: Finding | None
    """None if only unlisted items changed."""
    since_change: Events
    moved: list[int]
    """The items that changed, listed or not."""


class DriftMonitor:
    """One board's detector, with the history that it needs to explain an alarm."""

    def __init__(self, settings: Settings, items: int, events: int = 0) -> None:
        self._settings = settings
        name = settings.drift.detector
        self.river = None if name == "auto" else RiverDetector(name)
        self.reference = Reference()
        self.recent = RecentEvents(items)
        self.events = events
        self.last_alarm = events
        # The detection delay of the last alarm: the events from its change point to it.
        self.last_delay = 0

    def observe(self, events: Events, size: int, shares: Floats = NO_SHARES) -> Alarm | None:
        """Take `events` up to the first alarm. After one, call `explain_and_relearn` before going on."""
        self.reference.grow(size)
        if self.river:
            result = self.reference.scan_for(self.river.first_alarm, events, self.events, shares)
        else:
            threshold = float(self._settings.drift.events_between_false_alerts)
            result = self.reference.scan(events, self.events, threshold, shares)
        taken = len(result.effective_weights)
        self.recent.add(events, result.effective_weights)
        self.events += taken
        if result.raised_by == NO_ALARM:
            return None
        return Alarm(taken, None if result.raised_by == BOARD else result.raised_by)

    def pass_over(self, events: Events) -> None:
        """Count events that hold no comparison, so that later events keep their numbers."""
        self.recent.add(events, np.zeros(len(events)))
        self.events += len(events)

    def explain_and_relearn(self, alarm: Alarm, names: Sequence[str], unlisted: Bools | None = None) -> Explanation:
        """Diagnose an alarm, and reset the reference where it is out of date."""
        recent = self.recent.whole().last(self.events - self.last_alarm)
        start = self.events - self.river.restart() if self.river else self.reference.change_point(alarm.item)
        events, effective_weights = recent.last(self.events - start)
        holds_all_since = len(events) == self.events - start
        reference, design_effect = self.reference, _design_effect(events)
        before = reference.pairs_before(events, effective_weights, _design_effect(recent.events))
        after = reference.pairs_since(events, effective_weights, design_effect)
        dependence = Dependence(design_effect, 1 + float(reference.statistics[AUTOCORRELATION]))
        timeline = Timeline.around(recent, self.events - start)
        diagnosis = diagnose(
            before,
            after,
            timeline,
            dependence,
            names,
            alarm.item,
            self._settings,
            unlisted,
            is_large=reference.is_large,
        )

        is_repeat = start - self.last_alarm < _SAME_CHANGE_DELAYS * self.last_delay
        self._relearn(alarm, diagnosis, len(names), is_repeat=is_repeat)
        self.last_alarm, self.last_delay = self.events, self.events - start

        only_unlisted_moved = diagnosis.moved and not diagnosis.movers
        if only_unlisted_moved and (alarm.item is not None or diagnosis.rest_is_steady):
            return Explanation(None, events, diagnosis.moved)
        kind: Kind = "item" if alarm.item is not None and diagnosis.movers else "distortion"
        times = events.times[events.times != NO_TIME]
        finding = Finding(
            kind=kind,
            detector=self._settings.drift.detector,
            since_event=start + 1,
            since_time=int(times[0]) if len(times) and holds_all_since else NO_TIME,
            distortion=diagnosis.distortion,
            movers=diagnosis.movers,
            what=describe(diagnosis, kind),
        )
        return Explanation(finding, events, diagnosis.moved)

    def _relearn(self, alarm: Alarm, diagnosis: Diagnosis, size: int, *, is_repeat: bool) -> None:
        """Where only single items moved, the others keep their history, so that their own changes still show soon."""
        changed = np.ones(size, dtype=bool)
        if alarm.item is not None and diagnosis.rest_is_steady:
            if self.reference.is_large:
                # Among thousands of items, several may well move at once or in turn for unrelated reasons.
                changed = np.isin(np.arange(size), [alarm.item, *diagnosis.moved])
                if is_repeat:
                    # It may be the ratings that are wrong, and then every item would be named in turn.
                    self.reference.reset_rating_information()
            elif len(diagnosis.moved) == 1 and not is_repeat:
                changed = np.arange(size) == alarm.item
        self.reference.forget(changed)

    def renumber(self, numbers: Ints) -> None:
        self.reference.renumber(numbers)
        self.recent.renumber(numbers)

    def merge(self, numbers: Ints) -> None:
        """Items that get the same number are learned afresh. The numbers must first appear in ascending order."""
        _, firsts, sizes = np.unique(numbers, return_index=True, return_counts=True)
        self.renumber(np.where(firsts[numbers] == np.arange(len(numbers)), numbers, GONE))
        self.reference.forget(sizes > 1)
        self.last_alarm, self.last_delay = self.events, 0
        if self.river:
            self.river = RiverDetector(self._settings.drift.detector)

    def resize(self, items: int) -> None:
        """Keep enough recent events to explain a change among so many items."""
        self.recent.resize(items)

    def save(self) -> State:
        return {
            "detector": self._settings.drift.detector,
            "last_alarm": self.last_alarm,
            "last_delay": self.last_delay,
            "reference": self.reference.save(),
            "recent": self.recent.save(),
            "stock": self.river.save() if self.river else None,
        }

    def load(self, saved: Saved, size: int) -> None:
        self.last_alarm, self.last_delay = saved.integer("last_alarm"), saved.integer("last_delay")
        self.reference.load(saved.section("reference"), size)
        self.recent.load(saved.section("recent"), size)
        # Another detector keeps the reference, but none of the old one's evidence.
        if saved.text("detector") != self._settings.drift.detector:
            self.reference.reset_bets()
        elif self.river:
            self.river.load(saved.section("stock"))


def _design_effect(events: Events) -> float:
    """Comparisons divided by their effective sample size: (length + 1) / 3, averaged over the comparisons."""
    lengths = np.diff(events.starts)
    comparisons = lengths * (lengths - 1)
    return float((comparisons * (lengths + 1) / 3).sum() / comparisons.sum()) if comparisons.any() else 1.0
