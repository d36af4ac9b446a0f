"""All the boards of one stream, and which events they admit.

Admission is defined one event at a time, in the order of the log:

1. Boards that have expired by the event's time are dropped.
2. A repeat is skipped.
3. The event is refused if it would pass `limits.boards`, `limits.state_size` or `limits.items_per_board`.
4. Steps 2 and 3 are taken again for each of its categories, whose boards must also keep to `limits.categories`.

Counting is far quicker board by board. So a batch is cut into *runs*, within which the order of different boards'
events provably cannot matter. Far from `limits.state_size` the whole batch is one run; at worst, a run is one event.
"""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise, repeat

import numpy as np

from streamer.config.settings import Settings
from streamer.engine.admission.budget import Budget
from streamer.engine.admission.categories import CategoryLimit, split_by_category
from streamer.engine.admission.expiry import Expiry
from streamer.engine.admission.offer import offer
from streamer.engine.board import Board
from streamer.engine.events import Batch, Events
from streamer.engine.events.numbering import running_counts
from streamer.engine.messages import BoardGone, Message, Reason
from streamer.engine.state.saved import Saved, State
from streamer.engine.times import NO_TIME
from streamer.engine.timing.schedule import may_be_due
from streamer.engine.update.view import BoardView
from streamer.errors import OLD_VALUES_ADVICE, BadEventError
from streamer.maths.arrays import Ints
from streamer.text import quoted

_MOST_UPDATES = 10_000


@dataclass
class BatchResult:
    messages: list[Message] = field(default_factory=list)
    """In the order of the log."""
    refused: list[tuple[int, BadEventError]] = field(default_factory=list)
    """Rows of the batch that a limit kept out, or that have nothing to undo."""
    accepted: int = 0
    repeated_rows: list[int] = field(default_factory=list)
    """Rows whose id their board had already had."""
    changed_boards: list[str] = field(default_factory=list)
    """Boards that the batch changed, and that the engine still holds."""
    removed_boards: list[str] = field(default_factory=list)
    """Boards that were dropped. One that came back within the batch is in `changed_boards` too."""
    uncategorised: list[tuple[str, BadEventError]] = field(default_factory=list)
    """For each event that a limit kept out of a category: that board, and why."""

    @property
    def repeats(self) -> int:
        return len(self.repeated_rows)


@dataclass
class _Progress:
    """A batch on its way through the engine."""

    batch: Batch
    expiring: deque[tuple[int, str]]
    """Boards that have yet to be dropped, each with the row before which it goes."""
    messages: list[tuple[float, Message]] = field(default_factory=list)
    """Each with the row that it follows. A board that expires goes half a row before its event."""
    refused: list[tuple[int, BadEventError]] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)
    changed: dict[str, None] = field(default_factory=dict)
    removed: dict[str, None] = field(default_factory=dict)


class _Views(Mapping[str, BoardView]):
    def __init__(self, boards: Mapping[str, Board]) -> None:
        self._boards = boards

    def __getitem__(self, name: str) -> BoardView:
        return self._boards[name].view()

    def __contains__(self, name: object) -> bool:
        return name in self._boards

    def __iter__(self) -> Iterator[str]:
        return iter(self._boards)

    def __len__(self) -> int:
        return len(self._boards)


class Engine:
    """The same events in the same order give the same messages and refusals, however they are cut into batches."""

    def __init__(self, settings: Settings, boards: Iterable[Board] = (), stream: State | None = None) -> None:
        """`stream` is what `save_stream` gave when the boards were saved."""
        self.settings = settings
        self.boards = {board.name: board for board in boards}
        self.views: Mapping[str, BoardView] = _Views(self.boards)
        """Each look-up makes a view of the board as it then stands."""
        self.budget = Budget(settings)
        self._categories = CategoryLimit(settings, self.boards)
        for board in self.boards.values():
            board.charged = 0
            board.rename(settings.items.new_names)
            self.budget.charge(board)
        saved = Saved(stream or {"dropped": 0})
        self._dropped = max([saved.integer("dropped"), *(board.generation for board in self.boards.values())])
        self._expiry = None
        after = settings.boards.expire_after
        if after:
            self._expiry = Expiry(after.ms, self.boards, saved.section("expiry") if saved.has("expiry") else None)
        else:
            # Nothing keeps these up to date, and they must not count if expiry is turned on again.
            for board in self.boards.values():
                board.active_at = NO_TIME

    def save_stream(self) -> State:
        """The little state that belongs to no board, in plain values."""
        return {"dropped": self._dropped, "expiry": self._expiry.save() if self._expiry else None}

    def drop(self, name: str, reason: Reason) -> BoardGone:
        board = self.boards.pop(name)
        self.budget.used -= board.charged
        self._dropped += 1
        self._categories.count(name, -1)
        return board.gone(reason)

    def cut(self, batch: Batch) -> Iterator[tuple[int, Batch]]:
        """Parts of a large batch, each with its first row, whose updates by count are few enough to hold at once."""
        edges = []
        if len(batch) > _MOST_UPDATES:
            before = [self.boards[name].events if name in self.boards else 0 for name in batch.board_names]
            due = may_be_due(self.settings.recompute, running_counts(batch.boards, np.array(before, dtype=np.int64)))
            edges = np.flatnonzero(due)[_MOST_UPDATES::_MOST_UPDATES].tolist()
        for start, stop in pairwise([0, *edges, len(batch)]):
            yield start, batch.between(start, stop) if edges else batch

    def process(self, batch: Batch) -> BatchResult:
        if not (self.settings.boards.split_by and "categories" in batch.events.optional):
            alone = [(name,) for name in batch.board_names] if self._expiry else []
            boards_of_rows = (alone[board] for board in batch.boards)
            return self._count(batch, self._expiring(batch, boards_of_rows))
        split = split_by_category(batch)
        expiring = [(split.main_rows.item(row), name) for row, name in self._expiring(batch, split.boards)]
        result = self._count(split.batch, expiring)
        # An event is accepted, refused or a repeat by what its main board makes of it.
        refused, result.refused = result.refused, []
        for row, error in refused:
            if split.is_main(row):
                result.refused.append((split.sources.item(row), error))
            elif error.cause == "limit":
                result.uncategorised.append((split.batch.board_at(row), error))
        result.repeated_rows = [split.sources.item(row) for row in result.repeated_rows if split.is_main(row)]
        result.accepted = len(batch) - len(result.refused) - result.repeats
        return result

    def _expiring(self, batch: Batch, boards: Iterable[tuple[str, ...]]) -> list[tuple[int, str]]:
        return self._expiry.advance(batch, list(boards)) if self._expiry else []

    def _count(self, batch: Batch, expiring: list[tuple[int, str]]) -> BatchResult:
        progress, start = _Progress(batch, deque(expiring)), 0
        for end in (*self._expiries_that_matter(progress), len(batch)):
            while start < end:
                start = self._take_run(progress, start, end)
        self._expire(progress, len(batch))
        if self._expiry:
            progress.changed.update(dict.fromkeys(self._expiry.stamp_boards()))
        return BatchResult(
            [message for _, message in sorted(progress.messages, key=lambda each: each[0])],
            sorted(progress.refused, key=lambda each: each[0]),
            len(batch) - len(progress.repeats) - len(progress.refused),
            sorted(progress.repeats),
            list(progress.changed),
            list(progress.removed),
        )

    def _expiries_that_matter(self, progress: _Progress) -> list[int]:
        """The rows that must start a run: a board that expires there comes back, or its place may be wanted."""
        batch = progress.batch
        may_be_full = len(self.boards) + len(batch.board_names) > self.settings.limits.boards
        if not progress.expiring or may_be_full or self.settings.boards.split_by:
            return [row for row, _ in progress.expiring]
        last_rows = {batch.board_names[board]: row for row, board in enumerate(batch.boards.tolist())}
        return [row for row, name in progress.expiring if last_rows.get(name, -1) >= row]

    def _take_run(self, progress: _Progress, start: int, end: int) -> int:
        """Returns the row at which the next run starts."""
        batch = progress.batch
        self._expire(progress, start)
        end = self._end_of_undo_without_board(batch, start, end)
        length = self.budget.surely_admits(batch, start, end) or self._among_known_items(batch, start, end)
        if length or self._admits(progress, start):
            for name, rows, events in batch.by_board(start, start + max(length, 1)):
                if progress.expiring:
                    self._expire(progress, int(rows[0]))
                self._feed(progress, name, rows, events)
        return start + max(length, 1)

    def _end_of_undo_without_board(self, batch: Batch, start: int, end: int) -> int:
        """An undo for a board that does not exist ends its run.

        Boards take turns in order of first appearance, and the undo would give its board too early a turn to open.
        """
        if "undos" not in batch.events.optional:
            return end
        for row in start + np.flatnonzero(batch.events.column("undos")[start:end]):
            if batch.board_at(int(row)) not in self.boards:
                return int(row) + 1
        return end

    def _among_known_items(self, batch: Batch, start: int, end: int) -> int:
        """How many events from `start` on bring no new board or item, and surely fit in what is kept for such."""
        left = self.budget.left
        for row in range(start, end):
            board, items = self.boards.get(batch.board_at(row)), batch.items_at(row)
            left -= self.budget.most_among_known_items(len(items))
            if left < 0 or not board or board.roster.unknown(items):
                return row - start
        return end - start

    def _admits(self, progress: _Progress, row: int) -> bool:
        """Whether the budget has room for one event. True also if a later check will skip or refuse it anyway."""
        batch, limits = progress.batch, self.settings.limits
        name, items = batch.board_at(row), batch.items_at(row)
        if batch.is_undo(row):
            return True
        board = self.boards.get(name)
        if board is None:
            if len(self.boards) >= limits.boards or self._categories.refusal(name):
                return True
            if len(items) > limits.items_per_board:
                error = self._board_is_full(name)
            elif self.budget.admits(None, len(items), len(items)):
                return True
            else:
                error = self._state_is_full(f"board {quoted(name)}", newcomer=True)
        else:
            is_repeat = board.ids is not None and board.ids.knows(batch.events.value("ids", row))
            if is_repeat or len(items) > limits.items_per_board:
                return True
            if self._fits(board, items) or (self._free_room(progress, board, row) and self._fits(board, items)):
                return True
            newcomer = bool(board.roster.unknown(items))
            error = self._state_is_full(f"{'a new item' if newcomer else 'more'} on board {quoted(name)}", newcomer)
        progress.refused.append((row, error))
        return False

    def _fits(self, board: Board, items: list[str]) -> bool:
        return self.budget.admits(board, len(items), len(board.roster.unknown(items)))

    def _free_room(self, progress: _Progress, board: Board, row: int) -> bool:
        time, weight = int(progress.batch.events.times[row]), float(progress.batch.events.weights[row])
        # A record's time is offered to the watermark once.
        if progress.batch.events.value("continues", row) or not board.may_free_room(time):
            return False
        board.free_room(time, weight, most_items=0)
        self.budget.charge(board)
        progress.changed[board.name] = None
        return True

    def _feed(self, progress: _Progress, name: str, rows: Ints, events: Events) -> None:
        board = self.boards.get(name)
        if board is None:
            if progress.batch.is_undo(rows.item(0)):
                progress.refused.append((rows.item(0), self._no_original(name)))
                return
            error = self._categories.refusal(name)
            limit = self.settings.limits.boards
            if not error and len(self.boards) >= limit:
                error = BadEventError("limit", f"no room for board {quoted(name)}: limits.boards is {limit:,}")
            if error:
                is_undo, missing = progress.batch.is_undo, self._no_original(name)
                progress.refused += [(row, missing if is_undo(row) else error) for row in rows.tolist()]
                return
            self._categories.count(name, 1)
            board = self.boards[name] = Board(name, self.settings, self._dropped)
        offered = offer(board, events, rows, progress.batch.item_names)
        self.budget.charge(board)
        progress.messages += offered.messages
        progress.repeats += offered.repeats
        progress.changed[name] = None
        if offered.unmatched:
            progress.refused += zip(offered.unmatched, repeat(self._no_original(name)))
        if offered.conflicts:
            said = f"this row already has another vote, and no change gave its old values; {OLD_VALUES_ADVICE}"
            error = BadEventError("envelope", f"{said}, and name its primary key in input.fields.id")
            progress.refused += [(row, error) for row in offered.conflicts]
        if offered.overfull:
            error = self._board_is_full(name)
            progress.refused += [(row, error) for row in offered.overfull]

    def _expire(self, progress: _Progress, row: int) -> None:
        """Drop the boards that expire before the event in `row`."""
        while progress.expiring and progress.expiring[0][0] <= row:
            before, name = progress.expiring.popleft()
            if name in self.boards:
                progress.messages.append((before - 0.5, self.drop(name, "expired")))
                progress.changed.pop(name, None)
                progress.removed[name] = None

    def _no_original(self, name: str) -> BadEventError:
        reach = f"the last {self.settings.input.undo_horizon:,} of board {quoted(name)} (input.undo_horizon)"
        return BadEventError("undo", f"no event like this one is left to take back among {reach}")

    def _board_is_full(self, name: str) -> BadEventError:
        limit = f"limits.items_per_board is {self.settings.limits.items_per_board:,}"
        return BadEventError("limit", f"no room for a new item on board {quoted(name)}: {limit}")

    def _state_is_full(self, what: str, newcomer: bool) -> BadEventError:
        limit = f"limits.state_size ({self.settings.limits.state_size:,} bytes)"
        reason = "new boards and items stop at three quarters of" if newcomer else "the boards have filled"
        return BadEventError("limit", f"no room for {what}: {reason} {limit}")
