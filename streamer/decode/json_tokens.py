"""The JSON tokeniser: a compiled pass that splits flat objects into columns, making no Python object of any value.

Theory of operation
===================

A log repeats itself: a million votes may name only twenty items. So values are not decoded here but interned. Each
distinct run of bytes becomes a *token*, a small integer with a span in the buffer, and `json_columns` decodes each
token once. Numbers and times seldom repeat, so the simple ones are converted on the spot instead.

    records                                  present   winner   loser   weight       tokens
    {"winner":"a","loser":"b"}               0b011     3        4                    0 "winner"   3 "a"
    {"loser":"a","winner":"b","weight":2}    0b111     4        3       2.0          1 "loser"    4 "b"
    {"winner":"a",                           UNREAD                                  2 "weight"

The names of the wanted fields lead the buffer and are interned first. So a key's token is its field's number, and
one look-up in the hash table both interns a key and identifies it.

The tokeniser never rejects a record, and need not know all of JSON. What it meets is one of three things:

1. Plainly valid: unescaped ASCII strings, short decimals, null, and rankings of such. These are taken as they are.
2. A value whose end it can find, but that it does not validate: escapes, UTF-8, exponents, true, nested objects. This
   becomes a token and is listed as *unvalidated*, even in an ignored field. The real JSON decoder then checks it.
3. Anything else: bad syntax, a repeated field, an escaped key, a limit exceeded. The record stays UNREAD and goes to
   the one-record parser, which alone decides what is an error. Giving up is thus always safe, and only costs time.

`_read_object` walks one record, and calls `_read_list` or `_scan_value` after each key. A `_scan` step only looks,
while a `_read` step also writes the output. Steps within a record take the position `at` and the record's end `stop`,
and return where they ended: past `stop` if they gave up.

Compiled code checks no bounds, so memory safety rests on three rules, which the tests run with numba's checks on:

- A position is compared with `stop` before the byte there is read.
- Strings are scanned and hashed a 64-bit word at a time, so seven bytes of padding follow the last record.
- Each token, list entry or unvalidated value uses up two bytes or more, counting the delimiter before it. So arrays
  half as long as the buffer cannot fill.

Indices are cast to unsigned in the hot loops, which spares numba's test for a negative index.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.decode.packed import Packed
from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled, inlined

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]
Int32s = NDArray[np.int32]
Structs = NDArray[Any]

# The kinds of field.
NAME, NUMBER, TIME, LIST, IGNORED = range(5)
UNREAD = -1
IS_NUMBER = -1

SPAN = np.dtype([("start", np.int32), ("end", np.int32)], align=True)
ENTRY = np.dtype([("token", np.int32), ("level", np.int32), ("in_tie", np.bool_)], align=True)
UNVALIDATED = np.dtype([("record", np.int32), ("token", np.int32)], align=True)
_COUNTS = np.dtype([("tokens", np.int64), ("entries", np.int64), ("unvalidated", np.int64)], align=True)

_QUOTE, _BACKSLASH, _COMMA, _COLON, _MINUS, _POINT, _ZERO, _NINE = b'"\\,:-.09'
_OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _CLOSE_OBJECT = b"[]{}"
_SPACE, _TAB, _LINE_FEED, _RETURN, _T, _Z = b" \t\n\rTZ"
_NULL = tuple(b"null")
_EACH_BYTE, _BYTE_NUMBERS = np.uint64(0x0101010101010101), np.uint64(0x0001020304050607)
# A larger buffer can hold more distinct names, so it gets a slot for each so many bytes.
_FEWEST_SLOTS, _BYTES_A_SLOT = 1 << 16, 32
_PROBES, _GOLDEN_RATIO = 8, np.uint64(0x9E3779B97F4A7C15)
_FIRST_IN_MILLISECONDS, _BEFORE_YEAR_10000 = 1e11, 2.5e14
_DAYS_BEFORE_MONTH = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365)


class Buffer(NamedTuple):
    """The tokeniser's input: each wanted field's name in quotes, and then the records, end to end."""

    data: Bytes
    words: Words
    """`words[i]` is the eight bytes from `data[i]`, little-endian. The last seven reach into the padding."""
    ends: Ints
    """Where each name ends, and then each record."""


class Tokenised(NamedTuple):
    """The tokeniser's output. `cells` and `numbers` are by field and record, and are set only where `present` says."""

    present: Ints
    """For each record, a bit for each field that has a value other than null; or UNREAD."""
    cells: Int32s
    """A token, or IS_NUMBER. For a list, where its `entries` start."""
    numbers: Floats
    """For IS_NUMBER, the number or the time in milliseconds. For a list, where its `entries` end."""
    spans: Structs
    """A SPAN of the buffer for each token."""
    entries: Structs
    """An ENTRY for each item of each list."""
    unvalidated: Structs
    """An UNVALIDATED for each value that may not be JSON. Its record counts only if the token decodes."""


class Rankings(NamedTuple):
    """Rankings end to end: `items` and `levels` run in step, and `lengths` and `valid` have one value a ranking."""

    lengths: Ints
    items: Ints
    levels: Ints
    valid: Bools


class _State(NamedTuple):
    slots: Int32s
    """The hash table, with linear probing: a token, or -1 for a free slot."""
    counts: Structs
    """One _COUNTS: how much of `spans`, `entries` and `unvalidated` is in use."""


def buffer_of(fields: Iterable[str], records: Sequence[bytes]) -> Buffer:
    keys, packed = Packed.of([msgspec.json.encode(field) for field in fields]), Packed.of(records)
    padded = np.concatenate([np.frombuffer(part, dtype=np.uint8) for part in (keys.data, packed.data, bytes(7))])
    size = len(padded) - 7
    # Neither view has an index past the last record, so that a bounds check sees an overrun of even one byte.
    words = np.ndarray(size, "<u8", padded, strides=1)
    return Buffer(padded[:size], words, np.concatenate([keys.ends, len(keys.data) + packed.ends]))


@inlined
def _is_at(data: Bytes, at: int, stop: int, byte: int) -> bool:
    return at < stop and data[np.uint64(at)] == byte


@inlined
def _skip_space(data: Bytes, at: int, stop: int) -> int:
    while at < stop:
        byte = data[np.uint64(at)]
        if byte > _SPACE or (byte != _SPACE and byte != _LINE_FEED and byte != _RETURN and byte != _TAB):
            break
        at += 1
    return at


@inlined
def _scan_string(words: Words, at: int, stop: int) -> tuple[int, bool]:
    """Where the string at `at` ends, past `stop` if it never does, and whether it is unescaped ASCII."""
    plain = True
    at += 1
    while at < stop:
        word = words[np.uint64(at)]
        # A byte's top bit is set if it is a quote, a backslash, a control character or not ASCII. A borrow
        # may spoil the bytes after the first such one, which are not looked at.
        quotes, backslashes = word ^ _EACH_BYTE * np.uint64(_QUOTE), word ^ _EACH_BYTE * np.uint64(_BACKSLASH)
        special = word | (quotes - _EACH_BYTE) | (backslashes - _EACH_BYTE) | (word - _EACH_BYTE * np.uint64(_SPACE))
        special = special >> np.uint64(7) & _EACH_BYTE
        if not special:
            at += 8
            continue
        # Isolating the lowest bit and multiplying counts the bytes before the first special one.
        ordinary = (special & ~(special - np.uint64(1))) * _BYTE_NUMBERS >> np.uint64(56)
        byte = np.int64(word >> ordinary * np.uint64(8)) & 255
        at += int(np.int64(ordinary))
        if byte == _QUOTE:
            break
        plain, at = False, at + 1 + (byte == _BACKSLASH)
    return at + 1, plain


@inlined
def _scan_scalar(data: Bytes, at: int, stop: int) -> tuple[int, float]:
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
def _scan_nested(data: Bytes, words: Words, at: int, stop: int, most_depth: int) -> int:
    """Where the list or object at `at` ends; past `stop` if it never does, or is nested too deeply."""
    depth = 0
    while at < stop:
        if data[at] == _QUOTE:
            at, _ = _scan_string(words, at, stop)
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
def _intern(words: Words, start: int, end: int, spans: Structs, state: _State) -> int:
    """The token for these bytes. Where the table is crowded they get a new one each time, which only costs speed."""
    code, at = np.uint64(0), start
    while at < end:
        code = (code ^ code >> np.uint64(32) ^ _word(words, at, end)) * _GOLDEN_RATIO
        at += 8
    mask = np.uint64(len(state.slots) - 1)
    slot, probes = (code ^ code >> np.uint64(32)) * _GOLDEN_RATIO >> np.uint64(40) & mask, 0
    found = -1
    while found < 0:
        token = state.slots[slot]
        if token < 0 or probes == _PROBES:
            found = state.counts[0]["tokens"]
            state.counts[0]["tokens"] = found + 1
            state.slots[slot] = found if token < 0 else token
            spans[found]["start"], spans[found]["end"] = start, end
        else:
            span = spans[np.uint32(token)]
            shift, at = span["start"] - start, start
            if span["end"] == end + shift:
                while at < end and _word(words, at, end) == _word(words, at + shift, end + shift):
                    at += 8
            found = token if at >= end else -1
            slot, probes = slot + np.uint64(1) & mask, probes + 1
    return found


@inlined
def _add_unvalidated(unvalidated: Structs, counts: Structs, record: int, token: int) -> None:
    added = unvalidated[counts[0]["unvalidated"]]
    added["record"], added["token"] = record, token
    counts[0]["unvalidated"] += 1


@inlined
def _read_list(buffer: Buffer, at: int, stop: int, record: int, out: Tokenised, state: _State) -> int:
    """Adds the entries of a ranking such as ["a", ["b", "c"], 7], in which an inner list is a tie."""
    data, words = buffer.data, buffer.words
    # `depth` is 2 inside a tie. A value is due after an opening bracket or a comma.
    depth, level, value_is_due = 0, 0, True
    while at < stop:
        byte = data[np.uint64(at)]
        if value_is_due and byte == _OPEN_LIST and depth < 2:
            depth, at = depth + 1, at + 1
        elif value_is_due and depth and (byte == _QUOTE or _ZERO <= byte <= _NINE):
            if byte == _QUOTE:
                end, plain = _scan_string(words, at, stop)
            else:
                end, number = _scan_scalar(data, at, stop)
                plain = number == number
            if end > stop:
                break
            token = _intern(words, at, end, out.spans, state)
            if not plain:
                _add_unvalidated(out.unvalidated, state.counts, record, token)
            entry = out.entries[np.uint64(state.counts[0]["entries"])]
            entry["token"], entry["level"], entry["in_tie"] = token, level, depth == 2
            state.counts[0]["entries"] += 1
            at, value_is_due = end, False
        elif not value_is_due and byte == _COMMA:
            level, at, value_is_due = level + (depth == 1), at + 1, True
        elif not value_is_due and byte == _CLOSE_LIST:
            depth, at = depth - 1, at + 1
            if not depth:
                return at
        else:
            break
        at = _skip_space(data, at, stop)
    return stop + 1


@inlined
def _scan_value(buffer: Buffer, at: int, stop: int, kind: int, most_depth: int) -> tuple[int, float, bool]:
    """Where the value at `at` ends; the number or time that `kind` asks for, or NaN; whether it is plainly valid."""
    data, words = buffer.data, buffer.words
    number, byte = np.nan, data[np.uint64(at)]
    if byte == _QUOTE:
        end, plain = _scan_string(words, at, stop)
        if kind == TIME and end <= stop:
            number = _iso_time(data, at + 1, end - at - 2)
    elif byte | 32 == _OPEN_OBJECT:
        end, plain = _scan_nested(data, words, at, stop, most_depth), False
    else:
        end, number = _scan_scalar(data, at, stop)
        plain = number == number
        if kind == TIME and 0 <= number < _BEFORE_YEAR_10000:
            number = np.floor((number * 1000 if number < _FIRST_IN_MILLISECONDS else number) + 1e-3)
        elif kind != NUMBER:
            number = np.nan
    return end, number, plain


@inlined
def _read_object(buffer: Buffer, record: int, kinds: Ints, most_depth: int, out: Tokenised, state: _State) -> int:
    """Fills in one record's cells. Returns a bit for each field that is present, or UNREAD."""
    data, words, fields = buffer.data, buffer.words, len(kinds)
    stop = buffer.ends[fields + record]
    at = _skip_space(data, buffer.ends[fields + record - 1], stop)
    if not _is_at(data, at, stop, _OPEN_OBJECT):
        return UNREAD
    present = seen = 0
    while True:
        # The key and its colon.
        at = _skip_space(data, at + 1, stop)
        if not _is_at(data, at, stop, _QUOTE):
            return UNREAD
        end, plain = _scan_string(words, at, stop)
        if end > stop:
            return UNREAD
        field = _intern(words, at, end, out.spans, state)
        kind, bit = (kinds[field], 1 << field) if field < fields else (IGNORED, 0)
        at = _skip_space(data, end, stop)
        # An unknown key with an escape in it may be another spelling of a wanted one.
        if not _is_at(data, at, stop, _COLON) or seen & bit or not (plain or bit):
            return UNREAD
        seen |= bit
        at = _skip_space(data, at + 1, stop)
        if at >= stop:
            return UNREAD

        # The value.
        if stop - at > 4 and (data[at], data[at + 1], data[at + 2], data[at + 3]) == _NULL:
            end, bit = at + 4, 0
        elif kind == LIST:
            out.cells[field, record] = state.counts[0]["entries"]
            end = _read_list(buffer, at, stop, record, out, state)
            out.numbers[field, record] = state.counts[0]["entries"]
        else:
            end, number, plain = _scan_value(buffer, at, stop, kind, most_depth - 1)
            if end > stop or end == at:
                return UNREAD
            token = IS_NUMBER
            if number != number and (bit or not plain):
                token = _intern(words, at, end, out.spans, state)
                if not plain:
                    _add_unvalidated(out.unvalidated, state.counts, record, token)
            if bit:
                out.cells[field, record], out.numbers[field, record] = token, number
        present |= bit

        # A comma, or the closing brace with nothing after it.
        at = _skip_space(data, end, stop)
        if not _is_at(data, at, stop, _COMMA):
            closed = _is_at(data, at, stop, _CLOSE_OBJECT) and _skip_space(data, at + 1, stop) == stop
            return present if closed else UNREAD


@inlined
def _read_records(buffer: Buffer, kinds: Ints, most_bytes: int, most_depth: int, out: Tokenised, state: _State) -> None:
    ends, fields = buffer.ends, len(kinds)
    for slot in range(len(state.slots)):
        state.slots[slot] = -1
    for field in range(fields):
        _intern(buffer.words, ends[field - 1] if field else 0, ends[field], out.spans, state)
    for record in range(len(ends) - fields):
        fits = ends[fields + record] - ends[fields + record - 1] <= most_bytes
        out.present[record] = _read_object(buffer, record, kinds, most_depth, out, state) if fits else UNREAD


def tokenise(buffer: Buffer, kinds: Ints, most_bytes: int, most_depth: int) -> Tokenised:
    """`kinds` has one kind for each field of `buffer`. A record that is longer or deeper than allowed is UNREAD."""
    fields, records, capacity = len(kinds), len(buffer.ends) - len(kinds), len(buffer.data) // 2 + 1
    spans, entries, unvalidated = _in_one_block(capacity, SPAN, ENTRY, UNVALIDATED)
    out = Tokenised(
        present=np.empty(records, dtype=np.int64),
        cells=np.empty((fields, records), dtype=np.int32),
        numbers=np.empty((fields, records)),
        spans=spans,
        entries=entries,
        unvalidated=unvalidated,
    )
    counts = np.zeros(1, dtype=_COUNTS)
    slots = np.empty(max(_FEWEST_SLOTS, 1 << (len(buffer.data) // _BYTES_A_SLOT // 2).bit_length()), dtype=np.int32)
    _read_records(buffer, kinds, most_bytes, most_depth, out, _State(slots, counts))
    used = counts[0]
    return out._replace(
        spans=spans[: used["tokens"]],
        entries=entries[: used["entries"]],
        unvalidated=unvalidated[: used["unvalidated"]],
    )


def _in_one_block(length: int, *dtypes: np.dtype[Any]) -> Iterator[Structs]:
    """Empty arrays. malloc keeps one large block for the next batch, but would give several back to the system."""
    block, offset = np.empty(length * sum(dtype.itemsize for dtype in dtypes), dtype=np.uint8), 0
    for dtype in dtypes:
        yield np.ndarray(length, dtype, block, offset)
        offset += length * dtype.itemsize


@compiled
def gather_rankings(
    ranked: Structs, unranked: Structs, entries: Structs, item_of_token: Ints, names: int, unranked_level: int
) -> Rankings:
    """`ranked` and `unranked` have a SPAN of `entries` for each ranking. Items are below `names`, or -1 for no name.

    A ranking is valid if each entry is a name, none comes twice, and there is no tie among the unranked.
    """
    lengths, total = np.empty(len(ranked), dtype=np.int64), 0
    for row in range(len(ranked)):
        lengths[row] = ranked[row]["end"] - ranked[row]["start"] + unranked[row]["end"] - unranked[row]["start"]
        total += lengths[row]
    items, levels = np.empty(total, dtype=np.int64), np.empty(total, dtype=np.int64)
    # The last place in `last_seen` is for item -1.
    valid, last_seen = np.ones(len(ranked), dtype=np.bool_), np.full(names + 1, -1)
    place = 0
    for row in range(len(ranked)):
        for is_ranked in (True, False):
            span = ranked[row] if is_ranked else unranked[row]
            for index in range(span["start"], span["end"]):
                entry = entries[index]
                item = item_of_token[entry["token"]]
                if item < 0 or last_seen[item] == row or (entry["in_tie"] and not is_ranked):
                    valid[row] = False
                last_seen[item] = row
                items[place], levels[place] = item, entry["level"] if is_ranked else unranked_level
                place += 1
    return Rankings(lengths, items, levels, valid)


@compiled
def fill_list(data: Bytes, starts: Ints, ends: Ints, text: Bytes) -> None:
    """Writes these spans of `data` as one JSON list, which just fills `text`."""
    text[0], at = _OPEN_LIST, 1
    for span in range(len(starts)):
        for place in range(starts[span], ends[span]):
            text[at] = data[place]
            at += 1
        text[at] = _COMMA
        at += 1
    text[at - 1] = _CLOSE_LIST
