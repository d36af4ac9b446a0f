import json

import pytest

FIELDS = ("contest=race", "item=driver", "rank=place")


def test_rows_may_be_apart_and_words_are_unranked(read, block_size):
    rows = "spa,10,c\nmonza,1,b\nspa,DQ,e\nspa,2,a\nmonza,2,a\nspa,NC,d\nspa,2,b\nspa,,f\n"
    result = read(f"race,place,driver\n{rows}", *FIELDS, block_size=block_size)
    assert result.clean == [{"ranking": [["a", "b"], "c"], "unranked": ["d", "e", "f"]}, {"winner": "b", "loser": "a"}]
    assert "read as unranked: 'DQ', 'NC'" in result.said


@pytest.mark.parametrize(
    "third", ["3", "3.0", "3rd", "3.", "T3", "T-3", "=3", "3=", "P3", "#3", "2,5", "3.00E+00", "3e+00"]
)
def test_spellings_of_a_place(read, third):
    content = f"race;place;driver\n1;4;c\n1;{third};b\n1;2;a\n"
    assert read(content, *FIELDS).clean == [{"ranking": ["a", "b", "c"]}]


@pytest.mark.parametrize("as_array", [False, True])
def test_json_rows_with_boards_times_and_weights(read, as_array):
    rows = [
        {"contest": 1, "item": "a", "place": 2, "board": "x", "ts": "2024-01-16", "weight": 2},
        {"contest": 1, "item": "a", "place": 0, "board": "y"},
        {"contest": "1", "item": "b", "place": 1, "board": "x", "ts": "2024-01-15", "weight": 2},
        {"contest": 1, "item": "b", "place": None, "board": "y"},
    ]
    assert read(json.dumps(rows) if as_array else rows, "rank=place").clean == [
        {"winner": "b", "loser": "a", "board": "x", "weight": 2, "ts": "2024-01-16T00:00:00Z"},
        {"ranking": ["a"], "unranked": ["b"], "board": "y"},
    ]


def test_a_contest_that_a_spelling_splits_is_reported(read):
    said = read("race,place,driver\nSpa,1,a\nSpa,2,b\nSPA,3,c\nSPA,4,d\nSpa.,5,e\nSap,6,f\n", *FIELDS).said
    assert "'Spa' and 'SPA' differ only in case or spacing, and count as two contests" in said
    assert "a single row compares nothing, as in 'Spa.' (2 contests in all)" in said
    assert read("race,place,driver\nSpa,1,a\nSpa,2,b\n", *FIELDS).said == ""


def test_more_contests_than_one_chunk_holds(read):
    races = range(26_000, 0, -1)
    rows = [f"{race},2,loser\n" for race in races] + [f"{race},1,{race}\n" for race in reversed(races)]
    events = read("race,place,driver\n" + "".join(rows), *FIELDS).clean
    assert events == [{"winner": str(race), "loser": "loser"} for race in races]


def test_a_bad_row_leaves_the_rest_of_its_contest(read):
    result = read("race,place,driver\n1,1,a\n1,-1,b\n1,1O,c\n1,2,\n,2,d\n1,3,e\n", *FIELDS)
    assert result.events == [{"winner": "a", "loser": "e"}]
    assert result.faults == [(3, "number"), (4, "number"), (5, "form"), (6, "form")]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["bad,1,a,", "bad,2,a,"], "repeated_item"),
        (["bad,gold,a,", "bad,silver,b,"], "ranking"),
        (["bad,1,a,1", "bad,2,b,2"], "weight"),
        ([f"bad,{place},d{place}," for place in range(9)], "limit"),
    ],
)
def test_a_bad_contest_is_rejected_with_all_its_rows(read, rows, cause):
    content = "\n".join(["race,place,driver,weight", "good,1,a,", *rows, "good,2,b,"])
    result = read(content, *FIELDS, "limits.ranking_length=3")
    assert result.events == [{"winner": "a", "loser": "b"}]
    assert (result.faults[0], {each for _, each in result.faults}) == ((3, cause), {cause})
    assert b"\n".join(each.record for each in result.rejections).decode().split("\n") == rows
    assert "contest 'bad'" in str(result.rejections[0].error)
