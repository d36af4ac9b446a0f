"""The JSON tokeniser: a compiled pass that finds where the wanted fields of each record stand.

Theory of operation
===================

The wanted fields, with their dotted paths, form a tree. `_read_record` walks a record once, value by value, and keeps
a stack of the open lists and objects with the node of the tree that each stands at. A value at a wanted node is noted
as a span of bytes, and is not decoded here; see `cells.py`. Everything else is checked and passed over.

    records                                    vote.won   weight          tree
    {"vote":{"won":"a"},"x":[1]}               15..18                     root ─ vote ─ won
    {"weight":2,"vote":{"won":"b"}}            54..57     38..39               └ weight
    {"vote":{"won":"a",

Most logs repeat one shape. So the walk also notes every value other than null, and the record becomes the *template*
for those after it: `_read_like` compares the text between their values with the template's, and scans only the values.

The tokeniser never rejects a record, and need not accept all of JSON. With bad syntax, a wanted key that is repeated or
might be escaped, a huge number or a limit exceeded, the record gets no fields and goes to the one-record parser, which
alone decides what is an error. Giving up is thus always safe, and only costs time.

The `_scan` steps take the position `at` and the record's end `stop`, and return where they ended: past `stop` if they
gave up. Compiled code checks no bounds, so memory safety rests on three rules, which tests run with numba's checks on:

- A position is compared with `stop` before the byte there is read.
- Strings are scanned a 64-bit word at a time, so seven bytes of padding follow the last record.
- Each entry of a list uses up two bytes or more, counting the delimiter before it. So an array half as long as the
  buffer cannot fill.

Indices are cast to unsigned in the hot loops, which spares numba's test for a negative index.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.decode.cells import Buffer, Bytes, Offsets, Words
from streamer.decode.layouts import index_in
from streamer.maths.arrays import Bools, Ints
from streamer.maths.compiled import inlined

Structs = NDArray[Any]

# The parts of `Tokenised.spans`, and of `Tokenised.entries`.
_START, _END, _FIRST_ENTRY, _LAST_ENTRY = range(4)
_PLACE = 2

_NODE = np.dtype(
    [
        ("field", np.int64),  # _NO_FIELD if the node only leads to wanted fields
        ("first_child", np.int64),
        ("children", np.int64),
        ("index", np.int64),  # its key as an index into a list, or _NO_INDEX
        ("key_start", np.int64),
        ("key_length", np.int64),
        ("first_word", np.uint64),  # of its key
        ("is_list", np.bool_),  # whether the entries of its value are wanted too
    ],
    align=True,
)
# An open list, with the index of its present entry; or an open object, with _NO_INDEX.
_CONTAINER = np.dtype([("node", np.int64), ("start", np.int64), ("index", np.int64)])
_VALUE = np.dtype([("start", np.int64), ("end", np.int64), ("field", np.int64)])
_NO_FIELD = _NO_INDEX = _UNREAD = -1
# A record with this many values cannot be a template, and neither can one whose wanted values are lists or objects.
_MOST_VALUES = _NO_TEMPLATE = 64
# Every value that is not in the tree stands at the node _ELSEWHERE.
_ROOT, _ELSEWHERE = 0, 1
# Each node has a bit.
_MOST_NODES = 63

_QUOTE, _BACKSLASH, _COMMA, _COLON, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b'"\\,:+-.09'
_OPEN_LIST, _OPEN_OBJECT = b"[{"
# In ASCII, each closing bracket comes this far after its opening one.
_TO_CLOSING = 2
_LOWER_CASE_BIT = 32
_SPACE, _TAB, _LINE_FEED, _RETURN, _A, _E, _F, _N, _U = b" \t\n\raefnu"
_ESCAPED = tuple(b'"\\/bfnrt')
_NULL, _TRUE, _FALSE = (np.uint64(int.from_bytes(word, "little")) for word in (b"null", b"true", b"false"))
_EACH_BYTE, _BYTE_NUMBERS = np.uint64(0x0101010101010101), np.uint64(0x0001020304050607)
_LONGEST_NUMBER = 40
_SLOTS, _GOLDEN_RATIO = 256, np.uint64(0x9E3779B97F4A7C15)


class Paths(NamedTuple):
    """The tree of wanted fields. A node's children stand together."""

    nodes: Structs
    slots: Bytes
    """A hash table of the nodes by the first words of their keys, with linear probing and 0 for a free slot."""
    keys: Bytes
    field_count: int


class Tokenised(NamedTuple):
    buffer: Buffer
    present: Bools
    """By field, then record: whether it has a value other than null."""
    spans: Offsets
    """By field, then start, end, first entry and last entry, then record. Set only where `present` says."""
    entries: Offsets
    """Start, end and place, for each item of each wanted list. A place is twice the level, plus 1 inside a tie."""


class _Scratch(NamedTuple):
    stack: Structs
    """The open containers, by their depth from 1."""
    values: Structs
    """Those of the record that was last walked, other than lists, objects and nulls."""


class _RecordSpan(NamedTuple):
    number: int
    start: int
    stop: int


def paths_of(fields: Sequence[str], lists: Collection[str]) -> Paths | None:
    """None if they are too many, or two of them may be the same value."""
    field_at: dict[tuple[str, ...], int] = {(): _NO_FIELD}
    for field, name in enumerate(fields):
        # A key with dots in it counts as well as the path that it spells.
        for path in {(name,), tuple(name.split("."))}:
            for depth in range(len(path)):
                field_at.setdefault(path[:depth], _NO_FIELD)
            field_at[path] = field
    if len(field_at) >= _MOST_NODES:
        return None
    _, *paths = sorted(field_at, key=lambda path: (len(path), path))
    numbers = {path: number for number, path in enumerate(paths, _ELSEWHERE + 1)} | {(): _ROOT}

    nodes = np.zeros(len(numbers) + 1, dtype=_NODE)
    nodes["field"] = _NO_FIELD
    slots = np.zeros(_SLOTS, dtype=np.uint8)
    keys = bytearray()
    for path in paths:
        node, parent = nodes[numbers[path]], nodes[numbers[path[:-1]]]
        index = index_in(path[-1])
        if parent["is_list"] or (index is not None and str(index) != path[-1]):
            return None
        if parent["children"] == 0:
            parent["first_child"] = numbers[path]
        parent["children"] += 1
        field = field_at[path]
        node["field"] = field
        node["is_list"] = field != _NO_FIELD and fields[field] in lists
        node["index"] = _NO_INDEX if index is None else index

        key = path[-1].encode(errors="surrogatepass")
        first_word = int.from_bytes(key[:8], "little")
        node["first_word"], node["key_start"], node["key_length"] = first_word, len(keys), len(key)
        keys += key
        slot = (first_word * int(_GOLDEN_RATIO) % 2**64) >> 56
        while slots[slot]:
            slot = (slot + 1) % _SLOTS
        slots[slot] = numbers[path]
    return Paths(nodes, slots, np.array(keys, dtype=np.uint8), len(fields))


def tokenise(buffer: Buffer, ends: Ints, paths: Paths, most_bytes: int, most_depth: int) -> Tokenised:
    """The records lie end to end in `buffer`. One that is longer or deeper than allowed gets no fields."""
    # Only the parts that are written take memory.
    present = np.zeros((paths.field_count, len(ends)), dtype=bool)
    spans = np.empty((paths.field_count, 4, len(ends)), dtype=np.int32)
    entries = np.empty((3, len(buffer.data) // 2 + 1), dtype=np.int32)
    found = Tokenised(buffer, present, spans, entries)
    scratch = _Scratch(np.empty(most_depth + 1, dtype=_CONTAINER), np.empty(_MOST_VALUES, dtype=_VALUE))
    entry_count = _read_batch(ends, paths, most_bytes, scratch, found)
    return found._replace(entries=entries[:, :entry_count])


@inlined
def _skip_space(data: Bytes, at: int, stop: int) -> int:
    while at < stop:
        byte = data[np.uint64(at)]
        if byte > _SPACE or (byte != _SPACE and byte != _LINE_FEED and byte != _RETURN and byte != _TAB):
            break
        at += 1
    return at


@inlined
def _low_bytes(word: np.uint64, count: int) -> np.uint64:
    if count >= 8:
        return word
    mask = (np.uint64(1) << np.uint64(8 * count)) - np.uint64(1)
    return np.uint64(word & mask)


@inlined
def _bytes_before(marks: np.uint64) -> np.uint64:
    """How many bytes come before the first that is 1, in a word whose bytes are 0 or 1."""
    first_mark = marks & ~(marks - np.uint64(1))
    # That is a power of 256, so multiplying shifts the number of its byte to the top.
    return np.uint64((first_mark * _BYTE_NUMBERS) >> np.uint64(56))


@inlined
def _code_unit(data: Bytes, at: int, stop: int) -> int:
    r"""The value of \uXXXX, or else -1."""
    if at + 6 > stop or data[at] != _BACKSLASH or data[at + 1] != _U:
        return -1
    unit = 0
    for place in range(at + 2, at + 6):
        byte = int(data[place])
        letter = byte | _LOWER_CASE_BIT
        if _ZERO <= byte <= _NINE:
            unit = unit * 16 + byte - _ZERO
        elif _A <= letter <= _F:
            unit = unit * 16 + letter - _A + 10
        else:
            return -1
    return unit


@inlined
def _scan_escape(data: Bytes, at: int, stop: int) -> int:
    if at + 1 < stop and data[at + 1] in _ESCAPED:
        return at + 2
    unit = _code_unit(data, at, stop)
    is_surrogate_pair = 0xD800 <= unit < 0xDC00 and 0xDC00 <= _code_unit(data, at + 6, stop) < 0xE000
    if is_surrogate_pair:
        return at + 12
    if unit < 0 or 0xD800 <= unit < 0xE000:
        return stop + 1
    return at + 6


@inlined
def _scan_multibyte(data: Bytes, at: int, stop: int) -> int:
    """One character of two to four bytes, in UTF-8."""
    byte = int(data[at])
    end = at + 2
    if byte >= 0xE0:
        end = at + 4 if byte >= 0xF0 else at + 3
    if not 0xC2 <= byte <= 0xF4 or end > stop:
        return stop + 1
    for place in range(at + 1, end):
        if (data[place] & 0xC0) != 0x80:
            return stop + 1
    first_two = (byte << 8) | int(data[at + 1])
    is_overlong = 0xE000 <= first_two < 0xE0A0 or 0xF000 <= first_two < 0xF090
    is_surrogate = 0xEDA0 <= first_two < 0xEE00
    is_beyond_unicode = first_two >= 0xF490
    return stop + 1 if is_overlong or is_surrogate or is_beyond_unicode else end


@inlined
def _scan_string(data: Bytes, words: Words, at: int, stop: int) -> tuple[int, bool]:
    """Also whether it has an escape."""
    escaped = False
    at += 1
    while at < stop:
        word = words[np.uint64(at)]
        # A byte's top bit is set if it is a quote, a backslash, a control character or not ASCII. A borrow
        # may spoil the bytes after the first such one, which are not looked at.
        quotes = (word ^ (_EACH_BYTE * np.uint64(_QUOTE))) - _EACH_BYTE
        backslashes = (word ^ (_EACH_BYTE * np.uint64(_BACKSLASH))) - _EACH_BYTE
        controls = word - _EACH_BYTE * np.uint64(_SPACE)
        special = ((word | quotes | backslashes | controls) >> np.uint64(7)) & _EACH_BYTE
        if not special:
            at += 8
            continue
        ordinary = _bytes_before(special)
        byte = np.int64(word >> (ordinary * np.uint64(8))) & 255
        at += int(np.int64(ordinary))
        if byte == _QUOTE or at >= stop:
            break
        if byte == _BACKSLASH:
            escaped = True
            at = _scan_escape(data, at, stop)
        else:
            # This also gives up on a control character.
            at = _scan_multibyte(data, at, stop)
    return at + 1, escaped


@inlined
def _scan_digits(data: Bytes, at: int, stop: int) -> int:
    """One or more."""
    first = at
    while at < stop and _ZERO <= data[np.uint64(at)] <= _NINE:
        at += 1
    return at if at > first else stop + 1


@inlined
def _scan_number(data: Bytes, at: int, stop: int) -> int:
    """Only one that no decoder would find too large."""
    start = at
    if data[np.uint64(at)] == _MINUS:
        at += 1
    # No digit may follow a leading zero.
    at = at + 1 if at < stop and data[np.uint64(at)] == _ZERO else _scan_digits(data, at, stop)
    if at < stop and data[np.uint64(at)] == _POINT:
        at = _scan_digits(data, at + 1, stop)
    if at < stop and (data[np.uint64(at)] | _LOWER_CASE_BIT) == _E:
        exponent = at + 1
        if exponent < stop and (data[exponent] == _PLUS or data[exponent] == _MINUS):
            exponent += 1
        at = _scan_digits(data, exponent, stop)
        if at > exponent + 2:
            return stop + 1
    return at if at - start <= _LONGEST_NUMBER else stop + 1


@inlined
def _scan_scalar(data: Bytes, words: Words, at: int, stop: int) -> int:
    """A string, a number, true, false or null."""
    byte = data[np.uint64(at)]
    if byte == _QUOTE:
        end, _ = _scan_string(data, words, at, stop)
        return end
    if byte <= _NINE:
        return _scan_number(data, at, stop)
    word = words[np.uint64(at)]
    if _low_bytes(word, 4) == _NULL or _low_bytes(word, 4) == _TRUE:
        return at + 4
    return at + 5 if _low_bytes(word, 5) == _FALSE else stop + 1


@inlined
def _scan_key(buffer: Buffer, at: int, stop: int, parent: int, paths: Paths) -> tuple[int, int]:
    """A key of the object at the node `parent`, with its colon and spaces. Also returns the node of its value."""
    data, words = buffer
    if at >= stop or data[np.uint64(at)] != _QUOTE:
        return stop + 1, _ELSEWHERE
    end, escaped = _scan_string(data, words, at, stop)
    if end > stop or (escaped and paths.nodes[np.uint64(parent)]["children"]):
        return stop + 1, _ELSEWHERE
    node = _child_with_key(buffer, at + 1, end - at - 2, parent, paths)
    at = _skip_space(data, end, stop)
    if at >= stop or data[np.uint64(at)] != _COLON:
        return stop + 1, _ELSEWHERE
    return _skip_space(data, at + 1, stop), node


@inlined
def _child_with_key(buffer: Buffer, start: int, length: int, parent: int, paths: Paths) -> int:
    first_child = paths.nodes[np.uint64(parent)]["first_child"]
    children = paths.nodes[np.uint64(parent)]["children"]
    word = _low_bytes(buffer.words[np.uint64(start)], length)
    slot = (word * _GOLDEN_RATIO) >> np.uint64(56)
    while paths.slots[slot]:
        child = int(np.int64(paths.slots[slot]))
        node = paths.nodes[np.uint64(child)]
        is_child = first_child <= child < first_child + children
        if is_child and node["first_word"] == word and node["key_length"] == length:
            matched = 8
            while matched < length and buffer.data[start + matched] == paths.keys[node["key_start"] + matched]:
                matched += 1
            if matched >= length:
                return child
        slot = (slot + np.uint64(1)) & np.uint64(_SLOTS - 1)
    return _ELSEWHERE


@inlined
def _child_with_index(index: int, parent: int, nodes: Structs) -> int:
    first = nodes[np.uint64(parent)]["first_child"]
    for child in range(first, first + nodes[np.uint64(parent)]["children"]):
        if nodes[np.uint64(child)]["index"] == index:
            return child
    return _ELSEWHERE


@inlined
def _read_record(
    record: _RecordSpan, paths: Paths, scratch: _Scratch, found: Tokenised, entry_count: int
) -> tuple[int, int]:
    """Writes the record's fields to `found`, and its entries after the `entry_count` that are there.

    Returns the new count of entries, or _UNREAD; and how many of `scratch.values` it has set, or _NO_TEMPLATE.
    """
    data, words = found.buffer
    nodes, stack, spans, stop = paths.nodes, scratch.stack, found.spans, record.stop
    unread = (_UNREAD, _NO_TEMPLATE)
    at = _skip_space(data, record.start, stop)
    if at >= stop or data[np.uint64(at)] != _OPEN_OBJECT:
        return unread
    node = _ROOT
    depth = value_count = 0
    # The depth of the wanted list that is open, or 0.
    list_depth = 0
    # A bit for each node that has been reached, since none may come twice.
    visited = 0
    while at < stop:
        # Step 1: a value starts here, and stands at `node`. Note where, if it is wanted.
        start = at
        byte = data[np.uint64(at)]
        is_null = byte == _N
        is_container = byte in (_OPEN_OBJECT, _OPEN_LIST)
        field = nodes[np.uint64(node)]["field"]
        wants_entries = nodes[np.uint64(node)]["is_list"]
        if node != _ELSEWHERE:
            if visited & (1 << node):
                return unread
            visited |= 1 << node
        if field >= 0 and not is_null:
            # A dotted key and a nested path can name the same field.
            if found.present[field, record.number]:
                return unread
            found.present[field, record.number] = True
            spans[field, _START, record.number] = start
            if wants_entries:
                spans[field, _FIRST_ENTRY, record.number] = spans[field, _LAST_ENTRY, record.number] = entry_count
            if wants_entries or is_container:
                value_count = _NO_TEMPLATE

        # Step 2: enter it if it is a list or an object, or else pass over it.
        value_follows = False
        if is_container:
            at = _skip_space(data, at + 1, stop)
            depth += 1
            value_follows = at < stop and data[np.uint64(at)] != byte + _TO_CLOSING
            # The only container that a wanted list may hold is a tie: a list of one or more scalars.
            is_tie = byte == _OPEN_LIST and value_follows and depth == list_depth + 1
            if depth == len(stack) or (list_depth > 0 and not is_tie):
                return unread
            container = stack[np.uint64(depth)]
            container["node"], container["start"] = node, start
            container["index"] = 0 if byte == _OPEN_LIST else _NO_INDEX
            if byte == _OPEN_LIST and wants_entries:
                list_depth = depth
        else:
            at = _scan_scalar(data, words, at, stop)
            if at > stop:
                return unread
            if value_count < _MOST_VALUES and not is_null:
                value = scratch.values[np.uint64(value_count)]
                value["start"], value["end"], value["field"] = start, at, field
                value_count += 1
            if list_depth > 0:
                level = stack[np.uint64(list_depth)]["index"]
                entry = np.uint64(entry_count)
                found.entries[_START, entry], found.entries[_END, entry] = start, at
                found.entries[_PLACE, entry] = 2 * level + 1 if depth > list_depth else 2 * level
                entry_count += 1
            elif field >= 0 and not is_null:
                spans[field, _END, record.number] = at

        # Step 3: leave the containers that close here, up to a comma or the end of the record.
        while not value_follows:
            container = stack[np.uint64(depth)]
            at = _skip_space(data, at, stop)
            if at >= stop:
                return unread
            byte = data[np.uint64(at)]
            at += 1
            if byte == _COMMA:
                if container["index"] != _NO_INDEX:
                    container["index"] += 1
                at = _skip_space(data, at, stop)
                break
            if byte != data[np.uint64(container["start"])] + _TO_CLOSING:
                return unread
            field = nodes[np.uint64(container["node"])]["field"]
            if field >= 0:
                spans[field, _END, record.number] = at
                if depth == list_depth:
                    spans[field, _LAST_ENTRY, record.number] = entry_count
                    list_depth = 0
            depth -= 1
            if depth == 0:
                return (entry_count, value_count) if _skip_space(data, at, stop) == stop else unread

        # Step 4: find the node of the next value, by its key or its index.
        container = stack[np.uint64(depth)]
        if container["index"] == _NO_INDEX:
            at, node = _scan_key(found.buffer, at, stop, container["node"], paths)
        else:
            node = _child_with_index(container["index"], container["node"], nodes)
    return unread


@inlined
def _read_like(record: _RecordSpan, template: _RecordSpan, values: Structs, found: Tokenised) -> bool:
    """Whether the record differs from `template` only in those `values`, and none is null. Writes fields as it goes."""
    data, words = found.buffer
    at, stop, number = record.start, record.stop, np.uint64(record.number)
    template_at = template.start
    for value in values:
        gap = value["start"] - template_at
        start = at + gap
        if start >= stop or not _is_same(words, at, template_at, gap) or data[np.uint64(start)] == _N:
            return False
        at = _scan_scalar(data, words, start, stop)
        template_at = value["end"]
        if value["field"] >= 0:
            field = np.uint64(value["field"])
            found.present[field, number] = True
            found.spans[field, _START, number], found.spans[field, _END, number] = start, at
    return stop - at == template.stop - template_at and _is_same(words, at, template_at, stop - at)


@inlined
def _is_same(words: Words, one: int, other: int, length: int) -> bool:
    for at in range(0, length, 8):
        if _low_bytes(words[np.uint64(one + at)] ^ words[np.uint64(other + at)], length - at):
            return False
    return True


@inlined
def _clear_fields(present: Bools, number: int) -> None:
    for field in range(len(present)):
        present[field, number] = False


@inlined
def _read_batch(ends: Ints, paths: Paths, most_bytes: int, scratch: _Scratch, found: Tokenised) -> int:
    """Fills in `found`, and returns the number of its entries."""
    record = template = _RecordSpan(0, 0, 0)
    # With a plain 0, numba would compile the walk once more, for that constant.
    entry_count = int(np.int64(0))
    value_count = _NO_TEMPLATE
    for number in range(len(ends)):
        record = _RecordSpan(number, record.stop, ends[number])
        if record.stop - record.start > most_bytes:
            continue
        if value_count != _NO_TEMPLATE:
            if _read_like(record, template, scratch.values[:value_count], found):
                continue
            _clear_fields(found.present, number)
        new_count, value_count = _read_record(record, paths, scratch, found, entry_count)
        template = record
        if new_count == _UNREAD:
            _clear_fields(found.present, number)
        else:
            entry_count = new_count
    return entry_count
