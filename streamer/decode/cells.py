"""Compiled passes over a column of cells, each a span of bytes, that make no Python object of any cell.

A log repeats itself: a million votes may name only twenty items. So distinct cells are numbered here, and only a new
one is decoded. Numbers and times seldom repeat, so the *plain* ones, in the commonest spellings, are converted here;
the others are left to `values.py` and `times.py`.

Compiled code checks no bounds. Cells are read a 64-bit word at a time, so `Buffer` has padding after its last byte.
Indices are cast to unsigned in the hot loops, which spares numba's test for a negative index.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Offsets = NDArray[np.int32]

NOT_PLAIN = -(2**63)
# Offsets are kept in 32 bits.
MOST_BYTES = 1 << 30

_QUOTE, _COLON, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _SPACE, _T, _Z = b'":+-.09 TZ'
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_MOST_PROBES = 32
# The parts of a distinct cell's entry. Its text takes as many words as it needs.
_NUMBER, _LENGTH, _TEXT = range(3)
# As in `times.py`, whose constants numba's cache would not watch.
_FIRST_IN_MILLISECONDS, _LATEST = 10**11, 253_402_300_799_999
_MS_A_DAY = 86_400_000
_DAYS_BEFORE_MONTH = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365)


class Buffer(NamedTuple):
    data: Bytes
    words: Words
    """`words[i]` is the eight bytes from `data[i]`, little-endian. The last seven reach into the padding."""

    @staticmethod
    def of(content: Any) -> "Buffer":
        """A copy of `content`."""
        source = np.frombuffer(content, dtype=np.uint8)
        size = len(source)
        # numba would take fewer than two words for another type, a contiguous array, and compile again.
        words = max(size, 2)
        padded = np.empty(words + 7, dtype=np.uint8)
        padded[:size] = source
        padded[size:] = 0
        # Otherwise neither view has an index past the content, so that a bounds check sees an overrun of even one byte.
        return Buffer(padded[:size], np.ndarray(words, "<u8", padded, strides=1))


class DistinctCells:
    """Numbers cells from 0 in order of first appearance, over as many columns as it has room for.

    Where its hash table is crowded, a cell is taken for a new one each time. That only costs speed.
    """

    def __init__(self, room: int) -> None:
        """`room` is in words, as `room_for` counts them."""
        self._entries = np.empty(room, dtype=np.uint64)
        # The start of each entry, or 0 where it is free. Open addressing with linear probing, and at most half full.
        self._slots = np.zeros(1 << (2 * room // (_TEXT + 1)).bit_length(), dtype=np.int32)
        self._count = 0
        # No entry may start at 0.
        self.used = 1

    @staticmethod
    def room_for(starts: Offsets, ends: Offsets) -> int:
        """Enough even if all of these cells are new."""
        return int((ends - starts).sum()) // 8 + (_TEXT + 1) * len(starts) + 1

    @property
    def room_left(self) -> int:
        return len(self._entries) - self.used

    def add(self, words: Words, starts: Offsets, ends: Offsets) -> tuple[Ints, Ints]:
        """The first of each new cell, and the number of every cell. There must be room for them."""
        firsts, numbers, self.used = _add_cells(words, starts, ends, self._slots, self._entries, self._count, self.used)
        self._count += len(firsts)
        return firsts, numbers


def distinct_cells(words: Words, starts: Offsets, ends: Offsets) -> tuple[Ints, Ints]:
    """`DistinctCells.add`, for one column alone."""
    return DistinctCells(DistinctCells.room_for(starts, ends)).add(words, starts, ends)


@inlined
def _word(words: Words, at: int, end: int) -> np.uint64:
    """The eight bytes from `at`, with any from `end` on shifted out."""
    excess = max(at + 8 - end, 0)
    return np.uint64(words[np.uint64(at)] << np.uint64(8 * excess))


@inlined
def _hash(words: Words, start: int, end: int) -> int:
    code = np.uint64(end - start)
    for at in range(start, end, 8):
        code = (code ^ (code >> np.uint64(32)) ^ _word(words, at, end)) * _GOLDEN_RATIO
    return int(np.int64(((code ^ (code >> np.uint64(32))) * _GOLDEN_RATIO) >> np.uint64(24)))


@inlined
def _is_entry_of(entries: Words, entry: int, words: Words, start: int, end: int) -> bool:
    if entries[np.uint64(entry + _LENGTH)] != np.uint64(end - start):
        return False
    at = entry + _TEXT
    while start < end and entries[np.uint64(at)] == _word(words, start, end):
        start += 8
        at += 1
    return start >= end


@compiled
def _add_cells(
    words: Words, starts: Offsets, ends: Offsets, slots: Offsets, entries: Words, known: int, used: int
) -> tuple[Ints, Ints, int]:
    """`known` cells have `used` so many words of `entries`. Also returns how many words are used afterwards."""
    firsts = np.empty(len(starts), dtype=np.int64)
    numbers = np.empty(len(starts), dtype=np.int64)
    count = known
    for cell in range(len(starts)):
        start, end = int(np.int64(starts[cell])), int(np.int64(ends[cell]))
        code = _hash(words, start, end)
        entry = used
        for probe in range(_MOST_PROBES):
            slot = np.uint64((code + probe) & (len(slots) - 1))
            if slots[slot] == 0:
                slots[slot] = used
                break
            if _is_entry_of(entries, int(np.int64(slots[slot])), words, start, end):
                entry = int(np.int64(slots[slot]))
                break
        if entry == used:
            entries[entry + _NUMBER], entries[entry + _LENGTH] = count, end - start
            used += _TEXT
            for at in range(start, end, 8):
                entries[used] = _word(words, at, end)
                used += 1
            firsts[count - known] = cell
            count += 1
        numbers[cell] = entries[np.uint64(entry + _NUMBER)]
    return firsts[: count - known], numbers, used


@inlined
def _digits(data: Bytes, at: int, count: int) -> int:
    """The number that up to 19 digits spell. Negative if they are not all digits, or pass 63 bits."""
    number = np.uint64(0)
    has_others = False
    for place in range(at, at + count):
        # A byte below the digits wraps round to a large number.
        digit = np.uint64(data[np.uint64(place)]) - np.uint64(_ZERO)
        number = number * np.uint64(10) + digit
        has_others |= bool(digit > np.uint64(9))
    return -1 if has_others else int(np.int64(number))


@inlined
def _decimal(data: Bytes, at: int, end: int) -> tuple[float, int]:
    """The value of digits with perhaps a point among them, and how many follow the point.

    The value is NaN unless it is the quotient of two exact floats, and so is rounded just as Python would round it.
    """
    if not 0 < end - at <= 18:
        return np.nan, 0
    digits, scale, point = 0, 1.0, end
    for place in range(at, end):
        byte = data[np.uint64(place)]
        if _ZERO <= byte <= _NINE:
            digits = digits * 10 + (byte - _ZERO)
            scale *= 10.0 if point < place else 1.0
        elif byte == _POINT and point == end and at < place < end - 1:
            point = place
        else:
            return np.nan, 0
    if digits >= 2**53:
        return np.nan, 0
    return digits / scale, max(end - point - 1, 0)


@inlined
def _after_spaces(data: Bytes, at: int, end: int) -> int:
    while at < end and data[np.uint64(at)] == _SPACE:
        at += 1
    return at


@compiled
def plain_numbers(data: Bytes, starts: Offsets, ends: Offsets, is_json: bool) -> Floats:
    """NaN where a cell is not a short decimal. Outside JSON, one such as 1.500 may have a mark for thousands."""
    numbers = np.empty(len(starts))
    for cell in range(len(starts)):
        end = int(ends[cell])
        at = _after_spaces(data, int(starts[cell]), end)
        is_negative = at < end and data[at] == _MINUS
        number, decimals = _decimal(data, at + 1 if is_negative else at, end)
        if decimals == 3 and 1 <= number < 1000 and not is_json:
            numbers[cell] = np.nan
        else:
            numbers[cell] = -number if is_negative else number
    return numbers


@inlined
def _epoch_time(number: int) -> int:
    """From seconds, milliseconds, microseconds or nanoseconds, whichever its size suggests."""
    if number < 0:
        return NOT_PLAIN
    if number <= _LATEST:
        return number * 1000 if number < _FIRST_IN_MILLISECONDS else number
    return number // 1000 if number <= 1000 * _LATEST else number // 1_000_000


@inlined
def _iso_time(data: Bytes, at: int, end: int) -> int:
    """For YYYY-MM-DD, and then perhaps hh:mm, :ss, a fraction, and Z or ±hh:mm."""
    days = _days_since_1970(data, at)
    if days == NOT_PLAIN:
        return NOT_PLAIN
    if end == at + 10:
        return days * _MS_A_DAY
    if end < at + 16 or (data[at + 10] != _T and data[at + 10] != _SPACE):
        return NOT_PLAIN
    zone_minutes = 0
    if data[end - 1] == _Z:
        end -= 1
    elif end >= at + 22 and (data[end - 6] == _PLUS or data[end - 6] == _MINUS):
        end -= 6
        zone_minutes = _minutes(data, end + 1)
        if zone_minutes < 0:
            return NOT_PLAIN
        if data[end] == _MINUS:
            zone_minutes = -zone_minutes
    minutes = _minutes(data, at + 11)
    milliseconds = _milliseconds(data, at + 16, end)
    if minutes < 0 or milliseconds < 0:
        return NOT_PLAIN
    return days * _MS_A_DAY + (minutes - zone_minutes) * 60_000 + milliseconds


@inlined
def _days_since_1970(data: Bytes, at: int) -> int:
    """Of YYYY-MM-DD from 1800 to 2199, or else NOT_PLAIN. The caller has checked the first hyphen."""
    year, month, day = _digits(data, at, 4), _digits(data, at + 5, 2), _digits(data, at + 8, 2)
    if not (1800 <= year < 2200 and 1 <= month <= 12 and data[at + 7] == _MINUS):
        return NOT_PLAIN
    month_start, month_end = _DAYS_BEFORE_MONTH[month - 1], _DAYS_BEFORE_MONTH[month]
    if year % 4 == 0 and (year % 100 != 0 or year == 2000):
        month_start += 1 if month > 2 else 0
        month_end += 1 if month >= 2 else 0
    if not 1 <= day <= month_end - month_start:
        return NOT_PLAIN
    earlier_leap_days = (year - 1969) // 4 - (year - 1901) // 100 + (year - 1601) // 400
    return (year - 1970) * 365 + earlier_leap_days + month_start + day - 1


@inlined
def _milliseconds(data: Bytes, at: int, end: int) -> int:
    """Of what follows the minutes: nothing, or :ss, perhaps with three to nine decimals. Otherwise -1."""
    if end == at:
        return 0
    if end < at + 3 or data[at] != _COLON:
        return -1
    seconds = _digits(data, at + 1, 2)
    if not 0 <= seconds < 60:
        return -1
    if end == at + 3:
        return seconds * 1000
    decimals = end - (at + 4)
    if not 3 <= decimals <= 9 or data[at + 3] != _POINT or _digits(data, at + 4, decimals) < 0:
        return -1
    return seconds * 1000 + _digits(data, at + 4, 3)


@inlined
def _minutes(data: Bytes, at: int) -> int:
    """Of hh:mm, or else -1."""
    hour, minute = _digits(data, at, 2), _digits(data, at + 3, 2)
    return hour * 60 + minute if 0 <= hour < 24 and 0 <= minute < 60 and data[at + 2] == _COLON else -1


@compiled
def plain_times(data: Bytes, starts: Offsets, ends: Offsets, is_json: bool) -> Ints:
    """Milliseconds since 1970, or NOT_PLAIN."""
    times = np.empty(len(starts), dtype=np.int64)
    for cell in range(len(starts)):
        end = int(np.int64(ends[cell]))
        at = _after_spaces(data, int(starts[cell]), end)
        is_text = not is_json
        if is_json and at < end and data[at] == _QUOTE:
            is_text = True
            at, end = at + 1, end - 1
        length = end - at
        time = NOT_PLAIN
        if length >= 10 and data[at + 4] == _MINUS:
            time = _iso_time(data, at, end)
        elif 0 < length <= 19:
            # As in 20240115, with perhaps hhmm or hhmmss.
            may_be_a_date = is_text and (length == 8 or length == 12 or length == 14)
            if not may_be_a_date:
                time = _epoch_time(_digits(data, at, length))
            if time == NOT_PLAIN:
                seconds, decimals = _decimal(data, at, end)
                if decimals and seconds < _FIRST_IN_MILLISECONDS:
                    time = int(np.floor(seconds * 1000 + 1e-3))
        times[cell] = time
    return times


@compiled
def epoch_times(numbers: Ints) -> Ints:
    """As `plain_times`, for a table's whole numbers."""
    times = np.empty(len(numbers), dtype=np.int64)
    for cell, number in enumerate(numbers):
        may_be_a_date = 10**7 <= number < 10**8 or 18 * 10**10 <= number < 10**12 or 10**13 <= number < 10**14
        times[cell] = NOT_PLAIN if may_be_a_date else _epoch_time(number)
    return times
