"""Errors that say whose fault they are."""

OLD_VALUES_ADVICE = "set the table's REPLICA IDENTITY to FULL in PostgreSQL, or binlog_row_image=FULL in MySQL"


class StreamerError(Exception):
    """A failure that one line explains. Commands print it and exit with status 1."""


class ConfigError(StreamerError):
    """A wrong setting. Commands exit with status 2."""


class BadEventError(ValueError):
    """A record that cannot be used. It is reported and skipped."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause
        """One of a small, fixed set of words, fit for counting by."""


class CheckpointError(StreamerError):
    """Stored state that cannot be opened. It is left as it is."""
