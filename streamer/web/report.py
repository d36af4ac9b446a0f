"""The page in one file, with all that it would otherwise ask a server for. `assets/report.js` reads it."""

import gzip
import logging
from pathlib import Path

from msgspec import Raw, Struct

from streamer.engine.messages import encode
from streamer.output.destinations import write_whole
from streamer.output.table import KINDS
from streamer.output.views import ALL_TIME, CURRENT, View
from streamer.web.diagnostics import diagnostics_of
from streamer.web.history import item_histories
from streamer.web.items import Items
from streamer.web.leaderboard import Leaderboard, ShownBoard
from streamer.web.overview import board_rows, matching_boards
from streamer.web.page import render_page
from streamer.web.paging import Paging
from streamer.web.store import BoardSummary, Store

log = logging.getLogger(__name__)

# Enough to read, and little enough to send by mail.
MOST_BOARDS, MOST_BYTES = 200, 20_000_000
MOST_PAIRS, MOST_ITEM_POINTS, MOST_PARQUET_ROWS = 100_000, 100_000, 10_000
_PACKED_FROM_BYTES = 50_000


class _Board(Struct, frozen=True):
    """Each part is packed by itself, so that the page unpacks only what is looked at."""

    summary: BoardSummary
    parts: dict[str, Raw | bytes]


def write_report(path: Path, store: Store, view: View | None = None) -> None:
    boards: list[_Board] = []
    overview = _document(board_rows(store, matching_boards(store.summaries(), Paging())))
    size = 0
    for summary in matching_boards(store.summaries(), Paging(sort="-events"))[:MOST_BOARDS]:
        stored = store.read(summary.board) if size < MOST_BYTES else None
        if stored:
            # A live version is drawn at random, and one log must always give one report.
            board = ShownBoard(stored._replace(version=0), store.family(summary.board))
            boards.append(_Board(summary, _parts(board)))
            size += len(encode(boards[-1]))
    report = {"overview": overview, "views": boards, "total": len(store), "rejected": store.rejected()}
    write_whole(path, render_page(encode(report), view))
    if len(boards) < len(store):
        log.warning("the report shows the %d boards with the most events, of %s", len(boards), f"{len(store):,}")
    log.info("Wrote %s", path)


def _parts(board: ShownBoard) -> dict[str, Raw | bytes]:
    """Where a view changes a part, its own is named `PART:VIEW`."""
    items, leading = Items(board), board.leaderboard(None)
    parts = _parts_of_list(board, leading, items)
    parts["diagnostics"] = _document(diagnostics_of(board))
    for kind in KINDS:
        if kind != "parquet" or len(leading.rows) <= MOST_PARQUET_ROWS:
            parts[kind] = _packed(board.table(kind, None))
    for view in (CURRENT, ALL_TIME):
        other = board.leaderboard(view)
        if other is not leading:
            parts |= {f"{name}:{view}": part for name, part in _parts_of_list(board, other, items).items()}
        if other.listing.view != leading.listing.view:
            parts[f"md:{view}"] = _packed(board.table("md", view))
    return parts


def _parts_of_list(board: ShownBoard, leaderboard: Leaderboard, items: Items) -> dict[str, Raw | bytes]:
    listing, rivals = leaderboard.listing, items.rivals(leaderboard)
    traced = listing.order[: MOST_ITEM_POINTS // len(board.frames)]
    documents = {
        "leaderboard": {"heading": leaderboard.heading, "rows": list(map(leaderboard.standing, leaderboard.rows))},
        "items": {
            "histories": list(item_histories(board.frames, traced, listing.view).values()),
            "alerts": board.stored.alerts,
            "predictor": items.predictor,
            "excerpt": rivals.excerpt(MOST_PAIRS)._asdict() if rivals else None,
        },
    }
    return {name: _document(document) for name, document in documents.items()}


def _document(value: object) -> Raw | bytes:
    """A small one stays text that can be searched and compared."""
    text = encode(value)
    return Raw(text) if len(text) < _PACKED_FROM_BYTES else _packed(text)


def _packed(data: bytes) -> bytes:
    return gzip.compress(data, compresslevel=6, mtime=0)
