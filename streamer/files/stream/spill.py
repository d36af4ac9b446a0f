"""Keeping and sorting more than memory holds."""

import io
import pickle
import sqlite3
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from threading import Lock
from typing import Any

from streamer.errors import StreamerError

_SPOOL_IN_MEMORY = 1 << 20


@contextmanager
def scratch_database(source: str) -> Iterator[sqlite3.Connection]:
    """SQLite keeps it in memory while it is small, then in a temporary file that has no name."""
    try:
        with closing(sqlite3.connect("")) as database:
            yield database
    except sqlite3.OperationalError as error:
        raise StreamerError(f"cannot sort the rows of {source} in the temporary folder (TMPDIR): {error}") from None


class Spool:
    """Objects in a temporary file, which goes when nothing refers to the spool any longer."""

    def __init__(self, source: str) -> None:
        self._source, self._lock = source, Lock()
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY)  # noqa: SIM115 - the finalizer closes it
        weakref.finalize(self, self._file.close)
        self._ends, self._others = [0], list[Spool]()
        self._cached_number = -1
        self._cached: Any = None

    def add(self, value: object) -> int:
        """Returns the number by which to get it back. Other spools within it are kept by reference."""
        text = io.BytesIO()
        _Pickler(text, self._others).dump(value)
        with self._lock:
            try:
                self._file.seek(self._ends[-1])
                self._ends.append(self._ends[-1] + self._file.write(text.getbuffer()))
            except OSError as error:
                raise StreamerError(
                    f"cannot keep the rows of {self._source} in the temporary folder (TMPDIR): {error.strerror}"
                ) from None
            return len(self._ends) - 2

    def get(self, number: int) -> Any:
        with self._lock:
            if self._cached_number != number:
                self._file.seek(self._ends[number])
                text = self._file.read(self._ends[number + 1] - self._ends[number])
                self._cached_number, self._cached = number, _Unpickler(io.BytesIO(text), self._others).load()
            return self._cached


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, spools: list[Spool]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._spools = spools

    def persistent_id(self, value: object) -> int | None:
        if not isinstance(value, Spool):
            return None
        self._spools.append(value)
        return len(self._spools) - 1


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, spools: list[Spool]) -> None:
        super().__init__(file)
        self._spools = spools

    def persistent_load(self, number: int) -> Spool:
        return self._spools[number]
