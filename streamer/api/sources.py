"""What a program may hand to `rank`, as sources for the file readers. So each is read just as its file would be."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from streamer.api.frames import FRAME_NAME, as_arrow, is_frame
from streamer.api.python_values import json_line
from streamer.files.opening.sources import Opened, Source
from streamer.text import quoted

_EVENTS = "the iterable"
_EVENTS_A_BLOCK, _BYTES_A_BLOCK = 10_000, 1 << 20


def sources_of(source: Any) -> tuple[list[Source], str | None]:
    """Also their format, if it is one of our making."""
    paths = source if isinstance(source, list | tuple) and source else [source]
    if all(isinstance(each, str | os.PathLike) for each in paths):
        # A missing file is an OSError, as anywhere in Python. "-" is a name like any other.
        return [str(path) if str(path) != "-" else f".{os.sep}-" for path in map(_existing, paths)], None
    if is_frame(source):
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

    table = as_arrow(frame)
    written = pyarrow.BufferOutputStream()
    with pyarrow.ipc.new_stream(written, table.schema) as writer:
        writer.write_table(table)
    return [Opened(FRAME_NAME, _blocks_of(pyarrow.BufferReader(written.getvalue())), None)], "arrow"


def _blocks_of(file: Any) -> Iterator[bytes]:
    while block := file.read(_BYTES_A_BLOCK):
        yield block.encode(errors="surrogatepass") if isinstance(block, str) else block


def _json_lines(events: Iterable[Any]) -> Iterator[bytes]:
    remaining = iter(events)
    while block := b"".join(map(json_line, islice(remaining, _EVENTS_A_BLOCK))):
        yield block
