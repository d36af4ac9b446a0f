"""Putting a file's events in the order in which they happened, and each only once."""

import logging
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamer.engine.times import LATEST, NO_TIME
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk
from streamer.files.stream.lookahead import again
from streamer.files.stream.spill import Spool
from streamer.maths.arrays import Ints
from streamer.text import counted

logger = logging.getLogger(__name__)

# A file's direction is judged by its first changes of time, as long as those fit in memory.
_CHANGES_SEEN, _MOST_BYTES_HELD = 20, 32_000_000
_UNTIMED_EVENTS = 100


class FileChunks(NamedTuple):
    name: str
    chunks: Iterator[Chunk]
    may_wait: bool
    """False for a pipe, whose direction is judged by its first chunk alone."""
    is_in_order: bool
    """True for a format that defines its own order."""


def runs_backwards(times: Sequence[int] | Ints) -> bool:
    """Whether the newest come first. One step in ten may go the other way, and a single one back is a late event."""
    steps = _changes(np.asarray(times, dtype=np.int64))[:_CHANGES_SEEN]
    return bool(np.count_nonzero(steps < 0) >= max(0.9 * len(steps), 2) and steps.sum() < 0)


def _changes(times: Ints) -> Ints:
    steps = np.diff(times[times != NO_TIME])
    return np.compress(steps != 0, steps)


class _SpooledFile(NamedTuple):
    earliest: int
    """The time of its oldest event."""
    runs_backwards: bool
    spool: Spool
    numbers: list[int]
    """Of its chunks in the spool."""


def oldest_first(files: Iterable[FileChunks]) -> Iterator[Chunk]:
    """Files that are sorted newest first are read from their ends, and several in a row by their earliest times."""
    spool: Spool | None = None
    waiting: list[_SpooledFile] = []
    for file in files:
        starts_backwards, chunks = (False, file.chunks) if file.is_in_order else _direction(file)
        if starts_backwards:
            spool = spool or Spool(file.name)
            spooled = yield from _spooled(chunks, spool)
            if spooled.runs_backwards:
                logger.info("%s: the newest events come first, so it is read from its end", file.name)
                waiting.append(spooled)
                continue
            chunks = map(spool.get, spooled.numbers)
        yield from _from_their_ends(waiting)
        waiting = []
        yield from chunks
    yield from _from_their_ends(waiting)


def _spooled(chunks: Iterable[Chunk], spool: Spool) -> Generator[Chunk, None, _SpooledFile]:
    """Puts a file's events into the spool, and yields at once what it rejects or skips."""
    numbers = []
    earliest, steps_forward, last_time = LATEST, 0, np.zeros(0, dtype=np.int64)
    for chunk in chunks:
        decoded = chunk.decoded
        if decoded.faults or decoded.skipped:
            yield replace(chunk, decoded=decoded.without_events())
        own_times = decoded.batch.events.times
        times = np.append(last_time, own_times[own_times != NO_TIME])
        steps_forward += int(np.sign(np.diff(times)).sum())
        earliest, last_time = int(times.min(initial=earliest)), times[-1:]
        numbers.append(spool.add(replace(chunk, decoded=replace(decoded, faults=[], skipped=()))))
    return _SpooledFile(earliest, steps_forward < 0, spool, numbers)


def _from_their_ends(files: list[_SpooledFile]) -> Iterator[Chunk]:
    for file in sorted(files, key=lambda file: file.earliest):
        for chunk in map(file.spool.get, reversed(file.numbers)):
            # The events of one record keep their order.
            yield replace(chunk, decoded=chunk.decoded.take(np.argsort(-chunk.decoded.indices, kind="stable")))


def _direction(file: FileChunks) -> tuple[bool, Iterator[Chunk]]:
    """Whether the file starts newest first, and all its chunks."""
    held: list[Chunk] = []
    times, events, size = np.zeros(0, dtype=np.int64), 0, 0
    try:
        for chunk in file.chunks:
            held.append(chunk)
            own = chunk.decoded.batch.events.times
            times, events, size = np.append(times, own[own != NO_TIME]), events + len(own), size + chunk.size
            is_untimed = events >= _UNTIMED_EVENTS and not len(times)
            if not file.may_wait or is_untimed or size >= _MOST_BYTES_HELD or len(_changes(times)) >= _CHANGES_SEEN:
                break
    except StreamerError as damage:
        return False, again(held, failure=damage)
    is_backwards = runs_backwards(times) and (file.may_wait or len(_changes(times)) >= _CHANGES_SEEN)
    return is_backwards, again(held, file.chunks)


def once_each(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """For `input.listed_twice`: leaves out each pair that repeats an earlier one from the other side.

    A match that is listed only once is kept. Side a is then no more than the team whose row came first.
    """
    waiting: Counter[tuple[object, ...]] = Counter()
    dropped = 0
    for chunk in chunks:
        rows = []
        for row, event in enumerate(chunk.decoded.batch):
            if len(event.items) == 2:
                is_tie = event.levels[0] == event.levels[1]
                labels = event.board, event.time, event.weight, event.voter, event.is_undo
                match = *labels, is_tie, *(sorted(event.items) if is_tie else event.items)
                # The second listing has the other item as side a. Without sides, it is just the same.
                side_a = {1: event.items[0], -1: event.items[1], 0: None}
                own, other = (*match, side_a[event.side]), (*match, side_a[-event.side])
                if waiting[other]:
                    waiting[other] -= 1
                    if not waiting[other]:
                        del waiting[other]
                    dropped += 1
                    continue
                waiting[own] += 1
            rows.append(row)
        taken = chunk.decoded.take(np.array(rows, dtype=np.int64))
        taken.batch.events.sides[:] = 0
        yield replace(chunk, decoded=replace(chunk.decoded, batch=taken.batch, indices=taken.indices))
    once = waiting.total()
    logger.info("left out the second listing of %s; %s listed once", counted(dropped, "result"), f"{once:,} more")
