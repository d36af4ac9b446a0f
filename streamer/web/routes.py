"""What each address answers. `docs/monitoring.md` lists the public ones."""

from collections.abc import Callable
from http import HTTPStatus

from prometheus_client.exposition import choose_encoder

from streamer.engine.messages import encode
from streamer.text import quoted
from streamer.web.server import Request, Response, refusal
from streamer.web.watcher import Watcher


class Routes:
    def __init__(self, watcher: Watcher) -> None:
        self._health, self._store, self._registry = watcher.health, watcher.store, watcher.metrics.registry
        self._routes: dict[str, Callable[[Request], Response]] = {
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
        if update := reading.update or (reading.board and reading.board.update("pending")):
            return Response(HTTPStatus.OK, encode(update))
        return refusal(HTTPStatus.NOT_FOUND, f"board {quoted(name)} has had no update since it was restored")


def _no_board(name: str) -> Response:
    return refusal(HTTPStatus.NOT_FOUND, f"this instance has no board {quoted(name)}; /api/boards lists them")
