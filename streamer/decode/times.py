"""Reading a time, in the many ways that people spell one."""

import math
import re
from datetime import UTC, date, datetime

from streamer.engine.times import EARLIEST, EPOCH, LATEST, MILLISECOND
from streamer.errors import BadEventError
from streamer.text import quoted

# As seconds this is the year 5138, and as milliseconds 1973.
FIRST_IN_MILLISECONDS = 10**11

_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?", re.ASCII)
_GROUPED_NUMBER = re.compile(r"\d{1,3}([,. \u00a0\u202f])\d{3}(?:\1\d{3}){2,}", re.ASCII)
_COMPACT = re.compile(r"((?:18|19|20)\d{6})(\d{4}|\d{6})?", re.ASCII)

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:letters]: number for number, name in enumerate(_MONTHS.split(), 1) for letters in (3, 4, len(name))
}
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_MONTH = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:(?:t|,? (?:at )?)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?P<zone>[+-]\d\d(?::?\d\d)?)?)?"
)
_YEAR_FIRST, _YEAR_LAST, *_NAMED_MONTH = (
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?{day}{_CLOCK}", re.ASCII)
    for day in (
        r"(?P<year>\d{4})[/.-](?P<month>\d\d?)[/.-](?P<day>\d\d?)",
        rf"(?P<first>\d\d?)(?:[/-]|\. ?)(?P<second>\d\d?)(?:[/-]|\. ?){_YEAR}",
        rf"{_DAY}[ /-]{_MONTH},?[ /-]{_YEAR}",
        rf"{_MONTH} {_DAY},? {_YEAR}",
    )
)
# As POSIX reads a year of two digits.
_FIRST_SHORT_YEAR = 1969


class AmbiguousDateError(BadEventError):
    def __init__(self, text: str, doubt: str, orders: str) -> None:
        flags = " or ".join(f"input.date_order={order}" for order in orders.split())
        super().__init__("time", f"ts {quoted(text)} is ambiguous: {doubt}; --set {flags}")


def parse_time(value: object, date_order: str | None = None) -> int:
    """A date and time, in UTC unless it says otherwise, or epoch seconds or milliseconds.

    >>> {parse_time(ts) for ts in ("2024-01-15T01:00+01:00", "20240115", "Jan 15, 2024", 1705276800, "1705276800000")}
    {1705276800000}
    """
    if isinstance(value, str):
        ms = _from_text(value.strip(), date_order)
    elif isinstance(value, int | float) and not isinstance(value, bool):
        ms = _from_epoch(value)
    elif isinstance(value, date):
        ms = _from_iso(value.isoformat())
    else:
        ms = None
    if ms is None:
        hint = f", or a date in the order {date_order}" if date_order else ""
        raise BadEventError(
            "time", f"ts {quoted(value)} is not ISO 8601 (2024-01-15T09:30:00Z), epoch seconds or milliseconds{hint}"
        )
    if not EARLIEST <= ms <= LATEST:
        raise BadEventError("time", f"ts {quoted(value)} is outside the years 1 to 9999; is it in microseconds?")
    # The small addition undoes binary rounding, as in 1.001 × 1000 = 1000.999…
    return math.floor(ms + 1e-3) if isinstance(ms, float) else ms


def proved_date_order(text: str) -> str | None:
    """
    >>> [proved_date_order(text) for text in ("15/01/2024", "1/15/2024 9:30", "01/02/2024", "15/01/24")]
    ['dmy', 'mdy', None, None]
    """
    parts = _YEAR_LAST.fullmatch(_tidy(text))
    if not parts or len(parts["year"]) < 4:
        return None
    first, second = int(parts["first"]), int(parts["second"])
    return "dmy" if second <= 12 < first <= 31 else "mdy" if first <= 12 < second <= 31 else None


def _from_epoch(number: int | float) -> int | float:
    return number * 1000 if abs(number) < FIRST_IN_MILLISECONDS else number


def _from_text(text: str, date_order: str | None) -> int | float | None:
    if (compact := _COMPACT.fullmatch(text)) and (ms := _from_iso(f"{compact[1]}T{compact[2] or '00'}")) is not None:
        return ms
    if _NUMBER.fullmatch(text):
        return _from_epoch(float(text.replace(",", ".")))
    if grouped := _GROUPED_NUMBER.fullmatch(text):
        return _from_epoch(float(text.replace(grouped[1], "")))
    ms = _from_iso(text)
    return _from_spelling(text, date_order) if ms is None else ms


def _tidy(text: str) -> str:
    return " ".join(text.lower().split())


def _from_spelling(text: str, date_order: str | None) -> int | None:
    tidy = _tidy(text)
    parts = next(filter(None, (form.fullmatch(tidy) for form in (_YEAR_FIRST, _YEAR_LAST, *_NAMED_MONTH))), None)
    if parts is None:
        return None
    if len(parts["year"]) == 2 and not date_order:
        raise AmbiguousDateError(text, "a year of two digits may stand first or last", "dmy mdy ymd")
    if parts.re is _YEAR_LAST:
        day, month, year = parts["first"], parts["second"], parts["year"]
        if len(year) == 4 and date_order in (None, "ymd"):
            date_order = proved_date_order(text)
            if not date_order and int(day) != int(month) and max(int(day), int(month)) <= 12:
                raise AmbiguousDateError(text, "the day or the month may come first", "dmy mdy")
        if date_order == "mdy":
            day, month = month, day
    else:
        day, month, year = parts["day"], str(_MONTH_NUMBERS.get(parts["month"], parts["month"])), parts["year"]
    if len(year) == 2:
        if date_order == "ymd":
            day, year = year, day
        year = str(_FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100)
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if parts["half"] == "pm" else 0)
    return _from_iso(f"{year}-{month:0>2}-{day:0>2}T{hour:02}{parts['rest'] or ''}{parts['zone'] or ''}")


def _from_iso(text: str) -> int | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // MILLISECOND
