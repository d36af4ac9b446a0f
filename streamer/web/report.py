"""The page with its data inside, as a file."""

import logging
from pathlib import Path

from msgspec import Raw

from streamer.engine.messages import encode
from streamer.files.atomic import write_atomically
from streamer.web.page import render_page
from streamer.web.store import Store, busiest
from streamer.web.view import view_of

log = logging.getLogger(__name__)

# Enough to read, and little enough to send by mail.
MOST_BOARDS, MOST_BYTES = 200, 20_000_000


def write_report(path: Path, store: Store) -> None:
    views, size = [], 0
    for summary in busiest(store.summaries(), MOST_BOARDS):
        if size < MOST_BYTES and (reading := store.read(summary.board)):
            view = encode(view_of(reading))
            views.append(Raw(view))
            size += len(view)
    write_atomically(path, render_page(encode({"views": views, "total": len(store)})))
    if len(views) < len(store):
        log.warning("the report shows the %d boards with the most events, of %s", len(views), f"{len(store):,}")
    log.info("Wrote %s", path)
