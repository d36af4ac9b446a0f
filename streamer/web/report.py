"""The page in one file, with all that it would otherwise ask a server for. `assets/report.js` reads it."""

import gzip
import logging
from pathlib import Path

from msgspec import Raw, Struct

from streamer.engine.messages import encode
from streamer.output.destinations import write_whole
from streamer.output.table import ENCODERS
from streamer.web.diagnostics import diagnostics_of
from streamer.web.history import item_histories
from streamer.web.items import Items
from streamer.web.leaderboard import Leaderboard
from streamer.web.overview import board_rows, matching_boards
from streamer.web.page import render_page
from streamer.web.paging import Paging
from streamer.web.store import BoardSummary, Store

log = logging.getLogger(__name__)

# Enough to read, and little enough to send by mail.
MOST_BOARDS, MOST_BYTES = 200, 20_000_000
MOST_PAIRS, MOST_ITEM_POINTS, MOST_PARQUET_ROWS = 100_000, 100_000, 10_000
_PACKED_FROM_BYTES = 50_000


class _View(Struct, frozen=True):
    """Each part is packed by itself, so that the page unpacks only what is looked at."""

    summary: BoardSummary
    parts: dict[str, Raw | bytes]


def write_report(path: Path, store: Store) -> None:
    views: list[_View] = []
    overview = _document(board_rows(store, matching_boards(store.summaries(), Paging())))
    size = 0
    for summary in matching_boards(store.summaries(), Paging(sort="-events"))[:MOST_BOARDS]:
        if size < MOST_BYTES and (stored := store.read(summary.board)):
            # A live version is drawn at random, and one log must always give one report.
            board = Leaderboard(stored._replace(version=0), store.family(summary.board))
            views.append(_View(summary, _parts(board)))
            size += len(encode(views[-1]))
    report = {"overview": overview, "views": views, "total": len(store), "rejected": store.rejected()}
    write_whole(path, render_page(encode(report)))
    if len(views) < len(store):
        log.warning("the report shows the %d boards with the most events, of %s", len(views), f"{len(store):,}")
    log.info("Wrote %s", path)


def _parts(board: Leaderboard) -> dict[str, Raw | bytes]:
    items, traced = Items(board), board.listing.order[: MOST_ITEM_POINTS // len(board.frames)]
    documents = {
        "leaderboard": {"heading": board.heading, "rows": list(map(board.standing, board.rows))},
        "items": {
            "histories": list(item_histories(board.frames, traced).values()),
            "alerts": board.stored.alerts,
            "advantage": items.advantage,
            "excerpt": items.rivals.excerpt(MOST_PAIRS)._asdict() if items.rivals else None,
        },
        "diagnostics": diagnostics_of(board),
    }
    kinds = (kind for kind in ENCODERS if kind != "parquet" or len(board.rows) <= MOST_PARQUET_ROWS)
    tables = {kind: _packed(board.table(kind)) for kind in kinds}
    return {name: _document(document) for name, document in documents.items()} | tables


def _document(value: object) -> Raw | bytes:
    """A small one stays text that can be searched and compared."""
    text = encode(value)
    return Raw(text) if len(text) < _PACKED_FROM_BYTES else _packed(text)


def _packed(data: bytes) -> bytes:
    return gzip.compress(data, compresslevel=6, mtime=0)
