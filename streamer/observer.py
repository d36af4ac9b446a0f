"""What the service tells whoever is watching it: metrics, health checks and the live page."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from msgspec import Struct

from streamer.engine.messages import Message
from streamer.engine.update.view import BoardView

Phase = Literal["connecting", "standby", "restoring", "running", "stopping"]


class StuckTask(Struct, frozen=True):
    task: int
    seconds: float
    reason: str


class Instance(NamedTuple):
    """A member of the service's group."""

    name: str
    address: tuple[str, int] | None
    """The host and port of its server, if it has one."""


class Observer:
    """Ignores everything. It is called on the thread that consumes, so it must be quick and must not raise.

    Counts and messages arrive only once they are committed. `boards` may be looked up during a call, never
    after; the views that it gives may be kept.
    """

    address: tuple[str, int] | None = None
    """Where other instances can ask this one for its boards."""

    def tick(self, phase: Phase) -> None:
        """The loop is alive. `connecting` also covers waiting out an outage or a missing topic."""

    def counted(self, accepted: int, rejected: Mapping[str, int], skipped: Mapping[str, int]) -> None:
        """`rejected` is by cause, and `skipped` by `tombstone` or `repeat`."""

    def over_limits(self, events: Mapping[str, int]) -> None:
        """Of the rejected, those that passed a limit, by its setting."""

    def uncategorised(self, events: int) -> None:
        """Times that a limit kept an event out of a category. These arrive before their commit."""

    def published(self, messages: Sequence[Message], boards: Mapping[str, BoardView]) -> None: ...

    def restored(self, boards: Mapping[str, BoardView]) -> None:
        """These boards came from a checkpoint. Nothing is published for them until they change."""

    def released(self, boards: Iterable[str], partitions: Collection[int]) -> None:
        """This instance no longer holds these."""

    def lend(self, view_of: Callable[[str], BoardView | None]) -> None:
        """A chance to look at any board, unless it has changes that are not yet committed."""

    def stuck(self, tasks: Sequence[StuckTask]) -> None:
        """All of this instance's tasks that cannot go on just now."""

    def compacted(self, topics: Mapping[str, bool]) -> None:
        """For each events topic, as far as is known."""

    def grouped(self, name: str, peers: Sequence[Instance]) -> None:
        """This instance's name in the group, and the others that hold tasks."""

    def consuming(self, partitions: frozenset[int], count: int) -> None:
        """The numbers of the partitions whose tasks run here, with their boards restored, and how many there are."""

    def lag(self, partition: int, records: int) -> None: ...

    def timed(self, work: Literal["recompute", "commit", "restore"], seconds: float) -> None: ...
