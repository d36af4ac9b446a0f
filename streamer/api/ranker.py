"""The service's engine as a river estimator."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec
import numpy as np
from river.base import Estimator

from streamer.config.load import Assignment, build_settings
from streamer.config.settings import Settings
from streamer.decode.parser import EventParser
from streamer.decode.values import name_of
from streamer.engine.board import Board
from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.engine import Engine
from streamer.engine.events import DEFAULT_BOARD, Batch, Event
from streamer.engine.messages import DriftAlert
from streamer.engine.update.standings import Estimated, estimate_board
from streamer.errors import BadEventError, ConfigError
from streamer.text import counted, quoted


class BucketRanker(Estimator):
    """Learns a tier list from pairs and rankings, and notices when preferences drift.

    It runs the same engine as `streamer replay`, so the same events give the same results.

    Parameters
    ----------
    window
        Count only the latest events: a number of them, or a duration such as `"7d"`.
    half_life
        Let old events fade instead, over a number of events or a duration.
    min_pair_count
        Pairs seen less often are topped up from a fitted model. `None` is the service's default.
    settings
        Any other settings by their dotted keys, such as `{"buckets.epsilon": 2}`.

    Examples
    --------
    >>> ranker = BucketRanker()
    >>> ranker.learn_many([{"ranking": ["tea", "coffee", "water"]}] * 3)
    >>> ranker.learn_one({"ranking": ["coffee", "tea", "water"]})
    >>> ranker.report()["median"]["order"]
    ['tea', 'coffee', 'water']
    >>> ranker.predict_proba_one({"a": "tea", "b": "coffee"})
    {'a': 0.75, 'b': 0.25}
    >>> ranker.drift_detected
    False

    References
    ----------
    Achab, Korba and Clémençon, "Dimensionality Reduction and (Bucket) Ranking: a Mass Transportation
    Approach", ALT 2019.
    """

    def __init__(
        self,
        window: int | str | None = None,
        half_life: int | str | None = None,
        min_pair_count: float | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> None:
        self.window = window
        self.half_life = half_life
        self.min_pair_count = min_pair_count
        self.settings = None if settings is None else dict(settings)
        self._engine = Engine(self._checked_settings())
        self._parser = EventParser(self._engine.settings)
        self._alerts: list[DriftAlert] = []
        self._estimates: dict[str, Estimated] = {}

    @property
    def _supervised(self) -> bool:
        return False

    @property
    def drift_detected(self) -> bool:
        """Whether the last call of `learn_one` or `learn_many` raised an alert."""
        return bool(self._alerts)

    @property
    def alerts(self) -> list[dict[str, Any]]:
        """The `drift_alert` messages of the last call of `learn_one` or `learn_many`."""
        return [msgspec.to_builtins(alert) for alert in self._alerts]

    def learn_one(self, event: Mapping[str, Any]) -> None:
        """Count one event.

        Parameters
        ----------
        event
            A pair or a ranking, with the fields that the service reads, such as `{"winner": "tea", "loser": "coffee"}`.

        Raises
        ------
        ValueError
            If the event is bad, or a limit leaves no room for its items or its board. It is then not counted.

        Examples
        --------
        >>> ranker = BucketRanker()
        >>> ranker.learn_one({"winner": "tea", "loser": "coffee"})
        >>> ranker.report()["median"]["order"]
        ['tea', 'coffee']
        """
        self._learn([self._parser.parse(_plain(event))])

    def learn_many(self, events: Iterable[Any]) -> None:
        """Count events in order, much faster than a loop over `learn_one`.

        Parameters
        ----------
        events
            Events as for `learn_one`, or a pandas DataFrame with one in each row. A missing cell is an absent field.

        Raises
        ------
        ValueError
            If an event is bad: the error gives its position, and none is counted. Also if a limit leaves no room
            for some: the others are then counted.

        Examples
        --------
        >>> ranker = BucketRanker()
        >>> ranker.learn_many([{"winner": "tea", "loser": "coffee"}, {"ranking": ["coffee", "water"]}])
        >>> ranker.report()["median"]["order"]
        ['tea', 'coffee', 'water']
        """
        if isinstance(events, Mapping):
            raise ValueError("learn_many takes many events; give a single one to learn_one")
        parsed = []
        for position, event in enumerate(_frame_rows(events) if hasattr(events, "convert_dtypes") else events):
            try:
                parsed.append(self._parser.parse(_plain(event)))
            except BadEventError as error:
                raise BadEventError(error.cause, f"event at position {position}: {error}") from None
        self._learn(parsed)

    def predict_proba_one(self, x: Mapping[str, Any]) -> dict[str, float]:
        """Each side's chance to win, from the estimates behind the tiers.

        Parameters
        ----------
        x
            The names of two items under `"a"` and `"b"`, and their `"board"` when there are several.

        Returns
        -------
        dict
            The chances under `"a"` and `"b"`, which sum to 1. A tie is half a win, and an unknown item gets 0.5.

        Examples
        --------
        >>> ranker = BucketRanker()
        >>> ranker.learn_many({"a": "tea", "b": "coffee", "outcome": outcome} for outcome in ["a", "tie"] * 20)
        >>> ranker.predict_proba_one({"a": "tea", "b": "coffee"})
        {'a': 0.75, 'b': 0.25}
        """
        first, second = (name_of(_plain(x.get(side)), side) for side in "ab")
        found = self._estimate(self._board(x.get("board")))
        chance = found.estimate.chances(
            found.indices([first]), found.indices([second]), np.ones(1, dtype=np.int64)
        ).item()
        return {"a": chance, "b": 1 - chance}

    def predict_one(self, x: Mapping[str, Any]) -> str:
        """The side that is likelier to win.

        Parameters
        ----------
        x
            As for `predict_proba_one`.

        Returns
        -------
        str
            `"a"`, `"b"`, or `"tie"` when the chances are even.

        Examples
        --------
        >>> ranker = BucketRanker()
        >>> ranker.learn_one({"winner": "tea", "loser": "coffee"})
        >>> ranker.predict_one({"a": "coffee", "b": "tea"}), ranker.predict_one({"a": "tea", "b": "unseen"})
        ('b', 'tie')
        """
        chance = self.predict_proba_one(x)["a"]
        return "tie" if chance == 0.5 else "a" if chance > 0.5 else "b"

    def report(self, board: str | None = None) -> dict[str, Any]:
        """A board's median, buckets and tiers, computed at each call.

        Parameters
        ----------
        board
            The name of a board that an event had. `None` is the only board, or else that of the events that name none.

        Returns
        -------
        dict
            A `bucket_update` message, as the service publishes it.

        Examples
        --------
        >>> ranker = BucketRanker()
        >>> ranker.learn_many([{"ranking": ["tea", "coffee", "water"]}, {"ranking": ["coffee", "tea", "water"]}] * 50)
        >>> [sorted(tier) for tier in ranker.report()["tiers"]["order"]]
        [['coffee', 'tea'], ['water']]
        """
        found = self._board(board)
        if board is not None and found.name not in self._engine.boards:
            raise ValueError(f"no event had the board {quoted(board)}")
        message: dict[str, Any] = msgspec.to_builtins(found.update("end"))
        return message

    def _learn(self, events: list[Event]) -> None:
        result = self._engine.process(Batch.of(events))
        self._alerts = [message for message in result.messages if isinstance(message, DriftAlert)]
        for name in result.changed_boards:
            self._estimates.pop(name, None)
        if result.refused:
            position, error = result.refused[0]
            refused = f"{counted(len(result.refused), 'event')} of {len(events):,} not counted"
            raise BadEventError(error.cause, f"{refused}, the first at position {position}: {error}")

    def _board(self, name: object) -> Board:
        boards = self._engine.boards
        if name is None and len(boards) > 1 and DEFAULT_BOARD not in boards:
            raise ValueError(f"name one of the boards {quoted(list(boards))}")
        if name is None:
            name = next(iter(boards)) if len(boards) == 1 else DEFAULT_BOARD
        name = name_of(_plain(name), "board")
        return boards.get(name) or Board(name, self._engine.settings)

    def _estimate(self, board: Board) -> Estimated:
        """Cheaper than the standings, which matters when every event is predicted before it is learned."""
        found = self._estimates.get(board.name)
        if found is None:
            view = board.view()
            found = estimate_board(view.pairs, view.items, view.settings)
            if board.events:
                self._estimates[board.name] = found
        return found

    def _checked_settings(self) -> Settings:
        chosen = dict(self.settings or {})
        for key, value in (
            ("window.time" if isinstance(self.window, str) else "window.events", self.window),
            ("window.half_life", self.half_life),
            ("counts.min_pair_count", self.min_pair_count),
        ):
            if value is not None and chosen.setdefault(key, value) != value:
                raise ValueError(f"{key} is given both as a parameter and in settings")
        try:
            return build_settings(
                Assignment(key, None if value is None else str(value), "BucketRanker") for key, value in chosen.items()
            )
        except ConfigError as error:
            raise ValueError(str(error)) from None

    def __getstate__(self) -> dict[str, Any]:
        # The checkpoint format is versioned, so a pickle outlives changes to the engine's classes.
        boards = encode_boards(self._engine.boards.values())
        parameters = {name: getattr(self, name) for name in inspect.signature(BucketRanker).parameters}
        return {"parameters": parameters, "boards": boards, "alerts": self.alerts}

    def __setstate__(self, state: dict[str, Any]) -> None:
        BucketRanker.__init__(self, **state["parameters"])
        settings = self._engine.settings
        self._engine = Engine(settings, decode_boards(state["boards"], settings))
        self._alerts = msgspec.convert(state["alerts"], list[DriftAlert])


def _frame_rows(frame: Any) -> Iterable[dict[str, Any]]:
    """Rows without their missing cells, and with whole numbers that a gap in the column made floats restored."""
    frame = frame.convert_dtypes()
    for row, gaps in zip(frame.itertuples(index=False, name=None), frame.isna().to_numpy().tolist(), strict=True):
        yield {column: cell for column, cell, gap in zip(frame.columns, row, gaps, strict=True) if not gap}


def _plain(value: Any, depth: int = 4) -> Any:
    """With numpy's scalars and arrays as Python's own."""
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if depth and isinstance(value, Mapping):
        return {key: _plain(each, depth - 1) for key, each in value.items()}
    if depth and isinstance(value, list | tuple):
        return [_plain(each, depth - 1) for each in value]
    return value
