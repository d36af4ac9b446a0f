"""An array for the last so many values of a stream."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class GrowingArray:
    """It rests on a bytearray, which grows at its end and shrinks at its start without copying."""

    __slots__ = ("_bytes", "_dtype")

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype, self._bytes = np.dtype(dtype), bytearray()

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    @property
    def values(self) -> NDArray[Any]:
        """Not a copy. The array cannot change its length until this is let go."""
        return np.frombuffer(self._bytes, self._dtype)

    def extend(self, values: NDArray[Any]) -> None:
        self._bytes += values.astype(self._dtype, copy=False).tobytes()

    def delete(self, start: int, stop: int) -> None:
        del self._bytes[start * self._dtype.itemsize : stop * self._dtype.itemsize]
