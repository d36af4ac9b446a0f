"""Putting users' text into messages for people."""

import math
import re
import reprlib

# Control codes drive terminals, and direction overrides disguise what follows them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# What follows the backslash where one of those is spelled out by its number.
_CODE = "x[0189][0-9a-f]|x7f|u202[89a-e]|u206[6-9]|ud[89a-f][0-9a-f]{2}"
_MISTAKABLE = re.compile(rf"(?<!\\)\\++(?={_UNPRINTABLE.pattern}|{_CODE})")
_MISTAKABLE_ON_SCREEN = re.compile(rf"(?<!\\)\\++(?={_UNPRINTABLE.pattern}|{_CODE}|[nrt])")

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 60
_SHORT.maxlevel = 2


def printable(text: str) -> str:
    r"""`text` on one line, with control codes spelled out.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def printable_name(name: str) -> str:
    r"""As `printable`, but no two names come out alike: a backslash that would pass for a code's is doubled.

    >>> print(printable_name("a\nb"), printable_name(r"a\nb"), printable_name(r"a\b"))
    a\nb a\\nb a\b
    """
    return printable(_MISTAKABLE_ON_SCREEN.sub(r"\g<0>\g<0>", name))


def exported_name(name: str) -> str:
    r"""As `printable_name`, for programs to read. Every code is spelled by its number, so that paths stay as they are.

    >>> print(exported_name("a\nb"), exported_name(r"a\x0ab"), exported_name(r"runs\new"))
    a\x0ab a\\x0ab runs\new
    """
    return _UNPRINTABLE.sub(_by_number, _MISTAKABLE.sub(r"\g<0>\g<0>", name))


def _by_number(match: re.Match[str]) -> str:
    code = ord(match[0])
    return f"\\x{code:02x}" if code < 0x100 else f"\\u{code:04x}"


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
