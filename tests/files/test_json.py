import gzip
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.errors import StreamerError

EVENTS = [
    {"winner": 'é"],{', "loser": "\\"},
    {"ranking": ["a", ["b", "c"]], "board": "x"},
    {"a": "a", "b": "b", "outcome": "tie"},
]
LINES = "".join(f"{json.dumps(event, ensure_ascii=False)}\n" for event in EVENTS)
SAME = {
    "lines": LINES,
    "gzip": gzip.compress(LINES.encode()),
    "utf-16": LINES.encode("utf-16"),
    "blank lines and crlf": "\n" + LINES.replace("\n", "\r\n \r\n"),
    "joined with marks": "".join(f"\ufeff{line}" for line in LINES.splitlines(keepends=True)),
    "array": json.dumps(EVENTS),
    "indented array": "\ufeff\n" + json.dumps(EVENTS, indent=2),
    "trailing comma": json.dumps(EVENTS)[:-1] + ",]",
    "two arrays": f"{json.dumps(EVENTS[:1])}\n[]\n{json.dumps(EVENTS[1:])}",
    "no line ends": LINES.replace("\n", ""),
    "indented and joined with marks": "".join(f"\ufeff{json.dumps(event, indent=2)}\n" for event in EVENTS),
    "arrays joined with marks": "".join(f"\ufeff{json.dumps([event], indent=2)}\n" for event in EVENTS),
    "an array's inside": ",\n".join(json.dumps(event, indent=2) for event in EVENTS),
    "as jq prints": "\n".join(json.dumps(event, indent=2) for event in EVENTS),
}


@pytest.mark.parametrize("name", ["log", "log.json"])
@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_like_the_clean_file(read, content, name, block_size):
    assert read(content, name=name, block_size=block_size).clean == EVENTS


@given(names=st.lists(st.text('"\\[]{},é x', max_size=6), min_size=1, max_size=5), size=st.integers(1, 20))
def test_an_array_is_cut_between_its_elements_only(read, names, size):
    events = [{"winner": f"w{name}", "loser": "l"} for name in names]
    assert read(json.dumps(events, ensure_ascii=False), block_size=size).clean == events


def test_a_bad_line_is_kept_whole_with_its_number(read, block_size):
    good, large = b'{"winner":"a","loser":"b"}\n', b'{"winner":"%s","loser":"b"}\n' % (b"a" * 300)
    content = b"oops\n" + good + b'\n{"winner":"\xff","loser":"b"}\n' + large + b"[1]\n" + good + b'{"winner":'
    result = read(content, "limits.record_size=100", block_size=block_size)
    assert len(result.events) == 2
    assert result.faults == [(1, "json"), (4, "encoding"), (5, "limit"), (6, "type"), (8, "json")]
    assert result.rejections[0].record == b"oops\n"


def test_a_list_on_the_first_line_is_one_bad_line(read, block_size):
    result = read(f"[]\n{LINES}", block_size=block_size)
    assert (result.events, result.faults) == (EVENTS, [(1, "type")])


def test_a_bad_element_costs_only_itself(read, block_size):
    good, large = '{"winner":"a","loser":"b"}', f'{{"winner":"a","loser":"b"{" " * 300}}}'
    result = read(f'[{good}, {{"weight": NaN}}, 7, {large}, {good}]', "limits.record_size=100", block_size=block_size)
    assert (len(result.events), result.faults) == (2, [(2, "json"), (3, "type"), (4, "limit")])
    assert result.rejections[0].place.endswith("log, element 2")


@pytest.mark.parametrize("end", ["", ', {"winner": "a', "]]"])
def test_an_array_that_is_cut_short_fails(read, end):
    with pytest.raises(StreamerError, match="cut short, or has an unmatched"):
        read(f'[{{"winner":"a","loser":"b"}}{end}')


def test_unknown_fields_are_listed(read):
    result = read([{"game": {"p": "x", "q": "y"}}])
    assert result.faults == [(1, "form")]
    assert "Its columns are 'game.p', 'game.q'" in result.said


def test_a_named_field_that_no_event_has_is_reported(read):
    events = [{"winner": "a", "loser": "b"}, {"winner": "a", "loser": "b", "meta": {"league": "x"}}]
    assert read(events, "board=meta.league").said == ""
    assert "no event has the field 'meta.liga'" in read(events, "board=meta.liga").said
    assert "no event has the field 'liga'" in read(events, "board=liga").said


def test_a_long_first_record_with_lists_of_objects_is_no_document(read):
    event = {"chat": [{"role": "user", "text": "x" * 90_000}] * 3, "winner": "a", "loser": "b"}
    assert [len(read([event] * count).clean) for count in (1, 2)] == [1, 2]


LONG = [event | {"note": "x" * 20_000} for event in EVENTS]


@pytest.mark.parametrize(
    ("document", "path"),
    [
        ({"train": LONG, "teams": [{"name": "x"}] * 3, "test": EVENTS}, "test"),
        ({"2023": {"games": LONG}, "2024": {"games": EVENTS}}, "2024.games"),
        ({"games": LONG, "more": {"cup": LONG * 3}}, "more.cup"),
        ({"players": [{"bio": "x" * 20_000}] * 3, "games": EVENTS}, "games"),
        ({"days": [{"games": LONG}, {"finals": EVENTS}]}, "days.*.finals"),
    ],
)
def test_a_list_past_the_start_of_a_document_is_not_lost_silently(read, monkeypatch, document, path):
    monkeypatch.setattr("streamer.files.formats.json._LONGEST_LOOK", 50_000)
    assert f"left out the records at ['{path}']" in read(json.dumps(document)).said
    chosen = read(json.dumps(document), f"input.records={path}")
    assert (chosen.clean[:3], chosen.said) == (EVENTS, "")


def test_a_key_with_a_dot_hides_no_records(read):
    assert read(json.dumps({"v1.0": EVENTS})).clean == EVENTS
    with pytest.raises(StreamerError, match="several lists"):
        read(json.dumps({"v1.0": EVENTS, "v2": EVENTS}))


@pytest.mark.parametrize(
    "table",
    [
        {"columns": ["winner", "loser"], "data": [{"loser": "b", "winner": "a"}, {"winner": "c", "loser": "a"}]},
        {"winner": {"2024-01-15": "a", "2024-01-16": "c"}, "loser": {"2024-01-15": "b", "2024-01-16": "a"}},
    ],
    ids=["rows are objects", "indexed by date"],
)
def test_kinds_of_table(read, table):
    assert read(json.dumps(table)).clean == [{"winner": "a", "loser": "b"}, {"winner": "c", "loser": "a"}]


def test_a_row_with_more_cells_than_columns(read):
    with pytest.raises(StreamerError, match="row 1 is not a list of 2 cells"):
        read(json.dumps({"columns": ["winner", "loser"], "data": [[0, "a", "b"]]}))


@pytest.mark.parametrize(
    ("bad", "cause"), [(b'{"weight": NaN}', "json"), (b'{"winner": "\xe9"}', "encoding"), (b'{"a": 1 "b": 2}', "json")]
)
def test_a_bad_record_inside_a_document_costs_only_itself(read, bad, cause):
    good = b'{"winner":"a","loser":"b"}'
    result = read(b'{"games": [%s, %s, %s]}' % (good, bad, good))
    assert (len(result.events), result.faults) == (2, [(2, cause)])


PAGES = [{"page": page, "data": EVENTS} for page in (1, 2)]


@pytest.mark.parametrize(("content", "path"), [(PAGES, "data"), (json.dumps(PAGES), "*.data")], ids=["lines", "array"])
def test_pages_of_records_are_told_their_path(read, content, path):
    assert f"left out the records at ['{path}']" in read(content).said
    assert read(content, f"input.records={path}").clean == EVENTS * 2


def test_records_by_id_may_differ_in_a_field(read):
    votes = {"k1": {"winner": "a", "loser": "b", "weight": 2}, "k2": {"winner": "b", "loser": "c"}}
    assert read(json.dumps({"votes": votes})).clean == list(votes.values())


def test_a_missing_comma_between_records_by_id_is_reported(read):
    good = b'{"winner":"a","loser":"b"}'
    result = read(b'{"votes": {"k1": %s, "k2": %s "k3": %s}}' % (good, good, good), "input.records=votes")
    assert (len(result.events), result.faults) == (2, [(2, "json")])


def test_a_key_that_cannot_be_read_does_not_pass_for_the_one_before(read):
    good = b'{"winner":"a","loser":"b"}'
    assert len(read(b'{"votes": [%s], other: [%s, %s]}' % (good, good, good), "input.records=votes").events) == 1
