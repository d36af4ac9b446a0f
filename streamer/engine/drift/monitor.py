"""Watching one board for a change. It never looks at the window or at the published order."""

from collections.abc import Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.drift.alerts import Finding, describe
from streamer.engine.drift.diagnosis import diagnose
from streamer.engine.drift.recent import Recent, Stretch
from streamer.engine.drift.reference import Reference, Scanned, best_start
from streamer.engine.drift.river_detector import RiverDetector
from streamer.engine.drift.scan import BOARD
from streamer.engine.events import Events
from streamer.engine.messages import Kind
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Ints

_NO_BETS = 0.0
# An alarm whose change began this soon after the last one, in units of that one's delay, is its sequel.
_SEQUEL_DELAYS = 2


class Alarm(NamedTuple):
    after: int
    """How many of the events offered were taken, the last of them being the one that raised it."""
    item: int | None


class DriftMonitor:
    def __init__(self, settings: Settings, items: int, events: int = 0) -> None:
        self._settings = settings
        name = settings.drift.detector
        self.river = None if name == "auto" else RiverDetector(name)
        self.reference = Reference()
        self.recent = Recent(items)
        self.events = events
        self.last_alarm = events
        self.last_delay = 0

    def observe(self, events: Events, size: int) -> Alarm | None:
        """Take `events` up to the first alarm. After one, call `explain_and_relearn` before going on."""
        self.reference.grow(size)
        if self.river:
            scanned = self._scan_for(self.river, events)
        else:
            threshold = float(self._settings.drift.events_between_false_alerts)
            scanned = self.reference.scan(events, self.events, threshold)
        taken = len(scanned.says)
        self.recent.add(Stretch(events.between(0, taken), scanned.says))
        self.events += taken
        if scanned.winner is None:
            return None
        return Alarm(taken, None if scanned.winner == BOARD else scanned.winner)

    def _scan_for(self, detector: RiverDetector, events: Events) -> Scanned:
        trial = deepcopy(self.reference)
        scanned = trial.scan(events, self.events, _NO_BETS)
        taken = detector.first_alarm(scanned.residuals)
        if taken is None:
            self.reference = trial
            return scanned
        return self.reference.scan(events.between(0, taken), self.events, _NO_BETS)._replace(winner=BOARD)

    def explain_and_relearn(self, alarm: Alarm, names: Sequence[str]) -> tuple[Finding, Events]:
        """What changed, and the events since. The reference then starts again."""
        reference = self.reference
        recent = self.recent.whole().last(self.events - self.last_alarm)
        if self.river:
            start = self.events - self.river.restart()
        else:
            start = best_start(reference.board_bank if alarm.item is None else reference.item_banks[alarm.item])
        events, says = recent.last(self.events - start)
        first = self.events - len(events)
        learned = reference.pairs_of(events, says)
        lengths = np.diff(events.starts)
        comparisons = lengths * (lengths - 1)
        diagnosis = diagnose(
            reference.wins(reference.pairs - learned),
            reference.wins(reference.pairs_of(events, np.abs(says))),
            float((comparisons * (lengths + 1) / 3).sum() / comparisons.sum()) if comparisons.any() else 1.0,
            names,
            alarm.item,
            self._settings,
        )

        # While one item alone has moved, the others keep their history, and so their sensitivity.
        is_sequel = start - self.last_alarm < _SEQUEL_DELAYS * self.last_delay
        changed = np.ones(len(names), dtype=bool)
        if alarm.item is not None and len(diagnosis.movers) == 1 and diagnosis.rest_is_steady and not is_sequel:
            changed = np.arange(len(names)) == alarm.item
        reference.forget(changed)
        self.last_alarm, self.last_delay = self.events, self.events - start

        kind: Kind = "item" if alarm.item is not None and diagnosis.movers else "distortion"
        times = events.times[events.times != NO_TIME]
        finding = Finding(
            kind,
            self._settings.drift.detector,
            start + 1,
            int(times[0]) if len(times) and first == start else NO_TIME,
            diagnosis.distortion,
            diagnosis.movers,
            describe(diagnosis, kind),
        )
        return finding, events

    def renumber(self, numbers: Ints) -> None:
        self.reference.renumber(numbers)
        self.recent.renumber(numbers)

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
            self.reference.close_bets()
        elif self.river:
            self.river.load(saved.section("stock"))
