"""Only separate records confirm a jump of a clock, however many events one record makes."""

import json
import random

import pandas as pd
import pytest

import streamer
from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import decode_engine, encode_engine
from streamer.engine.engine import Engine
from streamer.engine.events import Batch
from tests.decode.fuzz import both_ways
from tests.support.helpers import (
    alerts_in,
    as_lines,
    feed,
    last_updates,
    messages_of,
    reversed_votes,
    set_flags,
    settings_of,
    timed,
    votes,
)
from tests.support.restarts import with_restarts
from tests.support.rig import pair_counts

START, ABSURD = 1_700_000_000, "2099-02-10"
COUNTS = [f"input.fields.{role}={role}" for role in ("a", "b", "wins_a", "wins_b", "ties")]
CLOCKS = [
    ("window.time=100s",),
    ("window.half_life=50s",),
    ("recompute.every=20s",),
    ("boards.expire_after=100s",),
    ("items.inactive_after=60s",),
    ("window.half_life=50s", "input.fields.voter=voter", "voters.damping=0"),
]


def rows_of_counts(seed, count=200):
    """Each is up to three events, on one of two boards and in two categories. Items retire as others join."""
    draw, log = random.Random(seed), []
    for index in range(count):
        a, b = (f"item-{index // 40 + each}" for each in sorted(draw.sample(range(4), 2)))
        results = {"wins_a": draw.randint(1, 4), "wins_b": draw.randrange(2), "ties": draw.randrange(2)}
        labels = {"board": draw.choice("xy"), "tags": ["p", "q"], "voter": draw.randrange(9), "ts": START + index}
        log.append({"a": a, "b": b, **results, **labels})
    return log


def as_counts(log):
    return [{"a": each["winner"], "b": each["loser"], "wins_a": 1, "wins_b": 0, "ts": each["ts"]} for each in log]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("flags", CLOCKS, ids=" ".join)
def test_a_record_with_an_absurd_date_is_as_if_dated_at_the_clock(flags, seed):
    flags, log = (*COUNTS, "boards.split_by=tags", "recompute.every_events=1e6", *flags), rows_of_counts(seed)
    place = random.Random(seed).randrange(20, 180)
    before = next(each for each in log[place::-1] if each["board"] == "x")
    row = before | {"a": "guest", "wins_a": 2, "wins_b": 1, "ties": 1}
    with_row = {ts: [*log[: place + 1], row | {"ts": ts}, *log[place + 1 :]] for ts in (ABSURD, before["ts"])}

    found, engine = with_restarts(with_row[ABSURD], flags, seed)
    found += last_updates(engine)
    assert found == messages_of(with_row[ABSURD], *flags)
    expected = messages_of(with_row[before["ts"]], *flags)
    for update in found:
        assert update["window"].pop("future") == (3 if update["board"][0] == "x" and "window" in str(flags) else 0)
    for update in expected:
        del update["window"]["future"]
    assert found == expected


@pytest.mark.parametrize("place", [0, 1, 2, 200])
@pytest.mark.parametrize("flags", CLOCKS, ids=" ".join)
def test_an_absurd_record_at_either_end_changes_no_other_count(flags, place):
    flags, log = (*COUNTS, *flags), rows_of_counts(0)
    row = log[0] | {"a": "guest", "b": "host", "wins_b": 1, "ties": 1, "ts": ABSURD}
    engine, clean = Engine(settings_of(*flags)), Engine(settings_of(*flags))
    feed(engine, [*log[:place], row, *log[place:]])
    feed(clean, log)
    assert list(engine.boards) == list(clean.boards)
    for name, board in engine.boards.items():
        others = {pair: wins for pair, wins in pair_counts(board).items() if "guest" not in pair}
        assert others == pytest.approx(pair_counts(clean.boards[name]))
        assert board.schedule.watermark.now == clean.boards[name].schedule.watermark.now


@pytest.mark.parametrize("flags", CLOCKS, ids=" ".join)
def test_a_batch_may_end_inside_a_record(flags):
    log = rows_of_counts(0, 40)
    log[20] |= {"wins_b": 1, "ties": 1, "ts": ABSURD}
    whole, cut = (Engine(settings_of(*COUNTS, *flags)) for _ in range(2))
    batch = JsonDecoder(whole.settings).decode(as_lines(log)).batch
    assert [each for event in batch for each in cut.process(Batch.of([event])).messages] == whole.process(
        batch
    ).messages
    assert last_updates(cut) == last_updates(whole)


@pytest.mark.parametrize(
    ("flags", "record", "parts"),
    [
        (COUNTS, {"a": "x", "b": "y", "wins_a": 2, "wins_b": 1, "ties": 1}, 3),
        (["input.outcomes.a=1", "input.outcomes.b=0"], {"a": "x", "b": "y", "outcome": 0.7}, 2),
    ],
    ids=["counts", "share"],
)
def test_both_decoders_mark_the_later_parts_of_a_record(flags, record, parts):
    for decoded in both_ways(JsonDecoder(settings_of(*flags)), as_lines([record] * 3)):
        assert [event.continues for event in decoded.batch] == [part > 0 for part in range(parts)] * 3


def test_three_rows_of_counts_do_confirm_a_gap():
    row = {"a": "x", "b": "y", "wins_a": 2, "wins_b": 1, "ties": 1, "ts": START + 10**6}
    log = [each | {"board": "default"} for each in rows_of_counts(0, 50)]
    items = [messages_of(log + [row] * rows, *COUNTS, "window.time=100s")[-1]["median"]["order"] for rows in (2, 3)]
    assert (len(items[0]), items[1]) == (7, ["x", "y"])


@pytest.mark.parametrize("window", ["window.time=100s", "window.half_life=50s"])
@pytest.mark.parametrize("limit", ["items_per_board", "state_size"])
def test_a_refused_record_does_not_age_a_full_board(window, limit):
    engine, log = Engine(settings_of(*COUNTS, window)), as_counts(timed(votes(60)))
    feed(engine, log)
    full = {"items_per_board": 6, "state_size": engine.budget.used}[limit]
    engine = decode_engine(encode_engine(engine), settings_of(*COUNTS, window, f"limits.{limit}={full}"))
    before, row = pair_counts(engine.boards["default"]), log[0] | {"a": "guest", "wins_b": 1, "ties": 1, "ts": ABSURD}
    result = engine.process(JsonDecoder(engine.settings).decode(as_lines([row])).batch)
    assert (len(result.refused), pair_counts(engine.boards["default"])) == (3, before)


def test_counts_that_an_alert_restarts_do_not_believe_the_record_either():
    log = as_counts(timed(votes(1500, noise=1) + reversed_votes(votes(300, noise=1))))
    log[1510] |= {"wins_b": 1, "ties": 1, "ts": ABSURD}
    messages = messages_of(log, *COUNTS, "window.time=1h", "drift.restart_counts=true")
    (alert,) = alerts_in(messages)
    assert alert["since_event"] < 1510 < alert["events"]
    assert messages[-1]["window"]["late"] == 0
    assert 290 < messages[-1]["window"]["events"] < 400


def test_a_record_that_is_sent_again_expires_no_board():
    log = [vote | {"id": index, "board": "xy"[index % 2]} for index, vote in enumerate(timed(votes(60)))]
    log[30:31] = [log[30] | {"ts": ABSURD}] * 4
    messages, engine = with_restarts(log, ("boards.expire_after=100s", "input.fields.id=id"), seed=0, longest=1)
    assert {message["type"] for message in messages} == {"bucket_update"}
    assert {name: board.events for name, board in engine.boards.items()} == {"x": 30, "y": 30}


@pytest.mark.parametrize("place", [0, 1, 10])
@pytest.mark.parametrize("ts", [ABSURD, START + 150])
def test_an_absurd_date_does_not_keep_an_item_active(place, ts):
    log = timed(votes(200))
    log.insert(place, {"winner": "gone", "loser": "item-0", "ts": ts})
    listed = [messages_of(log[:end], "items.inactive_after=1m")[-1]["median"]["order"] for end in (place + 1, 50, 200)]
    assert ["gone" in order for order in listed] == [True, True, False]


@pytest.mark.parametrize("window", ["window.time=14d", "window.half_life=7d"])
def test_one_bad_row_of_a_table_loses_no_later_row(window, cli, log_file):
    draw, names = random.Random(0), ["amber", "birch", "cedar", "dune", "elm"]
    rows = [[*sorted(draw.sample(names, 2)), 3, 1, 1, f"2025-02-{1 + index // 3:02}"] for index in range(84)]
    rows.insert(30, ["elm", "dune", 2, 1, 1, ABSURD])
    frame = pd.DataFrame(rows, columns=["a", "b", "wins_a", "wins_b", "ties", "ts"])
    settings = dict(flag.split("=") for flag in (*COUNTS, window))

    path = log_file(frame.to_csv(index=False), "counts.csv")
    update = cli("replay", path, "--json", *set_flags(*COUNTS, window)).messages[-2]
    assert (update["median"]["order"], update["window"]["late"], update["window"]["future"]) == (names, 0, 3)
    for events in (frame, frame.to_dict("records")):
        ranker = streamer.BucketRanker(settings=settings)
        ranker.learn_many(events)
        assert json.loads(json.dumps(ranker.report()["items"])) == update["items"]
    ranker = streamer.BucketRanker(settings=settings)
    for record in frame.to_dict("records"):
        ranker.learn_one(record)
    assert json.loads(json.dumps(ranker.report()["items"])) == update["items"]
