"""Arrow's arrays as the decoder's columns, for Parquet, Arrow files and DataFrames alike.

pyarrow is imported only where an array exists already. Its buffers are read directly, which spares the loading of its
compute functions and of pandas.
"""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from streamer.decode.cells import NOT_PLAIN, Buffer
from streamer.decode.columns import Column, ListSpans, Numbers, Rows, Spans, Table, Values, whole_if_it_is
from streamer.decode.layouts import index_in
from streamer.engine.times import EARLIEST, LATEST, format_time
from streamer.maths.arrays import Bools, Ints

_MS_A_DAY = 86_400_000
_NS_A_MS = 10**6
_PER_SECOND = {"s": 1, "ms": 1000, "us": 10**6, "ns": 10**9}


class ArrowTable(Table):
    def __init__(self, batch: Any, keys: list[str], fields: Iterable[str]) -> None:
        """`keys` name the columns of the record batch. A field is one of them, or a dotted path into one."""
        columns = dict(zip(keys, batch.columns, strict=True))
        self._length = batch.num_rows
        arrays = {field: _at_path(columns, field) for field in fields}
        self._arrays = {field: array for field, array in arrays.items() if array is not None}
        self._columns: dict[str, Column] = {}
        self._present: dict[str, Bools] = {}

    def __len__(self) -> int:
        return int(self._length)

    def present(self, field: str) -> Bools | None:
        if field not in self._arrays:
            return None
        if field not in self._columns:
            array = self._arrays[field]
            column, present = _column(array), _valid(array)
            if isinstance(column, Spans):
                present &= column.ends > column.starts
            self._columns[field], self._present[field] = column, present
        return self._present[field]

    def column(self, field: str, rows: Rows) -> Column:
        return self._columns[field].take(rows)

    def record(self, row: int) -> Any:
        cells = ((field, values_of(array.slice(row, 1))[0]) for field, array in self._arrays.items())
        return {field: cell for field, cell in cells if cell is not None}

    def records(self) -> list[dict[str, Any]]:
        """For a sample. A column that Python cannot hold is left out, since it may well not be needed."""
        columns = {}
        for field, array in self._arrays.items():
            with suppress(ValueError, OverflowError, NotImplementedError):
                columns[field] = values_of(array)
        return [
            {field: cells[row] for field, cells in columns.items() if cells[row] is not None}
            for row in range(len(self))
        ]

    def __getstate__(self) -> dict[str, Any]:
        import pyarrow

        # A slice would be stored with all that it was cut from.
        arrays = {field: pyarrow.concat_arrays([array]) for field, array in self._arrays.items()}
        return {"_length": self._length, "_arrays": arrays, "_columns": {}, "_present": {}}


def is_nested(kind: Any) -> bool:
    return bool(kind.num_fields)


def _at_path(columns: Mapping[str, Any], field: str) -> Any:
    first, *steps = [field] if field in columns else field.split(".")
    array = columns.get(first)
    for step in steps:
        if array is not None:
            array = _at_step(array, step)
    return None if array is None else _in_a_plain_type(array)


def _at_step(array: Any, step: str) -> Any:
    """A struct's field, a map's value or a list's entry. None if the type has no such part."""
    import pyarrow

    if pyarrow.types.is_struct(array.type):
        at = array.type.get_field_index(step)
        return array.flatten()[at] if at >= 0 else None
    if pyarrow.types.is_map(array.type):
        return _at_key(array, step)
    if pyarrow.types.is_fixed_size_list(array.type):
        array = array.cast(pyarrow.list_(array.type.value_type))
    index = index_in(step)
    if index is None or not _is_list(array.type):
        return None
    offsets = _offsets(array)
    lacking = ~_valid(array) | (np.diff(offsets) <= index)
    places = pyarrow.array(np.where(lacking, 0, offsets[:-1] + index), mask=lacking)
    entries = _in_a_plain_type(array.values)
    kind = _without_views(entries.type)
    return (entries if kind == entries.type else entries.cast(kind)).take(places)


def _at_key(array: Any, key: str) -> Any:
    import pyarrow.compute

    with suppress(pyarrow.ArrowInvalid):
        return pyarrow.compute.map_lookup(array, pyarrow.scalar(key).cast(array.type.key_type), "last")
    return None


def _in_a_plain_type(array: Any) -> Any:
    import pyarrow

    if pyarrow.types.is_dictionary(array.type):
        return _in_a_plain_type(array.dictionary).take(array.indices)
    return array.cast(pyarrow.large_binary()) if str(array.type) in ("string_view", "binary_view") else array


def _without_views(kind: Any) -> Any:
    """pyarrow cannot take rows of anything that holds a view, which is how Polars keeps text."""
    import pyarrow

    if "_view" not in str(kind):
        return kind
    if pyarrow.types.is_struct(kind):
        return pyarrow.struct([each.with_type(_without_views(each.type)) for each in kind])
    if _is_list(kind) or pyarrow.types.is_fixed_size_list(kind):
        return pyarrow.large_list(_without_views(kind.value_type))
    return pyarrow.large_binary() if str(kind) in ("string_view", "binary_view") else kind


def _is_list(kind: Any) -> bool:
    return str(kind).startswith(("list<", "large_list<"))


def _numbers(array: Any, kind: Any, extra: int = 0) -> NDArray[Any]:
    """The values, or the offsets, of an array."""
    buffer, count = array.buffers()[1], array.offset + len(array) + extra
    if buffer is None or not len(array):
        return np.zeros(len(array) + extra, dtype=kind)
    return np.frombuffer(buffer, dtype=kind, count=count)[array.offset :]


def _offsets(array: Any) -> NDArray[Any]:
    return _numbers(array, np.int64 if str(array.type).startswith("large_") else np.int32, 1)


def _valid(array: Any) -> Bools:
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], dtype=np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].astype(bool)


def _spans(array: Any) -> Spans:
    offsets = _offsets(array)
    data = memoryview(array.buffers()[2] or b"")[offsets[0] : offsets[-1]]
    edges = (offsets - offsets[0]).astype(np.int32)
    return Spans(Buffer.of(data), edges[:-1], edges[1:], "text")


def _column(array: Any) -> Column:
    kind = str(array.type)
    if kind.removeprefix("large_") in ("string", "binary"):
        return _spans(array)
    if kind.startswith(("int", "uint")) and kind[-1].isdigit() and kind != "uint64":
        return Numbers(_numbers(array, kind).astype(np.int64))
    if kind in ("float", "double"):
        return Numbers(_numbers(array, np.float32 if kind == "float" else np.float64).astype(np.float64))
    times = _milliseconds(array)
    if times is not None:
        return _TimeColumn(times, lambda: _nanoseconds_over(array))
    if _is_list(array.type):
        offsets = _offsets(array)
        entries = _in_a_plain_type(array.values.slice(offsets[0], offsets[-1] - offsets[0]))
        column = None if entries.null_count else _column(entries)
        if isinstance(column, Spans | Numbers):
            edges = (offsets - offsets[0]).astype(np.int32)
            places = 2 * (np.arange(len(entries), dtype=np.int32) - np.repeat(edges[:-1], np.diff(edges)))
            return _ListColumn(array, np.arange(len(array)), ListSpans(edges[:-1], edges[1:], column, places))
    return Values(values_of(array))


def _milliseconds(array: Any) -> Ints | None:
    """NOT_PLAIN for a time outside the years 1 to 9999."""
    kind = str(array.type)
    if kind.startswith("date32"):
        times = _numbers(array, np.int32).astype(np.int64) * _MS_A_DAY
    elif kind.startswith(("timestamp", "date64")):
        counts, per_second = _numbers(array, np.int64), _PER_SECOND[getattr(array.type, "unit", "ms")]
        times = counts.clip(-(2**50), 2**50) * 1000 if per_second == 1 else counts // (per_second // 1000)
    else:
        return None
    return np.where((times >= EARLIEST) & (times <= LATEST), times, NOT_PLAIN)


def _nanoseconds_over(array: Any) -> Ints:
    """What is left after the whole milliseconds. An event's time drops it, but it may tell contests or ids apart."""
    per_second = _PER_SECOND[getattr(array.type, "unit", "ms")]
    if per_second <= 1000:
        return np.zeros(len(array), dtype=np.int64)
    return _numbers(array, np.int64) % (per_second // 1000) * (10**9 // per_second)


def _as_text(ms: int, nanoseconds: int) -> str:
    text = format_time(ms)
    if not text:
        return "a time outside the years 1 to 9999"
    return f"{text[:19]}.{ms % 1000:03}{nanoseconds:06}Z" if nanoseconds else text


def values_of(array: Any) -> list[Any]:
    """Python's own, with None for an empty cell."""
    times = _milliseconds(array)
    if times is not None:
        texts = map(_as_text, times.tolist(), _nanoseconds_over(array).tolist())
        return [text if valid else None for text, valid in zip(texts, _valid(array), strict=True)]
    return [None if cell == "" else cell for cell in map(_plain, array.to_pylist())]


def _plain(value: object) -> object:
    """As JSON would have it, at any depth."""
    match value:
        case str() | int():
            return value
        case list() if value and type(value[0]) is tuple:
            # pyarrow gives a map as its pairs, which would pass for a ranking of ties.
            return {str(_plain(key)): _plain(inner) for key, inner in value}
        case list():
            return list(map(_plain, value))
        case dict():
            return {key: _plain(inner) for key, inner in value.items()}
        case bytes():
            return value.decode(errors="surrogateescape")
        case Decimal() if value == int(value):
            return int(value)
        case float() | Decimal():
            return whole_if_it_is(float(value))
        case timedelta():
            return whole_if_it_is(value.total_seconds())
        case date() | time():
            return value.isoformat()
    return str(value) if isinstance(value, UUID) else value


class _TimeColumn(Column):
    may_be_text = False

    def __init__(self, times: Ints, nanoseconds: Callable[[], Ints]) -> None:
        """`nanoseconds` are wanted only where the times serve as keys, which is seldom."""
        self._times, self._nanoseconds = times, nanoseconds

    def __len__(self) -> int:
        return len(self._times)

    def take(self, rows: Rows) -> "_TimeColumn":
        return _TimeColumn(self._times[rows], lambda: self._nanoseconds()[rows])

    def distinct(self) -> tuple[Ints, list[Any]]:
        times, codes = np.unique(self._times, return_inverse=True)
        exact, codes = np.unique(codes * _NS_A_MS + self._nanoseconds(), return_inverse=True)
        return codes, list(map(_as_text, times[exact // _NS_A_MS].tolist(), (exact % _NS_A_MS).tolist()))

    def times(self) -> Ints:
        return self._times.copy()


class _ListColumn(Column):
    def __init__(self, array: Any, rows: Ints, lists: ListSpans[Column]) -> None:
        self._array, self._rows, self._lists = array, rows, lists

    def __len__(self) -> int:
        return len(self._rows)

    def take(self, rows: Rows) -> "_ListColumn":
        return _ListColumn(self._array, self._rows[rows], self._lists.take(rows))

    def distinct(self) -> tuple[Ints, list[Any]]:
        values = values_of(self._array)
        return np.arange(len(self)), [values[row] for row in self._rows.tolist()]

    def lists(self) -> ListSpans[Column]:
        return self._lists
