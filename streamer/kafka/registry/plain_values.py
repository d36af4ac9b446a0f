"""Decoded values as JSON."""

import math

import msgspec

_encode = msgspec.json.Encoder(decimal_format="number").encode


def as_json(value: object) -> bytes:
    encoded = _encode(value)
    # A NaN would become null, and a weight that is null counts as 1.
    return _encode(_with_finite_numbers(value)) if b"null" in encoded else encoded


def _with_finite_numbers(value: object) -> object:
    if isinstance(value, dict):
        return {key: _with_finite_numbers(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_with_finite_numbers, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
