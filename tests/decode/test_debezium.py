"""`input.envelope=debezium`: the boards are those of the table as it stands.

`debezium/` has what Debezium 3.7.1 wrote for two tables of PostgreSQL 15, on its default settings but with truncates.
`votes` has REPLICA IDENTITY FULL, and ended as `table.jsonl`. `bare` has the default.
"""

import gzip
import json
import re
from pathlib import Path

import pytest

from streamer import BucketRanker
from streamer.decode.parser import EventParser, for_native_records, native_form
from streamer.decode.records import JsonDecoder
from streamer.engine.engine import Engine
from tests.support.database import Database, change, counts_of
from tests.support.helpers import as_lines, feed, messages_of, set_flags, settings_of
from tests.support.restarts import with_restarts

ENVELOPE = "input.envelope=debezium"
CAPTURED = Path(__file__).with_name("debezium")
VOTE, REVERSED = {"id": 1, "winner": "a", "loser": "b"}, {"id": 1, "winner": "b", "loser": "a"}


def captured(name):
    return [json.loads(line) for line in gzip.decompress((CAPTURED / f"{name}.jsonl.gz").read_bytes()).splitlines()]


def outcome(records, *flags):
    """The boards' counts, and the rejections by the record's index."""
    engine = Engine(settings_of(*flags))
    decoded = JsonDecoder(engine.settings).decode(as_lines(records))
    refused = engine.process(decoded.batch).refused
    return counts_of(engine.boards), {at: f"{error.cause}: {error}" for at, error in decoded.all_faults(refused)}


@pytest.mark.parametrize("flags", [[], ["boards.split_by=lang"], ["input.fields.id=id", "input.id_horizon=2"]])
@pytest.mark.parametrize("seed", range(6))
def test_the_boards_are_the_tables_however_often_changes_are_delivered(seed, flags):
    database = Database(200, seed, restarts=True)
    assert outcome(database.changes, ENVELOPE, *flags) == outcome(database.rows, *flags)


def test_rows_without_ids_are_taken_back_too_with_a_warning(caplog):
    database = Database(200, 0)
    assert outcome(database.changes, ENVELOPE, "input.fields.id=absent") == outcome(database.rows)
    assert caplog.text.count("primary key in input.fields.id") == 1


@pytest.mark.parametrize("flags", [[], ["window.events=60"], ["input.undo_horizon=12", "boards.split_by=lang"]])
def test_batches_and_restores_change_no_message(flags):
    log, flags = Database(150, 1, restarts=True).changes, [ENVELOPE, "recompute.every_events=25", *flags]
    messages, restored = with_restarts(log, flags, seed=0)
    whole = Engine(settings_of(*flags))
    assert messages == feed(whole, log)
    assert counts_of(restored.boards) == counts_of(whole.boards)


@pytest.mark.parametrize("has_schemas", [True, False])
@pytest.mark.parametrize("fields", [("weight", "ts"), ("share", "day"), ("share", "zoned")])
def test_what_debezium_wrote_gives_the_events_of_the_table(fields, has_schemas, caplog):
    flags = [f"input.fields.weight={fields[0]}", f"input.fields.ts={fields[1]}", "input.ignore=ranking"]
    log = [each["payload"] if each and not has_schemas else each for each in captured("votes")]
    table = (CAPTURED / "table.jsonl").read_bytes().splitlines()
    counts, rejected = outcome(log, ENVELOPE, *flags)
    # A match was inserted before it had a result.
    assert rejected.pop(5).startswith("form: ")
    if not has_schemas and fields[0] == "weight":
        assert counts == {}
        assert "decimal.handling.mode=double" in rejected[0]
        return
    assert (counts, rejected) == outcome(table, *flags)
    times = {each.time for each in JsonDecoder(settings_of(ENVELOPE, *flags)).decode(as_lines(log)).batch}
    if not has_schemas and fields[1] == "day":
        assert "if it is a DATE" in caplog.text
    else:
        assert times > {each.time for each in JsonDecoder(settings_of(*flags)).decode(table).batch}
        assert caplog.text == ""


def test_a_json_column_may_hold_the_ranking():
    events = EventParser(settings_of(ENVELOPE, "input.fields.ranking=ranking")).events(captured("votes")[-3])
    assert [(list(each.items), each.is_undo) for each in events] == [(["mocha", "latte"], True), (["a", "b"], False)]


def test_missing_old_values_and_a_truncate_are_rejected_with_the_remedy(caplog):
    counts, rejected = outcome(captured("bare"), ENVELOPE)
    assert counts == {"default": {("assam", "sencha"): 1, ("assam", "oolong"): 1}}
    assert list(rejected) == [2, 3, 5]
    assert all(rejected[at].startswith("envelope: ") and "REPLICA IDENTITY to FULL" in rejected[at] for at in (2, 3))
    assert "streamer reset" in rejected[5]
    assert "truncated" in caplog.text


@pytest.mark.parametrize(
    ("record", "said"),
    [
        (change("d", {"id": 1}), "binlog_row_image=FULL"),
        (change("d"), "REPLICA IDENTITY"),
        (change("d", {"id": 1, "winner": None, "loser": None}), "REPLICA IDENTITY"),
        (change("u", {"id": 1}, REVERSED), "REPLICA IDENTITY"),
        (change("u", {"id": 1, "winner": None, "loser": None}, REVERSED), "REPLICA IDENTITY"),
        (change("r", after=REVERSED), "already has another vote"),
        (change("u", VOTE), "needs after"),
        (change("c", after=json.dumps(VOTE)), "must be an object"),
        (change("x", after=VOTE), "not a change event"),
        (VOTE | {"op": []}, "not a change event"),
        ([VOTE], "not a change event"),
    ],
)
def test_a_change_that_cannot_be_followed_is_rejected_and_changes_nothing(record, said):
    counts, rejected = outcome([change("c", after=VOTE), record], ENVELOPE)
    assert (counts, list(rejected)) == ({"default": {("a", "b"): 1}}, [1])
    assert rejected[1].startswith("envelope: ")
    assert said in rejected[1]


def test_a_vote_that_is_edited_into_a_bad_row_goes_and_is_reported():
    counts, rejected = outcome([change("c", after=VOTE), change("u", VOTE, VOTE | {"loser": "a"})], ENVELOPE)
    assert (counts, rejected[1].partition(":")[0]) == ({}, "self_match")


def test_a_change_that_touches_no_vote_is_no_event():
    log = [change("c", after=VOTE), change("u", VOTE, VOTE | {"note": "x"}), change("m"), None]
    assert messages_of(log, ENVELOPE) == messages_of([VOTE])


def test_a_column_may_mark_a_row_as_deleted():
    gone = VOTE | {"deleted": True}
    log, flags = [change("c", after=VOTE), change("u", VOTE, gone)], [ENVELOPE, "input.fields.undo=deleted"]
    assert outcome(log, *flags) == ({}, {})
    assert outcome([*log, change("u", gone, REVERSED)], *flags) == outcome([REVERSED])


def test_a_key_may_have_several_columns_and_each_table_has_its_own():
    rows = [VOTE | {"voter": 1}, VOTE | {"voter": 2}]
    log = [change("c", after=row, table=table) for row in rows for table in ("old", "new")]
    assert outcome(log + log, ENVELOPE, "input.fields.id=id,voter") == outcome([VOTE] * 4)


def test_a_row_without_a_time_has_that_of_its_change():
    (event,) = EventParser(settings_of(ENVELOPE)).events(change("c", after=VOTE, ts_ms=1234), fallback_time=9)
    assert event.time == 1234


def test_the_records_that_produce_sends_keep_the_rows_ids_and_undos():
    settings, log = settings_of(ENVELOPE), as_lines(Database(30, 0).changes)
    events = list(JsonDecoder(settings).decode(log).batch)
    assert list(JsonDecoder(for_native_records(settings)).decode(as_lines(map(native_form, events))).batch) == events


def test_the_library_follows_changes_one_at_a_time():
    database, ranker = Database(40, 2, restarts=True), BucketRanker(settings={"input.envelope": "debezium"})
    for record in filter(None, database.changes):
        ranker.learn_one(record)
    expected = {each["board"]: each["median"]["order"] for each in messages_of(database.rows)}
    assert {name: ranker.report(name)["median"]["order"] for name in expected} == expected


def as_kcat(log):
    return [
        {"topic": "t", "partition": 0, "offset": at, "ts": at, "key": "{}", "payload": each and json.dumps(each)}
        for at, each in enumerate(log)
    ]


def comparisons_in(result):
    return {
        each["board"]: {item["item"]: item["comparisons"] for item in each["items"]} for each in result.messages[:-1]
    }


@pytest.mark.parametrize("dump", [list, as_kcat, json.dumps])
def test_a_dump_replays_as_its_table(cli, log_file, dump):
    database = Database(300, 3, restarts=True)
    # Newest first, which must not turn a log of changes round.
    first = [change("r", after=VOTE | {"id": -at, "ts": 1_700_000_000 - at}) for at in range(40)]
    rows = [each["after"] for each in first] + database.rows
    replayed = cli("replay", log_file(dump(first + database.changes)), "--json", *set_flags(ENVELOPE))
    assert comparisons_in(replayed) == comparisons_in(cli("replay", log_file(rows, "table.jsonl"), "--json"))
    assert replayed.messages[-1]["rejected"] == 0
    assert replayed.messages[-1]["repeats"] > 0


def test_the_layout_of_the_rows_is_worked_out(cli, log_file):
    row = {"id": 1, "model_a": "x", "model_b": "y", "winner": "model_b"}
    result = cli("replay", log_file([change("c", after=row)]), "--json", *set_flags(ENVELOPE))
    assert result.messages[0]["median"]["order"] == ["y", "x"]


def test_a_missing_envelope_and_one_that_cannot_work_are_pointed_out(cli, log_file):
    without = cli("replay", CAPTURED / "votes.jsonl.gz")
    assert (without.status, re.findall(r"--set \S+", without.err)) == (1, ["--set input.envelope=debezium"])
    assert "--set input.envelope=debezium" in cli("replay", log_file(as_kcat(captured("votes")))).err
    by_item = cli("replay", CAPTURED / "votes.jsonl.gz", *set_flags(ENVELOPE, "input.fields.item=winner"))
    assert (by_item.status, "one row for each result" in by_item.err) == (2, True)
    refused = cli("replay", log_file("winner,loser\na,b\n", "table.csv"), *set_flags(ENVELOPE))
    assert (refused.status, "input.envelope needs JSON" in refused.err) == (1, True)
