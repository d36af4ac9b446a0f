"""What events look like, and how large they may be."""

from dataclasses import dataclass, fields

from streamer.config import values
from streamer.config.values import Duration, setting

FORMATS = ("jsonl", "json", "csv", "tsv", "parquet", "preflib", "sushi", "kcat")


@dataclass(frozen=True)
class FieldNames:
    winner: str | None = setting(None, values.text)
    loser: str | None = setting(None, values.text)
    a: str | None = setting(None, values.text)
    b: str | None = setting(None, values.text)
    outcome: str | None = setting(None, values.text)
    score_a: str | None = setting(None, values.text)
    score_b: str | None = setting(None, values.text)
    ranking: str | None = setting(None, values.text)
    unranked: str | None = setting(None, values.text)
    contest: str | None = setting(None, values.text)
    item: str | None = setting(None, values.text)
    rank: str | None = setting(None, values.text)
    board: str | None = setting(None, values.text)
    ts: str | None = setting(None, values.text)
    weight: str | None = setting(None, values.text)
    id: str | None = setting(None, values.text)

    def given(self) -> dict[str, str]:
        return {each.name: name for each in fields(self) if (name := getattr(self, each.name))}


@dataclass(frozen=True)
class InputSettings:
    format: str = setting("auto", values.choice("auto", *FORMATS))
    encoding: str | None = setting(None, values.encoding)
    date_order: str | None = setting(None, values.choice("dmy", "mdy", "ymd"))
    decimal_mark: str | None = setting(None, values.choice("point", "comma"))
    unranked_last: bool = setting(False, values.flag)
    fields: FieldNames = FieldNames()
    id_horizon: int = setting(100_000, values.integer(1, 10**8))


@dataclass(frozen=True)
class LimitSettings:
    record_size: int = setting(1_000_000, values.size)
    nesting: int = setting(64, values.integer(3, 500))
    ranking_length: int = setting(3000, values.integer(2))
    name_length: int = setting(512, values.integer(1))
    items_per_board: int = setting(3000, values.integer(2, 60_000))
    boards: int = setting(100_000, values.integer(1))
    time_ahead: Duration | None = setting(None, values.duration)
    state_size: int = setting(4_000_000_000, values.size)
