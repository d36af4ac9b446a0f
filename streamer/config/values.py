"""Readers for the values of settings.

Every value arrives as the text that the user wrote, in YAML too, so that a column called `no` or a
group called `007` stays what it is. A reader raises ValueError with what it expected.
"""

import csv
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import urlsplit

import yaml

from streamer.config.yaml_nodes import YamlLimitError, root_of

_UNIT_MS = {"ms": 1, "s": 1000, "m": 60_000, "h": 3_600_000, "d": 86_400_000, "w": 604_800_000}
_UNIT_MS["y"] = 365 * _UNIT_MS["d"]
_LONGEST_MS = 10_000 * _UNIT_MS["y"]


T = TypeVar("T")


def setting(default: T, read: Callable[[str], object], *, secret: bool = False) -> T:
    """A field of a settings class."""
    return field(default=default, repr=not secret, metadata={"read": read, "secret": secret})


@dataclass(frozen=True)
class Duration:
    ms: int

    @property
    def seconds(self) -> float:
        return self.ms / 1000


def duration(value: str) -> Duration:
    """
    >>> duration("1.5h")
    Duration(ms=5400000)
    """
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?([a-z]+)", value.strip())
    if not match or match[2] not in _UNIT_MS:
        raise ValueError(f"a duration such as 90s or 7d (units: {', '.join(_UNIT_MS)})")
    ms = float(match[1]) * _UNIT_MS[match[2]]
    if not 1 <= ms <= _LONGEST_MS:
        raise ValueError("a duration from 1ms to 10000y")
    return Duration(round(ms))


def integer(least: int, most: int | None = 10**15) -> Callable[[str], int]:
    def read(value: str) -> int:
        try:
            parsed = Decimal(value)
        except InvalidOperation:
            parsed = Decimal("nan")
        whole = parsed.is_finite() and parsed.adjusted() < 100_000 and parsed == parsed.to_integral_value()
        if not whole or parsed < least:
            raise ValueError(f"a whole number, {least:,} or more")
        if most is not None and parsed > most:
            raise ValueError(f"a whole number, {most:,} or less")
        return int(parsed)

    return read


def size(value: str) -> int:
    """
    >>> size("1.5MB"), size("2 KiB"), size("100")
    (1500000, 2048, 100)
    """
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", value.strip().lower())
    if not match or float(match[1]) == 0:
        raise ValueError("a size such as 500KB, 64MiB or 4GB")
    power = " kmgt".index(match[2] or " ")
    return math.ceil(float(match[1]) * (1024.0 if match[3] else 1000.0) ** power)


def number(least: float, most: float = math.inf) -> Callable[[str], float]:
    def read(value: str) -> float:
        try:
            parsed = float(value)
        except ValueError:
            parsed = math.nan
        if not (math.isfinite(parsed) and least <= parsed <= most):
            limits = f", {least:g} or more" if most == math.inf else f" from {least:g} to {most:g}"
            raise ValueError(f"a number{limits}")
        return parsed

    return read


def duration_or_events(value: str) -> Duration | int:
    try:
        return duration(value) if value.strip()[-1:].isalpha() else integer(1)(value)
    except ValueError:
        raise ValueError("a duration such as 7d, or a number of events") from None


def choice(*options: str) -> Callable[[str], str]:
    def read(value: str) -> str:
        for option in options:
            if option.lower() == value.strip().lower():
                return option
        raise ValueError(options[0] if len(options) == 1 else f"one of {', '.join(options)}")

    return read


def flag(value: str) -> bool:
    word = value.strip().lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise ValueError("true or false")
    return word in ("true", "yes", "on")


def text(value: str) -> str:
    if not value:
        raise ValueError("some text")
    return value


def texts(value: str) -> tuple[str, ...]:
    """
    >>> texts('H, "Korea, South"')
    ('H', 'Korea, South')
    """
    try:
        parts = next(csv.reader([value], skipinitialspace=True))
    except csv.Error:
        raise ValueError("a list, with commas between its values") from None
    return tuple(filter(None, map(str.strip, parts)))


def renamings(value: str) -> tuple[tuple[str, str], ...]:
    """
    >>> renamings("Zaïre=DR Congo, b=c"), renamings('{"top=1": "llama:8b"}')
    ((('Zaïre', 'DR Congo'), ('b', 'c')), (('top=1', 'llama:8b'),))
    """
    pairs = _pairs_in_yaml(value) if value.lstrip().startswith("{") else None
    if pairs is None:
        pairs = [[name.strip() for name in each.split("=")] for each in texts(value)]
    if not all(len(pair) == 2 and all(isinstance(name, str) and name for name in pair) for pair in pairs):
        raise ValueError("old=new with commas between them, or a mapping such as {old: new}")
    return tuple(map(tuple, pairs))


def _pairs_in_yaml(value: str) -> list[Any] | None:
    """None if it is no mapping, since a name may start with a brace."""
    try:
        root = root_of(value)
    except YamlLimitError as error:
        raise ValueError(f"a flat mapping such as {{old: new}} ({error.problem})") from None
    except yaml.YAMLError:
        return None
    if not isinstance(root, yaml.MappingNode):
        return None
    if not all(isinstance(node, yaml.ScalarNode) for pair in root.value for node in pair):
        raise ValueError("a flat mapping such as {old: new}, with no list or mapping inside it")
    return list({old.value: new.value for old, new in root.value}.items())


def joined(parts: Iterable[object]) -> str:
    """The text that `texts` reads as these."""
    return ",".join(
        '"' + each.replace('"', '""') + '"' if set(each) & set(',"\r\n') else each for each in map(str, parts)
    )


def comparable(value: object) -> str:
    """One form for the spellings of a value in a list of values.

    >>> {comparable(each) for each in (1, 1.0, "1.00", " +1")}, comparable("Both  Bad"), comparable(True)
    ({'1'}, 'both bad', 'true')
    """
    word = " ".join(str(value).casefold().replace("−", "-").split())
    if re.fullmatch(r"[+-]?(\d{1,15}([.,]\d*)?|\.\d+)", word, re.ASCII):
        return repr(float(word.replace(",", ".")) + 0.0).removesuffix(".0")
    return word


def topic(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,249}", value) or value in (".", ".."):
        raise ValueError("a topic name: up to 249 letters, digits, dots, hyphens and underscores")
    return value


def topics(value: str) -> str:
    """
    >>> topics("votes, games")
    'votes,games'
    """
    names = [topic(name.strip()) for name in value.split(",")]
    if len(set(names)) < len(names):
        raise ValueError("a list that has each topic once")
    return ",".join(names)


def url(value: str) -> str:
    try:
        parts = urlsplit(value.strip())
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not re.fullmatch(r"[!-~]+", value.strip()):
        raise ValueError("an address that starts with https:// or http://")
    return value.strip()


def servers(value: str) -> tuple[str, ...]:
    """
    >>> servers("a:9092, [::1]:9093")
    ('a:9092', '[::1]:9093')
    """
    addresses = tuple(part.strip() for part in value.split(","))
    for address in addresses:
        match = re.fullmatch(r"(?:[\w.-]+|\[[\w:.%]+\])(?::(\d{1,5}))?", address)
        if not match or not 0 < int(match[1] or 9092) < 65536:
            raise ValueError("host:port, or several with commas between them")
    return addresses


def encoding(value: str) -> str:
    try:
        "\n".encode(value)
    except (LookupError, ValueError):
        raise ValueError("the name of a text encoding, such as utf-8 or cp1252") from None
    return value


def path(value: str) -> Path:
    return Path(text(value)).expanduser()
