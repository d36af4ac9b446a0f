"""A log through the engine, as `streamer replay` and `streamer.rank` both run it."""

import logging
from collections.abc import Container, Iterable, Iterator

from streamer.advisory import advisory
from streamer.api.rejects import Rejects
from streamer.engine.engine import BatchResult, Engine
from streamer.engine.messages import BoardGone, BucketUpdate, Message
from streamer.engine.times import NO_TIME
from streamer.files.chunk import Chunk
from streamer.files.progress import showing_progress
from streamer.observer import Observer
from streamer.output.categories import CategoryWarning
from streamer.output.movement import LastUpdate, PastOrders
from streamer.output.sides import SideWarning
from streamer.output.views import ALL_TIME, View

log = logging.getLogger(__name__)


class Replay:
    def __init__(self, engine: Engine, rejects: Rejects, observer: Observer, *, keeps_standings: bool) -> None:
        """Without `keeps_standings` it forgets each update, which takes half as much memory as a small board."""
        self._engine, self._rejects, self._observer = engine, rejects, observer
        self._keeps_standings, self._past = keeps_standings, PastOrders()
        self._current: dict[str, BucketUpdate] = {}
        """Regular updates that still cover all of their board's events."""
        self._with_overlooked_sides: dict[str, BucketUpdate] = {}
        self._uncategorised = CategoryWarning()
        self.accepted = 0
        for name, board in engine.boards.items() if keeps_standings else ():
            self._past.add(name, board.published.at, board.published.items)

    def messages(self, chunks: Iterable[Chunk]) -> Iterator[list[Message]]:
        for chunk in chunks:
            yield from self._count(chunk)
            # It may be large, and the next is read before the loop would let go of it.
            del chunk

    def last_updates(self, boards: Container[str] | None = None, *, only_new: bool = False) -> Iterator[LastUpdate]:
        """One for each board, unless it is `only_new` and the board's last regular update covers all its events."""
        held = self._engine.boards
        with showing_progress("ranking", "board") as progress:
            for done, (name, board) in enumerate(held.items()):
                progress.set_share(done / len(held))
                if boards is not None and name not in boards:
                    continue
                if name in self._current:
                    if not only_new:
                        yield self._past.with_movement(self._current[name])
                elif update := board.update("end") if board.events and not only_new else board.read("end"):
                    self._note_sides(update)
                    self._observer.published([update], self._engine.views)
                    yield self._past.with_movement(update)
                progress.add(1)

    @advisory("the final standings")
    def warn(self, view: View | None = ALL_TIME) -> None:
        """At the end, where it is seen, and where its figures rest on the whole log. `view` is what the user gets."""
        SideWarning(view).check(self._with_overlooked_sides.values())
        self._uncategorised.conclude()
        settings, boards = self._engine.settings, self._engine.boards
        by_time = {
            "recompute.every": settings.recompute.every,
            "boards.expire_after": settings.boards.expire_after,
            "items.inactive_after": settings.items.inactive_after,
        }
        for key, is_set in by_time.items():
            if is_set and boards and all(board.time == NO_TIME for board in boards.values()):
                log.warning("%s had no effect, because no event has a time; see input.fields.ts", key)

    def _count(self, chunk: Chunk) -> Iterator[list[Message]]:
        engine, rejects, observer = self._engine, self._rejects, self._observer
        counted, repeats, refused = 0, 0, []
        for start, batch in engine.cut(chunk.decoded.batch):
            result = engine.process(batch)
            counted, repeats = counted + result.accepted, repeats + result.repeats
            refused += [(start + row, error) for row, error in result.refused]
            observer.published(result.messages, engine.views)
            self._note(result)
            self._uncategorised.check(result.uncategorised)
            observer.uncategorised(len(result.uncategorised))
            yield result.messages
            result.messages.clear()
        by_cause, by_limit = rejects.by_cause.copy(), rejects.by_limit.copy()
        rejects.add(chunk, refused)
        observer.counted(counted, rejects.by_cause - by_cause, {"repeat": repeats} if repeats else {})
        observer.over_limits(rejects.by_limit - by_limit)
        self.accepted += counted

    def _note(self, result: BatchResult) -> None:
        if self._keeps_standings:
            self._past.follow(result.messages)
        for message in result.messages:
            if isinstance(message, BoardGone):
                self._current.pop(message.board, None)
                self._with_overlooked_sides.pop(message.board, None)
            elif isinstance(message, BucketUpdate):
                self._note_sides(message)
                if self._keeps_standings:
                    self._current[message.board] = message
        for name in filter(self._current.__contains__, result.changed_boards):
            board = self._engine.boards[name]
            if self._current[name].events < board.events or board.aged_at == board.events:
                del self._current[name]

    def _note_sides(self, update: BucketUpdate) -> None:
        if update.estimate and update.estimate.overlooked_side_advantage:
            self._with_overlooked_sides[update.board] = update
        else:
            self._with_overlooked_sides.pop(update.board, None)
