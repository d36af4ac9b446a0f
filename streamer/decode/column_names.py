"""A table's columns, and which of them a field's name or number means."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from streamer.errors import StreamerError
from streamer.text import quoted

_IGNORED = re.compile(r"[\s_-]+")
_NUMBERS = re.compile(r"#([1-9]\d{0,5})(?:\s*\.\.\s*#?([1-9]\d{0,5}))?", re.ASCII)
_MOST_LISTED = 40


def is_numbered(field: str) -> bool:
    return bool(_NUMBERS.fullmatch(field))


class ColumnNames:
    """Case, spaces, hyphens and underscores do not matter in a name."""

    def __init__(
        self,
        names: Sequence[str],
        ignore: Sequence[str] = (),
        *,
        headings: Sequence[str] | None = None,
        nested: Collection[str] = (),
    ) -> None:
        """`headings` are from a second header row. A dotted path may lead into the `nested` columns."""
        self.names = list(names)
        self._nested = nested
        uses = Counter(names)
        self.keys = [name if name and uses[name] == 1 else f"#{number}" for number, name in enumerate(names, 1)]
        """What each column is called in a record: its name, or its number if it has none of its own."""
        self._headings = {key: heading or key for key, heading in zip(self.keys, headings or names, strict=True)}
        self._exact: dict[str, list[str]] = {}
        self._loose: dict[str, list[str]] = {}
        for key, name in zip(self.keys, names, strict=True):
            self._exact.setdefault(name, []).append(key)
            if name:
                for spelling in {_loose(name), _loose(self._headings[key])}:
                    self._loose.setdefault(spelling, []).append(key)
        self.unknown_ignored = [field for field in ignore if not self._all_matches(field)]
        self._ignored = {key for field in ignore for key in self._all_matches(field)}

    @property
    def in_use(self) -> list[str]:
        return [key for key in self.keys if key not in self._ignored]

    def has(self, field: str) -> bool:
        return bool(self._matches(field))

    def find(self, field: str) -> list[str]:
        """No column, the one that `field` means, or those of a range."""
        matches = self._matches(field)
        if len(matches) > 1 and not is_numbered(field):
            raise StreamerError(
                f"{len(matches)} columns are called {quoted(field)}; rename all but one, or give its number, "
                f"as in #{self.keys.index(matches[0]) + 1}"
            )
        return matches

    def heading(self, key: str) -> str:
        return self._headings.get(key, key)

    def listed(self) -> str:
        more = ", …" if len(self.names) > _MOST_LISTED else ""
        shown = [name or key for name, key in zip(self.names[:_MOST_LISTED], self.keys, strict=False)]
        return f"Its columns are {', '.join(map(quoted, shown))}{more}."

    def _matches(self, field: str) -> list[str]:
        return [key for key in self._all_matches(field) if key not in self._ignored]

    def _all_matches(self, field: str) -> list[str]:
        if field in self._exact:
            return self._exact[field]
        numbers = _NUMBERS.fullmatch(field)
        if numbers:
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            return self.keys[first - 1 : last] if last <= len(self.keys) else []
        if _loose(field) in self._loose:
            return self._loose[_loose(field)]
        return [field] if field.partition(".")[0] in self._nested else []


def _loose(name: str) -> str:
    return _IGNORED.sub("", name.casefold())
