"""Records that lie end to end in one string of bytes, and become objects only when asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from streamer.maths.arrays import Ints


@dataclass(frozen=True)
class Packed(Sequence[bytes]):
    data: bytes
    ends: Ints

    @staticmethod
    def of(records: Sequence[bytes]) -> "Packed":
        if isinstance(records, Packed):
            return records
        lengths = np.fromiter(map(len, records), np.int64, len(records))
        return Packed(b"".join(records), lengths.cumsum())

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, index: Any) -> Any:
        # A range deals with negative indices, slices and IndexError as a list would.
        at = range(len(self))[index]
        if isinstance(at, range):
            return [self[each] for each in at]
        start = self.ends[at - 1] if at > 0 else 0
        return self.data[start : self.ends[at]]

    def __iter__(self) -> Iterator[bytes]:
        return (self.data[start:end] for start, end in pairwise([0, *self.ends.tolist()]))
