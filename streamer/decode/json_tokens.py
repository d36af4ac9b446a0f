"""The JSON tokeniser: a compiled pass that finds where the wanted fields of each record stand.

Theory of operation
===================

The wanted fields, with their dotted paths, form a tree. `_read_record` walks a record once, value by value, and keeps
a stack of the open lists and objects with the node of the tree that each stands at. A value at a wanted node is noted
as a span of bytes, and is not decoded here; see `cells.py`. Everything else is checked and passed over.

    records                                    present   vote.won   weight          tree
    {"vote":{"won":"a"},"x":[1]}               0b01      15..18                     root ─ vote ─ won
    {"weight":2,"vote":{"won":"b"}}            0b11      54..57     38..39               └ weight
    {"vote":{"won":"a",                        UNREAD

Most logs repeat one shape. So the walk also notes every value other than null, and the record becomes the *model* for
those after it: `_read_like` compares the text between their values with the model's, and scans only the values.

The tokeniser never rejects a record, and need not accept all of JSON. With bad syntax, a wanted key that is repeated or
might be escaped, a huge number or a limit exceeded, the record stays UNREAD and goes to the one-record parser, which
alone decides what is an error. Giving up is thus always safe, and only costs time.

The `_scan` steps take the position `at` and the record's end `stop`, and return where they ended: past `stop` if they
gave up. Compiled code checks no bounds, so memory safety rests on three rules, which tests run with numba's checks on:

- A position is compared with `stop` before the byte there is read.
- Strings are scanned a 64-bit word at a time, so seven bytes of padding follow the last record.
- Each entry of a list uses up two bytes or more, counting the delimiter before it. So an array half as long as the
  buffer cannot fill.
"""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.decode.cells import Buffer, Bytes, Offsets, Words
from streamer.decode.layouts import index_in
from streamer.maths.arrays import Ints
from streamer.maths.compiled import inlined

Structs = NDArray[Any]

UNREAD = -1

_NODE = np.dtype(
    [
        *((name, np.int64) for name in ("field", "first_child", "children", "index", "key_start", "key_length")),
        ("first_word", np.uint64),
        ("is_list", np.bool_),
    ],
    align=True,
)
_OPEN = np.dtype([(name, np.int64) for name in ("node", "start", "index")])
_VALUE = np.dtype([(name, np.int64) for name in ("start", "end", "field")])
# A record with more values is no model, and neither is one whose wanted values are lists or objects.
_MOST_VALUES = _NO_MODEL = 64
# The node of every value that is not wanted, and the index of an open object.
_ROOT, _ELSEWHERE, _NO_INDEX = 0, 1, -1
# Each node and each field has a bit.
_MOST_NODES = 63

_QUOTE, _BACKSLASH, _COMMA, _COLON, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b'"\\,:+-.09'
_OPEN_LIST, _OPEN_OBJECT = b"[{"
_SPACE, _TAB, _LINE_FEED, _RETURN, _A, _E, _F, _N, _U = b" \t\n\raefnu"
_ESCAPED = tuple(b'"\\/bfnrt')
_NULL, _TRUE, _FALSE = (np.uint64(int.from_bytes(word, "little")) for word in (b"null", b"true", b"false"))
_EACH_BYTE, _BYTE_NUMBERS = np.uint64(0x0101010101010101), np.uint64(0x0001020304050607)
_LONGEST_NUMBER = 40
_SLOTS, _GOLDEN_RATIO = 256, np.uint64(0x9E3779B97F4A7C15)


class Paths(NamedTuple):
    """The tree of wanted fields. A node's children stand together."""

    nodes: Structs
    keys: Bytes
    """A hash table of the nodes by their keys, with linear probing and 0 for a free slot; and then the keys' text."""
    fields: int


class Tokenised(NamedTuple):
    present: Ints
    """For each record, a bit for each field that has a value other than null; or UNREAD."""
    spans: Offsets
    """By field, then start, end, first entry and last entry, then record. Set only where `present` says."""
    entries: Offsets
    """Start, end and place, for each item of each wanted list. A place is twice the level, plus 1 inside a tie."""


def paths_of(fields: Sequence[str], lists: Collection[str]) -> Paths | None:
    """None if they are too many, or two of them may be the same value."""
    tree: dict[tuple[str, ...], int] = {(): -1}
    for number, field in enumerate(fields):
        # A key with dots in it counts as well as the path that it spells.
        for path in {(field,), tuple(field.split("."))}:
            tree |= {path[:depth]: tree.get(path[:depth], -1) for depth in range(len(path))} | {path: number}
    order = sorted(tree, key=lambda path: (len(path), path))
    numbers = {path: place + (place >= _ELSEWHERE) for place, path in enumerate(order)}
    if len(order) >= _MOST_NODES:
        return None
    nodes, keys = np.zeros(len(order) + 1, dtype=_NODE), bytearray(_SLOTS)
    nodes["field"] = -1
    for path in order[1:]:
        node, parent, index = nodes[numbers[path]], nodes[numbers[path[:-1]]], index_in(path[-1])
        if parent["is_list"] or (index is not None and str(index) != path[-1]):
            return None
        parent["first_child"], parent["children"] = numbers[path] - parent["children"], parent["children"] + 1
        key = path[-1].encode(errors="surrogatepass")
        node["field"], node["is_list"] = tree[path], tree[path] >= 0 and fields[tree[path]] in lists
        node["index"], node["first_word"] = _NO_INDEX if index is None else index, int.from_bytes(key[:8], "little")
        node["key_start"], node["key_length"] = len(keys), len(key)
        slot = int(node["first_word"]) * int(_GOLDEN_RATIO) % 2**64 >> 56
        while keys[slot]:
            slot = (slot + 1) % _SLOTS
        keys[slot] = numbers[path]
        keys += key
    return Paths(nodes, np.frombuffer(keys, dtype=np.uint8), len(fields))


def tokenise(buffer: Buffer, ends: Ints, paths: Paths, most_bytes: int, most_depth: int) -> Tokenised:
    """The records lie end to end in `buffer`. One that is longer or deeper than allowed is UNREAD."""
    # Only the parts that are written take memory.
    present, spans = np.empty(len(ends), dtype=np.int64), np.empty((paths.fields, 4, len(ends)), dtype=np.int32)
    entries, stack = np.empty((3, len(buffer.data) // 2 + 1), dtype=np.int32), np.empty(most_depth + 1, dtype=_OPEN)
    values = np.empty(_MOST_VALUES, dtype=_VALUE)
    used = _read_records(*buffer, ends, paths.nodes, paths.keys, most_bytes, stack, values, present, spans, entries)
    return Tokenised(present, spans, entries[:, :used])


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
    return word if count >= 8 else np.uint64(word & (np.uint64(1) << np.uint64(8 * count)) - np.uint64(1))


@inlined
def _bytes_before(marks: np.uint64) -> np.uint64:
    """The first byte whose lowest bit is set. Isolating that bit and multiplying counts them."""
    return np.uint64((marks & ~(marks - np.uint64(1))) * _BYTE_NUMBERS >> np.uint64(56))


@inlined
def _code_unit(data: Bytes, at: int, stop: int) -> int:
    r"""The value of \uXXXX, or else -1."""
    if at + 6 > stop or data[at] != _BACKSLASH or data[at + 1] != _U:
        return -1
    unit = 0
    for place in range(at + 2, at + 6):
        byte = int(data[place])
        if not (_ZERO <= byte <= _NINE or _A <= byte | 32 <= _F):
            return -1
        unit = unit * 16 + (byte - _ZERO if byte <= _NINE else (byte | 32) - _A + 10)
    return unit


@inlined
def _scan_special(data: Bytes, at: int, stop: int) -> int:
    """An escape, or a character of several bytes."""
    byte = int(data[at])
    if byte == _BACKSLASH:
        if at + 1 < stop and data[at + 1] in _ESCAPED:
            return at + 2
        unit = _code_unit(data, at, stop)
        if 0xD800 <= unit < 0xDC00 and 0xDC00 <= _code_unit(data, at + 6, stop) < 0xE000:
            return at + 12
        return at + 6 if unit >= 0 and not 0xD800 <= unit < 0xE000 else stop + 1
    end = at + 2 + (byte >= 0xE0) + (byte >= 0xF0)
    if not 0xC2 <= byte <= 0xF4 or end > stop:
        return stop + 1
    for place in range(at + 1, end):
        if data[place] & 0xC0 != 0x80:
            return stop + 1
    # Too long a form, a surrogate, or beyond Unicode.
    lead = byte << 8 | int(data[at + 1])
    return (
        stop + 1
        if 0xE000 <= lead < 0xE0A0 or 0xEDA0 <= lead < 0xEE00 or 0xF000 <= lead < 0xF090 or lead >= 0xF490
        else end
    )


@inlined
def _scan_string(data: Bytes, words: Words, at: int, stop: int) -> tuple[int, bool]:
    """Also whether it has an escape."""
    escaped = False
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
        ordinary = _bytes_before(special)
        byte = np.int64(word >> ordinary * np.uint64(8)) & 255
        at += int(np.int64(ordinary))
        if byte == _QUOTE or at >= stop:
            break
        escaped, at = escaped or byte == _BACKSLASH, _scan_special(data, at, stop)
    return at + 1, escaped


@inlined
def _scan_digits(words: Words, at: int, stop: int) -> int:
    """One or more."""
    first = at
    while at < stop:
        # A digit becomes 0 to 9, and only those stay below 128 when 118 is added.
        word = words[np.uint64(at)] ^ _EACH_BYTE * np.uint64(_ZERO)
        others = (word | word + _EACH_BYTE * np.uint64(118)) >> np.uint64(7) & _EACH_BYTE
        if others:
            at += int(np.int64(_bytes_before(others)))
            break
        at += 8
    return min(at, stop) if at > first else stop + 1


@inlined
def _scan_scalar(data: Bytes, words: Words, at: int, stop: int) -> int:
    """A number that no decoder would find too large, true, false or null."""
    start, word = at, words[np.uint64(at)]
    if data[np.uint64(at)] > _NINE:
        is_short = _low_bytes(word, 4) == _NULL or _low_bytes(word, 4) == _TRUE
        return at + 4 if is_short else at + 5 if _low_bytes(word, 5) == _FALSE else stop + 1
    at += data[np.uint64(at)] == _MINUS
    at = at + 1 if at < stop and data[np.uint64(at)] == _ZERO else _scan_digits(words, at, stop)
    if at < stop and data[np.uint64(at)] == _POINT:
        at = _scan_digits(words, at + 1, stop)
    if at < stop and data[np.uint64(at)] | 32 == _E:
        exponent = at + 1 + (at + 1 < stop and (data[at + 1] == _PLUS or data[at + 1] == _MINUS))
        at = _scan_digits(words, exponent, stop)
        if at > exponent + 2:
            return stop + 1
    return at if at - start <= _LONGEST_NUMBER else stop + 1


@inlined
def _child_by_key(data: Bytes, words: Words, start: int, length: int, parent: int, nodes: Structs, keys: Bytes) -> int:
    word, first = _low_bytes(words[np.uint64(start)], length), nodes[np.uint64(parent)]["first_child"]
    slot = word * _GOLDEN_RATIO >> np.uint64(56)
    while keys[slot]:
        child = int(np.int64(keys[slot]))
        node, is_child = nodes[np.uint64(child)], first <= child < first + nodes[np.uint64(parent)]["children"]
        if is_child and node["first_word"] == word and node["key_length"] == length:
            same = 8
            while same < length and data[start + same] == keys[node["key_start"] + same]:
                same += 1
            if same >= length:
                return child
        slot = slot + np.uint64(1) & np.uint64(_SLOTS - 1)
    return _ELSEWHERE


@inlined
def _child_by_index(index: int, parent: int, nodes: Structs) -> int:
    first = nodes[np.uint64(parent)]["first_child"]
    for child in range(first, first + nodes[np.uint64(parent)]["children"]):
        if nodes[np.uint64(child)]["index"] == index:
            return child
    return _ELSEWHERE


@inlined
def _read_record(
    data: Bytes,
    words: Words,
    at: int,
    stop: int,
    nodes: Structs,
    keys: Bytes,
    stack: Structs,
    values: Structs,
    spans: Offsets,
    record: int,
    entries: Offsets,
    used: int,
) -> tuple[int, int, int]:
    """Returns a bit for each field that is present, or UNREAD; the `entries` now in use; and the `values` noted."""
    at = _skip_space(data, at, stop)
    if at >= stop or data[np.uint64(at)] != _OPEN_OBJECT:
        return UNREAD, used, _NO_MODEL
    # `listing` is the depth of the wanted list that is open, or 0.
    node, depth, listing, present, visited, noted = _ROOT, 0, 0, 0, 0, 0
    while at < stop:
        # A value, which stands at `node`.
        start, byte, field = at, data[np.uint64(at)], nodes[np.uint64(node)]["field"]
        if node != _ELSEWHERE:
            if visited >> node & 1:
                break
            visited |= 1 << node
        if field >= 0 and byte != _N:
            if present >> field & 1:
                break
            present |= 1 << field
            spans[field, 0, record] = at
            if nodes[np.uint64(node)]["is_list"]:
                spans[field, 2, record] = spans[field, 3, record] = used
            if nodes[np.uint64(node)]["is_list"] or byte | 32 == _OPEN_OBJECT:
                noted = _NO_MODEL
        has_more = False
        # Setting the bit worth 32 turns square brackets into curly ones, and each closes with the byte two on.
        if byte | 32 == _OPEN_OBJECT:
            at, depth = _skip_space(data, at + 1, stop), depth + 1
            has_more = at < stop and data[np.uint64(at)] != byte + 2
            if depth == len(stack) or (listing and (byte == _OPEN_OBJECT or not has_more or depth > listing + 1)):
                break
            opened = stack[np.uint64(depth)]
            opened["node"], opened["start"], opened["index"] = node, start, 0 if byte == _OPEN_LIST else _NO_INDEX
            if byte == _OPEN_LIST and nodes[np.uint64(node)]["is_list"]:
                listing = depth
        else:
            if byte == _QUOTE:
                at, _ = _scan_string(data, words, at, stop)
            else:
                at = _scan_scalar(data, words, at, stop)
            if at > stop:
                break
            if noted < _MOST_VALUES and byte != _N:
                value, noted = values[np.uint64(noted)], noted + 1
                value["start"], value["end"], value["field"] = start, at, field
            if listing:
                entry = np.uint64(used)
                entries[0, entry], entries[1, entry] = start, at
                entries[2, entry] = 2 * stack[np.uint64(listing)]["index"] + (depth > listing)
                used += 1
            elif field >= 0 and byte != _N:
                spans[field, 1, record] = at

        # The brackets that close after it, and a comma.
        while not has_more:
            at, opened = _skip_space(data, at, stop), stack[np.uint64(depth)]
            if at >= stop:
                return UNREAD, used, _NO_MODEL
            byte, at = data[np.uint64(at)], at + 1
            if byte == _COMMA:
                opened["index"] = _NO_INDEX if opened["index"] == _NO_INDEX else opened["index"] + 1
                at, has_more = _skip_space(data, at, stop), True
                continue
            if byte != data[np.uint64(opened["start"])] + 2:
                return UNREAD, used, _NO_MODEL
            closed = nodes[np.uint64(opened["node"])]
            if closed["field"] >= 0:
                spans[closed["field"], 1, record] = at
                if listing == depth:
                    spans[closed["field"], 3, record], listing = used, 0
            depth -= 1
            if not depth:
                return present if _skip_space(data, at, stop) == stop else UNREAD, used, noted

        # The next value's index, or its key and colon.
        parent, index = stack[np.uint64(depth)]["node"], stack[np.uint64(depth)]["index"]
        if index != _NO_INDEX:
            node = _child_by_index(index, parent, nodes)
            continue
        if at >= stop or data[np.uint64(at)] != _QUOTE:
            break
        end, escaped = _scan_string(data, words, at, stop)
        if end > stop or (escaped and nodes[np.uint64(parent)]["children"]):
            break
        node = _child_by_key(data, words, at + 1, end - at - 2, parent, nodes, keys)
        at = _skip_space(data, end, stop)
        if at >= stop or data[np.uint64(at)] != _COLON:
            break
        at = _skip_space(data, at + 1, stop)
    return UNREAD, used, _NO_MODEL


@inlined
def _read_like(
    data: Bytes, words: Words, at: int, stop: int, model: tuple[int, int], values: Structs, spans: Offsets, record: int
) -> bool:
    """Whether this record differs from the one that spans `model` only in those `values` of it. None may be null."""
    source, source_stop = model
    for value in values:
        length = value["start"] - source
        if at + length >= stop or not _is_same(words, at, source, length):
            return False
        start, byte = at + length, data[np.uint64(at + length)]
        at = _scan_string(data, words, start, stop)[0] if byte == _QUOTE else _scan_scalar(data, words, start, stop)
        if byte == _N:
            return False
        if value["field"] >= 0:
            spans[np.uint64(value["field"]), 0, record], spans[np.uint64(value["field"]), 1, record] = start, at
        source = value["end"]
    return stop - at == source_stop - source and _is_same(words, at, source, stop - at)


@inlined
def _is_same(words: Words, one: int, other: int, length: int) -> bool:
    for at in range(0, length, 8):
        if _low_bytes(words[np.uint64(one + at)] ^ words[np.uint64(other + at)], length - at):
            return False
    return True


@inlined
def _read_records(
    data: Bytes,
    words: Words,
    ends: Ints,
    nodes: Structs,
    keys: Bytes,
    most_bytes: int,
    stack: Structs,
    values: Structs,
    present: Ints,
    spans: Offsets,
    entries: Offsets,
) -> int:
    # A plain 0 would have numba compile `_read_record` once more, just for that value.
    start = used = int(np.int64(0))
    model, fields, noted = (start, start), UNREAD, _NO_MODEL
    for record in range(len(ends)):
        stop = ends[record]
        has_model = fields != UNREAD and noted != _NO_MODEL
        if not (has_model and _read_like(data, words, start, stop, model, values[:noted], spans, record)):
            found = _read_record(data, words, start, stop, nodes, keys, stack, values, spans, record, entries, used)
            fields, after, noted = found
            model, used = (start, stop), used if fields == UNREAD else after
        present[record] = fields if stop - start <= most_bytes else UNREAD
        start = stop
    return used
