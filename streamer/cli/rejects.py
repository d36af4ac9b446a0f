"""Reporting the bad events of a log."""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from streamer.engine.messages import encode
from streamer.files.chunk import Rejection
from streamer.output.destinations import writing_in_parts

log = logging.getLogger(__name__)

_SHOWN = 100


class Rejects:
    def __init__(self, write: Callable[[bytes], None] | None) -> None:
        self.by_cause: Counter[str] = Counter()
        self._write = write

    def add(self, rejections: Iterable[Rejection]) -> None:
        lines = []
        for place, error, record in rejections:
            self.by_cause[error.cause] += 1
            if self.by_cause.total() <= _SHOWN or self.by_cause[error.cause] == 1:
                log.warning("%s: rejected: %s", place, error)
            if self._write:
                place = place.encode(errors="backslashreplace").decode()
                text = record.rstrip(b"\r\n").decode(errors="backslashreplace")
                entry = {"place": place, "cause": error.cause, "detail": str(error), "record": text}
                lines.append(encode(entry) + b"\n")
        if self._write:
            self._write(b"".join(lines))

    def log_total(self) -> None:
        if self.by_cause.total() > _SHOWN:
            causes = ", ".join(f"{cause} {count:,}" for cause, count in self.by_cause.most_common())
            advice = "" if self._write else "; --rejected FILE lists them all"
            log.warning("%s events were rejected in all (%s)%s", f"{self.by_cause.total():,}", causes, advice)


@contextmanager
def reporting_rejects(path: Path | None) -> Iterator[Rejects]:
    with writing_in_parts(path) if path else nullcontext() as write:
        rejects = Rejects(write)
        try:
            yield rejects
        finally:
            rejects.log_total()
