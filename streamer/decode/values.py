"""Checking the single values of a record."""

import math
import re

from streamer.errors import BadEventError
from streamer.text import quoted

# Generous, and far enough inside a float's range that no sum or ratio of weights leaves it.
LIGHTEST, HEAVIEST = 1e-100, 1e100

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+|\d+,\d+)([eE][+-]?\d+)?", re.ASCII)
# With a separator between thousands, as in 1,234.5 or 1 234,5.
_GROUPED = re.compile(
    r"(?P<whole>[+-]?[1-9]\d{0,2}(?P<separator>[,.' \u00a0\u202f\u2019])\d{3}(?:(?P=separator)\d{3})*)"
    r"(?:(?!(?P=separator))(?P<mark>[,.])(?P<decimals>\d+))?",
    re.ASCII,
)
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2}([,.])\d{3}", re.ASCII)
_SURROGATE = re.compile("[\ud800-\udfff]")
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(("false", "f", "no", "n", "0"), False)
_MARK_NAMES = {".": "point", ",": "comma"}
_MARK_FOR_SEPARATOR = {",": "point", ".": "comma"}


def name_of(value: object, field: str) -> str:
    if isinstance(value, str):
        if not value or value.isspace():
            raise BadEventError("name", f"{field} is blank")
        if not value.isascii() and _SURROGATE.search(value):
            raise BadEventError("encoding", "not valid UTF-8")
        return value
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    raise BadEventError("type", f"{field} must be a string or an integer, not {quoted(value)}")


def lower_single_spaced(text: str) -> str:
    return " ".join(text.lower().split())


def ambiguous_mark(text: str) -> str | None:
    """The name of the mark in a number like 1,500, which may be a thousand times larger than it seems."""
    match = _THOUSANDS_OR_DECIMAL.fullmatch(text)
    return _MARK_NAMES[match[1]] if match else None


def proved_decimal_mark(text: str) -> str | None:
    """
    >>> [proved_decimal_mark(text) for text in ("2,5", "1,234.5", "1.234.567", "1,500", "12")]
    ['comma', 'point', 'comma', None, None]
    """
    if ambiguous_mark(text):
        return None
    grouped = _GROUPED.fullmatch(text)
    if grouped:
        return _MARK_NAMES.get(grouped["mark"]) or _MARK_FOR_SEPARATOR.get(grouped["separator"])
    for mark, name in _MARK_NAMES.items():
        if mark in text and _PLAIN.fullmatch(text):
            return name
    return None


def number_in_text(text: str, field: str, decimal_mark: str | None) -> float | None:
    """
    >>> [number_in_text(text, "weight", "comma") for text in ("2,5", "1.500", "1,500", "1 234,5", "many")]
    [2.5, 1500.0, 1.5, 1234.5, None]
    """
    text = text.replace("−", "-")
    mark = ambiguous_mark(text)
    if mark == "comma" and not decimal_mark:
        raise BadEventError(
            "number", f"{field} {quoted(text)} is ambiguous; --set input.decimal_mark=comma or input.decimal_mark=point"
        )
    is_decimal_mark = mark == (decimal_mark or "point")
    grouped = None if is_decimal_mark else _GROUPED.fullmatch(text)
    if grouped:
        whole = grouped["whole"].replace(grouped["separator"], "")
        return float(f"{whole}.{grouped['decimals'] or 0}")
    return float(text.replace(",", ".")) if _PLAIN.fullmatch(text) else None


def number_of(value: object, field: str, *, from_text: bool, decimal_mark: str | None = None) -> float:
    """`from_text` is for tables, where every cell is text."""
    if from_text and isinstance(value, str):
        parsed = number_in_text(value, field, decimal_mark)
        if parsed is not None:
            value = parsed
    if not isinstance(value, int | float) or isinstance(value, bool):
        raise BadEventError("type", f"{field} must be a number, not {quoted(value)}")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise BadEventError("number", f"{field} must be finite, not {number}")
    return number


def count_of(value: object, field: str, *, from_text: bool, decimal_mark: str | None = None) -> float:
    """True and false are 1 and 0, as one-hot columns have them."""
    if isinstance(value, bool) or (from_text and isinstance(value, str) and value.lower() in ("true", "false")):
        return float(truth_of(value, field))
    count = number_of(value, field, from_text=from_text, decimal_mark=decimal_mark)
    if count < 0:
        raise BadEventError("number", f"{field} must be a count, 0 or more, not {quoted(value)}")
    return count


def weight_of(value: object, *, from_text: bool, decimal_mark: str | None = None) -> float:
    weight = number_of(value, "weight", from_text=from_text, decimal_mark=decimal_mark)
    if weight <= 0:
        raise BadEventError("weight", f"weight must be positive, not {quoted(value)}")
    if not LIGHTEST <= weight <= HEAVIEST:
        raise BadEventError("weight", f"weight must be from {LIGHTEST:g} to {HEAVIEST:g}, not {weight:g}")
    return weight


def truth_of(value: object, field: str) -> bool:
    """
    >>> [truth_of(value, "neutral") for value in (True, "FALSE", "yes", 0, "1.0")]
    [True, False, True, False, True]
    """
    if isinstance(value, str | int | float):
        word = str(value).strip().lower().removesuffix(".0")
        if word in _TRUTHS:
            return _TRUTHS[word]
    raise BadEventError("type", f"{field} must be true or false, not {quoted(value)}")
