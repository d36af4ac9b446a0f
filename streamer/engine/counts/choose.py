"""The kind of counts that the settings ask for."""

from streamer.config.counting import WindowSettings
from streamer.config.values import Duration
from streamer.engine.counts.base import Counts
from streamer.engine.counts.by_events import DecayByEvents, LastEvents
from streamer.engine.counts.by_time import DecayByTime, LastTime
from streamer.engine.counts.history import AllHistory


def new_counts(window: WindowSettings) -> Counts:
    if window.events:
        return LastEvents(window.events, window.panes)
    if window.time:
        return LastTime(window.time.ms, window.panes)
    if isinstance(window.half_life, Duration):
        return DecayByTime(window.half_life.ms)
    if window.half_life:
        return DecayByEvents(window.half_life)
    return AllHistory()


def describe_window(window: WindowSettings) -> str:
    """Everything that gives stored counts their meaning. Checkpoints compare this text, so it is fixed."""
    if window.events:
        return f"window.events={window.events} in {window.panes} panes"
    if window.time:
        return f"window.time={window.time.ms}ms in {window.panes} panes"
    if isinstance(window.half_life, Duration):
        return f"window.half_life={window.half_life.ms}ms"
    if window.half_life:
        return f"window.half_life={window.half_life}"
    return "no window"
