"""What every kind of window offers."""

from abc import ABC, abstractmethod

from streamer.engine.events import Events
from streamer.engine.saved import Saved, State
from streamer.maths.arrays import Floats, Ints


class Counts(ABC):
    late = 0
    """Events that were already older than the window when they came."""
    future = 0
    """Events whose time was too far ahead to believe."""

    @abstractmethod
    def add(self, events: Events, size: int) -> None:
        """Count the next events of a board that now has `size` items."""

    @abstractmethod
    def wins(self) -> Floats:
        """How often each item beat each other one. Reading changes nothing, and the caller must not write."""

    @abstractmethod
    def held(self) -> int | None:
        """The number of events in the window; None under decay, where there is no edge."""

    @abstractmethod
    def renumber(self, numbers: Ints) -> None:
        """Give item i the number `numbers[i]`, which keeps the items' order, or drop it if that is GONE."""

    @abstractmethod
    def save(self) -> State: ...

    @abstractmethod
    def load(self, saved: Saved, size: int) -> None: ...
