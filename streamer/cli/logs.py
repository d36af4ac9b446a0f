"""Logging to standard error."""

import json
import logging
import os
import sys
from datetime import UTC, datetime

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.text import printable


class _CommandFormatter(logging.Formatter):
    def __init__(self, *, timestamps: bool, as_json: bool) -> None:
        super().__init__()
        self._timestamps, self._as_json = timestamps, as_json

    def format(self, record: logging.LogRecord) -> str:
        ts = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        level, message = record.levelname.lower(), record.getMessage()
        if self._as_json:
            return json.dumps({"ts": ts, "level": level, "logger": record.name, "message": message})
        if self._timestamps:
            return f"{ts} {level:<7} {printable(message)}"
        line = printable(message if record.levelno <= logging.INFO else f"{level}: {message}")
        if getattr(record, "loud", False) and sys.stderr.isatty():
            return f"\n{line}" if os.environ.get("NO_COLOR") else f"\n\x1b[1;31m{line}\x1b[0m"
        return line


def log_error(error: StreamerError) -> None:
    """The error that ends a command, as one entry however many lines it has."""
    logging.getLogger("streamer").error("%s", error)


def start_logging(settings: Settings, *, timestamps: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_CommandFormatter(timestamps=timestamps, as_json=settings.log.format == "json"))
    own, client = logging.getLogger("streamer"), logging.getLogger("kafka")
    own.handlers, own.propagate = [handler], False
    own.setLevel(settings.log.level.upper())
    # Never below INFO: at DEBUG, kafka-python logs its whole configuration, passwords included.
    client.setLevel(logging.INFO if settings.log.level == "debug" else logging.WARNING)
    client.handlers, client.propagate = (
        [handler if settings.log.level == "debug" else logging.NullHandler()],
        False,
    )
