"""Joining the chunks of a log of many boards. A visit to a board has a fixed cost, so it should bring many events."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence, Sized
from functools import partial
from itertools import accumulate
from typing import TypeVar

import numpy as np

from streamer.decode.decoder import Decoded
from streamer.engine.events import Batch
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk, LazySequence

T = TypeVar("T")

_BYTES_A_BOARD, _MOST_BYTES = 25_000, 200_000_000
# With very many boards, less is gathered: they need the memory, and each would get few events anyway.
_MANY_BOARDS, _BYTES_BESIDE_MANY = 50_000, 60_000_000


def gathered(chunks: Iterator[Chunk], boards: Sized) -> Iterator[Chunk]:
    """`boards` are those that have been seen so far."""
    parts: list[Chunk] = []
    size = 0
    try:
        for chunk in chunks:
            if parts and parts[0].source != chunk.source:
                size = 0
                yield _joined(parts)
            parts.append(chunk)
            size += chunk.size
            most = _MOST_BYTES if len(boards) < _MANY_BOARDS else _BYTES_BESIDE_MANY
            if size >= min(_BYTES_A_BOARD * len(boards), most):
                size = 0
                yield _joined(parts)
    except StreamerError:
        # The events before the damage still count, as they do when nothing is gathered.
        if parts:
            yield _joined(parts)
        raise
    if parts:
        yield _joined(parts)


def _element_at(parts: Sequence[Sequence[T]], starts: list[int], index: int) -> T:
    part = bisect_right(starts, index) - 1
    return parts[part][index - starts[part]]


def _joined(parts: list[Chunk]) -> Chunk:
    """This empties `parts`, so that their columns are freed before the whole is used."""
    chunks = parts.copy()
    parts.clear()
    if len(chunks) == 1:
        return chunks[0]
    *starts, total = accumulate((len(each.records) for each in chunks), initial=0)
    records = LazySequence(total, partial(_element_at, [each.records for each in chunks], starts))
    lines = LazySequence(total, partial(_element_at, [each.lines for each in chunks], starts))
    placed = list(zip(starts, (each.decoded for each in chunks), strict=True))
    decoded = Decoded(
        Batch.joined([each.batch for _, each in placed]),
        np.concatenate([start + each.indices for start, each in placed]),
        [(start + index, error) for start, each in placed for index, error in each.faults],
    )
    return Chunk(chunks[0].source, records, lines, decoded, chunks[0].unit)
