"""Python's objects as the readers take them: numpy's values as plain ones, and an event as JSON."""

import math
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

_SCALARS = {str, int, float, bool, type(None)}


def plain(value: Any, depth: int = 4) -> Any:
    """With numpy's scalars and arrays as Python's own."""
    if type(value) in _SCALARS or (type(value) is dict and _SCALARS.issuperset(map(type, value.values()))):
        return value
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if depth and isinstance(value, Mapping):
        return {key: plain(each, depth - 1) for key, each in value.items()}
    if depth and isinstance(value, list | tuple):
        return [plain(each, depth - 1) for each in value]
    return value


def json_line(event: Any) -> bytes:
    """NaN is a missing value, as in a DataFrame."""
    if isinstance(event := plain(event), dict):
        # JSON would make a set a list in any order, and infinity a missing value.
        event = {key: _known_form(each) if _is_lost_in_json(each) else each for key, each in event.items()}
    try:
        return _encode(event) + b"\n"
    except (TypeError, ValueError, OverflowError, RecursionError):
        return _encode(f"one that JSON cannot hold: {event!a:.200}") + b"\n"


def _is_lost_in_json(value: object) -> bool:
    return isinstance(value, set | frozenset) or (isinstance(value, float) and math.isinf(value))


def _known_form(value: Any) -> Any:
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "to_dict"):
        return plain(value.to_dict())
    # No field takes such an object, so it is rejected where it is read, and harmless elsewhere.
    return {type(value).__name__: f"{value!a:.60}"}


_encode = msgspec.json.Encoder(enc_hook=_known_form, decimal_format="number").encode
