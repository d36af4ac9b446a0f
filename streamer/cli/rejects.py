"""Reporting the bad events of a log."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from streamer.engine.messages import encode
from streamer.errors import ConfigError, StreamerError
from streamer.files.chunk import Rejection

log = logging.getLogger(__name__)

_SHOWN = 100


class Rejects:
    def __init__(self, file: BinaryIO | None) -> None:
        self.by_cause: Counter[str] = Counter()
        self._file = file

    def add(self, rejections: Iterable[Rejection]) -> None:
        for place, error, record in rejections:
            self.by_cause[error.cause] += 1
            if self.by_cause.total() <= _SHOWN or self.by_cause[error.cause] == 1:
                log.warning("%s: rejected: %s", place, error)
            if self._file:
                place = place.encode(errors="backslashreplace").decode()
                text = record.rstrip(b"\r\n").decode(errors="backslashreplace")
                entry = {"place": place, "cause": error.cause, "detail": str(error), "record": text}
                self._file.write(encode(entry) + b"\n")

    def log_total(self) -> None:
        if self.by_cause.total() > _SHOWN:
            causes = ", ".join(f"{cause} {count:,}" for cause, count in self.by_cause.most_common())
            advice = "" if self._file else "; --rejected FILE lists them all"
            log.warning("%s events were rejected in all (%s)%s", f"{self.by_cause.total():,}", causes, advice)


def check_output(path: Path | None, inputs: Sequence[str | Path | None]) -> None:
    """Refuse before the work starts what could only fail, or destroy an input, at its end."""
    if path is None:
        return
    if any(each is not None and Path(each).resolve() == path.resolve() for each in inputs):
        raise ConfigError(f"{path} is also an input or another output; choose another name")
    if path.is_dir() or not path.parent.is_dir():
        raise ConfigError(f"cannot write {path}: {'it is a folder' if path.is_dir() else 'no such folder'}")


@contextmanager
def reporting_rejects(path: Path | None, inputs: Sequence[str | Path | None]) -> Iterator[Rejects]:
    check_output(path, inputs)
    try:
        file = path.open("wb") if path else None
    except OSError as error:
        raise StreamerError(f"cannot write {path}: {error.strerror}") from None
    rejects = Rejects(file)
    try:
        yield rejects
    finally:
        rejects.log_total()
        if file:
            file.close()
