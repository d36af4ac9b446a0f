"""All that an update, the page or an analysis may know of a board."""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from streamer.config.settings import Settings
from streamer.engine.messages import WindowReport
from streamer.maths.pairs import Pairs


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
    published_at: int
    """`events` at the last regular update."""
    published_buckets: Mapping[str, int]
    """That update's items in median order, each with its bucket."""
    published_tiers: Mapping[str, int]
    generation: int = 0
