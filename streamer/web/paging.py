"""The part of a long list that the page asks for. `assets/report.js` does the same where there is no server."""

from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Generic, TypeVar

from msgspec import Meta, Struct

T = TypeVar("T")
SortKeys = Mapping[str, Callable[[T], Any]]

ROWS_A_PAGE = 100
_Count = Annotated[int, Meta(ge=0)]


class Paging(Struct, frozen=True):
    find: str = ""
    sort: str = ""
    """A column, with `-` in front for the largest first. Any other word leaves the order as it is."""
    start: _Count = 0
    count: _Count = ROWS_A_PAGE

    def matching(self, rows: Iterable[T], name_of: Callable[[T], str], keys: SortKeys[T]) -> list[T]:
        part = self.find.lower()
        found = [row for row in rows if part in name_of(row).lower()] if part else list(rows)
        if key := keys.get(self.sort.removeprefix("-")):
            found.sort(key=key, reverse=self.sort.startswith("-"))
        return found

    def cut(self, rows: list[T]) -> list[T]:
        return rows[self.start : self.start + self.count]


class Page(Struct, Generic[T], frozen=True):
    rows: list[T]
    found: int
