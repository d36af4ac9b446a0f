"""`boards.split_by`: each category's board is what its own events would give."""

import csv
import json
import random

import msgspec
import pandas as pd
import pytest

from streamer import BucketRanker
from streamer.decode.parser import EventParser, for_native_records, native_form
from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import decode_engine, encode_engine
from streamer.engine.engine import Engine
from tests.decode.fuzz import both_ways
from tests.support.helpers import as_lines, feed, messages_of, reversed_votes, set_flags, settings_of, timed, votes

SPLIT = "boards.split_by=language,about.tags"


def categorised(count=900, seed=0):
    draw, log = random.Random(seed), timed(votes(count, noise=1) + reversed_votes(votes(count // 2, noise=1)))
    for record in log:
        record["board"], record["id"] = draw.choice(["x", "y/z"]), draw.randrange(8 * count)
        record["language"] = draw.choice(["French", "French", "a=b/c", 7, True, None])
        record["about"] = {"tags": draw.choices(["code", "maths"], k=draw.randrange(3))}
    return log


def boards_of(record):
    language = {True: "true"}.get(record["language"], record["language"])
    own = [f"language={language}"] * (language is not None) + [f"about.tags={tag}" for tag in record["about"]["tags"]]
    return {record["board"], *(f"{record['board']}/{each}" for each in own)}


@pytest.mark.parametrize(
    "flags", [(), ("window.events=100", "input.fields.id=id"), ("window.half_life=200s",)], ids=str
)
def test_each_board_equals_a_replay_of_its_own_events(flags):
    log = categorised()
    messages = messages_of(log, SPLIT, *flags, cuts=[1, 2, 50, 700])
    boards = set().union(*map(boards_of, log))
    assert {message["board"] for message in messages} == boards
    assert len(boards) == 14
    for board in boards:
        own = [record | {"board": board} for record in log if board in boards_of(record)]
        assert [message for message in messages if message["board"] == board] == messages_of(own, *flags)


def test_columns_single_records_and_the_native_form_give_the_same_categories():
    settings = settings_of(SPLIT)
    log = [
        *categorised(200),
        *({"winner": "a", "loser": "b", "language": odd} for odd in ({"a": 1}, [[1]], " ", 2.0, 1.5)),
    ]
    by_columns, one_by_one = both_ways(JsonDecoder(settings), as_lines(log))
    assert list(by_columns.batch) == list(one_by_one.batch)
    assert [(row, error.cause) for row, error in by_columns.faults] == [(300, "type"), (301, "type")]
    assert by_columns.batch.events.column("categories").tolist()[-3:] == [(), ("language=2",), ("language=1.5",)]
    native = EventParser(for_native_records(settings))
    for event in by_columns.batch:
        assert native.events(native_form(event, settings.boards.split_by))[0].categories == event.categories


def results_of(log, flags, cuts, *, restart=False):
    engine, seen = Engine(settings := settings_of(*flags)), ([], [], [], [])
    for start, stop in zip([0, *cuts], [*cuts, len(log)], strict=True):
        result = engine.process(JsonDecoder(settings).decode(as_lines(log[start:stop])).batch)
        assert result.accepted + result.repeats + len(result.refused) == stop - start
        seen[0].extend(msgspec.to_builtins(result.messages))
        seen[1].extend((start + row, str(error)) for row, error in result.refused)
        seen[2].extend(start + row for row in result.repeated_rows)
        seen[3].extend(board for board, _ in result.uncategorised)
        engine = decode_engine(encode_engine(engine), settings) if restart else engine
    return seen, set(engine.boards)


@pytest.mark.parametrize(
    "flags",
    [
        ("limits.categories=2", "input.fields.id=id"),
        ("limits.categories=1", "boards.expire_after=8s"),
        ("limits.boards=9", "boards.expire_after=20s"),
        ("limits.state_size=150KB",),
    ],
    ids=str,
)
def test_limits_do_not_depend_on_batches_or_restarts(flags):
    log, flags = categorised(200), (SPLIT, *flags)
    expected = results_of(log, flags, range(1, len(log)))
    assert expected[0][3]
    assert results_of(log, flags, []) == expected == results_of(log, flags, [3, 40, 41, 170], restart=True)


def test_one_wrong_time_is_not_confirmed_by_its_own_categories():
    engine = Engine(settings_of(SPLIT, "boards.expire_after=1h"))
    feed(engine, timed(votes(20, board="quiet")))
    wrong = {"winner": "a", "loser": "b", "ts": "2999-01-01", "language": ["p", "q", "r"]}
    assert feed(engine, [wrong, *timed(votes(1), start=1_700_000_030)]) == []
    assert "quiet" in engine.boards


def test_a_field_with_endless_values_meets_its_limit_and_the_main_board_goes_on(cli, log_file):
    log = [record | {"user": index, "topic": "x" * (1 + 599 * (index == 5))} for index, record in enumerate(votes(500))]
    result = cli("replay", log_file(log), "--json", "--final", *set_flags("boards.split_by=user,topic,absent"))
    events = {message["board"]: message["events"] for message in result.messages[:-1]}
    assert (len(events), events["default"], events["default/topic=x"]) == (202, 500, 499)
    assert (result.status, result.messages[-1]["accepted"], result.messages[-1]["rejected"]) == (0, 500, 0)
    assert result.err.count("'user' has more values on board 'default' than limits.categories (200)") == 1
    assert "'topic' has a value that is longer than limits.name_length" in result.err
    assert "301 events left out of a category" in result.err
    assert "none of the first records has 'absent'" in result.err


@pytest.mark.parametrize("count", [30, 12_000])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_tables_cell_may_hold_a_list(suffix, count, cli, tmp_path):
    frame = pd.DataFrame(votes(count)).assign(Tags=[["a", "b"], ["b"], []] * (count // 3))
    getattr(frame, f"to_{suffix}")(path := tmp_path / f"log.{suffix}", index=False)
    result = cli("replay", path, "--json", "--final", *set_flags("boards.split_by=tags"))
    events = {message["board"]: message["events"] for message in result.messages[:-1]}
    assert events == {"default": count, "default/tags=a": count // 3, "default/tags=b": 2 * count // 3}


def test_a_contest_has_the_categories_of_its_first_row(cli, tmp_path):
    rows = [(race, driver, place, track) for race, track in enumerate("ssw") for place, driver in enumerate("pq", 1)]
    with (path := tmp_path / "races.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("race", "driver", "place", "track"), *rows])
    flags = "input.fields.contest=race", "input.fields.item=driver", "input.fields.rank=place", "boards.split_by=track"
    messages = cli("replay", path, "--json", *set_flags(*flags)).messages[:-1]
    assert {each["board"]: each["events"] for each in messages} == {
        "default": 3,
        "default/track=s": 2,
        "default/track=w": 1,
    }


def test_the_library_reports_and_predicts_for_a_category():
    log = [record | {"language": "en"} for record in votes(300)] + reversed_votes(votes(100, language="fr"))
    # In order, the French votes would be the main board's latest, and predictions would follow them.
    random.Random(0).shuffle(log)
    ranker, pair = BucketRanker(settings={"boards.split_by": ["language"]}), {"a": "item-0", "b": "item-5"}
    for record in log:
        ranker.predict_one(pair | {"board": "default/language=fr"})
        ranker.learn_one(record)
    assert (ranker.predict_one(pair), ranker.predict_one(pair | {"board": "default/language=fr"})) == ("a", "b")
    expected = [each for each in messages_of(log, "boards.split_by=language") if each["board"].endswith("fr")][-1]
    assert json.dumps(ranker.report("default/language=fr")) == json.dumps(expected)


def test_the_only_main_board_needs_no_name():
    ranker = BucketRanker(settings={"boards.split_by": "language"})
    ranker.learn_many(votes(20, board="x", language="fr"))
    assert ranker.report()["board"] == "x"
