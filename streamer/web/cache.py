"""Sharing costly answers among clients, and spacing them out so that the loop keeps most of the processor."""

import threading
import time
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

T = TypeVar("T")

_REST_PER_SECOND_OF_WORK = 4
_LONGEST_WAIT_SECONDS, _WAIT_FOR_NEWER_SECONDS = 5, 0.3
_REMEMBERED = 8


class RateLimitedCache:
    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
        rests: Callable[[], bool] = lambda: True,
    ) -> None:
        self._clock, self._sleep, self._rests = clock, sleep, rests
        self._turn = threading.Lock()
        self._answers: dict[Hashable, tuple[Hashable, Any]] = {}
        self._rested_at = clock()

    def answer(self, key: Hashable, version: Hashable, compute: Callable[[], T]) -> T:
        """If its turn is too far off, this gives the answer for an earlier version, or else raises TimeoutError."""
        known = self._answers.get(key)
        patience = _WAIT_FOR_NEWER_SECONDS if known else _LONGEST_WAIT_SECONDS
        if not (known and known[0] == version) and self._turn.acquire(timeout=patience):
            try:
                known = self._answers.get(key)
                rest = max(self._rested_at - self._clock(), 0) if self._rests() else 0
                if not (known and known[0] == version) and rest <= patience:
                    self._sleep(rest)
                    known = self._compute(key, version, compute)
            finally:
                self._turn.release()
        if not known:
            raise TimeoutError
        return cast(T, known[1])

    def _compute(self, key: Hashable, version: Hashable, compute: Callable[[], T]) -> tuple[Hashable, T]:
        start = self._clock()
        known = version, compute()
        end = self._clock()
        self._rested_at = end + _REST_PER_SECOND_OF_WORK * (end - start)
        others = [each for each in self._answers.items() if each[0] != key]
        self._answers = dict([*others, (key, known)][-_REMEMBERED:])
        return known
