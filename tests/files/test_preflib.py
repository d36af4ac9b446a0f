import json
from collections import Counter

import pytest

from streamer.errors import StreamerError
from streamer.files.formats import preflib
from tests.support.helpers import alerts_in

NAMES = "# ALTERNATIVE NAME 1: Zoé\n# ALTERNATIVE NAME 2: Left, Green: B\n# ALTERNATIVE NAME 3: c\n"
CURRENT = f"# TITLE: A vote\n# DATA TYPE: toi\n# NUMBER VOTERS: 6\n{NAMES}3: 1,{{2,3}}\n2: 3, 1\n1: 2\n"
LEGACY = "3\n1,Zoé \n2,Left, Green: B\n3,c\n6,6,3\n3,1,{2,3}\n2,3,1\n1,2\n"
BALLOTS = [
    *[{"ranking": ["Zoé", ["Left, Green: B", "c"]]}] * 3,
    *[{"winner": "c", "loser": "Zoé"}] * 2,
    {"ranking": ["Left, Green: B"]},
]


def tally(events):
    return Counter(map(json.dumps, events))


@pytest.mark.parametrize("name", ["log", "vote.toi"])
@pytest.mark.parametrize(
    "content",
    [CURRENT, LEGACY, CURRENT.replace("\n", "\r\n").replace("NAME 2", "NAME\u00a02").encode("utf-16")],
    ids=["current", "legacy", "retyped"],
)
def test_a_multiplicity_is_that_many_ballots(read, content, name, block_size):
    result = read(content, name=name, block_size=block_size)
    assert (tally(result.clean), result.said) == (tally(BALLOTS), "")


def test_pools_lose_no_ballot(read, monkeypatch):
    monkeypatch.setattr(preflib, "_PLACINGS_PER_POOL", 8)
    assert tally(read(CURRENT).clean) == tally(BALLOTS)


def test_unlisted_items_can_count_as_last(read):
    expected = [
        *BALLOTS[:3],
        *[{"ranking": ["c", "Zoé"], "unranked": ["Left, Green: B"]}] * 2,
        {"ranking": ["Left, Green: B"], "unranked": ["Zoé", "c"]},
    ]
    assert tally(read(CURRENT, "input.unranked_last=true").clean) == tally(expected)
    assert "has no effect" in read("winner,loser\na,b\n", "input.unranked_last=true").said


def test_sorting_by_frequency_is_not_mistaken_for_drift(read, cli, log_file):
    path = log_file(f"{NAMES}3000: 1,2,3\n2000: 3,2,1\n", "vote.soc")
    firsts = [event["ranking"][0] for event in read(path).clean]
    assert all(57 <= firsts[start : start + 100].count("Zoé") <= 63 for start in range(0, 5000, 100))
    messages = cli("replay", path, "--json").messages
    assert (alerts_in(messages), messages[-1]["accepted"]) == ([], 5000)
    in_file_order = [{"ranking": [1, 2, 3]}] * 3000 + [{"ranking": [3, 2, 1]}] * 2000
    assert alerts_in(cli("replay", log_file(in_file_order), "--json").messages)


def test_namesakes_stay_apart_and_numbers_serve_without_names(read):
    assert read("# ALTERNATIVE NAME 1: x\n# ALTERNATIVE NAME 2: x\n1: 2,1\n").clean == [
        {"winner": "x (2)", "loser": "x (1)"}
    ]
    assert read("1: 2,1\n", name="bare.soc").clean == [{"winner": "2", "loser": "1"}]


def test_bad_lines_are_rejected_once_each(read):
    result = read(f"{NAMES}5: 1,1\n5: 1,4\n5: 1,{{2\n-1: 1,2\n{10**12}: 1,2\n0: 2,1\n2: 1,3\n")
    assert result.events == [{"winner": "Zoé", "loser": "c"}] * 2
    assert result.faults == [(4, "repeated_item"), (5, "name"), (6, "form"), (7, "form"), (8, "limit")]


@pytest.mark.parametrize("content", [CURRENT, LEGACY])
def test_a_missing_last_line_is_noticed(read, content):
    assert "counts 6 voters and the lines hold 5" in read(content.rstrip().rpartition("\n")[0]).said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CURRENT.replace("toi", "wmd"), "log:2: PrefLib's 'wmd' is not"),
        (CURRENT + CURRENT, "log:11: a header line among the orders"),
        (CURRENT.replace("NAME 3", "NAME 1"), "log:6: alternative 1 is named twice"),
        (LEGACY.replace("6,6,3\n", ""), "log:5: expected the three totals"),
        ("3\n1,a\n", "ends before its list of 3 names"),
    ],
)
def test_a_broken_header_stops_the_run(read, content, message):
    with pytest.raises(StreamerError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("kind", "name", "is_named"),
    [("soc", "log", True), ("TOC", "log", True), (None, "a.soc", True), ("soi", "log", False)],
)
def test_a_complete_order_that_was_cut_short_is_named(read, kind, name, is_named):
    start = f"# DATA TYPE: {kind}\n{NAMES}" if kind else "3\n1,a\n2,b\n3,c\n5,5,2\n"
    said = read(f"{start}3,1,2,3\n2,3,1", name=name).said
    assert (f":{6 if kind else 7}: the order has 2 of the 3 alternatives" in said, bool(said)) == (is_named, is_named)
