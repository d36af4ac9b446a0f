"""From a value to the item that it names: the one place where the settings about names are applied."""

import re

from streamer.config.settings import Settings
from streamer.decode.values import name_of
from streamer.errors import BadEventError
from streamer.text import quoted

WHOLE_NUMBER = re.compile(r"(-?\d+)[.,]0+", re.ASCII)


class MeetsOwnAliasError(BadEventError):
    """An event has two names of one item. Unlike other rejections, it is no sign that a file is misread."""

    def __init__(self, item: str) -> None:
        super().__init__("self_match", f"{quoted(item)} is compared with itself, under items.aliases")


class ItemNames:
    """Applies `input.numeric_names`, `items.aliases` and `input.not_items`, in that order."""

    def __init__(self, settings: Settings) -> None:
        self._are_numeric = settings.input.numeric_names
        self._new_names = settings.items.new_names
        self._not_items = set(settings.input.not_items)
        self.merged = frozenset(self._new_names.values())
        """The items that have several names."""
        self.are_as_written = not (self._are_numeric or self._new_names or self._not_items)

    def item(self, value: object, field: str) -> str | None:
        """None for what only stands in for an item, under its old name or its new one."""
        written = name_of(self.without_decimals(value), field)
        name = self._new_names.get(written, written)
        if written in self._not_items or name in self._not_items:
            return None
        return name

    def canonical(self, value: object) -> str:
        """The name that `value` would have as an item. For a cell that may hold something else, so it never fails."""
        if self.are_as_written:
            return str(value)
        written = str(self.without_decimals(value))
        return self._new_names.get(written, written)

    def without_decimals(self, value: object) -> object:
        """Under `input.numeric_names`, "7" for 7.0 and "7.00"."""
        if self._are_numeric and isinstance(value, str | float):
            whole = WHOLE_NUMBER.fullmatch(str(value))
            if whole:
                return whole[1]
        return value
