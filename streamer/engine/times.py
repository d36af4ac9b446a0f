"""Event time, kept as whole milliseconds since 1970 in UTC."""

from datetime import UTC, datetime, timedelta

NO_TIME = -(2**63)

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND = timedelta(milliseconds=1)
EARLIEST = (datetime.min.replace(tzinfo=UTC) - EPOCH) // MILLISECOND
LATEST = (datetime.max.replace(tzinfo=UTC) - EPOCH) // MILLISECOND


def format_time(ms: int) -> str | None:
    """
    >>> format_time(1705276800000), format_time(-1), format_time(NO_TIME)
    ('2024-01-15T00:00:00Z', '1969-12-31T23:59:59.999Z', None)
    """
    if ms == NO_TIME:
        return None
    moment = datetime(1970, 1, 1) + ms * MILLISECOND
    return moment.isoformat(timespec="milliseconds" if ms % 1000 else "seconds") + "Z"
