"""Reading a time, in the many ways that people spell one."""

import math
import re
from datetime import UTC, date, datetime

from streamer.decode.values import lower_single_spaced
from streamer.engine.times import EARLIEST, EPOCH, LATEST, MILLISECOND
from streamer.errors import BadEventError
from streamer.text import quoted

# As seconds this is the year 5138, and as milliseconds 1973.
_FIRST_IN_MILLISECONDS = 10**11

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
# Hours ahead of UTC. CST and the other American ones are as in RFC 5322; IST, which three countries use, is left out.
_ZONES_BY_HOURS = (
    {-10: "hst", -9: "akst", -8: "pst akdt", -7: "mst pdt", -6: "cst mdt", -5: "est cdt", -4: "edt", -3: "brt"}
    | {0: "z utc gmt wet", 1: "cet bst west", 2: "eet cest sast", 3: "msk eest", 8: "hkt sgt awst", 9: "jst kst"}
    | {10: "aest", 11: "aedt", 12: "nzst", 13: "nzdt"}
)
_ZONES = {name: hours for hours, names in _ZONES_BY_HOURS.items() for name in names.split()}
_TIME = (
    r"(?P<hour>\d\d?)(?:(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)|(?= ?[ap]\.?m)) ?(?:(?P<half>[ap])\.?m\.?)?"
    rf" ?(?P<named>{'|'.join(_ZONES)})? ?(?:(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?"
    # After an offset, a zone's name adds nothing. Go, JavaScript and Java write one.
    r"(?: [a-z]{3,5}| \(.*\)|\[.*\])?)?"
)
_CLOCK = rf"(?:(?:[t:_]|,? (?:at |- )?){_TIME})?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_YEAR_FIRST = r"(?P<year>\d{4})(?:[/年-]|\. ?)(?P<month>\d\d?)(?:[/月-]|\. ?)(?P<day>\d\d?)[日.]?"
_YEAR_LAST = re.compile(
    rf"{_WEEKDAY}(?P<first>\d\d?)(?:[/-]|\. ?)(?P<second>\d\d?)(?:[/-]|\. ?){_YEAR}{_CLOCK}", re.ASCII
)
_SPELLINGS = (
    re.compile(rf"{_WEEKDAY}{_YEAR_FIRST}{_CLOCK}", re.ASCII),  # 2024/1/15
    _YEAR_LAST,  # 15/1/2024 or 1/15/24
    re.compile(rf"{_WEEKDAY}{_DAY}[ /-]?{_MONTH},?[ /-]?{_YEAR}{_CLOCK}", re.ASCII),  # 15 jan 2024
    re.compile(rf"{_WEEKDAY}{_MONTH}[ /]{_DAY},?[ /]{_YEAR}{_CLOCK}", re.ASCII),  # jan 15, 2024
    re.compile(rf"{_WEEKDAY}(?P<year>\d{{4}})[ /-]{_MONTH}[ /-]{_DAY}{_CLOCK}", re.ASCII),  # 2024-jan-15
    re.compile(rf"{_WEEKDAY}{_MONTH} {_DAY} {_TIME} (?P<year>\d{{4}})", re.ASCII),  # jan 15 09:30:00 2024
)
# As POSIX reads a year of two digits.
_FIRST_SHORT_YEAR = 1969


class AmbiguousDateError(BadEventError):
    def __init__(self, text: str, reason: str, orders: str) -> None:
        flags = " or ".join(f"input.date_order={order}" for order in orders.split())
        super().__init__("time", f"ts {quoted(text)} is ambiguous: {reason}; --set {flags}")


def parse_time(value: object, date_order: str | None = None) -> int:
    """A date and time, in UTC unless it says otherwise, or seconds to nanoseconds since 1970.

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
            "time", f"ts {quoted(value)} is not ISO 8601 (2024-01-15T09:30:00Z) or a time since 1970{hint}"
        )
    if not EARLIEST <= ms <= LATEST:
        raise BadEventError("time", f"ts {quoted(value)} is outside the years 1 to 9999")
    # The small addition undoes binary rounding, as in 1.001 × 1000 = 1000.999…
    return math.floor(ms + 1e-3) if isinstance(ms, float) else ms


def proved_date_order(text: str) -> str | None:
    """
    >>> [proved_date_order(text) for text in ("15/01/2024", "1/15/2024 9:30", "01/02/2024", "15/01/24")]
    ['dmy', 'mdy', None, None]
    """
    parts = _YEAR_LAST.fullmatch(lower_single_spaced(text))
    if not parts or len(parts["year"]) < 4:
        return None
    first, second = int(parts["first"]), int(parts["second"])
    if second <= 12 < first <= 31:
        return "dmy"
    if first <= 12 < second <= 31:
        return "mdy"
    return None


def _from_epoch(number: int | float) -> int | float:
    """From seconds, milliseconds, microseconds or nanoseconds.

    A number that would be past the year 9999 in one of the last three is in the next, where it is 1978 or later.
    """
    size = abs(number)
    if size < _FIRST_IN_MILLISECONDS:
        return number * 1000
    if size <= LATEST:
        return number
    return number // 1000 if size <= 1000 * LATEST else number // 1_000_000


def _from_text(text: str, date_order: str | None) -> int | float | None:
    compact = _COMPACT.fullmatch(text)
    if compact:
        day, clock = compact.groups(default="00")
        ms = _from_iso(f"{day}T{clock}")
        if ms is not None:
            return ms
    if _NUMBER.fullmatch(text):
        return _from_epoch(int(text) if text.isdigit() and len(text) < 30 else float(text.replace(",", ".")))
    grouped = _GROUPED_NUMBER.fullmatch(text)
    if grouped:
        return _from_epoch(float(text.replace(grouped[1], "")))
    ms = _from_iso(text)
    return _from_spelling(text, date_order) if ms is None else ms


def _from_spelling(text: str, date_order: str | None) -> int | None:
    lowered = lower_single_spaced(text)
    for spelling in _SPELLINGS:
        parts = spelling.fullmatch(lowered)
        if parts:
            day, clock = _iso_date(text, parts, date_order), _iso_clock(parts)
            return None if clock is None else _from_iso(f"{day}T{clock}")
    return None


def _iso_date(text: str, parts: re.Match[str], date_order: str | None) -> str:
    year = parts["year"]
    if len(year) == 2 and not date_order:
        raise AmbiguousDateError(text, "a year of two digits may stand first or last", "dmy mdy ymd")
    if parts.re is _YEAR_LAST:
        day, month = parts["first"], parts["second"]
        if len(year) == 4 and date_order in (None, "ymd"):
            date_order = proved_date_order(text)
            if not date_order and int(day) != int(month) and max(int(day), int(month)) <= 12:
                raise AmbiguousDateError(text, "the day or the month may come first", "dmy mdy")
        if date_order == "mdy":
            day, month = month, day
    else:
        day = parts["day"]
        month = str(_MONTH_NUMBERS.get(parts["month"], parts["month"]))
    if len(year) == 2:
        if date_order == "ymd":
            day, year = year, day
        year = str(_FIRST_SHORT_YEAR + (int(year) - _FIRST_SHORT_YEAR) % 100)
    return f"{year}-{month:0>2}-{day:0>2}"


def _iso_clock(parts: re.Match[str]) -> str | None:
    """The time of day with its zone. None for an hour such as 13 pm."""
    hour = int(parts["hour"] or 0)
    if parts["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + (12 if parts["half"] == "p" else 0)
    if parts["sign"]:
        zone = f"{parts['sign']}{parts['hours']:0>2}:{parts['minutes'] or '00'}"
    else:
        zone = f"{_ZONES.get(parts['named'], 0):+03}"
    return f"{hour:02}{parts['rest'] or ''}{zone}"


def _from_iso(text: str) -> int | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // MILLISECOND
