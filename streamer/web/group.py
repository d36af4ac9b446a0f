"""Answers for the whole service, from this instance's own boards and those of its peers.

A board can be denied, and a list is whole, only if each partition is consumed by an instance that has answered.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from http import HTTPStatus
from typing import Any, Generic, NamedTuple, TypeVar

from msgspec import Struct

from streamer.engine.messages import encode
from streamer.text import quoted
from streamer.web import peers
from streamer.web.monitoring import MonitoringObserver
from streamer.web.server import Request, Response, refusal

T = TypeVar("T")

_MOST_NAMED_PARTITIONS = 10
TABLE_TYPE = "application/octet-stream"


class Listing(Struct, kw_only=True, omit_defaults=True):
    unreachable: list[str] = []
    """Whose boards are missing."""
    partitions: list[int] = []
    """For a peer that asks: those whose boards are all here."""


L = TypeVar("L", bound=Listing)


class Listings(NamedTuple, Generic[L]):
    of_peers: list[L]
    unreachable: list[str]


class _OfBoard(Struct):
    board: str
    events: int


class _Panels(Struct):
    heading: _OfBoard


class Table(Struct):
    """A file on its way to a peer, which takes nothing but JSON."""

    table: bytes


# What a peer's answer must have to be passed on. The page gets null for a board that has not changed.
_SHAPES: dict[str, Any] = {"/api/update": _OfBoard, "/api/next_pairs": _OfBoard, "/page/table": Table}
_SHAPE_FOR_PAGE = _Panels | None


class Group:
    def __init__(self, observer: MonitoringObserver) -> None:
        self._observer = observer

    def with_partitions(self, look: Callable[[], T]) -> tuple[T, list[int]]:
        """A look at this instance's boards, and the partitions whose boards were all there throughout."""
        before = self._observer.health.consumed
        found = look()
        return found, sorted(before & self._observer.health.consumed)

    def listings(self, request: Request, shape: type[L], own_partitions: Collection[int]) -> Listings[L]:
        if _is_local(request):
            return Listings([], [])
        answers = peers.ask(self._observer.peers, request, shape, peers.LIST_SECONDS, any_one=False)
        listings = {peer: each.value for peer, each in answers.items() if each and each.status == HTTPStatus.OK}
        silent = [peers.described(peer) for peer in answers if peer not in listings]
        covered = [own_partitions, *(each.partitions for each in listings.values())]
        return Listings(list(listings.values()), sorted(silent) or self._unheard(covered))

    def from_owner(self, request: Request, name: str) -> Response:
        """For a board that this instance did not have."""
        has_come, own_partitions = self.with_partitions(lambda: self._observer.store.version(name) is not None)
        is_running = self._is_running() and not has_come
        others = () if _is_local(request) else self._observer.peers
        shape = _SHAPES.get(request.path, _SHAPE_FOR_PAGE)
        answers = peers.ask(others, request, shape, peers.BOARD_SECONDS, any_one=True)
        given = [each for each in answers.values() if each]
        found = [each for each in given if each.status != HTTPStatus.NOT_FOUND]
        if found:
            return _passed_on(min(found, key=lambda each: each.status))

        silent = sorted(peers.described(peer) for peer, answer in answers.items() if not answer)
        unheard = self._unheard([own_partitions, *(each.value.partitions for each in given)])
        if silent:
            owner = f"an instance that does not answer: {', '.join(silent)}"
        elif not is_running:
            owner = "a task that is not running yet; ask again in a few seconds"
        elif unheard and not _is_local(request):
            owner = f"{unheard[0]}, which has not answered; ask again in a few seconds"
        else:
            said = f"there is no board {quoted(name)}; /api/boards lists them"
            denial = peers.Refusal(said, own_partitions if is_from_peer(request) else [])
            return Response(HTTPStatus.NOT_FOUND, encode(denial))
        return refusal(HTTPStatus.SERVICE_UNAVAILABLE, f"board {quoted(name)} may be with {owner}")

    def _is_running(self) -> bool:
        """Whether this instance is in the group, and each task that it holds is running."""
        status = self._observer.health.status()
        return status.phase in ("running", "standby") and not status.stuck_tasks

    def _unheard(self, covered: Iterable[Collection[int]]) -> list[str]:
        """Who should have answered for the partitions that no answer covers."""
        health = self._observer.health
        if not health.partition_count:
            return ["Kafka"] if health.status().phase == "connecting" else []
        missing = sorted(set(range(health.partition_count)).difference(*covered))
        return [f"the consumer of {_named(missing)}"] if missing else []


def is_from_peer(request: Request) -> bool:
    return "instance" in request.query


def _is_local(request: Request) -> bool:
    return request.query.get("local") == "true"


def _passed_on(answer: peers.Answer) -> Response:
    if isinstance(answer.value, peers.Refusal):
        return refusal(answer.status, answer.value.error)
    if isinstance(answer.value, Table):
        return Response(HTTPStatus.OK, answer.value.table, TABLE_TYPE)
    return Response(HTTPStatus.OK, answer.body)


def _named(partitions: Sequence[int]) -> str:
    """
    >>> _named([3]), _named([0, 1]), _named(range(50))
    ('partition 3', 'partitions 0, 1', '50 partitions')
    """
    if len(partitions) > _MOST_NAMED_PARTITIONS:
        return f"{len(partitions):,} partitions"
    return f"{'partition' if len(partitions) == 1 else 'partitions'} {', '.join(map(str, partitions))}"
