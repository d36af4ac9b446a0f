"""Costly answers, shared between clients and spaced out so that the loop keeps most of the interpreter."""

import threading
import time
from collections.abc import Callable, Hashable

_REST_PER_SECOND_OF_WORK = 4
_LONGEST_WAIT_SECONDS = 5
_REMEMBERED = 8


class Paced:
    def __init__(self, clock: Callable[[], float] = time.monotonic, sleep: Callable[[float], None] = time.sleep):
        self._clock, self._sleep = clock, sleep
        self._turn = threading.Lock()
        self._answers: dict[Hashable, bytes] = {}
        self._rested_at = clock()

    def answer(self, key: Hashable, compute: Callable[[], bytes]) -> bytes | None:
        """None when the answer's turn is too far off."""
        if known := self._answers.get(key):
            return known
        if not self._turn.acquire(timeout=_LONGEST_WAIT_SECONDS):
            return None
        try:
            return self._answers.get(key) or self._compute_after_rest(key, compute)
        finally:
            self._turn.release()

    def _compute_after_rest(self, key: Hashable, compute: Callable[[], bytes]) -> bytes | None:
        rest = max(self._rested_at - self._clock(), 0)
        if rest > _LONGEST_WAIT_SECONDS:
            return None
        self._sleep(rest)
        start = self._clock()
        answer = self._answers[key] = compute()
        end = self._clock()
        self._rested_at = end + _REST_PER_SECOND_OF_WORK * (end - start)
        if len(self._answers) > _REMEMBERED:
            del self._answers[next(iter(self._answers))]
        return answer
