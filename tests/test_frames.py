"""DataFrames are read as files are."""

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from streamer import BucketRanker, rank
from tests.support.helpers import timed, votes

FRAMES = [pd.DataFrame, pl.DataFrame, pa.Table.from_pylist, pa.RecordBatch.from_pylist]
each_kind = pytest.mark.parametrize("frame", FRAMES, ids=["pandas", "polars", "table", "batch"])


def report(events, **settings):
    ranker = BucketRanker(settings={f"input.{key.replace('__', '.')}": value for key, value in settings.items()})
    ranker.learn_many(events)
    return ranker.report()


@each_kind
@pytest.mark.parametrize("count", [50, 21_000])
def test_a_frame_gives_what_its_rows_do(frame, count):
    events = timed(votes(count, weight=2))
    assert report(frame(events)) == report(events)


@each_kind
def test_lists_structs_and_categories(frame):
    events = [{"vote": {"order": ["x", "y", "z"]}, "board": "b"}, {"vote": {"order": ["y", "z"]}, "board": "b"}]
    table = frame(events)
    if frame in (pd.DataFrame, pl.DataFrame):
        table = table.astype({"board": "category"}) if frame is pd.DataFrame else table.cast({"board": pl.Categorical})
    assert report(table, fields__ranking="vote.order") == report(events, fields__ranking="vote.order")


@each_kind
def test_layouts_are_worked_out_and_contests_gathered(frame):
    games = [{"Home": "x", "Away": "y", "FTR": "A"}, {"Home": "y", "Away": "z", "FTR": "H"}]
    assert report(frame(games))["median"]["order"][0] == "y"
    rows = [{"year": 1, "race": 1, "item": "x", "pts": 0}, {"year": 1, "race": 1, "item": "y", "pts": 9}]
    assert report(frame(rows), fields__contest=["year", "race"], fields__points="pts")["median"]["order"] == ["y", "x"]


@each_kind
def test_a_bad_row_is_named_and_nothing_is_counted(frame):
    ranker = BucketRanker()
    with pytest.raises(ValueError, match="position 3: 'x' is compared with itself"):
        ranker.learn_many(frame([*votes(3), {"winner": "x", "loser": "x"}]))
    with pytest.raises(ValueError, match="Its columns are 'p', 'q'"):
        ranker.learn_many(frame([{"p": "x", "q": "y"}]))
    assert ranker.report()["events"] == 0


def test_a_pandas_column_of_mixed_types_and_an_empty_frame():
    events = [{"winner": 7, "loser": "x"}, {"winner": "x", "loser": "y"}]
    assert report(pd.DataFrame(events)) == report(events)
    assert report(pd.DataFrame())["events"] == 0


def test_one_record_may_add_up_results():
    ranker = BucketRanker(settings={"input.fields.wins_a": "won", "input.fields.wins_b": "lost"})
    ranker.learn_one({"a": "x", "b": "y", "won": 30, "lost": 10}, w=2)
    assert [item["comparisons"] for item in ranker.report()["items"]] == [80, 80]


def test_a_frame_with_the_usual_names_is_read_as_its_records_are():
    events = votes(20, Weight=57, Board=3)
    assert report(pd.DataFrame(events), fields__ts="at") == report(events, fields__ts="at") == report(votes(20))


def test_a_column_that_is_left_unread_for_its_spelling_is_named(caplog):
    report(pd.DataFrame(votes(5, Weight=57, Board=3)), ignore="Board")
    assert [message for message in caplog.messages if "is not read" in message] == [
        "the DataFrame: the column 'Weight' is not read; name it in input.fields, or list it in input.ignore"
    ]


@pytest.mark.parametrize("kept", [[], ["weight"], ["weight", "board"]])
def test_each_named_level_of_an_index_is_a_column_unless_there_is_one(kept):
    events = votes(20, weight=2.5, board="north")
    frame = pd.DataFrame(events).set_index(["weight", "board"], drop=False)[["winner", "loser", *kept]]
    assert report(frame) == report(events)
    assert rank(frame).report("north")["items"] == report(events)["items"]


@pytest.mark.parametrize(
    ("cells", "fields"),
    [
        ([{"won": 7, "lost": "x"}, {"won": "x", "lost": "y"}], {"winner": "vote.won", "loser": "vote.lost"}),
        ([[7, "x"], ["x", "y"]], {"winner": "vote.0", "loser": "vote.1"}),
        ([{"order": [7, ["x", "y"]]}, {"order": ["x", "y"]}], {"ranking": "vote.order"}),
        ([[7, ["x", "y"]], "x > y"], {"ranking": "vote"}),
    ],
)
def test_objects_and_lists_of_mixed_types_keep_their_paths(cells, fields):
    events = [{"vote": cell, "unused": cell if number else None} for number, cell in enumerate(cells)]
    expected = report(events, fields=fields)
    assert report(pd.DataFrame(events), fields=fields) == expected
    assert rank(pd.DataFrame(events), settings={"input": {"fields": fields}}).report()["items"] == expected["items"]


def test_a_series_of_events_is_an_iterable():
    assert report(pd.Series(votes(5))) == report(votes(5))
