"""Checking the single values of a record."""

import math
import re

from streamer.errors import BadEventError
from streamer.text import quoted

# Generous, and far enough inside a float's range that no sum or ratio of weights leaves it.
LIGHTEST, HEAVIEST = 1e-100, 1e100

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+", re.ASCII)
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def name_of(value: object, field: str) -> str:
    if isinstance(value, str):
        if not value or value.isspace():
            raise BadEventError("name", f"{field} is blank")
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    raise BadEventError("type", f"{field} must be a string or an integer, not {quoted(value)}")


def number_of(value: object, field: str, *, from_text: bool) -> float:
    """`from_text` is for tables, where every cell is text."""
    if isinstance(value, str) and from_text:
        if _THOUSANDS_OR_DECIMAL.fullmatch(value):
            raise BadEventError(
                "number",
                f"{field} {quoted(value)} is ambiguous; write {value.replace(',', '')} or {value.replace(',', '.')}",
            )
        if _DECIMAL.fullmatch(value) or _DECIMAL_COMMA.fullmatch(value):
            value = float(value.replace(",", "."))
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise BadEventError("type", f"{field} must be a number, not {quoted(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise BadEventError("number", f"{field} must be finite, not {number}")
    return number


def weight_of(value: object, *, from_text: bool) -> float:
    weight = number_of(value, "weight", from_text=from_text)
    if weight <= 0:
        raise BadEventError("weight", f"weight must be positive, not {quoted(value)}")
    if not LIGHTEST <= weight <= HEAVIEST:
        raise BadEventError("weight", f"weight must be from {LIGHTEST:g} to {HEAVIEST:g}, not {weight:g}")
    return weight
