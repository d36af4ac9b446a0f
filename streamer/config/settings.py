"""All the settings, a class for each section. `configs/default.yaml` explains each one."""

import re
from dataclasses import dataclass, fields
from functools import cached_property

from streamer.config import values
from streamer.config.kafka import KafkaSettings
from streamer.config.values import Duration, setting
from streamer.errors import ConfigError

FORMATS = ("jsonl", "json", "csv", "tsv", "xlsx", "parquet", "arrow", "pgn", "preflib", "sushi", "kcat")

USUAL_PORT = 8642
MOST_ADVISED_PAIRS = 100_000


@dataclass(frozen=True)
class FieldNames:
    winner: str | None = setting(None, values.text)
    loser: str | None = setting(None, values.text)
    a: str | None = setting(None, values.text)
    b: str | None = setting(None, values.text)
    outcome: str | None = setting(None, values.text)
    score_a: str | None = setting(None, values.text)
    score_b: str | None = setting(None, values.text)
    score: str | None = setting(None, values.text)
    wins_a: str | None = setting(None, values.text)
    wins_b: str | None = setting(None, values.text)
    ties: str | None = setting(None, values.text)
    wins_over: tuple[str, ...] = setting((), values.texts)
    ranking: str | None = setting(None, values.text)
    unranked: str | None = setting(None, values.text)
    places: tuple[str, ...] = setting((), values.texts)
    item_ranks: tuple[str, ...] = setting((), values.texts)
    item_points: tuple[str, ...] = setting((), values.texts)
    items: tuple[str, ...] = setting((), values.texts)
    best: str | None = setting(None, values.text)
    worst: str | None = setting(None, values.text)
    # Text until a file's columns show whether a comma in it is part of a name.
    contest: str | tuple[str, ...] | None = setting(None, values.text)
    item: str | None = setting(None, values.text)
    rank: str | None = setting(None, values.text)
    points: str | None = setting(None, values.text)
    board: str | None = setting(None, values.text)
    ts: str | None = setting(None, values.text)
    weight: str | None = setting(None, values.text)
    id: str | None = setting(None, values.text)
    neutral: str | None = setting(None, values.text)
    voter: str | None = setting(None, values.text)
    undo: str | None = setting(None, values.text)

    def given(self) -> dict[str, tuple[str, ...]]:
        """The columns of each field that is set."""
        named = {each.name: getattr(self, each.name) for each in fields(self)}
        return {role: (name,) if isinstance(name, str) else name for role, name in named.items() if name}


@dataclass(frozen=True)
class OutcomeValues:
    a: tuple[str, ...] = setting((), values.texts)
    b: tuple[str, ...] = setting((), values.texts)
    tie: tuple[str, ...] = setting((), values.texts)
    skip: tuple[str, ...] = setting((), values.texts)

    def __post_init__(self) -> None:
        self.meanings()

    def meanings(self) -> dict[str, str]:
        """Which list each value is in, by its `comparable` form."""
        found: dict[str, str] = {}
        for each in fields(self):
            for value in getattr(self, each.name):
                if (first := found.setdefault(values.comparable(value), each.name)) != each.name:
                    raise ConfigError(f"{value!r} is in both input.outcomes.{first} and input.outcomes.{each.name}")
        return found


@dataclass(frozen=True)
class InputSettings:
    format: str = setting("auto", values.choice("auto", *FORMATS))
    envelope: str | None = setting(None, values.choice("debezium"))
    encoding: str | None = setting(None, values.encoding)
    date_order: str | None = setting(None, values.choice("dmy", "mdy", "ymd"))
    decimal_mark: str | None = setting(None, values.choice("point", "comma"))
    records: str | None = setting(None, values.text)
    sheet: str | None = setting(None, values.text)
    header_rows: int | None = setting(None, values.integer(0, 10))
    ignore: tuple[str, ...] = setting((), values.texts)
    separator: str | None = setting(None, values.text)
    not_items: tuple[str, ...] = setting((), values.texts)
    not_ranked: tuple[str, ...] = setting((), values.texts)
    numeric_names: bool = setting(False, values.flag)
    named_winners: bool = setting(False, values.flag)
    listed_twice: bool = setting(False, values.flag)
    unranked_last: bool = setting(False, values.flag)
    max_expansion: int = setting(100, values.integer(100))
    max_files: int = setting(30_000, values.integer(1))
    max_cells: int = setting(100_000_000, values.integer(1))
    fields: FieldNames = FieldNames()
    outcomes: OutcomeValues = OutcomeValues()
    id_horizon: int = setting(100_000, values.integer(1, 10**8))
    undo_horizon: int = setting(1_000_000, values.integer(1, 10**8))

    @property
    def undos_reach(self) -> int:
        return self.undo_horizon if self.fields.undo or self.envelope else 0

    @property
    def ids_reach(self) -> int:
        """The ids of a table's rows are not among these: they are known for as long as an undo can reach them."""
        return self.id_horizon if self.fields.id and not self.envelope else 0


@dataclass(frozen=True)
class LimitSettings:
    record_size: int = setting(1_000_000, values.size)
    nesting: int = setting(64, values.integer(3, 500))
    ranking_length: int = setting(3000, values.integer(2))
    name_length: int = setting(512, values.integer(1))
    items_per_board: int = setting(1_000_000, values.integer(2, 100_000_000))
    boards: int = setting(1_000_000, values.integer(1))
    categories: int = setting(200, values.integer(1))
    time_ahead: Duration | None = setting(None, values.duration)
    state_size: int = setting(16_000_000_000, values.size)


@dataclass(frozen=True)
class BoardSettings:
    split_by: tuple[str, ...] = setting((), values.texts)
    expire_after: Duration | None = setting(None, values.duration)


@dataclass(frozen=True)
class ItemSettings:
    aliases: tuple[tuple[str, str], ...] = setting((), values.renamings)
    hidden: tuple[str, ...] = setting((), values.texts)
    inactive_after: Duration | None = setting(None, values.duration)

    def __post_init__(self) -> None:
        _ = self.new_names

    @cached_property
    def new_names(self) -> dict[str, str]:
        """For each old name, the last in its chain."""
        given: dict[str, str] = {}
        for old, new in self.aliases:
            if old != new and given.setdefault(old, new) != new:
                raise ConfigError(f"items.aliases gives {old!r} two names: {given[old]!r} and {new!r}")
        found = {}
        for old, new in given.items():
            passed = {old}
            while new in given:
                if new in passed:
                    raise ConfigError(f"items.aliases goes round in a circle from {new!r}")
                passed.add(new)
                new = given[new]
            found[old] = new
        return found

    @cached_property
    def hidden_names(self) -> frozenset[str]:
        """An item stays hidden under its new name."""
        return frozenset(self.new_names.get(name, name) for name in self.hidden)


@dataclass(frozen=True)
class VoterSettings:
    damping: float = setting(0.1, values.number(0, 100))
    exclude: tuple[str, ...] = setting((), values.texts)
    key: str | None = setting(None, values.text, secret=True)


@dataclass(frozen=True)
class WindowSettings:
    events: int | None = setting(None, values.integer(1))
    time: Duration | None = setting(None, values.duration)
    half_life: Duration | int | None = setting(None, values.duration_or_events)
    panes: int = setting(20, values.integer(2, 1000))

    def __post_init__(self) -> None:
        given = [f"window.{name}" for name in ("events", "time", "half_life") if getattr(self, name)]
        if len(given) > 1:
            raise ConfigError(f"{' and '.join(given)} are set, but a board has one window; keep one")

    @property
    def is_set(self) -> bool:
        return bool(self.events or self.time or self.half_life)

    @property
    def needs_time(self) -> bool:
        return self.time is not None or isinstance(self.half_life, Duration)


@dataclass(frozen=True)
class RecomputeSettings:
    every_events: int | None = setting(None, values.integer(1))
    every: Duration | None = setting(None, values.duration)
    pending_delay: Duration = setting(Duration(2000), values.duration)


@dataclass(frozen=True)
class CountSettings:
    min_pair_count: float | None = setting(None, values.number(0))


@dataclass(frozen=True)
class EstimateSettings:
    prior: float | None = setting(None, values.number(1e-6, 1e6))
    side_advantage: bool = setting(False, values.flag)
    weights: str = setting("count", values.choice("count", "importance"))
    model: str = setting("auto", values.choice("auto", "steady", "moving"))


@dataclass(frozen=True)
class MedianSettings:
    effort: str = setting("fast", values.choice("fast", "exact"))


@dataclass(frozen=True)
class BucketSettings:
    method: str = setting("bumerank", values.choice("bumerank", "optimal"))
    epsilon: float | None = setting(None, values.number(0))
    relative_epsilon: float = setting(0.8, values.number(0, 1))
    max_dimension: int | None = setting(None, values.integer(0, None))


@dataclass(frozen=True)
class TierSettings:
    count: int | None = setting(None, values.integer(1))
    min_comparisons: float = setting(8.0, values.number(0))


@dataclass(frozen=True)
class AdviceSettings:
    pairs: int | None = setting(None, values.integer(1, MOST_ADVISED_PAIRS))


@dataclass(frozen=True)
class ThresholdSettings:
    above: float | None = setting(None, values.number(0))
    clear_below: float | None = setting(None, values.number(0))

    def __post_init__(self) -> None:
        if self.clear_below is not None and (self.above is None or self.clear_below > self.above):
            raise ConfigError("drift.threshold.clear_below needs a drift.threshold.above that is no lower")


@dataclass(frozen=True)
class DriftSettings:
    detector: str = setting("auto", values.choice("auto", "adwin", "page_hinkley", "kswin", "none"))
    events_between_false_alerts: int = setting(10_000_000, values.integer(1000))
    restart_counts: bool = setting(False, values.flag)
    threshold: ThresholdSettings = ThresholdSettings()


def _host(value: str) -> str:
    """
    >>> _host("[::1]"), _host(" localhost ")
    ('::1', 'localhost')
    """
    host = value.strip().removeprefix("[").removesuffix("]")
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-fA-F]*:[0-9a-fA-F]*:[\w:.%]*", host, re.ASCII):
        raise ValueError("an address or host name without a port, such as 127.0.0.1 or 0.0.0.0")
    return host


@dataclass(frozen=True)
class HttpSettings:
    host: str = setting("127.0.0.1", _host)
    port: int | None = setting(None, values.integer(0, 65535))
    """None is `USUAL_PORT`, or any free port when that is taken. 0 turns the server off."""
    advertised_host: str | None = setting(None, _host)


@dataclass(frozen=True)
class LogSettings:
    level: str = setting("info", values.choice("debug", "info", "warning", "error"))
    format: str = setting("text", values.choice("text", "json"))


@dataclass(frozen=True)
class Settings:
    input: InputSettings = InputSettings()
    limits: LimitSettings = LimitSettings()
    boards: BoardSettings = BoardSettings()
    items: ItemSettings = ItemSettings()
    voters: VoterSettings = VoterSettings()
    window: WindowSettings = WindowSettings()
    counts: CountSettings = CountSettings()
    estimate: EstimateSettings = EstimateSettings()
    recompute: RecomputeSettings = RecomputeSettings()
    median: MedianSettings = MedianSettings()
    buckets: BucketSettings = BucketSettings()
    tiers: TierSettings = TierSettings()
    advice: AdviceSettings = AdviceSettings()
    drift: DriftSettings = DriftSettings()
    kafka: KafkaSettings = KafkaSettings()
    http: HttpSettings = HttpSettings()
    log: LogSettings = LogSettings()

    @property
    def forgets(self) -> bool:
        """Whether the user has an own idea of today."""
        return self.window.is_set or self.drift.restart_counts

    @property
    def predicts_by_counts(self) -> bool:
        """Whether the user has said how to estimate, so that predictions keep to the estimate behind the tiers."""
        has_chosen = self.forgets or self.counts.min_pair_count is not None
        return self.estimate.model == "steady" or (self.estimate.model == "auto" and has_chosen)

    def __post_init__(self) -> None:
        if self.voters.exclude and not self.input.fields.voter:
            raise ConfigError("voters.exclude needs input.fields.voter, the field that says who voted")
        is_of_several_rows = self.input.fields.given().keys() & {"contest", "item", "rank", "points"}
        if self.input.envelope and (is_of_several_rows or self.input.listed_twice):
            raise ConfigError("input.envelope needs one row for each result, not one for each item or side")
        if self.input.fields.voter in self.boards.split_by:
            raise ConfigError("boards.split_by must not name input.fields.voter, or boards' names would hold raw ids")
