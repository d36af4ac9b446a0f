"""Reporting the bad events of a log."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from streamer.config.settings import Settings
from streamer.engine.messages import encode
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk
from streamer.output.destinations import writing_in_parts
from streamer.output.rejections import Summary, Tally, limit_of

log = logging.getLogger(__name__)

_SHOWN = 100


class Rejects(Tally):
    def __init__(self, write: Callable[[bytes], None] | None) -> None:
        super().__init__()
        self._write = write

    def add(self, chunk: Chunk, refused: Sequence[tuple[int, BadEventError]] = ()) -> None:
        """`refused` are the rows of its batch that the engine kept out."""
        self.usable += len(chunk.decoded.batch) - len(refused)
        lines = []
        for place, error, record in chunk.rejections(refused):
            self.by_cause[error.cause] += 1
            if limit := limit_of(error):
                self.by_limit[limit] += 1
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

    def conclude(self, most: float | None = None) -> None:
        """The last thing that a command says. It fails if more than the share `most` was rejected."""
        if most is not None and self.share() > most and (report := self.report(0)):
            raise StreamerError(f"{report.headline}, which is more than --max-rejected allows. {report.explanation}")
        if report := self.report():
            log.warning("%s. %s", report.headline.upper(), report.explanation, extra={"loud": True})

    def require_usable(self) -> None:
        if not self.usable:
            self.conclude()
            raise StreamerError("the log has no usable event")

    def summary(self, accepted: int, settings: Settings) -> Summary:
        repeats = self.usable - accepted if settings.input.fields.id or settings.input.envelope else None
        return Summary(accepted, self.by_cause.total(), repeats, dict(sorted(self.by_cause.items())))


@contextmanager
def reporting_rejects(path: Path | None) -> Iterator[Rejects]:
    with writing_in_parts(path) if path else nullcontext() as write:
        rejects = Rejects(write)
        try:
            yield rejects
        finally:
            rejects.log_total()
