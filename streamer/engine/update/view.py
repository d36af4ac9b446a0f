"""All that an update, the page or an analysis may know of a board."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.messages import WindowReport
from streamer.maths.arrays import Floats, reordered


@dataclass(frozen=True)
class BoardView:
    """A board at one moment. It never changes, so any thread may read it while the board moves on."""

    name: str
    settings: Settings
    events: int
    time: int
    items: Sequence[str]
    """They number the rows and columns of `wins`. Some may have left the window."""
    wins: Floats
    window: WindowReport
    published_at: int
    """`events` at the last regular update."""
    published_buckets: Mapping[str, int]
    """That update's items in median order, each with its bucket."""

    def __post_init__(self) -> None:
        self.wins.flags.writeable = False

    def wins_among(self, items: Sequence[str]) -> Floats:
        """The wins of these items, in this order."""
        numbers = {name: number for number, name in enumerate(self.items)}
        return reordered(self.wins, np.array([numbers[name] for name in items], dtype=np.int64))
