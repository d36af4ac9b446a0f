"""A log as a backtest needs it: what its boards accept, whole and in order."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.engine import BatchResult, Engine
from streamer.engine.events import Batch, Events
from streamer.engine.events.event import Lifetime
from streamer.engine.times import NO_TIME
from streamer.errors import StreamerError
from streamer.text import quoted

MOST_BOARDS = 200
_NEVER = 10**15
# A side that wins less of the decided comparisons than this is the loser's column.
_LEAST_SIDE_SHARE = 0.01


@dataclass(frozen=True)
class BoardLog:
    name: str
    events: Events
    item_names: Sequence[str]


@dataclass(frozen=True)
class RecordedLog:
    boards: list[BoardLog]
    boards_left_out: int
    untimed: int
    """Events with no time."""
    out_of_order: int
    """Events that were older than the one before them, until they were sorted."""
    shuffled: bool

    @property
    def events(self) -> int:
        return sum(len(board.events) for board in self.boards)

    @property
    def is_timed(self) -> bool:
        return not (self.untimed or self.shuffled)

    def typical_board(self) -> BoardLog:
        """Half of all events are on boards that are no larger."""
        boards = sorted(self.boards, key=lambda board: len(board.events))
        return boards[int(np.searchsorted(np.cumsum([len(board.events) for board in boards]), self.events / 2))]

    def side_share(self) -> float | None:
        """Side a's share of the decided comparisons that had sides, if there are any."""
        won = lost = 0.0
        for board in self.boards:
            events = board.events
            rows = np.flatnonzero(events.sides)
            rows = rows[events.levels[events.starts[rows]] != events.levels[events.starts[rows] + 1]]
            won += float(events.weights[rows] @ (events.sides[rows] > 0))
            lost += float(events.weights[rows] @ (events.sides[rows] < 0))
        return won / (won + lost) if won + lost else None

    def has_sides(self) -> bool:
        share = self.side_share()
        return share is not None and _LEAST_SIDE_SHARE < share < 1 - _LEAST_SIDE_SHARE


def counting_engine(settings: Settings) -> Engine:
    """One that publishes nothing on the way, and keeps a detector or ratings only if they change its predictions.

    No board expires or is split: a backtest follows each board of the log alone.
    """
    if settings.predicts_by_counts:
        settings = _steady(settings)
    alerts_matter = settings.drift.restart_counts or not settings.predicts_by_counts
    detector = settings.drift.detector if alerts_matter else "none"
    recompute = replace(settings.recompute, every_events=_NEVER, every=None)
    drift, boards = replace(settings.drift, detector=detector), replace(settings.boards, expire_after=None, split_by=())
    return Engine(replace(settings, recompute=recompute, drift=drift, boards=boards))


def _steady(settings: Settings) -> Settings:
    return replace(settings, estimate=replace(settings.estimate, model="steady"))


class Recorder:
    """Keeps the events that a replay would count on the `wanted` boards, or on all."""

    def __init__(self, settings: Settings, wanted: Collection[str] = ()) -> None:
        self._engine = counting_engine(_steady(settings))
        self._wanted = wanted
        self._parts: list[Batch] = []

    def add(self, batch: Batch) -> BatchResult:
        result = self._engine.process(batch)
        kept = np.array([not self._wanted or name in self._wanted for name in batch.board_names], bool)[batch.boards]
        kept[[*result.repeated_rows, *(row for row, _ in result.refused)]] = False
        kept[batch.events.rows_with("undos")] = False
        events = Events.from_columns(batch.events.columns(Lifetime.JOURNAL))
        self._parts.append(replace(batch, events=events).take(np.flatnonzero(kept)))
        return result

    def history(self, *, shuffle: bool = False, every_board: bool = False) -> RecordedLog:
        sizes = {name: board.events for name, board in self._engine.boards.items() if board.events}
        if not sizes:
            raise StreamerError("the log has no usable event")
        for name in self._wanted:
            if name not in sizes:
                raise StreamerError(f"the log has no board {quoted(name)}; it has {quoted(list(sizes))}")
        names = sorted(dict.fromkeys(self._wanted or sizes), key=lambda name: -sizes[name])
        chosen = set(names if every_board else names[:MOST_BOARDS])

        whole = Batch.joined(self._parts)
        self._parts = [whole]
        boards = [_own_items(name, events, whole.item_names) for name, _, events in whole.by_board() if name in chosen]
        untimed = sum(int(np.count_nonzero(board.events.times == NO_TIME)) for board in boards)
        out_of_order, draw = 0, np.random.default_rng(0)
        for number, board in enumerate(boards):
            times = board.events.times
            late = int(np.count_nonzero(times[1:] < times[:-1]))
            if shuffle:
                boards[number] = replace(board, events=board.events.take(draw.permutation(len(times))))
            elif late and not untimed:
                out_of_order += late
                boards[number] = replace(board, events=board.events.take(times.argsort(kind="stable")))
        return RecordedLog(boards, len(names) - len(boards), untimed, out_of_order, shuffle)


def _own_items(name: str, events: Events, item_names: Sequence[str]) -> BoardLog:
    """Numbered from 0, so that a small board does not pay for the items of all the others."""
    present = np.bincount(events.items, minlength=len(item_names)) > 0
    names = [item_names[item] for item in np.flatnonzero(present).tolist()]
    return BoardLog(name, events.renumbered(np.cumsum(present) - 1), names)
