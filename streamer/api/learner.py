"""The engine, for a caller who brings one event at a time.

A batch of one takes the engine as long as a hundred events do in a long batch. So an event that is sure to count
waits for others, until something is read. No report or alert depends on that, since none depends on where batches are
cut. Predictions follow an alert, or a change of model, only from when the events that brought it are counted.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from streamer.api.moving_predictor import MovingPredictor
from streamer.api.predictor import Predictor
from streamer.engine.admission.categories import boards_of
from streamer.engine.engine import Engine
from streamer.engine.events import Batch, Event
from streamer.engine.messages import DriftAlert
from streamer.engine.update.estimate import Estimate, predicting_estimate
from streamer.errors import BadEventError
from streamer.maths.model import SIDE
from streamer.maths.steady.model import SteadyModel
from streamer.output.categories import CategoryWarning
from streamer.text import counted

_MOST_WAITING = 2048
# An alert that restarts the counts outdates the predictions, so it must not wait long.
_MOST_WAITING_FOR_RESTART = 32


class Learner:
    def __init__(self, engine: Engine, alerts: Sequence[DriftAlert] = (), predictors: Mapping[str, Any] = {}) -> None:
        self._engine, self._alerts = engine, list(alerts)
        self._most_waiting = _MOST_WAITING_FOR_RESTART if engine.settings.drift.restart_counts else _MOST_WAITING
        self._waiting: list[Event] = []
        self._waiting_ids: set[str | None] = set()
        self._last_call = 0
        """How many of the waiting events the last call brought."""
        self._uncategorised = CategoryWarning()
        self._reserved = 0
        """The most that the waiting events can add to the budget."""
        self._estimates: dict[str, Estimate] = {}
        """For boards that can have no `Predictor`. Each is dropped at its board's next event."""
        self._moving: dict[str, MovingPredictor] = {}
        self._predictors = {name: Predictor.load(fields) for name, fields in predictors.items()}

    @property
    def engine(self) -> Engine:
        self._catch_up()
        return self._engine

    @property
    def alerts(self) -> list[DriftAlert]:
        """Those that the last call raised."""
        self._catch_up()
        return self._alerts

    @property
    def board_names(self) -> Collection[str]:
        """No event that waits can change these."""
        return self._engine.boards.keys()

    def learn_one(self, events: list[Event]) -> None:
        """The events of one record."""
        if len(self._waiting) >= self._most_waiting:
            self._count_waiting()
        if events and self._can_wait(events):
            self._waiting += events
            self._waiting_ids.add(events[0].id)
            self._last_call = len(events)
            if self._moving:
                self._step_moving(events)
        else:
            self._count_waiting()
            self._count(Batch.of(events))
        if self._predictors or self._estimates:
            for event in events:
                for board in boards_of(event.board, event.categories):
                    self._follow(board, event)

    def learn_many(self, batch: Batch) -> None:
        self._count_waiting()
        self._count(batch, is_followed=False)

    def chance(self, board: str, first: str, second: str, side: int, time: int) -> float:
        if board in self._moving:
            return self._moving[board].chance(first, second, side, time)
        if board in self._predictors:
            return self._predictors[board].chance(first, second, side)
        found = self._estimates.get(board)
        if found is None:
            held = self.engine.boards.get(board)
            if held is None:
                return 0.5
            if self._start_moving(board):
                return self._moving[board].chance(first, second, side, time)
            found = predicting_estimate(held.view())
            if isinstance(found.model, SteadyModel) and found.model.pair_chances.method == "shrunk":
                predictor = self._predictors[board] = Predictor.of(found, held.counts.period())
                return predictor.chance(first, second, side)
            self._estimates[board] = found
        return found.model.predictions(found.index(first), found.index(second), {SIDE: side}).item()

    def save_predictors(self) -> dict[str, Any]:
        """So that a copy predicts the same."""
        return {name: asdict(predictor) for name, predictor in self._predictors.items()}

    def _can_wait(self, events: list[Event]) -> bool:
        engine = self._engine
        if engine.settings.input.envelope:
            return False
        for event in events:
            if event.is_undo or (event.id is not None and event.id in self._waiting_ids):
                return False
            for name in boards_of(event.board, event.categories):
                board = engine.boards.get(name)
                if board is None or not board.roster.has(event.items):
                    return False
                if event.id is not None and board.ids and board.ids.knows(event.id):
                    return False
                self._reserved += engine.budget.most_among_known_items(len(event.items))
        return self._reserved <= engine.budget.left and not engine.settings.boards.expire_after

    def _follow(self, board: str, event: Event) -> None:
        predictor = self._predictors.get(board)
        if predictor is None:
            self._estimates.pop(board, None)
            return
        has_aged = self._engine.boards[board].counts.period(event.time) > predictor.period
        if has_aged or event.is_undo or not predictor.follows(event):
            self._forget(board)

    def _start_moving(self, name: str) -> bool:
        """Whether it is the board's current ratings that predict. None of its events may be waiting."""
        board = self._engine.boards[name]
        ratings = board.ratings_in_use()
        if ratings:
            self._forget(name)
            self._moving[name] = MovingPredictor(ratings, board.roster.numbers)
        return ratings is not None

    def _step_moving(self, events: list[Event]) -> None:
        for event in events:
            for board in boards_of(event.board, event.categories):
                if board in self._moving and not self._moving[board].follows(event):
                    del self._moving[board]

    def _forget(self, board: str) -> None:
        self._moving.pop(board, None)
        self._predictors.pop(board, None)
        self._estimates.pop(board, None)

    def _catch_up(self) -> None:
        if self._waiting:
            last = self._waiting[-self._last_call :]
            del self._waiting[-self._last_call :]
            self._count_waiting()
            self._count(Batch.of(last))

    def _count_waiting(self) -> None:
        waiting, self._waiting, self._reserved = self._waiting, [], 0
        self._waiting_ids.clear()
        if waiting:
            self._count(Batch.of(waiting))

    def _count(self, batch: Batch, *, is_followed: bool = True) -> None:
        """With `is_followed`, the predictors learn these events one by one, and are kept if all were simply counted."""
        result = self._engine.process(batch)
        self._alerts = [message for message in result.messages if isinstance(message, DriftAlert)]
        is_plain = is_followed and result.accepted == len(batch) and not (self._alerts or result.uncategorised)
        self._uncategorised.check(result.uncategorised)
        for name in result.removed_boards if is_plain else (*result.changed_boards, *result.removed_boards):
            self._forget(name)
        for name in result.changed_boards:
            if self._moving.pop(name, None) or name in self._predictors:
                self._start_moving(name)
        if result.refused:
            position, error = result.refused[0]
            refused = f"{counted(len(result.refused), 'event')} of {len(batch):,} not counted"
            raise BadEventError(error.cause, f"{refused}, the first at position {position}: {error}")
