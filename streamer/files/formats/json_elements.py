"""Cutting JSON text into records without parsing it, so that it streams and a bad record costs only itself."""

import codecs
import json
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamer.decode.json_values import decode_json
from streamer.errors import BadEventError
from streamer.maths.arrays import Ints

WHOLE_DOCUMENT = "."

_MOST_PASSED, _LONGEST_PASSED, _MOST_PASSED_BYTES = 20, 100_000, 2_000_000
# Each sample is charged this much more, so that tiny ones are limited in number too.
_BYTES_A_SAMPLE = 1000
# Files that were joined keep their byte-order marks.
_BETWEEN = b" \t\n\r\v\f," + codecs.BOM_UTF8
_OPEN_LIST, _CLOSE_LIST, _OPEN_OBJECT, _COMMA, _COLON = b"[]{,:"
_CLOSING = {_OPEN_LIST: b"]", _OPEN_OBJECT: b"}"}
# By how much each byte changes the depth.
_DEPTH_CHANGES = np.zeros(256, dtype=np.int64)
_DEPTH_CHANGES[list(b"[{")], _DEPTH_CHANGES[list(b"]}")] = 1, -1


class _Marks(NamedTuple):
    """The brackets, commas and colons that are not inside a string."""

    places: Ints
    marks: Any
    levels: Ints
    """The depth of the list or object that each belongs to."""


class _Scanner:
    def __init__(self) -> None:
        self.depth = 0
        self._in_string = self._escaping = False

    def marks(self, block: bytes) -> _Marks:
        # Blank out the escaped backslashes and quotes, with the backslash that the last block may have ended in.
        carried = b"\\" if self._escaping else b""
        masked = (carried + block).replace(b"\\\\", b"__").replace(b'\\"', b"__")[len(carried) :]
        self._escaping = masked.endswith(b"\\")
        codes = np.frombuffer(masked, dtype=np.uint8)
        inside = np.logical_xor.accumulate(codes == ord('"')) ^ self._in_string
        self._in_string = bool(inside[-1])
        places = np.flatnonzero(np.isin(codes, list(b"[]{},:"), kind="table") & ~inside)
        steps = _DEPTH_CHANGES[codes[places]]
        levels = self.depth + steps.cumsum() + (steps < 0)
        self.depth += int(steps.sum())
        return _Marks(places, codes[places], levels)


class Cutter(_Scanner):
    """For arrays of records, or for records that follow each other."""

    def __init__(self, longest: int, *, in_array: bool) -> None:
        super().__init__()
        self._longest, self._in_array = longest, in_array
        self.rest = b""

    def records(self, block: bytes) -> list[bytes]:
        places, marks, levels = self.marks(block)
        if self._in_array:
            cuts = places[(levels == 1) & ((marks == _COMMA) | (marks == _OPEN_LIST) | (marks == _CLOSE_LIST))].tolist()
            pieces = [block[start + 1 : stop] for start, stop in pairwise([-1, *cuts, len(block)])]
        else:
            cuts = (places[(levels == 1) & (_DEPTH_CHANGES[marks] < 0)] + 1).tolist()
            pieces = [block[start:stop] for start, stop in pairwise([0, *cuts, len(block)])]
        pieces[0] = self.rest + pieces[0]
        self.rest = pieces.pop().lstrip(_BETWEEN)[: self._longest + 1]
        # Only the start is stripped, so that a record that was cut stays too large.
        return list(filter(None, [piece.lstrip(_BETWEEN) for piece in pieces]))


class PathCutter(_Scanner):
    """For the values in the array or object at a dotted path, in which `*` is every key or index."""

    def __init__(self, longest: int, path: str) -> None:
        super().__init__()
        self._longest, self._path = longest, [] if path == WHOLE_DOCUMENT else path.split(".")
        self._keys: list[object] = []
        """The current key or index in each open object or list, down to the depth of the path."""
        self._is_inside = self._was_found = False
        self.rest = b""
        self.documents_without = 0
        self.passed: dict[tuple[str, ...], list[bytes]] = {}
        """Samples of the lists and objects that were not on the path, by the path of what holds them.

        They show whether records were left out. Each may be cut short, and is wrapped as it was in the document.
        """
        self._room = _MOST_PASSED_BYTES

    def records(self, block: bytes) -> list[bytes]:
        """The records that this block completes. What is unfinished waits in `rest`."""
        found, keys, start = [], self._keys, 0
        places, marks, levels = self.marks(block)
        down_to_records = (levels >= 1) & (levels <= len(self._path) + 1)
        for place, mark in zip(places[down_to_records].tolist(), marks[down_to_records].tolist(), strict=True):
            text = (self.rest + block[start:place]).lstrip()
            self.rest, start = b"", place + 1
            if mark in (_OPEN_LIST, _OPEN_OBJECT):
                self._is_inside = len(keys) == len(self._path) and all(map(_matches, self._path, keys))
                self._was_found |= self._is_inside
                keys.append(0 if mark == _OPEN_LIST else None)
            elif mark == _COLON:
                # The records' own keys are not needed, and one that cannot be read matches only `*`.
                keys[-1] = ""
                if not self._is_inside:
                    with suppress(BadEventError):
                        keys[-1] = str(decode_json(text))
                elif text.startswith((b"[", b"{")):
                    # A comma is missing after a record. It is passed on with the next key, to be rejected by name.
                    found.append(text)
            else:
                if self._is_inside and text:
                    found.append(text)
                elif self._room > 0 and text.startswith((b"[", b"{")):
                    self._keep(text[: min(self._longest, _LONGEST_PASSED)])
                if mark != _COMMA:
                    self._close()
                elif isinstance(keys[-1], int):
                    keys[-1] += 1
        self.rest = (self.rest + block[start:]).lstrip()[: self._longest + 1]
        return found

    def _keep(self, text: bytes) -> None:
        steps = zip(self._path, self._keys[:-1], strict=False)
        place = tuple(key if isinstance(key, str) and step != "*" and "." not in key else "*" for step, key in steps)
        kept = self.passed.setdefault(place, [])
        if len(kept) < _MOST_PASSED:
            key = self._keys[-1]
            kept.append(b"[%s]" % text if isinstance(key, int) else b"{%s:%s}" % (json.dumps(key).encode(), text))
            self._room -= len(text) + _BYTES_A_SAMPLE

    def _close(self) -> None:
        self._keys.pop()
        self._is_inside = False
        if not self._keys:
            if not self._was_found:
                self.documents_without += 1
            self._was_found = False


def _matches(step: str, key: object) -> bool:
    return step in ("*", str(key))


class Document(NamedTuple):
    value: Any
    rest: bytes | None
    """What follows it. None if the text ends inside it."""


def first_document(head: bytes) -> Document:
    """As much of the first value as `head` has.

    It is read for its shape, which one record's NaN, stray byte or missing comma must not hide.
    """
    text, rest = _closed(head)
    characters = text.decode(errors="replace")
    try:
        try:
            return Document(json.loads(characters, strict=False), rest)
        except json.JSONDecodeError as error:
            before_error, _ = _closed(characters[: error.pos].encode())
            return Document(json.loads(before_error, strict=False), rest)
    except (ValueError, RecursionError):
        return Document(decode_json(text), rest)


def _closed(head: bytes) -> tuple[bytes, bytes | None]:
    """The first value's text, and what follows it. One that is cut short is ended at its last comma, and closed."""
    places, marks, levels = _Scanner().marks(head)
    ends = places[(levels == 1) & (_DEPTH_CHANGES[marks] < 0)] + 1
    if len(ends):
        return head[: ends[0]], head[ends[0] :]
    commas = np.flatnonzero(marks == _COMMA)
    if not len(commas):
        return b"{}", None
    closing = []
    for mark in marks[: commas[-1]].tolist():
        if mark in _CLOSING:
            closing.append(_CLOSING[mark])
        elif _DEPTH_CHANGES[mark] < 0 and closing:
            closing.pop()
    return head[: places[commas[-1]]] + b"".join(reversed(closing)), None
