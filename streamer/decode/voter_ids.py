"""From a voter's id to its keyed hash, which is all that leaves the decoder.

It is SipHash-2-4 (Aumasson and Bernstein, 2012), written out here so that a column of ids needs no call for each.
"""

import hashlib
import re

import numpy as np

from streamer.config.settings import VoterSettings
from streamer.decode.cells import Bytes, Offsets, Words
from streamer.decode.columns import Column, Converter, Spans
from streamer.decode.values import name_of
from streamer.errors import BadEventError
from streamer.maths.arrays import Ints
from streamer.maths.compiled import compiled, inlined
from streamer.text import quoted

# In the records that this program makes, where the id has been hashed already.
HASH_FIELD = "streamer_voter_hash"
NO_VOTER = 0

_State = tuple[np.uint64, np.uint64, np.uint64, np.uint64]
_HASH = re.compile("[0-9a-f]{16}")
_QUOTE, _BACKSLASH, _SPACE, _DELETE, _ZERO, _NINE = b'"\\ \x7f09'


class VoterIds:
    def __init__(self, settings: VoterSettings, field: str = "the voter") -> None:
        self._field = field
        digest = hashlib.blake2b((settings.key or "").encode(), digest_size=16).digest()
        self._key = np.frombuffer(digest, "<u8").copy()
        self.hashes_in = Converter(self.hash_of, NO_VOTER, self._plain_hashes_in)
        hashes = [_from_name(each) for each in settings.exclude if _HASH.fullmatch(each)]
        self.excluded = {*hashes, *map(self._hashed, settings.exclude)}

    def hash_of(self, value: object) -> int:
        if self._field != HASH_FIELD:
            return self._hashed(name_of(value, self._field))
        if isinstance(value, str) and _HASH.fullmatch(value):
            return _from_name(value)
        raise BadEventError("type", f"{HASH_FIELD} must be 16 hexadecimal digits, not {quoted(value)}")

    def _plain_hashes_in(self, column: Column) -> Ints:
        if self._field == HASH_FIELD or not isinstance(column, Spans):
            return np.full(len(column), NO_VOTER)
        return _plain_hashes(self._key, column.buffer.data, column.starts, column.ends, column.syntax == "json")

    def _hashed(self, voter: str) -> int:
        data = np.frombuffer(bytearray(voter.encode(errors="surrogateescape")), np.uint8)
        # A hash of 0 would be taken for NO_VOTER.
        return siphash(self._key, data, 0, len(data)) or 1


def _from_name(name: str) -> int:
    return int.from_bytes(bytes.fromhex(name), signed=True)


@compiled
def _plain_hashes(key: Words, data: Bytes, starts: Offsets, ends: Offsets, is_json: bool) -> Ints:
    """Of printable ASCII with no space or escape, and of JSON's short whole numbers. NO_VOTER for other cells."""
    hashes = np.zeros(len(starts), dtype=np.int64)
    for cell in range(len(starts)):
        start, end = int(np.int64(starts[cell])), int(np.int64(ends[cell]))
        is_string = is_json and end - start > 2 and data[start] == _QUOTE and data[end - 1] == _QUOTE
        if is_string:
            start, end = start + 1, end - 1
        if is_json and not is_string:
            lowest, highest = _ZERO, _NINE
            is_plain = 0 < end - start < 19
        else:
            lowest, highest = _SPACE + 1, _DELETE - 1
            is_plain = start < end
        for at in range(start, end):
            is_plain &= (lowest <= data[at] <= highest) & (data[at] != _BACKSLASH) & (data[at] != _QUOTE)
        if is_plain:
            hashes[cell] = siphash(key, data, start, end) or 1
    return hashes


@compiled
def siphash(key: Words, data: Bytes, start: int, end: int) -> int:
    v0 = key[0] ^ np.uint64(0x736F6D6570736575)
    v1 = key[1] ^ np.uint64(0x646F72616E646F6D)
    v2 = key[0] ^ np.uint64(0x6C7967656E657261)
    v3 = key[1] ^ np.uint64(0x7465646279746573)
    for first in range(start, end + 1, 8):
        # The last word has up to seven bytes, and the length in its top byte.
        word = np.uint64(end - start) << np.uint64(56) if first + 8 > end else np.uint64(0)
        for at in range(first, min(first + 8, end)):
            word |= np.uint64(data[at]) << np.uint64(8 * (at - first))
        v3 ^= word
        for _ in range(2):
            v0, v1, v2, v3 = _sip_round(v0, v1, v2, v3)
        v0 ^= word
    v2 ^= np.uint64(0xFF)
    for _ in range(4):
        v0, v1, v2, v3 = _sip_round(v0, v1, v2, v3)
    return np.int64(v0 ^ v1 ^ v2 ^ v3)  # type: ignore[return-value]


@inlined
def _sip_round(v0: np.uint64, v1: np.uint64, v2: np.uint64, v3: np.uint64) -> _State:
    v0, v2 = v0 + v1, v2 + v3
    v1, v3 = _rotate_left(v1, 13) ^ v0, _rotate_left(v3, 16) ^ v2
    v0, v2 = _rotate_left(v0, 32) + v3, v2 + v1
    v1, v3 = _rotate_left(v1, 17) ^ v2, _rotate_left(v3, 21) ^ v0
    return v0, v1, _rotate_left(v2, 32), v3


@inlined
def _rotate_left(word: np.uint64, bits: int) -> np.uint64:
    return (word << np.uint64(bits)) | (word >> np.uint64(64 - bits))
