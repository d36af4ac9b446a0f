"""Turning orders with multiplicities into single ballots.

Such a file is sorted by frequency. Read from top to bottom it would look like a drifting electorate, and a
window would hold only the rarest orders. So every order's ballots are spread evenly over the stream.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from streamer.engine.decode.parser import EventParser
from streamer.engine.decode.records import Decoded
from streamer.files.chunk import Chunk
from streamer.files.rows import Row, chunk_of

# Orders are mixed in pools, so that memory stays bounded.
_PLACINGS_PER_POOL = 1_000_000
_BALLOTS_PER_CHUNK = 16_384
_GOLDEN_SECTION = (math.sqrt(5) - 1) / 2


def spread_ballots(source: str, orders: Iterable[tuple[Row, int]], parser: EventParser) -> Iterator[Chunk]:
    rows: list[Row] = []
    counts: list[int] = []
    size = 0
    for row, count in orders:
        rows.append(row)
        counts.append(count)
        size += 5 + row.raw.count(b",") + (len(row.record["unranked"] or ()) if isinstance(row.record, dict) else 0)
        if size >= _PLACINGS_PER_POOL:
            yield from _spread(chunk_of(source, rows, parser.parse), counts)
            rows, counts, size = [], [], 0
    if rows:
        yield from _spread(chunk_of(source, rows, parser.parse), counts)


def _spread(pool: Chunk, counts: list[int]) -> Iterator[Chunk]:
    orders, indices = pool.decoded.batch, pool.decoded.indices
    if pool.decoded.faults:
        yield replace(pool, decoded=Decoded(orders.take(indices[:0]), indices[:0], pool.decoded.faults))
    ends = np.cumsum(np.array(counts, dtype=np.int64)[indices])
    total = int(ends[-1]) if len(ends) else 0
    if not total:
        return
    # Steps of the golden section visit every ballot once, and any stretch of them samples the whole evenly.
    stride = round(total * _GOLDEN_SECTION)
    while math.gcd(stride, total) > 1:
        stride += 1
    longest = int(np.diff(orders.events.starts).max())
    step = max(1, min(_BALLOTS_PER_CHUNK, _PLACINGS_PER_POOL // longest))
    for start in range(0, total, step):
        ballots = (start * stride % total + np.arange(min(step, total - start)) * stride) % total
        rows = np.searchsorted(ends, ballots, side="right")
        yield replace(pool, decoded=Decoded(orders.take(rows), indices[rows], []))
