import json

from streamer.kafka.deserializer import CONTINUES_HEADER, NATIVE_HEADER
from tests.support.helpers import as_lines

DAY = 1_705_276_800_000


def dumped(payload, seconds=0, **envelope):
    text = json.dumps(payload) if isinstance(payload, dict) else payload
    start = {"topic": "t", "partition": 0, "offset": 0, "tstype": "create", "ts": DAY + 1000 * seconds, "key": None}
    return start | envelope | {"payload": text}


def won(winner, **more):
    return {"winner": winner, "loser": "z", **more}


def test_the_record_time_serves_unless_the_event_has_its_own(read):
    dump = [dumped(won("a")), dumped(won("b", ts="2020-01-01")), dumped(won("c"), tstype="unknown")]
    assert [event.get("ts") for event in read(dump).clean] == ["2024-01-15T00:00:00Z", "2020-01-01T00:00:00Z", None]


def test_tombstones_and_remarks_are_skipped_and_bad_records_named(read):
    lines = [dumped(won("a")), dumped(None), b"% Reached end of topic t [0]", dumped("{"), {"topic": "t"}, b"junk"]
    result = read(b"\n".join(as_lines(lines)))
    assert (len(result.events), sorted(result.faults)) == (1, [(4, "json"), (5, "form"), (6, "json")])
    assert "skipped 1 tombstone" in result.said


def test_a_dump_that_other_tools_have_touched(read):
    line = json.dumps(dumped(won("a")) | {"ts": float(DAY)}, sort_keys=True)
    result = read(f"$ kcat -C -J\n{line}\n")
    assert (result.events, result.faults) == ([won("a", ts="2024-01-15T00:00:00Z")], [(1, "json")])


def test_the_key_is_the_board_only_when_sharding_by_it(read):
    dump = [dumped(won("a"), key="league")]
    assert "board" not in read(dump).clean[0]
    assert read(dump, "kafka.sharding=by_key").clean[0]["board"] == "league"


def test_fields_apply_to_the_payload_unless_produce_sent_it(read):
    dump = [dumped({"w": "a", "l": "z"}), dumped(won("b"), headers=[NATIVE_HEADER, "1"])]
    assert [event["winner"] for event in read(dump, "winner=w", "loser=l").clean] == ["a", "b"]


def test_the_parts_of_a_row_that_produce_sent_confirm_no_time(cli, log_file):
    wrong = won("a", ts="2099-01-01")
    parts = [dumped(wrong, 9), *[dumped(wrong, 9, headers=[CONTINUES_HEADER, "1"])] * 2]
    dump = [*(dumped(won("a"), seconds) for seconds in range(9)), *parts, dumped(won("a"), 10)]
    update = cli("replay", log_file(dump), "--json", "--set", "window.time=1h").messages[-2]
    assert update["window"] == {"events": 13, "late": 0, "future": 3}


RUNS = [
    *(dumped(won(name), seconds) for name, seconds in [("a", 1), ("c", 5), ("d", 2), ("f", 9)]),
    *(dumped(won(name), seconds, partition=1) for name, seconds in [("b", 3), ("e", 7)]),
]


def test_partitions_are_merged_by_time_and_keep_their_own_order(read):
    assert "".join(event["winner"] for event in read(RUNS).clean) == "abcdef"


def test_a_pipe_says_that_it_is_not_merged(cli, log_file, monkeypatch):
    with log_file(RUNS).open() as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        result = cli("replay", "-", "--json")
    assert (result.messages[-1]["accepted"], "only a file is merged by time" in result.err) == (6, True)


def test_events_that_note_their_place_in_kafka_are_no_dump(read):
    assert read([won("a", topic="t", partition=0, offset=0)]).clean == [won("a")]


def test_a_record_that_kcat_could_not_decode_is_no_tombstone(read):
    result = read([dumped(None, payload_error="Invalid CP1 magic byte 123"), dumped(won("a"))])
    assert (len(result.events), result.faults, result.said) == (1, [(1, "schema")], "")


def test_binary_keys_and_headers_do_not_spoil_the_payload(read):
    lines = [dumped(won("a"), key="@", headers=["trace", "@"]), dumped(won("@"), key="@")]
    content = b"\n".join(as_lines(lines)).replace(b"@", b"\xff")
    result = read(content)
    assert ([event["winner"] for event in result.events], result.faults) == (["a"], [(2, "encoding")])
    assert read(content, "kafka.sharding=by_key").faults == [(1, "encoding"), (2, "encoding")]
    assert read(content.replace(b"headers", b"\xff")).faults == [(1, "encoding"), (2, "encoding")]


def test_topics_are_merged_like_partitions(read):
    runs = [each | {"topic": f"t{each['partition']}", "partition": 0} for each in RUNS]
    assert "".join(event["winner"] for event in read(runs).clean) == "abcdef"


def test_dumps_that_overlap_draw_a_warning(read):
    dump = [dumped(won("a"), offset=offset, partition=partition) for partition in (0, 1) for offset in (5, 6)]
    assert read(dump).said == ""
    assert "log:5: the offsets of 't [0]' go back" in read(dump * 2).said


def test_a_misspelt_optional_field_is_named(read):
    dump = [dumped(won("a", votes=2))]
    assert "no event has the field 'vote', which input.fields.weight names" in read(dump, "weight=vote").said
    assert read(dump, "weight=votes").said == ""
    assert read([dumped(won("a"), headers=[NATIVE_HEADER, ""])], "weight=vote").said == ""
