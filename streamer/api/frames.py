"""A DataFrame of pandas, Polars or Arrow as an Arrow table, for `rank` and `learn_many` alike."""

from itertools import accumulate, chain
from typing import Any

from streamer.api.python_values import json_line, plain
from streamer.decode.columns import whole_if_it_is

FRAME_NAME = "the DataFrame"


def is_frame(value: object) -> bool:
    has_columns = any(hasattr(value, name) for name in ("convert_dtypes", "__arrow_c_stream__", "__arrow_c_array__"))
    return has_columns and getattr(value, "ndim", 2) == 2


def as_arrow(frame: Any) -> Any:
    """The named levels of a pandas index come first, as columns, unless a column has that name."""
    import pyarrow

    if not hasattr(frame, "convert_dtypes"):
        return pyarrow.table(frame)
    if any(frame.index.names):
        levels = [level for level, name in enumerate(frame.index.names) if name not in frame.columns]
        frame = frame.reset_index(levels)
    return pyarrow.Table.from_arrays([_array(column) for _, column in frame.items()], list(map(str, frame.columns)))


def _array(column: Any) -> Any:
    """Values of several types become text, as in a CSV file. Objects and flat lists stay, so that paths reach in."""
    import pandas
    import pyarrow

    try:
        return pyarrow.array(column, from_pandas=True)
    except (pyarrow.ArrowException, ValueError, TypeError, OverflowError):
        cells = [None if is_missing else plain(cell) for cell, is_missing in zip(column, column.isna(), strict=True)]
    filled = [cell for cell in cells if cell is not None]
    missing = pyarrow.array([cell is None for cell in cells], pyarrow.bool_())
    if all(map(_is_shallow_object, filled)) and any(filled):
        keys = list(dict.fromkeys(chain.from_iterable(filled)))
        fields = [pandas.Series([(cell or {}).get(key) for cell in cells], dtype=object) for key in keys]
        return pyarrow.StructArray.from_arrays(list(map(_array, fields)), list(map(str, keys)), mask=missing)
    if all(map(_is_flat_list, filled)):
        offsets = list(accumulate((len(cell or ()) for cell in cells), initial=0))
        entries = pandas.Series(list(chain.from_iterable(filled)), dtype=object)
        return pyarrow.LargeListArray.from_arrays(offsets, _array(entries), mask=missing)
    return pyarrow.array([None if cell is None else _as_text(cell) for cell in cells], pyarrow.string())


def _is_shallow_object(cell: Any, depth: int = 4) -> bool:
    """A deep one, which may even hold itself, is left to the JSON encoder."""
    if not isinstance(cell, dict) or depth == 0:
        return False
    return all(_is_shallow_object(value, depth - 1) for value in cell.values() if isinstance(value, dict))


def _is_flat_list(cell: Any) -> bool:
    return isinstance(cell, list) and not any(isinstance(entry, list | tuple | dict) for entry in cell)


def _as_text(cell: Any) -> str:
    if isinstance(cell, list | dict):
        return json_line(cell).decode().removesuffix("\n")
    if isinstance(cell, float):
        # As in a column of numbers, where a gap makes floats of integers.
        cell = whole_if_it_is(cell)
    return str(cell).encode(errors="backslashreplace").decode()
