"""One JSON text as Python's values, or else the reason why it is not JSON."""

import re
from typing import Any

import msgspec
import numpy as np

from streamer.config.settings import LimitSettings
from streamer.errors import BadEventError

_decode_json = msgspec.json.Decoder().decode
_AT_BYTE = re.compile(r"\(byte (\d+)\)")
_NOT_FINITE = re.compile(rb"NaN|-?Infinity")
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)


def decode_json(data: bytes | str) -> Any:
    try:
        return _decode_json(data)
    except UnicodeError:
        raise BadEventError("encoding", "not valid UTF-8") from None
    except msgspec.DecodeError as error:
        reason = str(error).removeprefix("JSON is malformed: ")
        if "UTF-8" in reason:
            raise BadEventError("encoding", "not valid UTF-8") from None
        at = _AT_BYTE.search(reason)
        if at and isinstance(data, bytes) and _NOT_FINITE.match(data, int(at[1])):
            reason = f"JSON has no NaN or Infinity; write null (byte {at[1]})"
        raise BadEventError("json", f"not valid JSON: {reason}") from None
    except ValueError:
        raise BadEventError("number", "a number has too many digits") from None
    except RecursionError:
        raise BadEventError("limit", "the JSON is nested too deeply") from None


def load_record(record: bytes, limits: LimitSettings) -> Any:
    if len(record) > limits.record_size:
        raise BadEventError("limit", f"the record is larger than limits.record_size ({limits.record_size:,})")
    if record.count(b"[") + record.count(b"{") > limits.nesting and _depth(record) > limits.nesting:
        raise BadEventError("limit", f"the JSON is nested deeper than limits.nesting ({limits.nesting})")
    return decode_json(record)


def _depth(record: bytes) -> int:
    # Setting bit 5 turns square brackets into curly ones.
    characters = np.frombuffer(_STRING.sub(b"", record), dtype=np.uint8) | 32
    steps = (characters == ord("{")).astype(np.int32) - (characters == ord("}"))
    return int(steps.cumsum().max(initial=0))
