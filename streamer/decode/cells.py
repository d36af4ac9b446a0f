"""Compiled passes over a column of cells, each a span of bytes, that make no Python object of any cell.

A log repeats itself: a million votes may name only twenty items. So cells are *interned*. Each distinct run of bytes
gets a *token*, a small integer, and only a new token's text is ever decoded. Numbers and times seldom repeat, so the
*plain* ones, in the commonest spellings, are converted here; the others are left to `values.py` and `times.py`.

Compiled code checks no bounds. Cells are read a 64-bit word at a time, so `Buffer` has padding after its last byte.
Indices are cast to unsigned in the hot loops, which spares numba's test for a negative index.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined, prefetch

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Offsets = NDArray[np.int32]

NOT_PLAIN = -(2**63)
# Offsets are kept in 32 bits.
MOST_BYTES = 1 << 30

_QUOTE, _COMMA, _COLON, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _SPACE, _T, _Z = b'",:+-.09 TZ'
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
# A slot of the hash table has a cell's hash, its length and token, and its first two words. So to find a name of
# up to 16 bytes touches one line of the cache. The length is in the high 32 bits, and the token plus 1 in the low ones.
_HASH, _LENGTH_AND_TOKEN, _FIRST, _SECOND = range(4)
_MOST_PROBES = 32
_NO_SLOT = -1
# The slot of a cell this far ahead is fetched early.
_LOOK_AHEAD = 12
# As in `times.py`, whose constants numba's cache would not watch.
_FIRST_IN_MILLISECONDS, _LATEST = 10**11, 253_402_300_799_999
_MS_A_DAY = 86_400_000
_DAYS_BEFORE_MONTH = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365)


class Buffer(NamedTuple):
    data: Bytes
    words: Words
    """`words[i]` is the eight bytes from `data[i]`, little-endian. The last seven reach into the padding."""

    @staticmethod
    def of(content: Any, spare: int = 0) -> "Buffer":
        """A copy of `content`, with room for `spare` more bytes."""
        source = np.frombuffer(content, dtype=np.uint8)
        size = len(source) + spare
        # numba would take fewer than two words for another type, a contiguous array, and compile again.
        words = max(size, 2)
        padded = np.empty(words + 7, dtype=np.uint8)
        padded[: len(source)] = source
        padded[size:] = 0
        # Otherwise neither view has an index past the content, so that a bounds check sees an overrun of even one byte.
        return Buffer(padded[:size], np.ndarray(words, "<u8", padded, strides=1))


class _TokenTable(NamedTuple):
    slots: Words
    """Open addressing with linear probing. It is never more than half full."""
    texts: Buffer
    """The cell of each token, with a comma after it."""
    text_starts: Ints
    token_count: int


class Interner:
    """Numbers distinct cells from 0, in the order in which they first come."""

    def __init__(self) -> None:
        self._slots = np.zeros((256, 4), dtype=np.uint64)
        self._texts = Buffer.of(b"", 4096)
        self._starts = np.zeros(len(self._slots) // 2 + 1, dtype=np.int64)
        self._count = 0

    def __len__(self) -> int:
        return self._count

    @property
    def text_size(self) -> int:
        return int(self._starts[self._count])

    def tokens(self, buffer: Buffer, starts: Offsets, ends: Offsets) -> Ints:
        tokens = _hashes(buffer.words, starts, ends)
        done = 0
        while True:
            table = _TokenTable(self._slots, self._texts, self._starts, self._count)
            done, self._count = _intern_cells(buffer, starts, ends, tokens, done, table)
            if done == len(tokens):
                return tokens
            if self._count + 1 == len(self._starts):
                self._slots = _doubled(self._slots)
                self._starts = np.append(self._starts, np.zeros(self._count, dtype=np.int64))
            else:
                spare = self.text_size + 2 * int(ends[done] - starts[done]) + 4096
                self._texts = Buffer.of(self._texts.data[: self.text_size], spare)

    def texts(self, first: int) -> tuple[bytes, list[int]]:
        """The cells of the tokens from `first` on, each with a comma after it, and the edges between them."""
        starts = self._starts[first : self._count + 1]
        return self._texts.data[starts[0] : starts[-1]].tobytes(), (starts - starts[0]).tolist()


@inlined
def _word(words: Words, at: int, end: int) -> np.uint64:
    """The eight bytes from `at`, with any from `end` on shifted out."""
    if at >= end:
        return np.uint64(0)
    excess = max(at + 8 - end, 0)
    return np.uint64(words[np.uint64(at)] << np.uint64(8 * excess))


@compiled
def _hashes(words: Words, starts: Offsets, ends: Offsets) -> Ints:
    hashes = np.empty(len(starts), dtype=np.int64)
    for cell in range(len(starts)):
        at, end = int(starts[cell]), int(ends[cell])
        code = np.uint64(end - at)
        while at < end:
            code = (code ^ (code >> np.uint64(32)) ^ _word(words, at, end)) * _GOLDEN_RATIO
            at += 8
        hashes[cell] = ((code ^ (code >> np.uint64(32))) * _GOLDEN_RATIO) >> np.uint64(24)
    return hashes


@inlined
def _token_in(slots: Words, slot: int) -> int:
    """-1 if the slot is free."""
    return (int(np.int64(slots[np.uint64(slot), _LENGTH_AND_TOKEN])) & 0xFFFFFFFF) - 1


@inlined
def _find_slot(table: _TokenTable, words: Words, start: int, end: int, code: int) -> int:
    """The slot that holds the cell with this hash, or the free one where it belongs, or else _NO_SLOT."""
    slots = table.slots
    first, second = _word(words, start, end), _word(words, start + 8, end)
    for probe in range(_MOST_PROBES):
        slot = (code + probe) & (len(slots) - 1)
        held = slots[np.uint64(slot)]
        if not held[_LENGTH_AND_TOKEN]:
            return slot
        length = int(np.int64(held[_LENGTH_AND_TOKEN])) >> 32
        if held[_FIRST] == first and held[_SECOND] == second and length == end - start:
            # Past the two words that the slot has, the cell is compared with the token's text.
            at = start + 16
            if at < end:
                shift = table.text_starts[_token_in(slots, slot)] - start
                while at < end and _word(words, at, end) == _word(table.texts.words, at + shift, end + shift):
                    at += 8
            if at >= end:
                return slot
    return _NO_SLOT


@inlined
def _intern_cells(
    buffer: Buffer, starts: Offsets, ends: Offsets, tokens: Ints, done: int, table: _TokenTable
) -> tuple[int, int]:
    """Turns the hashes in `tokens` into tokens, from the cell `done` on, and stops early if `table` fills up.

    Returns how many cells are then done, and how many tokens there are.
    Where the hash table is crowded a cell gets a new token each time, which only costs speed.
    """
    slots, texts, text_starts, token_count = table
    for cell in range(done, len(tokens)):
        if cell + _LOOK_AHEAD < len(tokens):
            later_slot = tokens[np.uint64(cell + _LOOK_AHEAD)] & (len(slots) - 1)
            prefetch(slots, 4 * later_slot)
        start, end = int(starts[np.uint64(cell)]), int(ends[np.uint64(cell)])
        code = tokens[np.uint64(cell)]
        slot = _find_slot(table, buffer.words, start, end, code)
        token = -1 if slot == _NO_SLOT else _token_in(slots, slot)
        if token < 0:
            token = token_count
            length, text_start = end - start, text_starts[token]
            if token + 1 == len(text_starts) or text_start + length >= len(texts.data):
                return cell, token_count
            for offset in range(length):
                texts.data[text_start + offset] = buffer.data[start + offset]
            texts.data[text_start + length] = _COMMA
            text_starts[token + 1] = text_start + length + 1
            token_count += 1
            if slot != _NO_SLOT:
                slots[slot, _HASH] = code
                slots[slot, _LENGTH_AND_TOKEN] = (length << 32) + token + 1
                slots[slot, _FIRST] = _word(buffer.words, start, end)
                slots[slot, _SECOND] = _word(buffer.words, start + 8, end)
        tokens[np.uint64(cell)] = token
    return len(tokens), token_count


@compiled
def _doubled(slots: Words) -> Words:
    larger = np.zeros((2 * len(slots), 4), dtype=np.uint64)
    mask = np.uint64(len(larger) - 1)
    for old in range(len(slots)):
        if slots[old, _LENGTH_AND_TOKEN]:
            slot = slots[old, _HASH] & mask
            while larger[slot, _LENGTH_AND_TOKEN]:
                slot = (slot + np.uint64(1)) & mask
            for part in range(4):
                larger[slot, part] = slots[old, part]
    return larger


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
