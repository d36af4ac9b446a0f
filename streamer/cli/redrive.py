"""`streamer redrive`: rejected records to the events topic again."""

import logging
import signal
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamer.config.settings import Settings
from streamer.decode.times import parse_time
from streamer.errors import BadEventError, ConfigError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.redrive import Choice, Redrive, Report
from streamer.text import counted, printable

log = logging.getLogger(__name__)


def main(arguments: Namespace, settings: Settings) -> None:
    since, until = _time("--since", arguments.since, settings), _time("--until", arguments.until, settings)
    if since is not None and until is not None and since >= until:
        raise ConfigError("--since must be before --until")
    client = choose_client(settings.kafka)
    with connected(settings.kafka) as cluster:
        redrive = Redrive(settings, client, cluster, Choice(arguments.cause or (), since, until))
        if arguments.dry_run:
            redrive.rehearse()
        else:
            with _deferred_signals() as raise_if_received:
                redrive.send(raise_if_received)
    for line in _lines(redrive.report, "would send" if arguments.dry_run else "sent"):
        print(printable(line))
    if redrive.report.without_headers:
        log.warning(
            "an earlier release rejected %s of them, and kept neither their headers nor their record times; "
            "an event that has no ts of its own counts as of its rejection",
            f"{redrive.report.without_headers:,}",
        )


def _time(flag: str, text: str | None, settings: Settings) -> int | None:
    try:
        return None if text is None else parse_time(text, settings.input.date_order)
    except BadEventError:
        raise ConfigError(f"{flag} must be a date or a time, such as 2024-01-15T09:30Z, and not {text!r}") from None


@contextmanager
def _deferred_signals() -> Iterator[Callable[[], None]]:
    """Gives a function that raises once one has come. A transaction that is left open would hold up the service."""
    received: list[int] = []

    def raise_if_received() -> None:
        if received:
            raise KeyboardInterrupt

    numbers = signal.SIGINT, signal.SIGTERM
    earlier = {number: signal.signal(number, lambda came, _: received.append(came)) for number in numbers}
    try:
        yield raise_if_received
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _lines(report: Report, verb: str) -> Iterator[str]:
    yield f"{verb} {_by_cause(report.sent)}"
    if report.not_chosen:
        yield f"not chosen: {_by_cause(report.not_chosen)}"
    if report.sent_before:
        yield f"sent before: {counted(report.sent_before, 'record')}"
    if report.superseded:
        yield f"rejected before a reset, which has dealt with them: {counted(report.superseded, 'record')}"
    for reason, count in report.unsendable.most_common():
        yield f"cannot send {counted(count, 'record')}: {reason}"


def _by_cause(counts: Counter[str]) -> str:
    causes = ", ".join(f"{cause} {count:,}" for cause, count in counts.most_common())
    return f"{counted(counts.total(), 'record')} ({causes})" if counts else "0 records"
