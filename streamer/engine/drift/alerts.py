"""Wording an alert."""

from dataclasses import dataclass

from streamer.engine.drift.diagnosis import Diagnosis
from streamer.engine.messages import SCHEMA, DistortionChange, DriftAlert, Kind, Mover, message_id
from streamer.engine.times import format_time
from streamer.text import counted, printable

_NAMED_IN_SENTENCE = 3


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
    moves = [_describe_move(mover) for mover in diagnosis.movers[:_NAMED_IN_SENTENCE]]
    if others := len(diagnosis.movers) - len(moves):
        moves.append(f"{counted(others, 'more item')} moved")
    movers = ", ".join(moves[:-1]) + (" and " if len(moves) > 1 else "") + "".join(moves[-1:])
    if kind == "item":
        return movers
    expected, seen = diagnosis.upset_rates
    trend = f"results go against the old order {'more' if seen > expected else 'less'} often"
    return f"{trend} ({seen:.0%} of comparisons, from {expected:.0%}){'; ' if movers else ''}{movers}"


def _describe_move(mover: Mover) -> str:
    rose = mover.direction == "up"
    places_gained = mover.old_position - mover.new_position
    if places_gained and (places_gained > 0) == rose:
        verb = "rose" if rose else "fell"
        return f"{mover.item} {verb} from place {mover.old_position} to about {mover.new_position}"
    return f"{mover.item} (place {mover.old_position}) {'wins' if rose else 'loses'} more often"


def alert_for(finding: Finding, board: str, events: int, time: int) -> DriftAlert:
    since_ts = format_time(finding.since_time)
    since = f"event {finding.since_event:,}" + (f" ({since_ts})" if since_ts else "")
    return DriftAlert(
        schema=SCHEMA,
        board=board,
        id=message_id("drift_alert", board, events, finding.detector, finding.since_event),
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
