"""Building settings from dotted keys and the text of their values."""

import difflib
from collections.abc import Iterable, Iterator
from dataclasses import Field, dataclass, fields, is_dataclass, replace
from typing import Any

from streamer.config.settings import Settings
from streamer.errors import ConfigError
from streamer.text import quoted


@dataclass(frozen=True)
class Assignment:
    key: str
    value: str | None
    """None restores the default."""
    place: str
    """Where the user wrote it, for errors."""


def _walk(section: Any, prefix: str = "") -> Iterator[tuple[str, Field[Any]]]:
    for each in fields(section):
        if "read" in each.metadata:
            yield prefix + each.name, each
        else:
            yield from _walk(each.default, f"{prefix}{each.name}.")


KNOWN = dict(_walk(Settings))


def is_secret(key: str) -> bool:
    return key in KNOWN and bool(KNOWN[key].metadata["secret"])


def build_settings(assignments: Iterable[Assignment]) -> Settings:
    """Later assignments win. Every fault is reported, one to a line."""
    chosen: dict[str, object] = {}
    faults = []
    for each in assignments:
        members = [key for key in KNOWN if key.startswith(f"{each.key}.")]
        if each.value is None and (members or each.key in KNOWN):
            for key in members or [each.key]:
                chosen.pop(key, None)
        elif members:
            faults.append(f"{each.place}: {each.key} is a section; set a key in it, such as {members[0]}")
        elif each.key not in KNOWN:
            faults.append(f"{each.place}: unknown setting {quoted(each.key)}{_suggestion(each.key)}")
        else:
            try:
                chosen[each.key] = KNOWN[each.key].metadata["read"](each.value)
            except ValueError as expected:
                found = "" if is_secret(each.key) else f", not {quoted(each.value)}"
                faults.append(f"{each.place}: {each.key} must be {expected}{found}")
    if faults:
        raise ConfigError("\n".join(faults))
    settings: Settings = _filled(Settings(), chosen, "")
    return settings


def _filled(section: Any, chosen: dict[str, object], prefix: str) -> Any:
    changes = {}
    for each in fields(section):
        key = prefix + each.name
        if key in chosen:
            changes[each.name] = chosen[key]
        elif key not in KNOWN and is_dataclass(each.default):
            changes[each.name] = _filled(each.default, chosen, f"{key}.")
    return replace(section, **changes)


def _suggestion(key: str) -> str:
    last = key.rpartition(".")[2]
    close = difflib.get_close_matches(key, KNOWN, n=1, cutoff=0.8)
    misplaced = [known for known in KNOWN if known.endswith(f".{last}")]
    guesses = close or difflib.get_close_matches(key, misplaced or KNOWN, n=1, cutoff=0.1 if misplaced else 0.5)
    return f"; did you mean {guesses[0]}?" if guesses else ""
