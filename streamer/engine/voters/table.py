"""A hash table of exponentially decaying sums by 64-bit key, in bounded memory.

It is exact until it has grown to its limit. From then on a key may stand in any of eight slots, and once those are
taken it replaces the one with the least count. So a count is never too high, the table never fills up, and what it
forgets is those who were seen least.
"""

import math

import numpy as np

from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined

# The first column of `sums`. All columns decay, by a factor of e in each span.
COUNT = 0
_SLOTS_PER_KEY = 8
# Where a subtraction leaves less than this share of a sum, the rest is rounding error.
ROUNDING = 1e-9


class DecayingTable:
    __slots__ = ("_most_slots", "_span", "_used", "keys", "moments", "sums")

    def __init__(self, columns: int, most_slots: int, span: float) -> None:
        self._most_slots, self._span, self._used = most_slots, span, 0
        self.keys = np.zeros(2 * _SLOTS_PER_KEY, dtype=np.int64)
        self.moments = np.zeros(2 * _SLOTS_PER_KEY)
        """When each key was last added to. Its sums are as of then."""
        self.sums = np.zeros((2 * _SLOTS_PER_KEY, columns))

    def add(self, keys: Ints, moments: Floats, amounts: Floats) -> Floats:
        """Add a row of `amounts` to each key in turn, and return its sums from just before. Key 0 is skipped."""
        before = np.zeros(amounts.shape)
        additions = keys, moments, amounts
        done = 0
        while True:
            is_full_size = len(self.keys) >= self._most_slots
            room = len(keys) if is_full_size else len(self.keys) // 2 - self._used
            table = self.keys, self.moments, self.sums
            done, new_keys = _add(table, is_full_size, room, self._span, additions, done, before)
            self._used += new_keys
            if done == len(keys):
                return before
            self._double()

    def _double(self) -> None:
        old, slots = (self.keys, self.moments, self.sums), 2 * len(self.keys)
        unread = np.empty_like(self.sums)
        self.keys, self.moments = np.zeros(slots, dtype=np.int64), np.zeros(slots)
        self.sums = np.zeros((slots, self.sums.shape[1]))
        # Not as a table of full size, so that every key stays.
        _add((self.keys, self.moments, self.sums), False, slots, self._span, old, 0, unread)

    def subtract(self, key: int, moment: float, amounts: Floats) -> bool:
        """Take back what was added at that moment. Returns whether that has emptied the key's sums."""
        slot = _find(self.keys, key, len(self.keys) >= self._most_slots)
        if slot < 0 or self.keys[slot] != key:
            return False
        sums = self.sums[slot]
        decayed_amounts = amounts * decay_factor(self.moments[slot] - moment, self._span)
        sums[:] = np.maximum(sums - decayed_amounts, 0.0)
        if sums[COUNT] > ROUNDING * decayed_amounts[COUNT]:
            return False
        sums[:] = 0.0
        return True

    def save(self) -> State:
        return {"keys": self.keys, "sums": np.vstack([self.moments, self.sums.T])}

    def load(self, saved: Saved, columns: int | None = None) -> None:
        """With `columns`, only so many were stored, and the others start at 0."""
        keys = saved.integers("keys")
        if columns is None:
            columns = self.sums.shape[1]
        is_power_of_two = len(keys).bit_count() == 1
        if len(keys) < _SLOTS_PER_KEY or not is_power_of_two:
            raise BadStateError("a table of voters has an impossible size")
        stored = saved.floats("sums", 1 + columns, len(keys), signed=True)
        if (stored[1:] < 0).any():
            raise BadStateError("a table of voters has a negative count")
        self.keys, self.moments = keys.copy(), stored[0].copy()
        self._used = int(np.count_nonzero(keys))
        self.sums = np.zeros((len(keys), self.sums.shape[1]))
        self.sums[:, :columns] = stored[1:].T


def decay_factor(elapsed: float, span: float) -> float:
    """The share of a sum that is left after so long."""
    return math.exp(-max(elapsed, 0.0) / span)


@compiled
def _add(
    table: tuple[Ints, Floats, Floats],
    is_full_size: bool,
    room: int,
    span: float,
    additions: tuple[Ints, Floats, Floats],
    done: int,
    before: Floats,
) -> tuple[int, int]:
    """Go on from row `done` while there is room for a new key. Returns the rows done, and the slots newly taken."""
    keys, moments, sums = table
    added_keys, added_moments, amounts = additions
    new_keys = 0
    for row in range(done, len(added_keys)):
        key, now = added_keys[row], added_moments[row]
        if not key:
            continue
        if new_keys >= room:
            return row, new_keys
        slot = _find(keys, key, is_full_size)
        # A key that is new, or replaces another, keeps nothing of the slot's sums.
        decay = 0.0
        if slot < 0:
            slot = _least_counted(moments, sums, _first_slot(key, len(keys)), now, span)
        elif not keys[slot]:
            new_keys += 1
        elif span < math.inf and now > moments[slot]:
            decay = math.exp((moments[slot] - now) / span)
        else:
            decay = 1.0
        keys[slot], moments[slot] = key, now
        for column in range(sums.shape[1]):
            before[row, column] = decay * sums[slot, column]
            sums[slot, column] = before[row, column] + amounts[row, column]
    return len(added_keys), new_keys


@inlined
def _find(keys: Ints, key: int, is_full_size: bool) -> int:
    """The key's slot, or else the free one that it would take, or else −1."""
    first = _first_slot(key, len(keys))
    for step in range(_SLOTS_PER_KEY if is_full_size else len(keys)):
        slot = (first + step) & (len(keys) - 1)
        if keys[slot] == key or not keys[slot]:
            return slot
    return -1


@inlined
def _least_counted(moments: Floats, sums: Floats, first: int, now: float, span: float) -> int:
    chosen, least = first, math.inf
    for slot in range(first, first + _SLOTS_PER_KEY):
        # 1 / (1 + x/2)² stands in for exp(−x), and is much quicker.
        divisor = 1 + max(now - moments[slot], 0.0) / (2 * span)
        count = sums[slot, COUNT] / (divisor * divisor)
        if count < least:
            chosen, least = slot, count
    return chosen


@inlined
def _first_slot(key: int, slots: int) -> int:
    """A multiple of _SLOTS_PER_KEY. Keys are hashes already, and `slots` is a power of two."""
    return (key >> 8) & (slots - _SLOTS_PER_KEY)
