"""What a program may hand to `rank`, as sources for the file readers. So each is read just as its file would be."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import msgspec

from streamer.api.intake import is_frame, plain
from streamer.files.opening import Opened, Source
from streamer.text import quoted

_FRAME, _EVENTS = "the DataFrame", "the iterable"
_EVENTS_A_BLOCK, _BYTES_A_BLOCK = 10_000, 1 << 20


def sources_of(source: Any) -> tuple[list[Source], str | None]:
    """Also their format, if it is one of our making."""
    paths = source if isinstance(source, list | tuple) and source else [source]
    if all(isinstance(each, str | os.PathLike) for each in paths):
        # A missing file is an OSError, as anywhere in Python. "-" is a name like any other.
        return [str(path) if str(path) != "-" else f".{os.sep}-" for path in map(_existing, paths)], None
    if is_frame(source) and getattr(source, "ndim", 2) == 2:
        return _of_frame(source)
    if hasattr(source, "read"):
        return [Opened(str(getattr(source, "name", "the file")), _blocks_of(source), None)], None
    if isinstance(source, Mapping | bytes) or not isinstance(source, Iterable):
        raise TypeError(f"rank takes a path, a DataFrame or an iterable of events, not {quoted(source)}")
    return [Opened(_EVENTS, _json_lines(source), None)], "jsonl"


def _existing(path: str | os.PathLike[str]) -> Path:
    (found := Path(path).expanduser()).stat()
    return found


def _of_frame(frame: Any) -> tuple[list[Source], str]:
    import pyarrow

    if hasattr(frame, "convert_dtypes"):
        if any(frame.index.names):
            frame = frame.reset_index(drop=not frame.columns.intersection(frame.index.names).empty)
        table = pyarrow.Table.from_arrays([_column(each) for _, each in frame.items()], list(map(str, frame.columns)))
    else:
        table = pyarrow.table(frame)
    written = pyarrow.BufferOutputStream()
    with pyarrow.ipc.new_stream(written, table.schema) as writer:
        writer.write_table(table)
    return [Opened(_FRAME, _blocks_of(pyarrow.BufferReader(written.getvalue())), None)], "arrow"


def _column(series: Any) -> Any:
    """One of several types becomes text, as it would be in a CSV file."""
    import pyarrow

    try:
        return pyarrow.array(series, from_pandas=True)
    except (pyarrow.ArrowException, ValueError, TypeError, OverflowError):
        cells = (None if is_missing else plain(cell) for cell, is_missing in zip(series, series.isna(), strict=True))
        return pyarrow.array([None if cell is None else _as_text(cell) for cell in cells], pyarrow.string())


def _as_text(cell: Any) -> str:
    text = _json_line(cell).decode() if isinstance(cell, list | dict) else str(cell)
    return text.encode(errors="backslashreplace").decode().removesuffix("\n" * isinstance(cell, list | dict))


def _blocks_of(file: Any) -> Iterator[bytes]:
    while block := file.read(_BYTES_A_BLOCK):
        yield block.encode(errors="surrogatepass") if isinstance(block, str) else block


def _json_lines(events: Iterable[Any]) -> Iterator[bytes]:
    remaining = iter(events)
    while block := b"".join(map(_json_line, islice(remaining, _EVENTS_A_BLOCK))):
        yield block


def _json_line(event: Any) -> bytes:
    """NaN is a missing value, as in a DataFrame."""
    if isinstance(event := plain(event), dict):
        # JSON would make a set a list in any order, and infinity a missing value.
        event = {key: _known_form(each) if _is_lost_in_json(each) else each for key, each in event.items()}
    try:
        return _encode(event) + b"\n"
    except (TypeError, ValueError, OverflowError, RecursionError):
        return _encode(f"one that JSON cannot hold: {event!a:.200}") + b"\n"


def _is_lost_in_json(value: object) -> bool:
    return isinstance(value, set | frozenset) or (isinstance(value, float) and math.isinf(value))


def _known_form(value: Any) -> Any:
    if type(value).__name__ in ("NAType", "NaTType"):
        return None
    if hasattr(value, "isoformat"):
        return value.isoformat()
    if hasattr(value, "to_dict"):
        return plain(value.to_dict())
    # No field takes such an object, so it is rejected where it is read, and harmless elsewhere.
    return {type(value).__name__: f"{value!a:.60}"}


_encode = msgspec.json.Encoder(enc_hook=_known_form, decimal_format="number").encode
