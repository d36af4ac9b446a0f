"""Giving numbers to names."""

import hashlib
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from streamer.maths.arrays import Ints
from streamer.maths.compiled import compiled

Name = TypeVar("Name")


def hashed(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), signed=True)


def voter_name(voter: int) -> str:
    return f"{voter % 2**64:016x}"


def factorize(names: Sequence[Name]) -> tuple[Ints, list[Name]]:
    """A number for each entry, and the distinct names that the numbers point to."""
    distinct = list(dict.fromkeys(names))
    numbers = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.fromiter(map(numbers.__getitem__, names), np.int64, len(names)), distinct


@compiled
def first_appearances(numbers: Ints, bound: int) -> tuple[Ints, Ints]:
    """As `np.unique` with an index and an inverse, but in order of first appearance. All are below `bound`."""
    # A hash table, since one small board's numbers may be scattered over those of a million items.
    size = 1
    while size < min(bound, 4 * len(numbers)):
        size *= 2
    ranks, mask = np.full(size, -1, dtype=np.int32), np.uint64(size - 1)
    places = np.empty(min(bound, len(numbers)), dtype=np.int64)
    inverse = np.empty(len(numbers), dtype=np.int64)
    found = 0
    for place in range(len(numbers)):
        slot = np.uint64(numbers[place])
        if size < bound:
            slot = slot * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32) & mask
            while ranks[slot] >= 0 and numbers[places[ranks[slot]]] != numbers[place]:
                slot = (slot + np.uint64(1)) & mask
        if ranks[slot] < 0:
            ranks[slot] = found
            places[found] = place
            found += 1
        inverse[place] = ranks[slot]
    return places[:found], inverse


@compiled
def running_counts(numbers: Ints, before: Ints) -> Ints:
    """How often each entry's number has appeared up to and with it, counting on from `before`."""
    totals, counts = before.copy(), np.empty(len(numbers), dtype=np.int64)
    for place, number in enumerate(numbers):
        totals[number] += 1
        counts[place] = totals[number]
    return counts
