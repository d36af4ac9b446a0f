"""Events: one at a time as they are decoded, as columns from then on, and the comparisons that they make."""

from streamer.engine.events.batch import Batch
from streamer.engine.events.columns import NO_EVENTS, Events, starts_from
from streamer.engine.events.event import COLUMNS, DEFAULT_BOARD, GONE, UNRANKED, Event, Lifetime
from streamer.engine.events.numbering import factorize, first_appearances, hashed, voter_name

__all__ = [
    "COLUMNS",
    "DEFAULT_BOARD",
    "GONE",
    "NO_EVENTS",
    "UNRANKED",
    "Batch",
    "Event",
    "Events",
    "Lifetime",
    "factorize",
    "first_appearances",
    "hashed",
    "starts_from",
    "voter_name",
]
