"""A batch of records as columns: what every source makes, and what the decoder reads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.decode import cells
from streamer.decode.cells import NOT_PLAIN, Buffer, Interner, Offsets
from streamer.decode.json_values import decode_json
from streamer.decode.layouts import lookup
from streamer.engine.events import factorize
from streamer.errors import BadEventError
from streamer.maths.arrays import Bools, Floats, Ints

Rows = Ints | slice
ALL = slice(None)
# How bytes stand for a value: as JSON, as a cell whose padding does not count, as exact text, or as a number's bits.
Syntax = Literal["json", "cell", "text", "<i8", "<f8"]

_MOST_REMEMBERED_BYTES = 32 << 20
_BYTES_A_ROW = 50


class Memo:
    """A function of a cell's value, which is called once for each distinct cell, also across batches."""

    def __init__(self, convert: Callable[[Any], Any], failed: Any, most_cells: int = 1 << 15) -> None:
        """`failed` stands for a value that is missing, that `convert` refuses, or for which it gives None."""
        self._convert = convert
        self._failed = failed
        self._most_cells = most_cells
        # It has the type and the row shape of `failed`.
        self._no_results = np.array([failed])[:0]
        self._known: dict[Syntax, tuple[Interner, NDArray[Any]]] = {}
        """The cells seen so far, and the result for each of their tokens."""

    def of_values(self, values: Sequence[Any]) -> NDArray[Any]:
        results = []
        for value in values:
            try:
                result = None if value is None else self._convert(value)
            except BadEventError:
                result = None
            results.append(self._failed if result is None else result)
        return np.array(results, dtype=self._no_results.dtype) if results else self._no_results

    def of_spans(self, spans: "Spans") -> NDArray[Any]:
        if spans.syntax in self._known:
            interner, results = self._known.pop(spans.syntax)
        else:
            interner, results = Interner(), self._no_results
        tokens = interner.tokens(spans.buffer, spans.starts, spans.ends)
        if len(interner) > len(results):
            new_values = _token_values(interner, spans.syntax, first=len(results))
            results = np.concatenate([results, self.of_values(new_values)])
        if len(interner) <= self._most_cells and interner.text_size <= _MOST_REMEMBERED_BYTES:
            self._known[spans.syntax] = interner, results
        return results.take(tokens, axis=0)


class Lists(NamedTuple):
    """Row r has `entries` from `firsts[r]` to `lasts[r]`. It has none if its value is not a list of names."""

    firsts: Offsets
    lasts: Offsets
    entries: "Column"
    places: Offsets
    """Twice an entry's level, plus 1 if it is in a tie."""

    def take(self, rows: Rows) -> "Lists":
        return self._replace(firsts=self.firsts[rows], lasts=self.lasts[rows])


class Column(ABC):
    """One field's values.

    `numbers`, `times` and `lists` are fast paths. They give NaN, NOT_PLAIN and None for what they cannot read.
    """

    may_be_text: ClassVar[bool] = True

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Rows) -> "Column": ...

    @abstractmethod
    def distinct(self) -> tuple[Ints, Sequence[Any]]:
        """A number for each row, and the value that each number stands for. A blank cell's is None."""

    def mapped(self, memo: Memo) -> NDArray[Any]:
        codes, values = self.distinct()
        return memo.of_values(values).take(codes, axis=0)

    def numbers(self) -> Floats:
        return np.full(len(self), np.nan)

    def times(self) -> Ints:
        return np.full(len(self), NOT_PLAIN)

    def lists(self) -> Lists | None:
        return None


@dataclass(frozen=True)
class Spans(Column):
    buffer: Buffer
    starts: Offsets
    ends: Offsets
    syntax: Syntax
    as_lists: Lists | None = None

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: Rows) -> "Spans":
        lists = None if self.as_lists is None else self.as_lists.take(rows)
        return replace(self, starts=self.starts[rows], ends=self.ends[rows], as_lists=lists)

    def distinct(self) -> tuple[Ints, Sequence[Any]]:
        interner = Interner()
        tokens = interner.tokens(self.buffer, self.starts, self.ends)
        return tokens, _token_values(interner, self.syntax, first=0)

    def mapped(self, memo: Memo) -> NDArray[Any]:
        return memo.of_spans(self)

    def numbers(self) -> Floats:
        return cells.plain_numbers(self.buffer.data, self.starts, self.ends, self.syntax == "json")

    def times(self) -> Ints:
        return cells.plain_times(self.buffer.data, self.starts, self.ends, self.syntax == "json")

    def lists(self) -> Lists | None:
        return self.as_lists


def _token_values(interner: Interner, syntax: Syntax, first: int) -> list[Any]:
    """The value of each token from `first` on."""
    texts, starts = interner.texts(first)
    if syntax == "json":
        return list(decode_json(b"[%s]" % texts[:-1]))
    if syntax in ("<i8", "<f8"):
        numbers = np.frombuffer(texts, dtype=[("number", syntax), ("comma", np.uint8)])["number"].tolist()
        return numbers if syntax == "<i8" else list(map(whole_if_it_is, numbers))
    values = [texts[start : end - 1].decode(errors="surrogateescape") for start, end in pairwise(starts)]
    return [value.strip() or None for value in values] if syntax == "cell" else values


def whole_if_it_is(number: float) -> int | float:
    """Tables keep whole numbers as floats in a column with gaps."""
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


@dataclass(frozen=True)
class Numbers(Column):
    """A table's 64-bit integers or floats."""

    array: NDArray[Any]
    may_be_text: ClassVar[bool] = False

    def __len__(self) -> int:
        return len(self.array)

    def take(self, rows: Rows) -> "Numbers":
        return Numbers(self.array[rows])

    def distinct(self) -> tuple[Ints, Sequence[Any]]:
        return self._bits().distinct()

    def mapped(self, memo: Memo) -> NDArray[Any]:
        return self._bits().mapped(memo)

    def numbers(self) -> Floats:
        return np.where(np.isfinite(self.array), self.array, np.nan)

    def times(self) -> Ints:
        if self.array.dtype.kind == "i":
            return cells.epoch_times(self.array.copy())
        is_seconds = (self.array >= 1e8) & (self.array < 1e11)
        ms = np.floor(np.where(is_seconds, self.array, 0) * 1000 + 1e-3).astype(np.int64)
        return np.where(is_seconds, ms, NOT_PLAIN)

    def _bits(self) -> Spans:
        """Each number's eight bytes as a cell, so that numbers can be interned as text is."""
        edges = np.arange(0, 8 * len(self) + 1, 8, dtype=np.int32)
        syntax: Syntax = "<i8" if self.array.dtype.kind == "i" else "<f8"
        return Spans(Buffer.of(self.array.astype(syntax)), edges[:-1], edges[1:], syntax)


@dataclass(frozen=True)
class Values(Column):
    """Python's own objects."""

    values: Sequence[Any]

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Rows) -> "Values":
        return Values(self.values[rows] if isinstance(rows, slice) else [self.values[row] for row in rows.tolist()])

    def distinct(self) -> tuple[Ints, Sequence[Any]]:
        # Other values may be equal and yet mean different things, as 1 and True do, or have no hash.
        if set(map(type, self.values)) <= {str, int}:
            return factorize(self.values)
        return np.arange(len(self)), self.values


class Table(ABC):
    @abstractmethod
    def __len__(self) -> int: ...

    @property
    def size(self) -> int:
        """The work of reading it row by row, as so many bytes of JSON."""
        return _BYTES_A_ROW * len(self)

    @abstractmethod
    def present(self, field: str) -> Bools | None:
        """Which rows have a value; None if none has. A row that only `record` can read has no field at all."""

    @abstractmethod
    def column(self, field: str, rows: Rows) -> Column:
        """Of rows in which the field is present."""

    @abstractmethod
    def record(self, row: int) -> Any:
        """One row for the one-record parser. It raises if the row cannot be read, and gives FILLER for no record."""


FILLER = object()


class RecordTable(Table):
    """Records that are Python's objects already. One may be the error that kept it from being read."""

    def __init__(self, records: Sequence[Any]) -> None:
        self._records = records
        self._values: dict[str, list[Any]] = {}
        self._dicts: list[dict[Any, Any]] | None = None
        self._keys: set[Any] = set()

    def __len__(self) -> int:
        return len(self._records)

    def present(self, field: str) -> Bools | None:
        if self._dicts is None:
            self._dicts = [record if type(record) is dict else {} for record in self._records]
            self._keys = set().union(*self._dicts)
        if field not in self._keys and field.partition(".")[0] not in self._keys:
            return None
        if field not in self._values:
            get = lookup if "." in field else dict.get
            self._values[field] = [get(record, field) for record in self._dicts]
        return np.array([value is not None for value in self._values[field]], dtype=bool)

    def column(self, field: str, rows: Rows) -> Column:
        return Values(self._values[field]).take(rows)

    def record(self, row: int) -> Any:
        record = self._records[row]
        if isinstance(record, BadEventError):
            raise record
        return record


def chosen_rows(chosen: Bools) -> Rows:
    return ALL if chosen.all() else np.flatnonzero(chosen)


def numbers_in(column: Column, memo: Memo) -> Floats:
    """By the column's fast path, or else by `memo`. NaN where neither finds a number."""
    numbers = column.numbers()
    others = np.flatnonzero(np.isnan(numbers))
    if len(others):
        numbers[others] = column.take(others).mapped(memo)
    return numbers


class PresentValues(NamedTuple):
    rows: Rows
    """Counted among the rows that were asked about, and not in the whole table."""
    column: Column


def where_present(table: Table, field: str, rows: Rows) -> PresentValues | None:
    """Which of `rows` have the field, and its values there. None if none has."""
    present = table.present(field)
    if present is None:
        return None
    has_field = present[rows]
    if not has_field.any():
        return None
    if has_field.all():
        return PresentValues(ALL, table.column(field, rows))
    table_rows = np.arange(len(table))[rows][has_field]
    return PresentValues(np.flatnonzero(has_field), table.column(field, table_rows))
