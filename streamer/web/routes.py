"""What each address answers. `docs/monitoring.md` lists the public ones."""

from collections.abc import Callable, Hashable
from http import HTTPStatus

from prometheus_client.exposition import choose_encoder

from streamer.engine.messages import encode
from streamer.text import quoted
from streamer.web.paced import Paced
from streamer.web.page import render_page
from streamer.web.server import Request, Response, refusal
from streamer.web.store import busiest
from streamer.web.view import view_of
from streamer.web.watcher import Watcher

BOARDS_IN_PICKER = 200


class Routes:
    def __init__(self, watcher: Watcher) -> None:
        self._health, self._store, self._registry = watcher.health, watcher.store, watcher.metrics.registry
        self._page = Response(HTTPStatus.OK, render_page(), "text/html; charset=utf-8")
        self._paced = Paced()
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
        if not (reading := self._store.read(name)):
            return _no_board(name)
        if reading.update:
            return Response(HTTPStatus.OK, encode(reading.update))
        if board := reading.board:
            return self._costly(("update", reading.version), lambda: board.update("pending"))
        return refusal(HTTPStatus.NOT_FOUND, f"board {quoted(name)} has had no update since it was restored")

    def _picker(self, request: Request) -> Response:
        part = request.query.get("find", "").lower()
        found = busiest((each for each in self._store.summaries() if part in each.board.lower()), BOARDS_IN_PICKER)
        return Response(
            HTTPStatus.OK, encode({"status": self._health.status(), "boards": found, "total": len(self._store)})
        )

    def _view(self, request: Request) -> Response:
        name = request.query.get("board", "")
        if not (reading := self._store.read(name, watch=True)):
            return _no_board(name)
        if request.query.get("have") == str(reading.version):
            return Response(HTTPStatus.OK, b"null")
        return self._costly(("view", reading.version), lambda: view_of(reading))

    def _costly(self, key: Hashable, compute: Callable[[], object]) -> Response:
        if body := self._paced.answer(key, lambda: encode(compute())):
            return Response(HTTPStatus.OK, body)
        return refusal(HTTPStatus.SERVICE_UNAVAILABLE, "busy with a large board; ask again in a few seconds")


def _no_board(name: str) -> Response:
    return refusal(HTTPStatus.NOT_FOUND, f"this instance has no board {quoted(name)}; /api/boards lists them")
