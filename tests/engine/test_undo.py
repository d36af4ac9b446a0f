"""An undo takes back its original, where that was counted."""

import random
from collections import Counter

import msgspec
import pytest

from streamer import BucketRanker
from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import decode_engine, encode_engine
from streamer.engine.engine import Engine
from tests.decode.fuzz import both_ways
from tests.support.helpers import (
    alerts_in,
    as_lines,
    feed,
    last_updates,
    reversed_votes,
    set_flags,
    settings_of,
    timed,
    votes,
)
from tests.support.rig import pair_counts

UNDO = "input.fields.undo=undo"
START = 1_700_000_000


def undone(records):
    return [record | {"undo": True} for record in records]


def log_with_undos(seed):
    """Also the rows of the originals that stand. Each event has a time and an id of its own."""
    draw, log, standing = random.Random(seed), [], {}
    for index in range(500):
        a, b, c = draw.sample([f"i{each + index // 40}" for each in range(5)], 3)
        form = draw.choice(
            [
                {"winner": a, "loser": b},
                {"a": a, "b": b, "outcome": draw.choice(["a", "b", "tie"])},
                {"ranking": [a, [b, c]]},
            ]
        )
        standing[index] = form | {"weight": draw.choice([1, 0.1, 3]), "ts": START + index, "id": index}
        log.append(standing[index])
        while draw.random() < 0.25 and standing:
            log += undone([standing.pop(draw.choice(list(standing)[-draw.choice([1, 30, 500]) :]))])
    return log, standing


def comparisons_of(record):
    if "ranking" in record:
        a, (b, c) = record["ranking"]
        return {(a, b): 1, (a, c): 1, (b, c): 0.5, (c, b): 0.5}
    if "winner" in record:
        return {(record["winner"], record["loser"]): 1}
    share = {"a": 1, "b": 0, "tie": 0.5}[record["outcome"]]
    return {(record["a"], record["b"]): share, (record["b"], record["a"]): 1 - share}


# By an event's second, and by its place among the `count` events that stand. The windows have panes of five.
WEIGHT_AT = {
    "window=": lambda second, place, count: 1,
    "window.events=100": lambda second, place, count: place // 5 > (count - 1) // 5 - 20,
    "window.time=100s": lambda second, place, count: second >= 400,
    "window.half_life=200": lambda second, place, count: 2 ** ((place + 1 - count) / 200),
    "window.half_life=200s": lambda second, place, count: 2 ** ((second - 499) / 200),
}


@pytest.mark.parametrize("by", ["time", "id"])
@pytest.mark.parametrize("window", WEIGHT_AT)
def test_the_counts_are_those_of_the_events_that_stand(window, by):
    log, standing = log_with_undos(0)
    flags = UNDO, window, "recompute.every_events=90", *["input.fields.id=id"] * (by == "id")
    if by == "id":
        log = [record | {"ts": START + 499} if "undo" in record else record for record in log]
    engine = Engine(settings := settings_of(*flags))
    messages, expected = feed(engine, log), Counter()
    weights = [WEIGHT_AT[window](second, place, len(standing)) for place, second in enumerate(standing)]
    for record, weight in zip(standing.values(), weights, strict=True):
        for pair, share in comparisons_of(record).items():
            expected[pair] += share * record["weight"] * weight
    assert pair_counts(engine.boards["default"]) == pytest.approx(dict(+expected))
    (update,) = last_updates(engine)
    assert update["events"] == len(log)
    assert update["window"]["events"] in (None, sum(weights))

    restarted, again = Engine(settings), []
    for start in range(0, len(log), 37):
        again += feed(restarted, log[start : start + 37])
        restarted = decode_engine(encode_engine(restarted), settings)
    assert (again, encode_engine(restarted)) == (messages, encode_engine(engine))


def test_an_update_after_a_mass_undo_is_as_if_it_had_never_been_and_there_is_no_alert():
    honest, spam = votes(3000), [{"a": "spam", "b": "item-0", "outcome": "a", "weight": 0.1}] * 7 + votes(2000, seed=1)
    flags = UNDO, "estimate.side_advantage=true"
    engine, clean = Engine(settings_of(*flags)), Engine(settings_of(*flags))
    assert not alerts_in(feed(engine, honest + spam + undone(spam) + honest))
    feed(clean, honest + honest)
    assert last_updates(engine)[0]["items"] == last_updates(clean)[0]["items"]


@pytest.mark.parametrize("flags", [(), ("limits.boards=1",), ("limits.state_size=60KB",)], ids=str)
def test_an_undo_without_an_original_is_rejected_and_opens_no_board(flags):
    first, other = {"winner": "a", "loser": "b", "id": 1, "voter": "x"}, {"winner": "b", "loser": "a"}
    wrong = [
        first | change for change in ({"id": 2}, {"weight": 2}, {"voter": "y"}, {"board": "z"}, other, {"loser": "c"})
    ]
    log = [*undone([first]), first, *undone([*wrong, first, first]), *[other] * 4, *undone([other] * 4)]
    flags = UNDO, "input.fields.id=id", "input.fields.voter=voter", "input.undo_horizon=3", *flags
    engine = Engine(settings_of(*flags))
    result = engine.process(JsonDecoder(engine.settings).decode(as_lines(log)).batch)
    assert [(row, error.cause) for row, error in result.refused] == [
        (row, "undo") for row in (0, 2, 3, 4, 5, 6, 7, 9, 17)
    ]
    assert "among the last 3 of board 'default' (input.undo_horizon)" in str(result.refused[-1][1])
    assert (list(engine.boards), pair_counts(engine.boards["default"])) == (["default"], {("b", "a"): 1})


@pytest.mark.parametrize("window", ["window.time=1h", "window.half_life=1h"])
@pytest.mark.parametrize("between", [0, 5])
def test_an_event_with_a_wrong_time_is_found_while_it_waits_and_where_it_was_dated(window, between):
    log, wrong = timed(votes(100 + between)), {"winner": "x", "loser": "item-0", "ts": "2999-01-01"}
    engine, clean = Engine(settings_of(UNDO, window)), Engine(settings_of(window))
    feed(engine, [*log[:100], wrong, *log[100:], *undone([wrong])])
    feed(clean, log)
    assert pair_counts(engine.boards["default"]) == pytest.approx(pair_counts(clean.boards["default"]))


def test_a_damped_vote_goes_at_the_weight_that_it_had_and_from_its_categories():
    log, stuffed = votes(50, tag="t"), [{"winner": "item-5", "loser": "item-0", "voter": "x", "tag": "t"}] * 40
    engine = Engine(settings_of(UNDO, "input.fields.voter=voter", "boards.split_by=tag"))
    feed(engine, log)
    before = pair_counts(engine.boards["default"])
    feed(engine, stuffed + undone(stuffed))
    assert [pair_counts(board) for board in engine.boards.values()] == [pytest.approx(before)] * 2


def test_columns_read_the_field_as_single_records_do():
    log = [{"winner": "a", "loser": "b", "undo": said} for said in (True, False, "yes", 0, None, "perhaps", [])]
    by_columns, one_by_one = both_ways(JsonDecoder(settings_of(UNDO)), as_lines(log))
    assert list(by_columns.batch) == list(one_by_one.batch)
    assert by_columns.batch.events.column("undos").tolist() == [True, False, True, False, False]
    assert [row for row, _ in by_columns.faults] == [5, 6]


def test_the_command_and_the_library_take_undos_only_when_the_field_is_named(cli, log_file):
    log = [*votes(200), *undone(votes(100)), *undone([{"winner": "x", "loser": "y"}])]
    result = cli("replay", log_file(log), "--json", *set_flags(UNDO))
    assert result.messages[-1] == {"type": "summary", "accepted": 300, "rejected": 1, "rejected_by_cause": {"undo": 1}}
    assert result.messages[-2]["coverage"]["comparisons"] == 100
    assert cli("replay", log_file(log), "--json").messages[-2]["coverage"]["comparisons"] == 301

    ranker = BucketRanker(settings={"input.fields.undo": "undo"})
    for record in log[:-1]:
        ranker.learn_one(record)
        ranker.predict_one({"a": "item-0", "b": "item-1"})
    with pytest.raises(ValueError, match="no event like this one"):
        ranker.learn_one(log[-1])
    assert msgspec.json.decode(msgspec.json.encode(ranker.report()["items"])) == result.messages[-2]["items"]


def test_counts_that_an_alert_restarts_leave_out_what_was_taken_back():
    spam, later = {"winner": "spam", "loser": "item-0"}, reversed_votes(votes(600, noise=1))
    log = votes(1500, noise=1) + [
        each for at in range(0, 600, 5) for each in (*later[at : at + 5], spam, *undone([spam]))
    ]
    engine = Engine(settings_of(UNDO, "drift.restart_counts=true"))
    batch = JsonDecoder(engine.settings).decode(as_lines(log)).batch
    result = engine.process(batch)
    counts = pair_counts(engine.boards["default"])
    assert counts.get(("spam", "item-0"), 0) == len(result.refused) <= 1
    assert sum(counts.values()) == last_updates(engine)[0]["window"]["events"] < 700


def test_undoing_a_very_heavy_event_leaves_the_light_ones():
    engine, heavy = Engine(settings_of(UNDO)), {"winner": "item-0", "loser": "item-1", "weight": 1e9}
    feed(engine, votes(300))
    before = pair_counts(engine.boards["default"])
    feed(engine, [heavy, *undone([heavy])])
    assert pair_counts(engine.boards["default"]) == before


def test_an_undo_needs_its_originals_categories_and_no_time():
    engine, vote = Engine(settings_of(UNDO, "boards.split_by=tags", "window.time=1h")), {"winner": "a", "loser": "b"}
    log = [vote | {"tags": ["x", "y"], "ts": START}, *undone([vote, vote | {"tags": "x"}, vote | {"tags": ["y", "x"]}])]
    result = engine.process(JsonDecoder(engine.settings).decode(as_lines(log)).batch)
    assert [row for row, _ in result.refused] == [1, 2]
    assert [pair_counts(board) for board in engine.boards.values()] == [{}] * 3


def test_an_undo_takes_no_turn_for_a_board_that_is_not_there():
    engine, vote = Engine(settings_of(UNDO, "limits.boards=1")), {"winner": "a", "loser": "b"}
    feed(engine, [*undone([vote | {"board": "x"}]), vote | {"board": "y"}, vote | {"board": "x"}])
    assert list(engine.boards) == ["y"]


def test_a_table_rejects_an_undo_of_counts_once_and_takes_no_undo_for_a_second_listing(cli, log_file):
    table = log_file("a,b,wins_a,wins_b,undo\nx,y,1,0,false\nx,y,2,3,true\n", "counts.csv")
    flags = [f"input.fields.{role}={role}" for role in ("a", "b", "wins_a", "wins_b")]
    assert cli("replay", table, "--json", *set_flags(UNDO, *flags)).messages[-1]["rejected"] == 1
    table = log_file("winner,loser,undo\na,b,false\na,b,false\na,b,true\na,b,true\nc,d,false\n", "twice.csv")
    assert cli("replay", table, "--json", *set_flags(UNDO, "input.listed_twice=true")).messages[0]["median"][
        "order"
    ] == ["c", "d"]
