"""The service's engine as a river classifier."""

import inspect
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import msgspec
import yaml
from river.base import Classifier

from streamer.api.intake import batch_of
from streamer.api.learner import Learner
from streamer.api.python_values import plain
from streamer.config.load import assignments_in, build_settings
from streamer.config.settings import Settings
from streamer.decode.matchups import Labels, Matchup, MatchupParser
from streamer.decode.parser import EventParser
from streamer.decode.values import name_of, weight_of
from streamer.engine.admission.categories import main_and_field
from streamer.engine.board import Board
from streamer.engine.checkpoint import decode_engine, encode_engine
from streamer.engine.engine import Engine
from streamer.engine.events import DEFAULT_BOARD
from streamer.engine.messages import BucketUpdate, DriftAlert
from streamer.engine.update.advice import next_pairs
from streamer.errors import BadEventError, ConfigError
from streamer.text import quoted


class _Chances(dict[Any, float]):
    """Side a's chance and then side b's. Whatever its keys, it also answers to `"a"`, `"b"`, `True` and `False`.

    River asks for the chance of `True` before it has shown a label, and would take a missing key for a chance of 0.
    """

    def __missing__(self, key: object) -> float:
        first, second = self.values()
        return {"a": first, True: first, "b": second, False: second}[key]

    def get(self, key: Any, default: Any = None) -> Any:
        try:
            return self[key]
        except KeyError:
            return default


for _dumper in (yaml.SafeDumper, yaml.Dumper):
    _dumper.add_representer(_Chances, yaml.representer.SafeRepresenter.represent_dict)


class BucketRanker(Classifier):
    """Learns a tier list from pairs and rankings, and notices when preferences drift.

    It runs the same engine as `streamer replay`, so the same events give the same results. As a river classifier,
    it predicts which of two items wins.

    Parameters
    ----------
    window
        Count only the latest events: a number of them, or a duration such as `"7d"`.
    half_life
        Let old events fade instead, over a number of events or a duration.
    min_pair_count
        Use plain win shares, and top up pairs seen less often than this. `None` is the learned estimate.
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

    >>> from river import evaluate, metrics
    >>> games = [({"home_team": "Ajax", "away_team": "PSV"}, won) for won in [True, True, True, False] * 25]
    >>> evaluate.progressive_val_score(games, BucketRanker(), metrics.Accuracy())
    Accuracy: 74.00%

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
        self._learner = Learner(Engine(self._checked_settings()))
        self._parser = EventParser(self._learner.engine.settings)
        self._matchups = MatchupParser(self._parser)
        self._labels: Labels = "letters"

    @property
    def drift_detected(self) -> bool:
        """Whether the last call of `learn_one` or `learn_many` raised an alert."""
        return bool(self._learner.alerts)

    @property
    def alerts(self) -> list[dict[str, Any]]:
        """The `drift_alert` messages of the last call of `learn_one` or `learn_many`."""
        return [msgspec.to_builtins(alert) for alert in self._learner.alerts]

    def learn_one(  # type: ignore[override]  # River's x is here by keyword, since `event` is released.
        self,
        event: Mapping[Any, Any] | None = None,
        y: object = None,
        *,
        x: Mapping[Any, Any] | None = None,
        w: float = 1.0,
    ) -> None:
        """Count one event.

        Parameters
        ----------
        event
            A pair or a ranking, with the fields that the service reads, such as `{"winner": "tea", "loser": "coffee"}`.
            With `y`, it needs no outcome, and one that it has is not read.
        y
            The outcome of a pair: `"a"`, `"b"` or `"tie"`; the winner's name, or that of its field; or whether side a
            won. Predictions then tell the winner in the same way.
        x
            River's name for `event`.
        w
            Multiplies the event's weight.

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
        >>> ranker.learn_one({"left": "tea", "right": "coffee"}, False, w=3)
        >>> ranker.predict_proba_one({"left": "tea", "right": "coffee"})
        {True: 0.25, False: 0.75}
        """
        if event is not None and x is not None:
            raise TypeError("learn_one takes an event or x, not both")
        record, labels = plain(x if event is None else event), self._labels
        if y is None:
            parsed = self._parser.events(record)
        else:
            parsed, labels = self._matchups.events(_mapping(record), plain(y), labels)
        if w != 1:
            factor = weight_of(plain(w), from_text=False)
            parsed = [each._replace(weight=weight_of(each.weight * factor, from_text=False)) for each in parsed]
        self._learner.learn_one(parsed)
        self._labels = labels

    def learn_many(self, events: Iterable[Any]) -> None:
        """Count events in order, much faster than a loop over `learn_one`.

        Parameters
        ----------
        events
            Events as for `learn_one`, or a DataFrame of pandas, Polars or Arrow, which is read as its file would be.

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
        self._learner.learn_many(batch_of(events, self._parser))

    def predict_proba_one(self, x: Mapping[Any, Any], **_: Any) -> dict[Any, float]:
        """Each side's chance to win, from the current ratings where strengths move, and else from the steady fit.

        Parameters
        ----------
        x
            Two items, in the fields that `learn_one` reads them from, or under `"a"` and `"b"`. It may have their
            board, its time, and the field that `input.fields.neutral` names. An outcome is neither needed nor read.
        _
            What else river passes along, which is ignored.

        Returns
        -------
        dict
            The chances under `"a"` and `"b"`, or under labels like the last `y` that told a winner. They sum to 1, and
            a tie is half a win. On a steady board an unknown item is even with any other. Where side a has an
            advantage, it counts unless the ground is neutral.

        Examples
        --------
        >>> ranker = BucketRanker()
        >>> ranker.learn_many({"a": "tea", "b": "coffee", "outcome": outcome} for outcome in ["a", "tie"] * 20)
        >>> ranker.predict_proba_one({"a": "tea", "b": "coffee"})
        {'a': 0.75, 'b': 0.25}
        """
        matchup, chance = self._predict(x)
        first, second = self._matchups.labels(matchup, self._labels)
        if first == second:
            # An item that meets itself has one name for both sides.
            first, second = "a", "b"
        chances = {first: chance, second: 1 - chance}
        return chances if self._labels == "letters" and self._learner.board_names else _Chances(chances)

    def predict_one(self, x: Mapping[Any, Any], **_: Any) -> str | bool:
        """The side that is likelier to win.

        Parameters
        ----------
        x
            As for `predict_proba_one`.
        _
            What else river passes along, which is ignored.

        Returns
        -------
        str or bool
            Its key in `predict_proba_one`. At even chances it is `"tie"`, or `False` if the labels are bools.

        Examples
        --------
        >>> ranker = BucketRanker()
        >>> ranker.learn_one({"winner": "tea", "loser": "coffee"})
        >>> ranker.predict_one({"a": "coffee", "b": "tea"}), ranker.predict_one({"a": "tea", "b": "unseen"})
        ('b', 'tie')
        """
        matchup, chance = self._predict(x)
        if chance == 0.5 and self._labels != "truths":
            return "tie"
        first, second = self._matchups.labels(matchup, self._labels)
        return first if chance > 0.5 else second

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
        message: dict[str, Any] = msgspec.to_builtins(self._update(board))
        return message

    def next_pairs(self, count: int, board: str | None = None) -> list[tuple[str, str]]:
        """The pairs whose votes would teach most about the order.

        Parameters
        ----------
        count
            How many to give. A board that has fewer pairs gives each of them once.
        board
            As for `report`.

        Returns
        -------
        list of tuple
            Two names each, in the order in which to show them. The same events give the same pairs.

        Examples
        --------
        >>> ranker = BucketRanker()
        >>> ranker.learn_many([{"winner": "tea", "loser": "coffee"}, {"winner": "coffee", "loser": "tea"}] * 500)
        >>> ranker.learn_one({"winner": "water", "loser": "tea"})
        >>> sorted(map(sorted, ranker.next_pairs(2)))
        [['coffee', 'water'], ['tea', 'water']]
        """
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 0:
            raise ValueError(f"count must be a whole number, 0 or more, not {quoted(count)}")
        return next_pairs(self._update(board), int(count))

    def _update(self, board: str | None) -> BucketUpdate:
        name, engine = self._board_name(board), self._learner.engine
        if board is not None and name not in engine.boards:
            raise ValueError(f"no event had the board {quoted(board)}")
        return (engine.boards.get(name) or Board(name, engine.settings)).update("end")

    def _predict(self, x: Mapping[Any, Any]) -> tuple[Matchup, float]:
        record = _mapping(plain(x))
        matchup = self._matchups.find(record)
        first, second = self._parser.forms.two_items(matchup.layout, matchup.first, matchup.second)
        board = self._board_name(self._matchups.board(record))
        # No item has an empty name, so a stand-in is predicted as an unknown item is.
        time = self._matchups.time(record, matchup)
        return matchup, float(self._learner.chance(board, first or "", second or "", matchup.side, time))

    def _board_name(self, name: object) -> str:
        if name is not None:
            return name_of(plain(name), "board")
        boards = self._learner.board_names
        if DEFAULT_BOARD not in boards and (fields := self._parser.settings.boards.split_by):
            boards = [name for name in boards if main_and_field(name, fields)[1] is None]
        if len(boards) > 1 and DEFAULT_BOARD not in boards:
            raise ValueError(f"name one of the boards {quoted(list(boards))}")
        return next(iter(boards)) if len(boards) == 1 else DEFAULT_BOARD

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
            return build_settings(assignments_in(chosen, "BucketRanker"))
        except ConfigError as error:
            raise ValueError(str(error)) from None

    def __getstate__(self) -> dict[str, Any]:
        # The checkpoint format is versioned, so a pickle outlives changes to the engine's classes.
        boards = encode_engine(self._learner.engine)
        parameters = {name: getattr(self, name) for name in inspect.signature(BucketRanker).parameters}
        learned = {"boards": boards, "alerts": self.alerts, "predictors": self._learner.save_predictors()}
        return {"parameters": parameters, "labels": self._labels, **learned}

    def __setstate__(self, state: dict[str, Any]) -> None:
        BucketRanker.__init__(self, **state["parameters"])
        engine = decode_engine(state["boards"], self._learner.engine.settings)
        self._learner = Learner(engine, msgspec.convert(state["alerts"], list[DriftAlert]), state.get("predictors", {}))
        self._labels = state.get("labels", "letters")


def _mapping(x: Any) -> Mapping[str, Any]:
    if isinstance(x, (dict, Mapping)):
        return x
    if hasattr(x, "to_dict"):
        # A row of a DataFrame.
        return _mapping(plain(x.to_dict()))
    raise BadEventError("type", f"x must be a dictionary, not {quoted(x)}")
