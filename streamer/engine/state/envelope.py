"""State as bytes, in a versioned and checksummed envelope. `docs/state.md` describes the format."""

import hashlib
import struct
from collections.abc import Callable
from typing import TypeVar

import msgspec
import numpy as np
import zstandard

from streamer.engine.state.saved import FORMAT_VERSION, BadStateError, Saved, State
from streamer.errors import CheckpointError

_MAGIC = b"BMRK"
_HEADER = struct.Struct(">4sH16s")
_ARRAY_CODE = 1
# Each with its bits beside the sign.
_INTEGER_TYPES = {"<i1": 7, "<i2": 15, "<i4": 31, "<i8": 63}

T = TypeVar("T")


def encode_state(state: State) -> bytes:
    body = zstandard.compress(msgspec.msgpack.encode(state, enc_hook=_pack_array), 1)
    return _HEADER.pack(_MAGIC, FORMAT_VERSION, _checksum(FORMAT_VERSION, body)) + body


def decode_state(data: bytes, read: Callable[[Saved], T]) -> T:
    """Check `data`, and hand its content to `read`."""
    if len(data) < _HEADER.size or not data.startswith(_MAGIC):
        raise CheckpointError("it is not a checkpoint, or its start is damaged")
    _, version, checksum = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if version > FORMAT_VERSION:
        raise CheckpointError(
            f"it has format version {version}, and this release reads up to {FORMAT_VERSION}; run a newer release"
        )
    if checksum != _checksum(version, body):
        raise CheckpointError("it is damaged (wrong checksum)")
    try:
        # Streamed, so that the size that the frame claims is never allocated on trust.
        packed = zstandard.ZstdDecompressor().decompressobj().decompress(body)
        state = msgspec.msgpack.decode(packed, ext_hook=_unpack_array)
    except (zstandard.ZstdError, msgspec.DecodeError, ValueError, TypeError, RecursionError) as error:
        raise CheckpointError(f"it is damaged ({error})") from None
    try:
        return read(Saved(state, version))
    except BadStateError as error:
        raise CheckpointError(f"it is damaged ({error})") from None


def checksum_of(encoded: bytes) -> int:
    return int.from_bytes(encoded[_HEADER.size - 16 : _HEADER.size - 9])


def _checksum(version: int, body: bytes) -> bytes:
    return hashlib.sha256(version.to_bytes(2) + body).digest()[:16]


def _pack_array(array: object) -> msgspec.msgpack.Ext:
    if not isinstance(array, np.ndarray):
        raise TypeError(f"a checkpoint cannot hold a {type(array).__name__}")
    dtype = "<f8"
    if array.dtype.kind != "f":
        least, most = int(array.min(initial=0)), int(array.max(initial=0))
        bits = max(-least - 1, most).bit_length()
        dtype = next(name for name, room in _INTEGER_TYPES.items() if bits <= room)
    content = msgspec.msgpack.encode([dtype, array.shape, array.astype(dtype, copy=False).tobytes()])
    return msgspec.msgpack.Ext(_ARRAY_CODE, content)


def _unpack_array(code: int, content: memoryview) -> object:
    dtype, shape, raw = msgspec.msgpack.decode(content, type=tuple[str, list[int], bytes])
    if code != _ARRAY_CODE or dtype not in (*_INTEGER_TYPES, "<f8"):
        raise ValueError("unknown array type")
    return np.frombuffer(raw, dtype).reshape(shape).astype(np.float64 if dtype == "<f8" else np.int64)
