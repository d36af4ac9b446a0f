"""Runs `streamer compile` and then other work, and prints which machine code only that work needed."""

import ast
import csv
import inspect
import json
import pickle
import pkgutil
import random
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas

import streamer
from streamer import code_cache
from streamer.cli.main import main
from streamer.decode.records import JsonDecoder
from streamer.engine import changes
from streamer.engine.checkpoint import decode_engine, encode_engine
from streamer.engine.engine import Engine
from tests.support import planted_code
from tests.support.helpers import feed, last_updates, set_flags, settings_of
from tests.test_uncompiled import LEAGUE, VARIED, varied_events


def name_of(function):
    return f"{function.__module__}.{function.__name__}"


def signatures():
    return {f"{name_of(each)}{signature}" for each in code_cache.dispatchers for signature in each.signatures}


def called_from_python(dispatcher):
    """One that only compiled functions call is part of their code, and is never loaded by itself."""
    module = sys.modules[dispatcher.__module__]
    compiled = {each.__name__ for each in code_cache.dispatchers if each.__module__ == module.__name__}
    uses = {"compiled": set(), "python": set()}
    for statement in ast.parse(inspect.getsource(module)).body:
        kind = "compiled" if getattr(statement, "name", None) in compiled else "python"
        uses[kind] |= {node.id for node in ast.walk(statement) if isinstance(node, ast.Name)}
    return dispatcher.__name__ in uses["python"] or dispatcher.__name__ not in uses["compiled"]


def run(*command):
    assert main([str(each) for each in command]) == 0, command


def written(path, records):
    if path.suffix == ".jsonl":
        path.write_text("".join(f"{json.dumps(record)}\n" for record in records))
    elif path.suffix == ".parquet":
        pandas.DataFrame(records).to_parquet(path)
    else:
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([list(records[0]), *(record.values() for record in records)])
    return path


def run_commands(folder):
    state, page = folder / "state", folder / "page.html"
    run("demo", "--report", page)
    run("voter", "someone")
    for name, flags in (("survey", []), ("league", [*LEAGUE, "input.fields.ts=date"])):
        run("analyze", streamer.sample(name), *set_flags(*flags))
        run("replay", streamer.sample(name), "--table", folder / "table.csv", *set_flags(*flags))
    run("backtest", streamer.sample("survey"), "--period", "100")
    more = [("drift.detector=adwin", "estimate.prior=1", "buckets.max_dimension=100", "items.hidden=[i1]")]
    for seed, flags in enumerate([*VARIED, *more]):
        flags = set_flags("input.fields.undo=undo", *flags)
        log = written(folder / "log.jsonl", varied_events(seed, 500, items=20))
        run("replay", log, "--save", state, "--report", page, *flags)
        run("replay", log, "--resume", state, *flags)


def run_sizes(folder):
    draw, once = random.Random(0), set_flags("recompute.every_events=1000000")
    for items, flags in ((2, []), (450, ["counts.min_pair_count=3"]), (1100, ["advice.pairs=5", "window.events=4000"])):
        votes = [dict(zip(("winner", "loser"), draw.sample(range(items), 2), strict=True)) for _ in range(5 * items)]
        log, state = written(folder / "sized.jsonl", votes), folder / "state"
        run("replay", log, "--json", "--save", state, *once, *set_flags(*flags))
        run("replay", log, "--json", "--resume", state, *once, *set_flags(*flags))
    boards = [{"board": index % 600, "winner": "a", "loser": "b"} for index in range(1200)]
    run("replay", written(folder / "boards.jsonl", boards), "--json")
    rows = [
        {"game": index // 3, "item": f"i{index % 7}", "rank": index % 3 + 1, "voter": index // 9, "weight": 1.5}
        | {"ts": f"2024-01-{1 + index // 1000:02}", "note": "x" * 30}
        for index in range(24_000)
    ]
    contests = [f"input.fields.{each}" for each in ("contest=game", "item=item", "rank=rank", "voter=voter")]
    votes = [row | {"winner": row["item"], "loser": 5} for row in rows]
    for suffix in ("csv", "parquet", "jsonl"):
        run("replay", written(folder / f"rows.{suffix}", rows), *once, *set_flags(*contests))
        pairs = set_flags("input.fields.winner=winner", "input.fields.loser=loser", "input.fields.voter=voter")
        run("replay", written(folder / f"votes.{suffix}", votes), *once, *pairs)


def run_service_state():
    """A poll of empty records, and a restore: a snapshot, and then the changes since."""
    decoder = JsonDecoder(settings_of())
    decoder.decoder.by_columns(decoder.table([b""] * 100))
    for flags in VARIED:
        settings, events = settings_of("input.fields.undo=undo", *flags), varied_events(1, 300, items=8)
        feed(engine := Engine(settings), events[:200])
        restored = decode_engine(encode_engine(engine), settings)
        changes.start_journal(engine.boards["default"], allowance=10**9)
        feed(engine, [event for event in events[200:] if "undo" not in event])
        if change := changes.take_change(engine.boards["default"]):
            changes.redo(restored.boards["default"], [change], lambda: None)
        last_updates(restored)


def run_library():
    streamer.rank(pandas.read_csv(streamer.sample("arena"))).to_pandas()
    ranker = streamer.BucketRanker()
    for _ in range(2):
        for index in range(30):
            ranker.learn_one({"winner": index % 3, "loser": 3 + index % 2})
        ranker.predict_proba_one({"a": 0, "b": 3})
        ranker = pickle.loads(pickle.dumps(ranker))
    streamer.BettingDetector().update(1)
    draw = np.random.default_rng(0)
    for size in (5, 18):
        chances = streamer.pairwise_probabilities([draw.permutation(size) for _ in range(9)])
        # Column-major, as a DataFrame's values are.
        chances = np.asfortranarray(chances)
        order = streamer.kemeny_median(chances).order
        streamer.frontier(chances, order)
        streamer.distortion(chances, streamer.bumerank(chances, order=order, epsilon=1).buckets)
        streamer.best_of_size(chances, order, 2)
        streamer.optimal_buckets(chances, order, epsilon=1)
        streamer.best_of_shape(chances[:5, :5], (2, 3))
        streamer.best_obo(chances, order)


if __name__ == "__main__":
    for found in pkgutil.walk_packages(streamer.__path__, "streamer."):
        if "maths.compiled" in Path(found.module_finder.find_spec(found.name).origin).read_text(encoding="utf-8"):
            import_module(found.name)
    run("compile")
    planted_code.called_with_two_types(1)
    functions = [name_of(each) for each in code_cache.dispatchers if not each.signatures and called_from_python(each)]
    known = signatures()
    planted_code.called_with_two_types(1.0)
    run_commands(Path(sys.argv[1]))
    run_sizes(Path(sys.argv[1]))
    run_service_state()
    run_library()
    print(json.dumps({"functions": functions, "signatures": sorted(signatures() - known)}))
