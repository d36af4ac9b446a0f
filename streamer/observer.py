"""What the service tells whoever is watching it: metrics, health checks and the live page."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

from streamer.engine.messages import Message
from streamer.engine.update.view import BoardView

Phase = Literal["connecting", "standby", "restoring", "running", "stopping"]


class Observer:
    """Ignores everything. It is called on the thread that consumes, so it must be quick and must not raise.

    Counts and messages arrive only once they are committed. `boards` may be looked up during a call, never
    after; the views that it gives may be kept.
    """

    def tick(self, phase: Phase) -> None:
        """The loop is alive. `connecting` also covers waiting out an outage or a missing topic."""

    def counted(self, accepted: int, rejected: Mapping[str, int], skipped: Mapping[str, int]) -> None:
        """`rejected` is by cause, and `skipped` by `tombstone` or `repeat`."""

    def over_limits(self, events: Mapping[str, int]) -> None:
        """Of the rejected, those that passed a limit, by its setting."""

    def published(self, messages: Sequence[Message], boards: Mapping[str, BoardView]) -> None: ...

    def restored(self, boards: Mapping[str, BoardView]) -> None:
        """These boards came from a checkpoint. Nothing is published for them until they change."""

    def released(self, boards: Iterable[str], partitions: Iterable[int]) -> None:
        """This instance no longer holds these."""

    def lag(self, partition: int, records: int) -> None: ...

    def timed(self, work: Literal["recompute", "commit", "restore"], seconds: float) -> None: ...
