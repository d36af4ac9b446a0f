"""Standard output and standard error, whose reader may leave before the command ends, as `head` does."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, TextIO, cast


class _Expendable:
    """A stream that discards all that is written once its reader has left.

    The descriptor stays as it is, so that an output named `/dev/stdout` still meets the broken pipe.
    """

    def __init__(self, stream: IO[Any]) -> None:
        self._stream, self._broken = stream, False

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._stream, name)
        # `reconfigure` flushes too.
        return partial(self._attempt, found) if name in ("writelines", "flush", "reconfigure") else found

    @cached_property
    def buffer(self) -> "_Expendable":
        return _Expendable(cast(TextIO, self._stream).buffer)

    def write(self, data: str | bytes) -> int:
        self._attempt(self._stream.write, data)
        return len(data)

    def _attempt(self, operation: Callable[..., object], *arguments: object, **options: object) -> None:
        try:
            if not self._broken:
                operation(*arguments, **options)
        except BrokenPipeError:
            self._broken = True


@contextmanager
def guarding_standard_streams() -> Iterator[None]:
    """For a whole command. A missing stream, or a closed standard error, changes neither its work nor its status."""
    # A daemon may be started without them.
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115
    sys.stderr = sys.stderr or Path(os.devnull).open("w", errors="backslashreplace")  # noqa: SIM115
    try:
        with redirect_stderr(cast(TextIO, _Expendable(sys.stderr))):
            yield
    finally:
        _flush(sys.stdout)
        _flush(sys.stderr)


@contextmanager
def outliving_standard_output() -> Iterator[None]:
    """For a command that has other output to finish. Printing to a closed pipe does nothing, and raises nothing."""
    with redirect_stdout(cast(TextIO, _Expendable(sys.stdout))):
        yield


def _flush(stream: TextIO) -> None:
    """Left until exit, a flush that fails would make Python complain and change the status to 120."""
    try:
        stream.flush()
    except OSError:
        # Commands flush as they print, so they have met this fault already.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
