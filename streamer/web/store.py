"""What is remembered of each board, written by the loop and read by the server."""

import secrets
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from itertools import count, islice
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from streamer.engine.admission.categories import main_and_field
from streamer.engine.messages import BoardGone, BucketUpdate, DriftAlert, Message
from streamer.engine.times import format_time
from streamer.engine.update.message import update_of
from streamer.engine.update.view import BoardView
from streamer.output.movement import PastOrders
from streamer.output.rejections import RejectedShare, Tally
from streamer.web.categories import MOST_CATEGORIES
from streamer.web.history import Alert, BoardHistory, Frame, Point

SNAPSHOT_BYTES = 256 * 2**20
HISTORY_BYTES = 64 * 2**20
_WATCHED = 2
# A restored board has no update until it changes. Small ones are worth computing for a column of ranks.
_MOST_PAIRS_COMPUTED = 20_000
_FIXED_BYTES, _ITEM_BYTES = 2000, 100


class BoardSummary(Struct, frozen=True):
    board: str
    events: int
    ts: str | None
    items: int
    distortion: float | None
    alerts: int


class StoredBoard(NamedTuple):
    """One board at one moment. Only `past_orders` changes afterwards, so ask it at once."""

    summary: BoardSummary
    version: int
    update: BucketUpdate | None
    points: list[Point]
    frames: list[Frame]
    alerts: list[Alert]
    past_orders: PastOrders
    board: BoardView | None
    categories: int
    """How many its main board has."""


@dataclass(slots=True)
class _Entry:
    summary: BoardSummary
    main: str
    """Its own name, unless it is a category."""
    version: int = 0
    update: BucketUpdate | None = None
    history: BoardHistory = field(default_factory=BoardHistory)
    past_orders: PastOrders = field(default_factory=PastOrders)


def snapshot_bytes(board: BoardView) -> int:
    return _FIXED_BYTES + _ITEM_BYTES * len(board.items) + board.pairs.ends.nbytes + board.pairs.sums.nbytes


class Store:
    """The lock is held only for bookkeeping, never while anything is computed for a client or sent to one."""

    def __init__(self, snapshot_room: int = SNAPSHOT_BYTES) -> None:
        self._lock = threading.Lock()
        self._entries: dict[str, _Entry] = {}
        # A page may be served by several instances in turn, whose numbers must not meet. JavaScript has 53 bits.
        self._versions = count(secrets.randbits(52))
        self._wanted: dict[str, Future[BoardView]] = {}
        self._snapshots: OrderedDict[str, BoardView] = OrderedDict()
        self._settled: Mapping[str, BoardView] = {}
        self._room = self._free = snapshot_room
        self._watched: deque[str] = deque(maxlen=_WATCHED)
        self._history_bytes, self._history_room = 0, HISTORY_BYTES
        """What all boards' histories take, and the most that any one may."""
        self._categories: dict[str, set[str]] = {}
        """Of each main board that has any."""
        self._split_by: Sequence[str] = ()
        self._has_lender = False
        self._tally = Tally()

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def is_settled(self) -> bool:
        return bool(self._settled)

    def record(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, BoardGone):
                self.forget([message.board])
                continue
            with self._lock:
                entry = self._changed_entry(message.board)
                if isinstance(message, DriftAlert):
                    entry.summary = replace(entry.summary, alerts=entry.summary.alerts + 1)
                else:
                    _take_update(entry, message)
                self._history_bytes -= entry.history.nbytes
                entry.history.add(message, self._history_room)
                self._history_bytes += entry.history.nbytes
                self._share_history_room()

    def count(
        self, usable: int = 0, by_cause: Mapping[str, int] | None = None, by_limit: Mapping[str, int] | None = None
    ) -> None:
        with self._lock:
            self._tally.usable += usable
            self._tally.by_cause.update(by_cause)
            self._tally.by_limit.update(by_limit)

    def rejected_share(self) -> float:
        with self._lock:
            return self._tally.share()

    def rejected(self) -> RejectedShare | None:
        """None unless a noticeable share of all records was rejected."""
        with self._lock:
            return self._tally.report()

    def keep(self, board: BoardView) -> None:
        """Keep a view of a board, at the cost of the oldest views that nobody is looking at."""
        size = snapshot_bytes(board)
        snapshot = board if size <= self._room else None
        with self._lock:
            self._split_by = board.settings.boards.split_by
            entry = self._changed_entry(board.name)
            if entry.update is None:
                items = len(board.items) - (0 if board.unlisted is None else int(board.unlisted.sum()))
                entry.summary = replace(entry.summary, events=board.events, ts=format_time(board.time), items=items)
            self._drop_snapshot(board.name)
            while snapshot and self._free < size:
                oldest = next((name for name in self._snapshots if name not in self._watched), None)
                if oldest is None and board.name not in self._watched:
                    return
                self._drop_snapshot(next(iter(self._snapshots)) if oldest is None else oldest)
            if snapshot:
                self._snapshots[board.name] = snapshot
                self._free -= size

    def restore(self, board: BoardView) -> None:
        """Movement is counted from the order that was last published."""
        self.keep(board)
        with self._lock:
            self._changed_entry(board.name).past_orders.add(board.name, board.published.at, board.published.items)

    def settle(self, boards: Mapping[str, BoardView]) -> None:
        """These boards will never change again, so all of them can be viewed when asked for."""
        with self._lock:
            self._settled = boards
            for name in self._entries:
                self._drop_snapshot(name)
                self._changed_entry(name)

    def forget(self, names: Iterable[str]) -> None:
        for name in names:
            with self._lock:
                if entry := self._entries.pop(name, None):
                    self._history_bytes -= entry.history.nbytes
                    self._categories.get(entry.main, set()).discard(name)
                    if not self._categories.get(entry.main):
                        self._categories.pop(entry.main, None)
                    if entry.main in self._entries:
                        self._changed_entry(entry.main)
                self._drop_snapshot(name)

    def summaries(self, most: int | None = None) -> list[BoardSummary]:
        """In the order in which the boards were first seen."""
        with self._lock:
            return [entry.summary for entry in islice(self._entries.values(), most)]

    def version(self, name: str) -> int | None:
        """A board is shown beside its categories, so it changes with any of them."""
        entry = self._entries.get(name)
        return max(entry.version, self._entries.get(entry.main, entry).version) if entry else None

    def latest(self, name: str) -> BucketUpdate | None:
        entry = self._entries.get(name)
        return entry.update if entry else None

    def family(self, name: str) -> list[BucketUpdate]:
        """The last updates of the board's main board, and then of its busiest categories. Empty if it has none."""
        with self._lock:
            main = entry.main if (entry := self._entries.get(name)) else name
            categories = [self._entries[each].summary for each in self._categories.get(main, ())]
        busiest = sorted(categories, key=lambda each: (-each.events, each.board))[:MOST_CATEGORIES]
        if not (busiest and (first := self._latest_or_computed(main))):
            return []
        return [first, *filter(None, (self._latest_or_computed(each.board) for each in busiest))]

    def _latest_or_computed(self, name: str) -> BucketUpdate | None:
        if update := self.latest(name):
            return update
        view = self._settled.get(name) or self._snapshots.get(name)
        return update_of(view, "pending") if view and len(view.pairs.ends) <= _MOST_PAIRS_COMPUTED else None

    def read(self, name: str, *, watch: bool = False) -> StoredBoard | None:
        with self._lock:
            if not (entry := self._entries.get(name)):
                return None
            if watch and name not in self._watched:
                self._watched.append(name)
            history = entry.history
            past = history.points(), list(history.frames), list(history.alerts), entry.past_orders
            version, categories = self.version(name) or 0, len(self._categories.get(entry.main, ()))
            stored = StoredBoard(entry.summary, version, entry.update, *past, self._snapshots.get(name), categories)
        return stored._replace(board=self._settled.get(name, stored.board))

    def borrow(self, name: str, seconds: float) -> BoardView | None:
        """A view for which there was no room, from the loop, if it lends any. Raises TimeoutError if it is late."""
        if not self._has_lender:
            return None
        with self._lock:
            wanted = self._wanted.setdefault(name, Future())
        try:
            return wanted.result(seconds)
        finally:
            with self._lock:
                self._wanted.pop(name, None)

    def lend(self, view_of: Callable[[str], BoardView | None]) -> None:
        with self._lock:
            self._has_lender, wanted = True, list(self._wanted.items())
        for name, future in wanted:
            if not future.done() and (view := view_of(name)):
                future.set_result(view)

    def _changed_entry(self, name: str) -> _Entry:
        if name not in self._entries:
            main, field = main_and_field(name, self._split_by)
            self._entries[name] = _Entry(BoardSummary(name, 0, None, 0, None, 0), main)
            if field is not None:
                self._categories.setdefault(main, set()).add(name)
        entry = self._entries[name]
        entry.version = self._entries.get(entry.main, entry).version = next(self._versions)
        return entry

    def _share_history_room(self) -> None:
        """The largest histories give way first. The room changes in large steps, since each takes a pass."""
        if self._history_bytes < HISTORY_BYTES // 4:
            self._history_room = min(2 * self._history_room + 1, HISTORY_BYTES)
        while self._history_bytes > HISTORY_BYTES:
            histories = [entry.history for entry in self._entries.values()]
            self._history_room = max(history.nbytes for history in histories) * 2 // 3
            for history in histories:
                if (size := history.nbytes) > self._history_room:
                    history.shrink(self._history_room)
                    self._history_bytes += history.nbytes - size

    def _drop_snapshot(self, name: str) -> None:
        if snapshot := self._snapshots.pop(name, None):
            self._free += snapshot_bytes(snapshot)


def _take_update(entry: _Entry, update: BucketUpdate) -> None:
    entry.update = update
    entry.past_orders.follow([update])
    items, distortion = len(update.median.order), update.buckets.distortion
    entry.summary = BoardSummary(update.board, update.events, update.ts, items, distortion, entry.summary.alerts)
