"""A batch of records as columns: what every source makes, and what the decoder reads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamer.decode import cells
from streamer.decode.cells import NOT_PLAIN, Buffer, DistinctCells, Offsets
from streamer.decode.json_values import decode_json
from streamer.decode.layouts import lookup
from streamer.engine.events import factorize, first_appearances
from streamer.errors import BadEventError
from streamer.maths.arrays import Bools, Floats, Ints

Entries = TypeVar("Entries")
Rows = Ints | slice
ALL = slice(None)
# How bytes stand for a value: as JSON, as a cell of CSV without the quotes around it, or as exact text.
Syntax = Literal["json", "csv", "text"]

_LONGEST_REMEMBERED = 100
# The room that `DistinctCells` takes for a name of usual length.
_WORDS_A_CELL = 6
_BYTES_A_ROW = 50


class ListSpans(NamedTuple, Generic[Entries]):
    """Row r has `entries` from `firsts[r]` to `lasts[r]`. It has none if its value is not a list of names."""

    firsts: Offsets
    lasts: Offsets
    entries: Entries
    places: Offsets
    """Twice an entry's level, plus 1 if it is in a tie."""

    def take(self, rows: Rows) -> "ListSpans[Entries]":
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

    def numbers(self) -> Floats:
        return np.full(len(self), np.nan)

    def times(self) -> Ints:
        return np.full(len(self), NOT_PLAIN)

    def lists(self) -> "ListSpans[Column] | None":
        return None


@dataclass(frozen=True)
class Spans(Column):
    buffer: Buffer
    starts: Offsets
    ends: Offsets
    syntax: Syntax
    as_lists: ListSpans[Column] | None = None

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: Rows) -> "Spans":
        lists = None if self.as_lists is None else self.as_lists.take(rows)
        return replace(self, starts=self.starts[rows], ends=self.ends[rows], as_lists=lists)

    def distinct(self) -> tuple[Ints, Sequence[Any]]:
        firsts, codes = cells.distinct_cells(self.buffer.words, self.starts, self.ends)
        return codes, self.values_at(firsts)

    def values_at(self, rows: Ints) -> Sequence[Any]:
        data = self.buffer.data.tobytes()
        edges = zip(self.starts[rows].tolist(), self.ends[rows].tolist(), strict=True)
        spans = [data[start:end] for start, end in edges]
        if self.syntax == "json":
            return list(decode_json(b"[%s]" % b",".join(spans)))
        texts = [span.decode(errors="surrogateescape") for span in spans]
        if self.syntax == "csv":
            return [text.replace('""', '"').strip() or None for text in texts]
        return texts

    def numbers(self) -> Floats:
        return cells.plain_numbers(self.buffer.data, self.starts, self.ends, self.syntax == "json")

    def times(self) -> Ints:
        return cells.plain_times(self.buffer.data, self.starts, self.ends, self.syntax == "json")

    def lists(self) -> ListSpans[Column] | None:
        return self.as_lists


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
        # Each number's eight bytes are taken for a cell.
        edges = np.arange(0, 8 * len(self) + 1, 8, dtype=np.int32)
        firsts, codes = cells.distinct_cells(Buffer.of(self.array.tobytes()).words, edges[:-1], edges[1:])
        values = self.array[firsts].tolist()
        return codes, values if self.array.dtype.kind == "i" else list(map(whole_if_it_is, values))

    def numbers(self) -> Floats:
        return np.where(np.isfinite(self.array), self.array, np.nan)

    def times(self) -> Ints:
        if self.array.dtype.kind == "i":
            return cells.epoch_times(self.array.copy())
        is_seconds = (self.array >= 1e8) & (self.array < 1e11)
        ms = np.floor(np.where(is_seconds, self.array, 0) * 1000 + 1e-3).astype(np.int64)
        return np.where(is_seconds, ms, NOT_PLAIN)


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


class Converter:
    """A function of one value, for whole columns. It is called once for each distinct value."""

    def __init__(
        self,
        convert: Callable[[Any], Any],
        failed: Any,
        fast_path: Callable[[Column], NDArray[Any]] | None = None,
        most_known: int = 1 << 15,
    ) -> None:
        """`failed` stands for a value that is missing, that `convert` refuses, or for which it gives None.

        `fast_path` reads the commonest spellings, and gives `failed` for the values that it leaves to `convert`.
        """
        self._convert, self._failed, self._fast_path = convert, failed, fast_path
        self._most_known = most_known
        self._known: dict[str | int, Any] = {}
        """The results for names and other short values, which come again in later batches."""
        self._known_cells: dict[Syntax, tuple[DistinctCells, NDArray[Any]]] = {}
        """The same for cells, by their numbers, which spares decoding them again."""

    def __call__(self, column: Column) -> NDArray[Any]:
        if self._fast_path is None:
            return self._by_value(column)
        results = self._fast_path(column)
        others = np.flatnonzero(self.has_failed(results))
        if len(others):
            results[others] = self._by_value(column.take(others))
        return results

    def has_failed(self, results: NDArray[Any]) -> Bools:
        return np.isnan(results) if self._failed is np.nan else np.asarray(results == self._failed)

    def _by_value(self, column: Column) -> NDArray[Any]:
        if isinstance(column, Spans):
            return self._by_cell(column)
        codes, values = column.distinct()
        return self._results(values).take(codes, axis=0)

    def _by_cell(self, spans: Spans) -> NDArray[Any]:
        known, results = self._known_cells.pop(spans.syntax, (DistinctCells(0), self._results([])))
        needed = DistinctCells.room_for(spans.starts, spans.ends)
        if known.room_left < needed:
            # It starts again, with room for twice as many. The limit bounds memory where cells never repeat.
            spare = min(2 * known.used + needed, _WORDS_A_CELL * self._most_known)
            known, results = DistinctCells(needed + spare), results[:0]
        firsts, codes = known.add(spans.buffer.words, spans.starts, spans.ends)
        if len(firsts):
            results = np.concatenate([results, self._results(spans.values_at(firsts))])
        self._known_cells[spans.syntax] = known, results
        return results.take(codes, axis=0)

    def _results(self, values: Sequence[Any]) -> NDArray[Any]:
        known = self._known
        results = [known[each] if type(each) in (str, int) and each in known else self._new(each) for each in values]
        like = np.array(self._failed)
        return np.fromiter(results, (like.dtype, like.shape), len(results))

    def _new(self, value: Any) -> Any:
        result = None
        if value is not None:
            with suppress(BadEventError):
                result = self._convert(value)
        if result is None:
            return self._failed
        if len(self._known) >= self._most_known:
            self._known.clear()
        if type(value) is int or (type(value) is str and len(value) <= _LONGEST_REMEMBERED):
            self._known[value] = result
        return result


def number_converter(convert: Callable[[Any], float]) -> Converter:
    return Converter(convert, np.nan, lambda column: column.numbers())


class SelectedRows:
    """Some rows of a table, whose fields are read a column at a time. Its arrays have an entry for each of them."""

    def __init__(self, table: Table, indices: Ints | None = None) -> None:
        """`indices` must rise. Without them, all rows are selected."""
        self._table = table
        self.indices = np.arange(len(table)) if indices is None else indices
        self._rows = ALL if len(self) == len(table) else self.indices
        self.valid = np.ones(len(self), dtype=bool)
        """Reading a field sets it to False where a value cannot be converted."""

    def __len__(self) -> int:
        return len(self.indices)

    def present(self, field: str | None) -> Bools:
        present = None if field is None else self._table.present(field)
        return np.zeros(len(self), dtype=bool) if present is None else present[self._rows]

    def column(self, field: str) -> Column:
        """Of the rows that have the field, of which there must be some."""
        present = self.present(field)
        return self._table.column(field, self._rows if present.all() else self.indices[present])

    def read(self, field: str | None, converter: Converter, defaults: NDArray[Any] | None = None) -> NDArray[Any]:
        """The field's converted values. `defaults` has one for each row; without it, every row must have the field."""
        present = self.present(field)
        if defaults is not None and not present.any():
            return defaults
        assert field is not None
        results = converter(self.column(field))
        if defaults is None or present.all():
            self.valid &= ~converter.has_failed(results)
            return results
        self.valid[present] &= ~converter.has_failed(results)
        merged = defaults.copy()
        merged[present] = results
        return merged

    def invalidate(self, rows: Rows, where: Bools) -> None:
        """`where` says of each of these selected rows, which may repeat, whether it is no longer valid."""
        if where.any():
            self.valid[np.arange(len(self))[rows][where]] = False

    def distinct(self, field: str | None) -> tuple[Ints, list[Any]]:
        """As `Column.distinct`. The value of a row without the field is None."""
        present = self.present(field)
        codes = np.zeros(len(self), dtype=np.int64)
        if field is None or not present.any():
            return codes, [None]
        own_codes, values = self.column(field).distinct()
        codes[present] = own_codes + 1
        return codes, [None, *values]

    def combinations(self, fields: Sequence[str | None]) -> tuple[Ints, list[tuple[Any, ...]]]:
        """A number for each row's combination of values in these fields, and the combination of each number."""
        firsts = numbers = np.zeros(len(self), dtype=np.int64)
        columns = list(map(self.distinct, fields))
        for codes, values in columns:
            firsts, numbers = first_appearances(numbers * len(values) + codes, len(firsts) * len(values))
        chosen = ([values[code] for code in codes[firsts].tolist()] for codes, values in columns)
        return numbers, list(zip(*chosen, strict=True))
