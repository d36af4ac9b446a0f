"""A compiled pass that splits flat JSON objects into fields, without making a Python object of any of them.

It judges only what is plainly valid. Any other value is handed on as a token, a span of the bytes, for
the real JSON decoder to judge; and a record with any other structure is marked UNREAD.
"""

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Int32s = NDArray[np.int32]

NAME, NUMBER, TIME, LIST, IGNORED = range(5)
UNREAD = -1
IS_NUMBER = -1

_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _POINT, _ZERO, _NINE = b'"\\,:-.09'
_OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"
_SPACE, _TAB, _LINE_FEED, _RETURN, _T, _Z = b" \t\n\rTZ"
_NULL = tuple(b"null")
_EACH_BYTE, _BYTE_NUMBERS = np.uint64(0x0101010101010101), np.uint64(0x0001020304050607)
_SLOTS, _PROBES = 1 << 16, 8
_FIRST_IN_MILLISECONDS, _BEFORE_YEAR_10000 = 1e11, 2.5e14
_DAYS_BEFORE_MONTH = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365)


@inlined
def _skip_space(data: Bytes, at: int, stop: int) -> int:
    while at < stop:
        byte = data[np.uint64(at)]
        if byte > _SPACE or (byte != _SPACE and byte != _LINE_FEED and byte != _RETURN and byte != _TAB):
            break
        at += 1
    return at


@inlined
def _string(words: Words, at: int, stop: int) -> tuple[int, bool]:
    """Where the string at `at` ends, past `stop` if it never does, and whether it is unescaped ASCII."""
    plain = True
    at += 1
    while at < stop:
        word = words[np.uint64(at)]
        # A byte's top bit is set if it is a quote, a backslash, a control character or not ASCII. A borrow
        # may spoil the bytes after the first such one, which are not looked at.
        quotes, backslashes = word ^ _EACH_BYTE * np.uint64(_QUOTE), word ^ _EACH_BYTE * np.uint64(_BACKSLASH)
        odd = word | (quotes - _EACH_BYTE) | (backslashes - _EACH_BYTE) | (word - _EACH_BYTE * np.uint64(_SPACE))
        odd = odd >> np.uint64(7) & _EACH_BYTE
        if not odd:
            at += 8
            continue
        ordinary = (odd & ~(odd - np.uint64(1))) * _BYTE_NUMBERS >> np.uint64(56)
        byte = np.int64(word >> ordinary * np.uint64(8)) & 255
        at += int(np.int64(ordinary))
        if byte == _QUOTE:
            break
        plain, at = False, at + 1 + (byte == _BACKSLASH)
    return at + 1, plain


@inlined
def _scalar(data: Bytes, at: int, stop: int) -> tuple[int, float]:
    """Where the number or word at `at` ends, and its value if one exact division gives it; or else NaN."""
    negative = data[at] == _MINUS
    first = at = at + negative
    digits, scale, point, simple = 0, 1.0, -1, True
    while at < stop:
        byte = data[np.uint64(at)]
        if _ZERO <= byte <= _NINE:
            digits = digits * 10 + (byte - _ZERO)
            scale *= 10.0 if point >= 0 else 1.0
        elif byte == _POINT and point < 0:
            point = at
        elif byte == _COMMA or byte | 32 == _CLOSE_OBJECT or byte <= _SPACE:
            break
        else:
            simple = False
        at += 1
    whole = (at if point < 0 else point) - first
    well_formed = simple and whole > 0 and point != at - 1 and (whole == 1 or data[first] != _ZERO)
    if well_formed and at - first < 18 and digits < 2**53:
        return at, (-digits if negative else digits) / scale
    return at, np.nan


@inlined
def _nested(data: Bytes, words: Words, at: int, stop: int, most_depth: int) -> int:
    depth = 0
    while at < stop:
        if data[at] == _QUOTE:
            at, _ = _string(words, at, stop)
            continue
        # Setting the bit worth 32 turns square brackets into curly ones.
        depth += int(data[at] | 32 == _OPEN_OBJECT) - int(data[at] | 32 == _CLOSE_OBJECT)
        at += 1
        if depth == 0:
            return at
        if depth > most_depth:
            break
    return stop + 1


@inlined
def _digits(data: Bytes, at: int, count: int) -> int:
    """Negative if they are not all digits."""
    number = 0
    for place in range(at, at + count):
        if not _ZERO <= data[place] <= _NINE:
            return -(10**6)
        number = number * 10 + (data[place] - _ZERO)
    return number


@inlined
def _iso_time(data: Bytes, at: int, length: int) -> float:
    """Milliseconds for YYYY-MM-DDThh:mm:ss from 1970 to 2099, with or without a fraction and a Z; or else NaN."""
    length -= length > 19 and data[at + length - 1] == _Z
    if length < 19 or data[at + 4] != _MINUS or data[at + 7] != _MINUS or data[at + 10] != _T:
        return np.nan
    if data[at + 13] != _COLON or data[at + 16] != _COLON:
        return np.nan
    ms = 0
    if length > 19:
        if not 23 <= length <= 29 or data[at + 19] != _POINT or _digits(data, at + 20, length - 20) < 0:
            return np.nan
        ms = _digits(data, at + 20, 3)
    year, month, day = _digits(data, at, 4), _digits(data, at + 5, 2), _digits(data, at + 8, 2)
    hour, minute, second = _digits(data, at + 11, 2), _digits(data, at + 14, 2), _digits(data, at + 17, 2)
    if not (1970 <= year < 2100 and 1 <= month <= 12 and 0 <= hour < 24 and 0 <= minute < 60 and 0 <= second < 60):
        return np.nan
    leap = year % 4 == 0
    if not 1 <= day <= _DAYS_BEFORE_MONTH[month] - _DAYS_BEFORE_MONTH[month - 1] + (leap and month == 2):
        return np.nan
    days = (year - 1970) * 365 + (year - 1969) // 4 + _DAYS_BEFORE_MONTH[month - 1] + (leap and month > 2) + day - 1
    return (((days * 24 + hour) * 60 + minute) * 60 + second) * 1000.0 + ms


@inlined
def _word(words: Words, at: int, end: int) -> np.uint64:
    """The eight bytes from `at`, less any from `end` on."""
    return np.uint64(words[np.uint64(at)] << np.uint64(8 * max(at + 8 - end, 0)))


@inlined
def _intern(words: Words, start: int, end: int, slots: Int32s, spans: Int32s, count: int) -> int:
    """The token with these bytes, or `count` for a new one. A crowded table gives a span a second number."""
    code, at = np.uint64(0), start
    while at < end:
        code = (code ^ code >> np.uint64(32) ^ _word(words, at, end)) * np.uint64(0x9E3779B97F4A7C15)
        at += 8
    slot, probes = (code ^ code >> np.uint64(32)) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(48), 0
    found = -1
    while found < 0:
        token = slots[slot]
        if token < 0 or probes == _PROBES:
            slots[slot], found = count if token < 0 else token, count
            spans[count, 0], spans[count, 1] = start, end
        else:
            shift, at = spans[np.uint32(token), 0] - start, start
            if spans[np.uint32(token), 1] == end + shift:
                while at < end and _word(words, at, end) == _word(words, at + shift, end + shift):
                    at += 8
            found = token if at >= end else -1
            slot, probes = (slot + np.uint64(1)) % np.uint64(_SLOTS), probes + 1
    return found


@compiled
def tokenise(
    data: Bytes, words: Words, ends: Ints, kinds: Ints, most_bytes: int, most_depth: int
) -> tuple[Ints, Int32s, Floats, Int32s, Int32s, Int32s]:
    """`data` is each field's name in quotes and then the records, all ending at `ends`.

    `words[i]` is the eight bytes from `data[i]`, little-endian. Returns:

    - for each record, a bit for each field that has a value, or UNREAD;
    - `cells[field, record]`: a token, IS_NUMBER, or for a list where its entries start;
    - `numbers[field, record]`: the number, the time in milliseconds, or for a list where its entries end;
    - the span of each token; the token and level of each list entry;
    - a record and a token for each value that has yet to be judged.
    """
    fields, most = len(kinds), len(data) // 2 + 1
    records = len(ends) - fields
    masks = np.full(records, UNREAD, dtype=np.int64)
    cells, numbers = np.empty((fields, records), dtype=np.int32), np.empty((fields, records))
    slots, spans = np.full(_SLOTS, -1, dtype=np.int32), np.empty((most, 2), dtype=np.int32)
    entries, doubts = np.empty((most, 2), dtype=np.int32), np.empty((most, 2), dtype=np.int32)
    entry = doubt = 0
    for field in range(fields):
        _intern(words, ends[field - 1] if field else 0, ends[field], slots, spans, field)
    tokens = fields

    for record in range(records):
        start, stop = ends[fields + record - 1], ends[fields + record]
        at = _skip_space(data, start, stop)
        if at >= stop or data[at] != _OPEN_OBJECT or stop - start > most_bytes:
            continue
        mask = seen = 0
        while True:
            at = _skip_space(data, at + 1, stop)
            if at >= stop or data[at] != _QUOTE:
                break
            end, plain = _string(words, at, stop)
            if end > stop:
                break
            field = _intern(words, at, end, slots, spans, tokens)
            tokens += field == tokens
            kind, bit = (kinds[field], 1 << field) if field < fields else (IGNORED, 0)
            at = _skip_space(data, end, stop)
            if at >= stop or data[at] != _COLON or seen & bit or not (plain or bit):
                break
            seen |= bit
            at = _skip_space(data, at + 1, stop)
            if at >= stop:
                break

            if stop - at > 4 and (data[at], data[at + 1], data[at + 2], data[at + 3]) == _NULL:
                end, bit = at + 4, 0
            elif kind == LIST:
                cells[field, record] = entry
                # `open_lists` is 2 inside a tie. A value is due after an opening bracket or a comma.
                open_lists, level, end, value_is_due = 0, 0, stop + 1, True
                while at < stop:
                    byte = data[at]
                    if value_is_due and byte == _OPEN_LIST and open_lists < 2:
                        open_lists, at = open_lists + 1, at + 1
                    elif value_is_due and open_lists and (byte == _QUOTE or _ZERO <= byte <= _NINE):
                        if byte == _QUOTE:
                            after, plain = _string(words, at, stop)
                        else:
                            after, number = _scalar(data, at, stop)
                            plain = number == number
                        if after > stop:
                            break
                        token = _intern(words, at, after, slots, spans, tokens)
                        tokens += token == tokens
                        if not plain:
                            doubts[doubt, 0], doubts[doubt, 1] = record, token
                            doubt += 1
                        entries[entry, 0], entries[entry, 1] = token, 2 * level + open_lists - 1
                        entry, at, value_is_due = entry + 1, after, False
                    elif not value_is_due and byte == _COMMA:
                        level, at, value_is_due = level + (open_lists == 1), at + 1, True
                    elif not value_is_due and byte == _CLOSE_LIST:
                        open_lists, at = open_lists - 1, at + 1
                        if not open_lists:
                            end = at
                            break
                    else:
                        break
                    at = _skip_space(data, at, stop)
                numbers[field, record] = entry
            else:
                number = np.nan
                if data[at] == _QUOTE:
                    end, plain = _string(words, at, stop)
                    if kind == TIME and end <= stop:
                        number = _iso_time(data, at + 1, end - at - 2)
                elif data[at] | 32 == _OPEN_OBJECT:
                    end, plain = _nested(data, words, at, stop, most_depth - 1), False
                else:
                    end, number = _scalar(data, at, stop)
                    plain = number == number
                    if kind == TIME and 0 <= number < _BEFORE_YEAR_10000:
                        number = np.floor((number * 1000 if number < _FIRST_IN_MILLISECONDS else number) + 1e-3)
                    elif kind != NUMBER:
                        number = np.nan
                if end > stop or end == at:
                    break
                token = IS_NUMBER
                if number != number and (bit or not plain):
                    token = _intern(words, at, end, slots, spans, tokens)
                    tokens += token == tokens
                    if not plain:
                        doubts[doubt, 0], doubts[doubt, 1] = record, token
                        doubt += 1
                if bit:
                    cells[field, record], numbers[field, record] = token, number

            mask |= bit
            at = _skip_space(data, end, stop)
            if at >= stop or data[at] != _COMMA:
                if at < stop and data[at] == _CLOSE_OBJECT and _skip_space(data, at + 1, stop) == stop:
                    masks[record] = mask
                break
    return masks, cells, numbers, spans[:tokens], entries[:entry], doubts[:doubt]


@compiled
def gather_rankings(
    spans: Ints, entries: Int32s, numbers: Ints, names: int, unranked_level: int
) -> tuple[Ints, Ints, Ints, NDArray[np.bool_]]:
    """Lengths, items and levels, and which rankings have only good names and none of them twice.

    Each row of `spans` says where a ranking's entries start and end, and then its unranked items'.
    """
    lengths = spans[:, 1] - spans[:, 0] + spans[:, 3] - spans[:, 2]
    items, levels = np.empty(lengths.sum(), dtype=np.int64), np.empty(lengths.sum(), dtype=np.int64)
    good, last_seen = np.ones(len(spans), dtype=np.bool_), np.full(names + 1, -1)
    place = 0
    for row in range(len(spans)):
        for part in (0, 2):
            for entry in range(spans[row, part], spans[row, part + 1]):
                item, (level, in_tie) = numbers[entries[entry, 0]], divmod(entries[entry, 1], 2)
                if item < 0 or last_seen[item] == row or (part and in_tie):
                    good[row] = False
                last_seen[item] = row
                items[place], levels[place] = item, unranked_level if part else level
                place += 1
    return lengths, items, levels, good
