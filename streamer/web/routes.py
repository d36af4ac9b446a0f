"""What each address answers. `docs/monitoring.md` lists the public ones."""

import threading
import time
from collections.abc import Callable, Hashable
from http import HTTPStatus

from prometheus_client.exposition import choose_encoder

from streamer.engine.messages import encode
from streamer.engine.update.message import update_of
from streamer.text import quoted
from streamer.web.monitoring import MonitoringObserver
from streamer.web.page import render_page
from streamer.web.panels import panels_of
from streamer.web.server import Request, Response, refusal
from streamer.web.store import busiest

_REST_PER_SECOND_OF_WORK = 4
_LONGEST_WAIT_SECONDS = 5
_REMEMBERED = 8

BOARDS_IN_PICKER = 200


class RateLimitedCache:
    def __init__(self, clock: Callable[[], float] = time.monotonic, sleep: Callable[[float], None] = time.sleep):
        self._clock, self._sleep = clock, sleep
        self._turn = threading.Lock()
        self._answers: dict[Hashable, bytes] = {}
        self._rested_at = clock()

    def answer(self, key: Hashable, compute: Callable[[], bytes]) -> bytes | None:
        """None when the answer's turn is too far off."""
        if known := self._answers.get(key):
            return known
        if not self._turn.acquire(timeout=_LONGEST_WAIT_SECONDS):
            return None
        try:
            return self._answers.get(key) or self._compute_after_rest(key, compute)
        finally:
            self._turn.release()

    def _compute_after_rest(self, key: Hashable, compute: Callable[[], bytes]) -> bytes | None:
        rest = max(self._rested_at - self._clock(), 0)
        if rest > _LONGEST_WAIT_SECONDS:
            return None
        self._sleep(rest)
        start = self._clock()
        answer = self._answers[key] = compute()
        end = self._clock()
        self._rested_at = end + _REST_PER_SECOND_OF_WORK * (end - start)
        if len(self._answers) > _REMEMBERED:
            del self._answers[next(iter(self._answers))]
        return answer


class Routes:
    def __init__(self, observer: MonitoringObserver) -> None:
        self._health, self._store, self._registry = observer.health, observer.store, observer.metrics.registry
        self._page = Response(HTTPStatus.OK, render_page(), "text/html; charset=utf-8")
        self._cache = RateLimitedCache()
        self._routes: dict[str, Callable[[Request], Response]] = {
            "/": lambda _: self._page,
            "/page/boards": self._picker,
            "/page/view": self._view,
            "/metrics": self._metrics,
            "/healthz": self._check,
            "/readyz": self._check,
            "/api/boards": self._boards,
            "/api/update": self._update,
        }

    def respond(self, request: Request) -> Response:
        if route := self._routes.get(request.path):
            return route(request)
        public = ", ".join(path for path in self._routes if not path.startswith("/page/"))
        return refusal(HTTPStatus.NOT_FOUND, f"nothing is at {quoted(request.path)}; try {public}")

    def _metrics(self, request: Request) -> Response:
        render, content_type = choose_encoder(request.accept)
        return Response(HTTPStatus.OK, render(self._registry), content_type)

    def _check(self, request: Request) -> Response:
        status = self._health.status()
        passed = status.ready if request.path == "/readyz" else status.live
        return Response(HTTPStatus.OK if passed else HTTPStatus.SERVICE_UNAVAILABLE, encode(status))

    def _boards(self, _: Request) -> Response:
        return Response(HTTPStatus.OK, encode({"boards": self._store.summaries()}))

    def _update(self, request: Request) -> Response:
        name = request.query.get("board", "default")
        if not (stored := self._store.read(name)):
            return _no_board(name)
        if stored.update:
            return Response(HTTPStatus.OK, encode(stored.update))
        if board := stored.board:
            return self._costly(("update", stored.version), lambda: update_of(board, "pending"))
        return refusal(HTTPStatus.NOT_FOUND, f"board {quoted(name)} has had no update since it was restored")

    def _picker(self, request: Request) -> Response:
        part = request.query.get("find", "").lower()
        found = busiest((each for each in self._store.summaries() if part in each.board.lower()), BOARDS_IN_PICKER)
        status, rejected = self._health.status(), self._store.rejected()
        listing = {"status": status, "boards": found, "total": len(self._store), "rejected": rejected}
        return Response(HTTPStatus.OK, encode(listing))

    def _view(self, request: Request) -> Response:
        name = request.query.get("board", "")
        if not (stored := self._store.read(name, watch=True)):
            return _no_board(name)
        if request.query.get("have") == str(stored.version):
            return Response(HTTPStatus.OK, b"null")
        return self._costly(("view", stored.version), lambda: panels_of(stored))

    def _costly(self, key: Hashable, compute: Callable[[], object]) -> Response:
        if body := self._cache.answer(key, lambda: encode(compute())):
            return Response(HTTPStatus.OK, body)
        return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "busy with a large board; ask again in a few seconds")


def _no_board(name: str) -> Response:
    return refusal(HTTPStatus.NOT_FOUND, f"this instance has no board {quoted(name)}; /api/boards lists them")
