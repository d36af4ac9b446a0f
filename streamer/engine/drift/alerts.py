"""Wording an alert, and the plain rule that raises one from the published distortion."""

from dataclasses import dataclass

from streamer.config.settings import ThresholdSettings
from streamer.engine.drift.diagnosis import Diagnosis
from streamer.engine.messages import SCHEMA, BucketUpdate, DistortionChange, DriftAlert, Kind, Mover, message_id
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import format_time
from streamer.text import counted, printable

_NAMED_IN_SENTENCE = 3
# A range that covers more of the board than this is not worth the reader's time.
_WIDEST_SHARE = 0.5

_DEFAULT_CLEAR_SHARE = 0.9


@dataclass(frozen=True)
class Finding:
    kind: Kind
    detector: str
    since_event: int
    since_time: int
    distortion: DistortionChange
    movers: list[Mover]
    what: str
    """The clause that says what happened."""


def describe(diagnosis: Diagnosis, kind: Kind) -> str:
    moves = [_describe_move(mover, diagnosis.places) for mover in diagnosis.movers[:_NAMED_IN_SENTENCE]]
    others = len(diagnosis.movers) - len(moves)
    if others:
        moves.append(f"{counted(others, 'more item')} moved")
    movers = f"{', '.join(moves[:-1])} and {moves[-1]}" if len(moves) > 1 else "".join(moves)
    if kind == "item":
        return movers
    expected, seen = diagnosis.expected_upset_rate, diagnosis.upset_rate
    trend = f"results go against the old order {'more' if seen > expected else 'less'} often"
    trend += f" ({seen:.0%} of comparisons, from {expected:.0%})"
    return f"{trend}; {movers}" if movers else trend


def _describe_move(mover: Mover, places: int) -> str:
    """Only what the intervals support. Where they overlap, the item may not have changed places at all."""
    rose = mover.direction == "up"
    old_best, old_worst = mover.old_position_interval or [1, places]
    new_best, new_worst = mover.new_position_interval or [1, places]
    was, now = _range_text(old_best, old_worst), _range_text(new_best, new_worst)
    if rose and new_worst < old_best:
        return f"{mover.item} rose from place {was} to {now}"
    if not rose and new_best > old_worst:
        return f"{mover.item} fell from place {was} to {now}"
    trend = f"{mover.item} {'wins' if rose else 'loses'} more often"
    old_is_narrow = old_worst - old_best + 1 <= _WIDEST_SHARE * places
    new_is_narrow = new_worst - new_best + 1 <= _WIDEST_SHARE * places
    if old_is_narrow and new_is_narrow:
        return f"{trend} (still place {now})" if was == now else f"{trend} (was place {was}, now {now})"
    if old_is_narrow:
        return f"{trend} (was place {was})"
    if new_is_narrow:
        return f"{trend} (now place {now})"
    return trend


def _range_text(best: int, worst: int) -> str:
    return str(best) if best == worst else f"{best}-{worst}"


def alert_for(finding: Finding, board: str, events: int, time: int, generation: int = 0) -> DriftAlert:
    since_ts = format_time(finding.since_time)
    since = f"event {finding.since_event:,}" + (f" ({since_ts})" if since_ts else "")
    return DriftAlert(
        schema=SCHEMA,
        board=board,
        id=message_id("drift_alert", board, events, finding.detector, finding.since_event, generation=generation),
        events=events,
        ts=format_time(time),
        kind=finding.kind,
        detector=finding.detector,
        since_event=finding.since_event,
        since_ts=since_ts,
        distortion=finding.distortion,
        items=finding.movers,
        message=printable(f"On board {board}, since about {since}, {finding.what}."),
    )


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
        if clear_below is None:
            clear_below = above * _DEFAULT_CLEAR_SHARE
        if self.raised:
            self.raised = change.after > clear_below
        elif change.after > above:
            self.raised = True
            what = f"the published distortion is {change.after:.6g}, above the limit of {above:g}"
            return Finding("distortion", "threshold", update.events, time, change, [], what)
        return None

    def save(self) -> State:
        return {"raised": int(self.raised), "last_distortion": self.last_distortion}

    def load(self, saved: Saved) -> None:
        self.raised, self.last_distortion = bool(saved.integer("raised")), saved.number("last_distortion")
