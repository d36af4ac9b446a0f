"""Warnings about input that is valid, but probably not what its author meant."""

import json
import logging
import shlex
import unicodedata
from collections.abc import Iterable
from itertools import filterfalse, islice

import numpy as np

from streamer.advisory import advisory
from streamer.config.settings import Settings
from streamer.config.values import joined
from streamer.decode.item_names import WHOLE_NUMBER
from streamer.engine.times import NO_TIME
from streamer.files.chunk import Chunk
from streamer.files.detect.wording import as_flags
from streamer.files.detect.words import PLACEHOLDERS
from streamer.text import quoted

logger = logging.getLogger(__name__)

_MOST_NAMES, _MOST_WARNINGS = 100_000, 10
_NOT_SECONDS = (
    (1800, 2100, "years; write them as dates, such as 2024-01-01"),
    (25_000, 60_000, "a spreadsheet's day numbers; format the column as a date and save again"),
    (18_000_101, 20_991_231, 'dates; write them in quotes, such as "20240115"'),
)
_INVISIBLE = dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u2060\ufeff"))


class SimilarNames:
    """Notices names that differ only in case, spacing or a last full stop, or as 7 and 7.0 do. `kind` is a plural."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._seen: set[str] = set()
        self._first_spelling: dict[str, str] = {}
        self._warnings, self._has_numeric_names = 0, False

    def __len__(self) -> int:
        return len(self._seen)

    def check(self, source: str, names: Iterable[str]) -> list[str]:
        """Returns those that are new."""
        room = _MOST_NAMES - len(self._seen)
        new = list(islice(dict.fromkeys(filterfalse(self._seen.__contains__, names)), room)) if room else []
        self._seen.update(new)
        self._compare(source, new)
        return new

    @advisory("similar names")
    def _compare(self, source: str, new: list[str]) -> None:
        for name in new:
            if self._warnings > _MOST_WARNINGS:
                break
            whole = WHOLE_NUMBER.fullmatch(name) if "." in name and self._kind == "items" else None
            first = self._first_spelling.setdefault(_folded(whole[1] if whole else name), name)
            if first != name:
                self._warn(source, first, name)

    def _warn(self, source: str, first: str, second: str) -> None:
        pair = f"{quoted(first)} and {quoted(second)}"
        if _folded(first) != _folded(second):
            if not self._has_numeric_names:
                remedy = as_flags({"input.numeric_names": "true"})
                logger.warning(
                    "%s: numbers such as %s count as two items; if they are one, add %s", source, pair, remedy
                )
            self._has_numeric_names = True
            return
        self._warnings += 1
        if self._warnings > _MOST_WARNINGS:
            logger.warning("%s: more %s have names that differ only in case or spacing", source, self._kind)
            return
        same_letters = unicodedata.normalize("NFC", first) == unicodedata.normalize("NFC", second)
        difference = "how accents are stored" if same_letters else "case or spacing"
        if first.rstrip().endswith(".") != second.rstrip().endswith("."):
            difference = "a full stop"
        remedy = f"; if they are one, add {_as_alias(second, first)}" if self._kind == "items" else ""
        logger.warning("%s: %s differ only in %s, and count as two %s%s", source, pair, difference, self._kind, remedy)


def _as_alias(old: str, new: str) -> str:
    """One that adds to the aliases that are set, unless the name cannot be part of a key."""
    if "=" in old or old != old.strip() or new in ("null", "~") or not (old + new).isprintable():
        return f"{json.dumps(old)}: {json.dumps(new)} to items.aliases"
    return f"--set {shlex.quote(f'items.aliases.{old}')}={shlex.quote(new)}"


def _folded(name: str) -> str:
    if not (name.isascii() and name.isprintable()):
        return "".join(unicodedata.normalize("NFKC", name).casefold().translate(_INVISIBLE).split()).removesuffix(".")
    return name.lower().replace(" ", "").removesuffix(".")


@advisory("names that stand in for an item")
def warn_of_placeholders(source: str, names: Iterable[str], settings: Settings) -> None:
    found = [name for name in names if len(name) < 10 and name.lower() in PLACEHOLDERS]
    if found:
        remedy = as_flags({"input.not_items": joined([*settings.input.not_items, *found])})
        listed = ", ".join(map(quoted, found))
        logger.warning("%s: ranked as items: %s; if they only stand in for one, add %s", source, listed, remedy)


@advisory("the times")
def warn_of_odd_times(chunk: Chunk) -> None:
    times = chunk.decoded.batch.events.times
    seconds = times[times != NO_TIME] / 1000
    for least, most, meaning in _NOT_SECONDS:
        if len(seconds) and np.all((least <= seconds) & (seconds <= most)):
            logger.warning(
                "%s: times such as %d are read as seconds since 1970, but look like %s",
                *(chunk.source, seconds[0], meaning),
            )
