"""Whether the loop is alive, and whether it is doing its job."""

import time
from collections.abc import Callable

from msgspec import Struct

from streamer.observer import Phase

# A large recompute also silences the loop, and a restart would only repeat it, so liveness waits long.
READY_SECONDS, LIVE_SECONDS = 30, 300


class Status(Struct, frozen=True):
    live: bool
    ready: bool
    phase: Phase
    silent_seconds: float


class Health:
    """`ticks_when_idle` is false for a loop that blocks while it waits for input, where silence proves nothing."""

    def __init__(self, *, ticks_when_idle: bool = True, clock: Callable[[], float] = time.monotonic) -> None:
        self._ticks_when_idle, self._clock = ticks_when_idle, clock
        self._last: tuple[Phase, float] = ("connecting", clock())

    def tick(self, phase: Phase) -> None:
        self._last = phase, self._clock()

    def status(self) -> Status:
        phase, then = self._last
        silence = self._clock() - then if self._ticks_when_idle else 0.0
        # A standby is ready: a rolling update would otherwise wait for ever on the instance it has to replace.
        ready = phase in ("running", "standby") and silence <= READY_SECONDS
        return Status(silence <= LIVE_SECONDS, ready, phase, round(silence, 3))
