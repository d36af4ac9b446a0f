"""Commands on made-up logs, which between them call every compiled function with every type of argument that it gets.

`tests/test_compile.py` says what they miss.
"""

import csv
import json
import math
import random
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.parquet

Record = dict[str, Any]

_START, _SECONDS_APART = 1_700_000_000, 3600
# Only a log of over a megabyte is decoded by columns.
_LARGE_LOG_BYTES = 1_200_000
# Past every size at which a board changes its methods.
_MANY_ITEMS = 3100


def example_commands(folder: Path) -> Iterator[list[str]]:
    """Writes the logs to `folder`. A command may read what an earlier one wrote there."""
    state, page = str(folder / "state"), str(folder / "page.html")

    votes = _votes(2400, items=20)
    votes[-1]["voter"] = "a voter with one vote"
    undos = [vote | {"undo": True} for vote in (votes[0], votes[-1], votes[-2])]
    small = _write_json(folder / "small.jsonl", [*votes, *undos])
    fields = _set("input.fields.voter=voter", "input.fields.undo=undo")
    for settings in (
        _set("drift.restart_counts=true", "items.inactive_after=30d", "advice.pairs=3"),
        _set("window.events=500", "estimate.side_advantage=true", "buckets.method=optimal"),
        _set("window.half_life=30d", "counts.min_pair_count=5", "boards.split_by=topic"),
    ):
        yield ["replay", small, "--save", state, "--report", page, *fields, *settings]
        yield ["replay", small, "--resume", state, *fields, *settings, *_set("items.aliases={item 1: item 2}")]

    short = _write_json(folder / "short.jsonl", [vote | {"board": vote["topic"]} for vote in votes[:400]])
    yield ["replay", short]
    yield ["analyze", short]
    yield ["backtest", short]

    newcomers = [{"a": f"item {at}", "b": f"item {at % 20}", "outcome": "tie"} for at in range(20, _MANY_ITEMS)]
    many_items = _write_json(folder / "many_items.jsonl", [*newcomers, *votes])
    yield ["replay", many_items, "--report", page, *_set("recompute.every_events=1000000")]

    rankings = [{"ranking": [vote["a"], vote["b"]], "unranked": ["last"]} for vote in votes[:200]]
    totals = [{"a": vote["a"], "b": vote["b"], "won": 2, "lost": 1} for vote in votes[:200]]
    weighted = [vote | {"weight": 2} for vote in votes[:400]]
    yield ["replay", _write_json(folder / "large.jsonl", _padded([*weighted, *rankings])), *fields]
    counts = _set("input.fields.a=a", "input.fields.b=b", "input.fields.wins_a=won", "input.fields.wins_b=lost")
    yield ["replay", _write_csv(folder / "large.csv", _padded(totals)), *counts]
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(votes * 10), folder / "large.parquet")
    yield ["replay", str(folder / "large.parquet")]


def _votes(count: int, items: int) -> list[Record]:
    """The order is reversed halfway, which raises an alert. Side a has an advantage."""
    draw = random.Random(0)
    votes = []
    for index in range(count):
        a, b = draw.sample(range(items), 2)
        lead = (b - a if index < count // 2 else a - b) / 4 + 0.5
        outcome = "a" if draw.random() < 1 / (1 + math.exp(-lead)) else "b"
        vote: Record = {"a": f"item {a}", "b": f"item {b}", "outcome": outcome, "ts": _START + index * _SECONDS_APART}
        votes.append(vote | {"voter": f"voter {draw.randrange(300)}", "topic": f"topic {index % 2}"})
    return votes


def _padded(records: Sequence[Record]) -> list[Record]:
    return [record | {"note": "x" * (_LARGE_LOG_BYTES // len(records))} for record in records]


def _set(*settings: str) -> list[str]:
    return [f"--set={setting}" for setting in settings]


def _write_json(path: Path, records: Sequence[Record]) -> str:
    path.write_text("".join(f"{json.dumps(record)}\n" for record in records), encoding="utf-8")
    return str(path)


def _write_csv(path: Path, records: Sequence[Record]) -> str:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(records[0]))
        writer.writeheader()
        writer.writerows(records)
    return str(path)
