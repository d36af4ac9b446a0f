"""Putting users' text into messages for people."""

import math
import re
import reprlib

# Control codes drive terminals, and direction overrides disguise what follows them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2


def printable(text: str) -> str:
    r"""`text` on one line, with control codes spelled out.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def quoted(value: object) -> str:
    """A value of any size or depth, short enough to quote in an error."""
    return _SHORT.repr(value)


def words_of(name: str) -> list[str]:
    """
    >>> words_of("HomeTeam"), words_of("is_A_selected"), words_of("FTHG"), words_of("states.0.Item12 ID")
    (['home', 'team'], ['is', 'a', 'selected'], ['fthg'], ['states', '0', 'item', '12', 'id'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", name)
    return re.findall(r"[^\W\d_]+|\d+", spaced.lower())


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "event"), counted(1200, "event")
    ('1 event', '1,200 events')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """Never 0% for some, nor 100% for less than all.

    >>> [percent(share) for share in (0, 0.00004, 0.0149, 0.72, 0.9999, 1)]
    ['0%', '0.004%', '1.5%', '72%', '99%', '100%']
    """
    if share >= 0.1 or not share:
        return f"{min(round(100 * share), 100 if share == 1 else 99)}%"
    return f"{100 * share:.{max(1, -math.floor(math.log10(100 * share)))}f}%"


def amount(number: float) -> str:
    """A count of which ties, weights and decay may have made a fraction.

    >>> amount(1234567.0), amount(120.4), amount(3.5), amount(0.00123)
    ('1,234,567', '120', '3.5', '0.00123')
    """
    return f"{number:,.0f}" if 100 <= number < 1e12 else f"{number:.3g}"
