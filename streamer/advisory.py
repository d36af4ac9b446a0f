"""Work that only leads to a warning or a hint, and whose failure must therefore never stop a run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from streamer.errors import StreamerError

log = logging.getLogger(__name__)


@contextmanager
def advisory(subject: str) -> Iterator[None]:
    """Turns a failure into a warning, but lets a deliberate refusal through. It also decorates a procedure.

    The tests raise the `failure` of each such log record again; see `tests/support/site/sitecustomize.py`.
    """
    try:
        yield
    except StreamerError:
        raise
    except Exception as error:
        log.warning(
            "the check of %s failed, so a warning or a hint may be missing. Please report this bug: %s: %.200s",
            subject,
            type(error).__name__,
            error,
            extra={"failure": error},
        )
