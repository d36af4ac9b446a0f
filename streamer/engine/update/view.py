"""All that an update, the page or an analysis may know of a board."""

from collections.abc import Sequence

from msgspec import Struct

from streamer.config.settings import Settings
from streamer.engine.messages import VoterReport, WindowReport
from streamer.engine.update.published import Published
from streamer.maths.arrays import Bools, Floats
from streamer.maths.moving.ratings import Ratings
from streamer.maths.pairs import Pairs


class VoterView(Struct, frozen=True):
    report: VoterReport
    """Its design effect is still to be found."""
    likeness: Floats
    """For each item, a row as `with_likeness` takes it."""


class BoardView(Struct, frozen=True):
    """A board at one moment. It never changes, so any thread may read it while the board moves on."""

    name: str
    settings: Settings
    events: int
    time: int
    items: Sequence[str]
    """`pairs` numbers them by their place here. Some may have left the window."""
    pairs: Pairs
    window: WindowReport
    published: Published
    generation: int = 0
    unlisted: Bools | None = None
    """The items that are hidden or inactive, if there are any."""
    voters: VoterView | None = None
    has_aged: bool = False
    """Whether a refused event has aged the window since the last that counted, which outdates an update of as many."""
    ratings: Ratings | None = None
    """The current ratings of `items`, where strengths move or `estimate.model` is `moving`."""
