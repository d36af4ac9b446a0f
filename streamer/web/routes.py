"""What each address answers. `docs/monitoring.md` lists the public ones."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from http import HTTPStatus
from itertools import chain
from typing import TypeVar
from weakref import WeakValueDictionary

from msgspec import Struct, ValidationError, convert
from msgspec.structs import replace
from prometheus_client.exposition import choose_encoder

from streamer.config.settings import MOST_ADVISED_PAIRS
from streamer.engine.messages import encode
from streamer.engine.update.advice import next_pairs
from streamer.engine.update.message import update_of
from streamer.engine.update.view import BoardView
from streamer.output.rejections import RejectedShare
from streamer.output.table import KINDS
from streamer.output.views import ALL_TIME, View
from streamer.text import quoted
from streamer.web.cache import RateLimitedCache
from streamer.web.diagnostics import diagnostics_of
from streamer.web.group import TABLE_TYPE, Group, Listing, Table, is_from_peer
from streamer.web.items import Items
from streamer.web.leaderboard import Leaderboard, ShownBoard
from streamer.web.monitoring import MonitoringObserver, Status
from streamer.web.overview import BoardRow, board_rows, matching_boards
from streamer.web.page import render_page
from streamer.web.paging import Paging
from streamer.web.server import Request, Response, refusal
from streamer.web.store import BoardSummary, StoredBoard

T = TypeVar("T")
S = TypeVar("S", bound=BoardSummary)

_BORROW_SECONDS = 2
_PAIRS_BY_DEFAULT = 10
_UNCHANGED = Response(HTTPStatus.OK, b"null")


class _Boards(Listing):
    boards: list[BoardSummary]


class _Overview(Listing, omit_defaults=False):
    status: Status
    rows: list[BoardRow]
    found: int
    total: int
    rejected: RejectedShare | None


class _ListQuery(Struct):
    list: View | None = None


class Routes:
    def __init__(self, observer: MonitoringObserver, view: View | None = None) -> None:
        self._observer, self._group = observer, Group(observer)
        self._health, self._store, self._registry = observer.health, observer.store, observer.metrics.registry
        self._page = Response(HTTPStatus.OK, render_page(view=view), "text/html; charset=utf-8")
        self._cache = RateLimitedCache(rests=lambda: not self._store.is_settled)
        self._leaderboards: WeakValueDictionary[tuple[str, int], ShownBoard] = WeakValueDictionary()
        """By name and version, for as long as the cache holds them."""
        self._routes: dict[str, Callable[[Request], Response]] = {
            "/": lambda _: self._page,
            "/page/boards": self._overview,
            "/page/leaderboard": self._of_board(self._leaderboard),
            "/page/items": self._of_board(self._items),
            "/page/diagnostics": self._of_board(self._diagnostics),
            "/page/table": self._of_board(self._table),
            "/metrics": self._metrics,
            "/healthz": self._check,
            "/readyz": self._check,
            "/api/boards": self._boards,
            "/api/update": self._update,
            "/api/next_pairs": self._next_pairs,
        }

    def respond(self, request: Request) -> Response:
        if request.query.get("instance", self._observer.name) != self._observer.name:
            return refusal(HTTPStatus.MISDIRECTED_REQUEST, "this is another instance")
        if route := self._routes.get(request.path):
            try:
                return route(request)
            except ValidationError as error:
                return refusal(HTTPStatus.BAD_REQUEST, str(error))
            except TimeoutError:
                return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "busy with a large board; ask again in a few seconds")
        public = ", ".join(path for path in self._routes if not path.startswith("/page/"))
        return refusal(HTTPStatus.NOT_FOUND, f"nothing is at {quoted(request.path)}; try {public}")

    def _metrics(self, request: Request) -> Response:
        render, content_type = choose_encoder(request.accept)
        return Response(HTTPStatus.OK, render(self._registry), content_type)

    def _check(self, request: Request) -> Response:
        status = self._health.status()
        passed = status.ready if request.path == "/readyz" else status.live
        return Response(HTTPStatus.OK if passed else HTTPStatus.SERVICE_UNAVAILABLE, encode(status))

    def _boards(self, request: Request) -> Response:
        own, partitions = self._group.with_partitions(self._store.summaries)
        others, unreachable = self._group.listings(request, _Boards, partitions)
        boards = _each_once([own, *(each.boards for each in others)])
        listing = _Boards(boards, unreachable=unreachable, partitions=partitions if is_from_peer(request) else [])
        return Response(HTTPStatus.OK, encode(listing))

    def _overview(self, request: Request) -> Response:
        paging = _paging(request)
        # Any instance's boards may fill this page and all before it.
        so_far = replace(paging, start=0, count=paging.start + paging.count)
        query = {**request.query, "start": "0", "count": str(so_far.count)}
        summaries, partitions = self._group.with_partitions(lambda: self._store.summaries() if paging.count else [])
        others, unreachable = self._group.listings(request._replace(query=query), _Overview, partitions)
        found = matching_boards(summaries, paging)
        own = board_rows(self._store, (so_far if others else paging).cut(found))
        parts = [_Overview(self._health.status(), own, len(found), len(self._store), self._store.rejected()), *others]
        rows = paging.cut(matching_boards(_each_once(each.rows for each in parts), paging)) if others else own
        # The page tells of the whole service, whichever instance a load balancer has chosen.
        status = min((each.status for each in parts), key=lambda each: (each.ready, each.phase == "standby"))
        rejected = next(filter(None, (each.rejected for each in parts)), None)
        counts = sum(each.found for each in parts), sum(each.total for each in parts)
        listing = _Overview(status, rows, *counts, rejected, unreachable=unreachable, partitions=partitions)
        return Response(HTTPStatus.OK, encode(listing))

    def _update(self, request: Request) -> Response:
        name = request.query.get("board", "default")
        if not (stored := self._store.read(name)):
            return self._group.from_owner(request, name)
        if stored.update:
            return Response(HTTPStatus.OK, encode(stored.update))
        return self._costly(("update", name, stored.version), lambda: update_of(self._view_of(stored), "pending"))

    def _next_pairs(self, request: Request) -> Response:
        name, numbers = request.query.get("board", "default"), []
        for key, default, most in (("count", _PAIRS_BY_DEFAULT, MOST_ADVISED_PAIRS), ("seed", 0, 2**64 - 1)):
            said = request.query.get(key, str(default))
            if not (re.fullmatch("[0-9]{1,20}", said) and int(said) <= most):
                return refusal(
                    HTTPStatus.BAD_REQUEST, f"{key} must be a whole number from 0 to {most:,}, not {quoted(said)}"
                )
            numbers.append(int(said))
        if not (stored := self._store.read(name)):
            return self._group.from_owner(request, name)

        def advice() -> dict[str, object]:
            update = stored.update or update_of(self._view_of(stored), "pending")
            return {"board": name, "events": update.events, "next_pairs": next_pairs(update, *numbers)}

        return self._costly(("next_pairs", name, stored.version, *numbers), advice)

    def _of_board(self, answer: Callable[[Request, str], Response]) -> Callable[[Request], Response]:
        def route(request: Request) -> Response:
            name = request.query.get("board", "")
            if (version := self._store.version(name)) is None:
                return self._group.from_owner(request, name)
            return _UNCHANGED if request.query.get("have") == str(version) else answer(request, name)

        return route

    def _leaderboard(self, request: Request, name: str) -> Response:
        board = self._cache.answer(name, self._store.version(name), lambda: self._board_now(name, with_counts=False))
        leaderboard = board.leaderboard(_wanted_view(request))
        return _panels(request, leaderboard, lambda: leaderboard.page(_paging(request)))

    def _items(self, request: Request, name: str) -> Response:
        board, items = self._prepared(name, Items)
        names = [request.query.get("item", ""), *filter(None, [request.query.get("rival")])]
        leaderboard = board.leaderboard(_wanted_view(request))
        return _panels(request, leaderboard, lambda: items.panels(leaderboard, names, _paging(request)))

    def _diagnostics(self, request: Request, name: str) -> Response:
        board, diagnostics = self._prepared(name, diagnostics_of)
        return _panels(request, board.leaderboard(ALL_TIME), lambda: diagnostics)

    def _table(self, request: Request, name: str) -> Response:
        if (kind := request.query.get("format", "")) not in KINDS:
            return refusal(HTTPStatus.BAD_REQUEST, f"format must be one of {', '.join(KINDS)}, not {quoted(kind)}")
        view = _wanted_view(request)
        key = name, kind, view, self._store.version(name)
        table = self._cache.answer(key, None, lambda: self._board_now(name, with_counts=False).table(kind, view))
        if request.query.get("json") == "true":
            return Response(HTTPStatus.OK, encode(Table(table)))
        return Response(HTTPStatus.OK, table, TABLE_TYPE)

    def _prepared(self, name: str, prepare: Callable[[ShownBoard], T]) -> tuple[ShownBoard, T]:
        """From the board's counts. While the server rests, this may be of an earlier version of the board."""

        def compute() -> tuple[ShownBoard, T]:
            board = self._board_now(name, with_counts=True)
            return board, prepare(board)

        return self._cache.answer((name, prepare), self._store.version(name), compute)

    def _board_now(self, name: str, *, with_counts: bool) -> ShownBoard:
        if not (stored := self._store.read(name, watch=True)):
            # It went while this request waited for its turn.
            raise TimeoutError
        board = self._leaderboards.get((name, stored.version))
        if board and (board.stored.board or not with_counts):
            return board
        if not stored.update:
            stored = stored._replace(board=self._view_of(stored))
        elif with_counts and not stored.board:
            stored = stored._replace(board=self._store.borrow(name, _BORROW_SECONDS))
        board = self._leaderboards[name, stored.version] = ShownBoard(stored, self._store.family(name))
        return board

    def _view_of(self, stored: StoredBoard) -> BoardView:
        if view := stored.board or self._store.borrow(stored.summary.board, _BORROW_SECONDS):
            return view
        raise TimeoutError

    def _costly(self, key: Hashable, compute: Callable[[], object]) -> Response:
        return Response(HTTPStatus.OK, self._cache.answer(key, None, lambda: encode(compute())))


def _paging(request: Request) -> Paging:
    return convert(request.query, Paging, strict=False)


def _wanted_view(request: Request) -> View | None:
    return convert(request.query, _ListQuery).list


def _panels(request: Request, board: Leaderboard, panels: Callable[[], object]) -> Response:
    if request.query.get("have") == str(board.heading.version):
        return _UNCHANGED
    return Response(HTTPStatus.OK, encode({"heading": board.heading, "panels": panels()}))


def _each_once(listings: Iterable[Sequence[S]]) -> list[S]:
    """While a task moves, two instances may have its boards. The one that has counted more is right."""
    boards: dict[str, S] = {}
    for summary in chain.from_iterable(listings):
        if summary.board not in boards or summary.events > boards[summary.board].events:
            boards[summary.board] = summary
    return list(boards.values())
