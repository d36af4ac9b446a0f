"""Asking the other instances of the group for their boards, so that any instance can answer for any board."""

import socket
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing, suppress
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException
from ipaddress import ip_address
from urllib.parse import urlencode, urlsplit

from streamer.config.settings import Settings
from streamer.observer import Instance
from streamer.web.server import Response

LIST_SECONDS, BOARD_SECONDS = 3, 15
_CONNECT_SECONDS = 2

Answers = dict[Instance, Response | None]
"""None where an instance could not be asked."""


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


def ask(peers: Sequence[Instance], path: str, query: Mapping[str, str], seconds: float, *, any_one: bool) -> Answers:
    """All at once. With `any_one`, the first 200 ends the wait."""
    answers: Answers = {}
    pool = ThreadPoolExecutor(max(len(peers), 1), "peer")
    asked = {pool.submit(_ask_one, peer, path, query, seconds): peer for peer in peers}
    pool.shutdown(wait=False)
    for future in as_completed(asked):
        answer = answers[asked[future]] = future.result()
        if any_one and answer and answer.status == HTTPStatus.OK:
            break
    return answers


def _ask_one(peer: Instance, path: str, query: Mapping[str, str], seconds: float) -> Response | None:
    if not peer.address:
        return None
    try:
        with closing(HTTPConnection(*peer.address, timeout=_CONNECT_SECONDS)) as connection:
            connection.connect()
            connection.sock.settimeout(seconds)
            # The address may since have gone to another instance, even of another group, which then refuses.
            connection.request("GET", f"{path}?{urlencode({**query, 'local': 'true', 'instance': peer.name})}")
            response = connection.getresponse()
            answer = Response(HTTPStatus(response.status), response.read(), response.getheader("Content-Type", ""))
    except (OSError, HTTPException, ValueError):
        return None
    return None if answer.status in (HTTPStatus.MISDIRECTED_REQUEST, HTTPStatus.FORBIDDEN) else answer


def described(peer: Instance) -> str:
    return "{}:{}".format(*peer.address) if peer.address else f"{peer.name} (its http.port is 0)"
