"""Event time, kept as whole milliseconds since 1970 in UTC."""

import math
import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from streamer.errors import BadEventError
from streamer.text import quoted

NO_TIME = -(2**63)

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
EARLIEST = (datetime.min.replace(tzinfo=UTC) - _EPOCH) // _MILLISECOND
LATEST = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _MILLISECOND
# As seconds this is the year 5138, and as milliseconds 1973.
FIRST_IN_MILLISECONDS = 10**11

_NUMBER = re.compile(r"[+-]?\d+(\.\d*)?")
_COMPACT = re.compile(r"((?:18|19|20)\d{6})(\d{4}|\d{6})?")
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)(?:[T ](\d\d?)(:.*))?")


def parse_time(value: object) -> int:
    """ISO 8601, in UTC unless it says otherwise, or epoch seconds or milliseconds.

    >>> {parse_time(ts) for ts in ("2024-01-15T01:00+01:00", "20240115", 1705276800, "1705276800000")}
    {1705276800000}
    """
    if isinstance(value, str):
        ms = _from_text(value.strip())
    elif isinstance(value, int | float) and not isinstance(value, bool):
        ms = value * 1000 if abs(value) < FIRST_IN_MILLISECONDS else value
    else:
        ms = None
    if ms is None:
        raise BadEventError(
            "time",
            f"ts {quoted(value)} is not ISO 8601 (2024-01-15T09:30:00Z), epoch seconds or milliseconds",
        )
    if not EARLIEST <= ms <= LATEST:
        raise BadEventError("time", f"ts {quoted(value)} is outside the years 1 to 9999; is it in microseconds?")
    # The small addition undoes binary rounding, as in 1.001 × 1000 = 1000.999…
    return math.floor(ms + 1e-3) if isinstance(ms, float) else ms


def _from_text(text: str) -> int | float | None:
    if compact := _COMPACT.fullmatch(text):
        with suppress(ValueError):
            return _from_iso(f"{compact[1]}T{compact[2] or '00'}")
    if _NUMBER.fullmatch(text):
        number = float(text)
        return number * 1000 if abs(number) < FIRST_IN_MILLISECONDS else number
    with suppress(ValueError):
        return _from_iso(text)
    text = text.upper().removesuffix(" UTC")
    if parts := _YEAR_FIRST.fullmatch(text):
        text = f"{parts[1]}-{parts[2]:0>2}-{parts[3]:0>2}T{parts[4] or '':0>2}{parts[5] or ''}"
    with suppress(ValueError):
        return _from_iso(text)
    return None


def _from_iso(text: str) -> int:
    moment = datetime.fromisoformat(text)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MILLISECOND


def format_time(ms: int) -> str | None:
    """
    >>> format_time(1705276800000), format_time(-1), format_time(NO_TIME)
    ('2024-01-15T00:00:00Z', '1969-12-31T23:59:59.999Z', None)
    """
    if ms == NO_TIME:
        return None
    moment = (_EPOCH + ms * _MILLISECOND).replace(tzinfo=None)
    return moment.isoformat(timespec="milliseconds" if ms % 1000 else "seconds") + "Z"
