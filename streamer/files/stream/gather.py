"""Joining the chunks of a log of many boards. A visit to a board has a fixed cost, so it should bring many events."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence, Sized
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from streamer.decode.decoder import Decoded
from streamer.engine.events import Batch
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk

T = TypeVar("T")

_BYTES_A_BOARD, _MOST_BYTES = 25_000, 200_000_000
# Very many boards need the memory themselves, and no batch could bring many events for each.
_MANY_BOARDS, _BYTES_BESIDE_MANY = 50_000, 60_000_000


class _Chained(Sequence[T]):
    def __init__(self, parts: list[Sequence[T]]) -> None:
        self._parts = parts
        self.starts = [0, *accumulate(map(len, parts))]

    def __len__(self) -> int:
        return self.starts[-1]

    def __getitem__(self, index: Any) -> Any:
        at = range(len(self))[index]
        part = bisect_right(self.starts, at) - 1
        return self._parts[part][at - self.starts[part]]


def gathered(chunks: Iterator[Chunk], boards: Sized) -> Iterator[Chunk]:
    """`boards` are those that have been seen so far."""
    parts: list[Chunk] = []
    size = 0
    try:
        for chunk in chunks:
            if parts and parts[0].source != chunk.source:
                size = 0
                yield _take(parts)
            parts.append(chunk)
            size += chunk.size
            most = _MOST_BYTES if len(boards) < _MANY_BOARDS else _BYTES_BESIDE_MANY
            if size >= min(_BYTES_A_BOARD * len(boards), most):
                size = 0
                yield _take(parts)
    except StreamerError:
        # What came before the damage is shown, as it is with few boards.
        if parts:
            yield _take(parts)
        raise
    if parts:
        yield _take(parts)


def _take(parts: list[Chunk]) -> Chunk:
    """This empties `parts`, so that their columns are freed before the whole is used."""
    chunks, parts[:] = parts[:], []
    if len(chunks) == 1:
        return chunks[0]
    records, lines = _Chained([each.records for each in chunks]), _Chained([each.lines for each in chunks])
    placed = list(zip(records.starts, (each.decoded for each in chunks), strict=False))
    decoded = Decoded(
        Batch.joined([each.batch for _, each in placed]),
        np.concatenate([start + each.indices for start, each in placed]),
        [(start + index, error) for start, each in placed for index, error in each.faults],
    )
    return Chunk(chunks[0].source, records, lines, decoded, chunks[0].unit)
