"""Sorting more rows than memory holds."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager

from streamer.errors import StreamerError


@contextmanager
def scratch_database(source: str) -> Iterator[sqlite3.Connection]:
    """SQLite keeps it in memory while it is small, then in a temporary file that has no name."""
    try:
        with closing(sqlite3.connect("")) as database:
            yield database
    except sqlite3.OperationalError as error:
        raise StreamerError(f"cannot sort the rows of {source} in the temporary folder (TMPDIR): {error}") from None
