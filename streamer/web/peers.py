"""Asking the other instances of the group for their boards, so that any instance can answer for any board.

Any member of the group can name any address, so an answer counts only if it is JSON of the expected shape, and comes
within a limit of size and of time.
"""

import socket
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, contextmanager, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from ipaddress import ip_address
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

from msgspec import DecodeError, Struct, json

from streamer.config.settings import Settings
from streamer.observer import Instance
from streamer.web.server import Request

LIST_SECONDS, BOARD_SECONDS = 3, 15
_CONNECT_SECONDS = 2
MOST_BYTES = 64_000_000
# Any other comes from a server that is not the instance that was meant.
_STATUSES = (200, 400, 404, 500, 503)


class Refusal(Struct, omit_defaults=True):
    error: str
    partitions: list[int] = []
    """With a 404: those that have no such board."""


class Answer(NamedTuple):
    status: HTTPStatus
    body: bytes
    value: Any
    """The body, as the shape that was asked for or as a `Refusal`."""


Answers = dict[Instance, Answer | None]
"""None where an instance could not be asked, or what came was no instance's answer."""


def advertised_host(settings: Settings) -> str:
    """A server on every interface is reached at the address from which this machine reaches Kafka."""
    host = settings.http.advertised_host or settings.http.host
    try:
        if not ip_address(host).is_unspecified:
            return host
    except ValueError:
        return host
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for server in settings.kafka.bootstrap_servers:
        # Connecting a datagram socket only looks up the route.
        with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect((urlsplit(f"//{server}").hostname, 9092))
            return str(probe.getsockname()[0])
    return socket.gethostname()


def ask(peers: Sequence[Instance], request: Request, shape: Any, seconds: float, *, any_one: bool) -> Answers:
    """All at once. `shape` is the type that a 200 must fit. With `any_one`, the first such ends the wait."""
    answers: Answers = {}
    pool = ThreadPoolExecutor(max(len(peers), 1), "peer")
    asked = {pool.submit(_ask_one, peer, request, shape, seconds): peer for peer in peers}
    pool.shutdown(wait=False)
    for future in as_completed(asked):
        answer = answers[asked[future]] = future.result()
        if any_one and answer and answer.status == HTTPStatus.OK:
            break
    return answers


def _ask_one(peer: Instance, request: Request, shape: Any, seconds: float) -> Answer | None:
    if not peer.address:
        return None
    # The address may since have gone to another instance, even of another group, which then refuses.
    query = urlencode({**request.query, "local": "true", "instance": peer.name, "json": "true"})
    try:
        with _connected(peer.address, seconds) as connection:
            connection.request("GET", f"{request.path}?{query}")
            with connection.getresponse() as response:
                if response.status not in _STATUSES or response.getheader("Content-Type") != "application/json":
                    return None
                status = HTTPStatus(response.status)
                is_too_large = (response.length or 0) > MOST_BYTES
                body = b"" if is_too_large else response.read(MOST_BYTES + 1)
        if is_too_large or len(body) > MOST_BYTES:
            said = f"the answer is over {MOST_BYTES // 10**6} MB, so ask its instance itself: {described(peer)}"
            return Answer(HTTPStatus.SERVICE_UNAVAILABLE, b"", Refusal(said))
        return Answer(status, body, json.decode(body, type=shape if status == HTTPStatus.OK else Refusal))
    except (OSError, HTTPException, ValueError, DecodeError, RecursionError):
        return None


@contextmanager
def _connected(address: tuple[str, int], seconds: float) -> Iterator[HTTPConnection]:
    """It is cut off after so long in all. A socket's own timeout starts anew with each byte."""
    with closing(HTTPConnection(*address, timeout=_CONNECT_SECONDS)) as connection:
        connection.connect()
        connection.sock.settimeout(seconds)
        deadline = threading.Timer(seconds, _cut_off, [connection.sock])
        deadline.daemon = True
        deadline.start()
        try:
            yield connection
        finally:
            deadline.cancel()


def _cut_off(connection: socket.socket) -> None:
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)


def described(peer: Instance) -> str:
    if peer.address:
        return "{}:{}".format(*peer.address)
    return f"{peer.name} (it is another program, or its http.port is 0)"
