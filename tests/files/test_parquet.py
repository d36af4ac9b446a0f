import gzip
import io
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamer.errors import StreamerError
from streamer.files.formats.arrow import read_arrow
from streamer.files.read import READERS

DAY = "2024-01-15T00:00:00Z"


def parquet(rows_a_group=2, /, **columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=rows_a_group)
    return file.getvalue()


PLAIN = parquet(winner=["a", "b", "c"], loser=["b", "c", "a"])


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_row_group_is_read(read, pack):
    assert [event["winner"] for event in read(pack(PLAIN)).clean] == ["a", "b", "c"]


@pytest.mark.parametrize(
    "ts",
    [
        pa.array([1_705_276_800 * 10**9 + 1], pa.timestamp("ns", "Asia/Tokyo")),
        [datetime(2024, 1, 15)],
        [date(2024, 1, 15)],
        [20240115],
        [1_705_276_800.0],
        ["15/01/2024"],
    ],
    ids=["nanoseconds", "naive", "date", "compact", "epoch", "text"],
)
def test_kinds_of_time(read, ts):
    assert read(parquet(winner=["a"], loser=["b"], ts=ts)).clean[0]["ts"] == DAY


def test_kinds_of_column(read):
    content = parquet(
        Winner=pa.array(["a"]).dictionary_encode(),
        LOSER=[7.0],
        weight=[Decimal("2.5")],
        board=[b"x"],
        other=[[b"\xff"]],
    )
    assert read(content).clean == [{"winner": "a", "loser": "7", "weight": 2.5, "board": "x"}]
    assert read(parquet(ranking=[[3, 1, 2]], unranked=[["x"]])).clean == [
        {"ranking": ["3", "1", "2"], "unranked": ["x"]}
    ]


def test_dotted_paths(read):
    content = parquet(vote=[{"sides": ["x", "y"], "pick": "b"}])
    events = read(content, "a=vote.sides.0", "b=vote.sides.1", "outcome=vote.pick").clean
    assert events == [{"a": "x", "b": "y", "outcome": "b"}]


def test_one_row_per_item(read):
    content = parquet(contest=[1, 1, 1], item=["a", "b", "c"], place=[2.0, float("nan"), 1.0])
    assert read(content, "rank=place").clean == [{"ranking": ["c", "a"], "unranked": ["b"]}]


def test_bad_rows_have_their_number_and_content(read):
    result = read(parquet(winner=["a", None, "a"], loser=["b"] * 3, weight=[None, 1, float("nan")]))
    assert (len(result.events), result.faults) == (1, [(2, "form"), (3, "number")])
    assert result.rejections[1].place.endswith("log, row 3")
    assert result.rejections[1].record == b'{"loser": "b", "weight": NaN, "winner": "a"}'


@pytest.mark.parametrize(
    ("content", "message"), [(PLAIN[:-20], "not readable as Parquet"), (parquet(x=[1]), "Its columns are 'x'")]
)
def test_a_file_that_cannot_work(read, content, message):
    with pytest.raises(StreamerError, match=message):
        read(content)


def test_a_map_is_an_object(read):
    places = pa.array([{"x": 2, "y": 1, "z": 3}], pa.map_(pa.string(), pa.int8()))
    assert read(parquet(ranking=places)).clean == [{"ranking": ["y", "x", "z"]}]
    assert read(parquet(points=places), "item_points=points").clean == [{"ranking": ["z", "x", "y"]}]
    tags = pa.array([{"k": "v"}, None, {"k": "v", "league": "north"}], pa.map_(pa.string(), pa.string()))
    events = read(parquet(winner=["a"] * 3, loser=["b"] * 3, tags=tags), "board=tags.league").clean
    assert [event.get("board") for event in events] == [None, None, "north"]


def test_values_that_json_lacks_are_read_at_any_depth(read):
    (event,) = read(parquet(winner=[Decimal(2**60 + 1)], loser=[Decimal(7)])).clean
    assert event == {"winner": str(2**60 + 1), "loser": "7"}
    laps = [{"x": timedelta(seconds=61.5), "y": timedelta(seconds=59)}]
    assert read(parquet(laps=laps), "item_ranks=laps").clean == [{"winner": "y", "loser": "x"}]
    ranking = [[{"name": b"x", "rank": Decimal("2.0")}, {"name": b"y", "rank": Decimal("1.0")}]]
    assert read(parquet(ranking=ranking)).clean == [{"winner": "y", "loser": "x"}]


def test_a_uuid_is_its_text(read):
    content = parquet(winner=pa.array([b"\xff" * 16], pa.uuid()), loser=["b"])
    assert read(content).clean[0]["winner"] == "ffffffff-ffff-ffff-ffff-ffffffffffff"


def arrow(opener, table):
    with opener(file := io.BytesIO(), table.schema) as writer:
        writer.write_table(table)
    return file.getvalue()


def test_a_path_through_a_list_of_structs_as_polars_writes_it(read):
    side = pa.struct({"name": pa.string_view(), "tags": pa.large_list(pa.string_view())})
    sides = pa.array([[{"name": "x", "tags": ["t"]}, {"name": "y"}]], pa.large_list(side))
    content = arrow(pa.ipc.new_file, pa.table({"sides": sides}))
    assert read(content, "winner=sides.1.name", "loser=sides.0.name").clean == [{"winner": "y", "loser": "x"}]


def test_a_misspelt_path_is_reported_but_not_an_empty_one(read):
    content = parquet(winner=["a"], loser=["b"], meta=pa.array([{}], pa.struct({"league": pa.string()})))
    assert read(content, "board=meta.league").said == ""
    assert "no row has the field 'meta.liga', which input.fields.board names" in read(content, "board=meta.liga").said


def test_periods_do_not_pass_for_times(read):
    marks = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "M"}'}
    table = pa.table({"winner": ["a"], "loser": ["b"]}).append_column(
        pa.field("ts", pa.int64(), metadata=marks), [[648]]
    )
    assert "'ts' holds pandas periods" in read(arrow(pa.ipc.new_file, table)).said


def test_an_old_time_as_spark_writes_it(read):
    table = pa.table({"winner": ["a"], "loser": ["b"], "ts": [datetime(1620, 1, 15)]})
    pq.write_table(table, file := io.BytesIO(), use_deprecated_int96_timestamps=True, store_schema=False)
    assert read(file.getvalue()).clean[0]["ts"] == "1620-01-15T00:00:00Z"


def test_a_page_that_fails_its_checksum(read):
    table = pa.table({"winner": ["alder"], "loser": ["birch"]})
    pq.write_table(table, file := io.BytesIO(), compression="none", write_page_checksum=True)
    with pytest.raises(StreamerError, match=r"not readable as Parquet: .*checksum"):
        read(file.getvalue().replace(b"alder", b"elder"))


PAIRS = pa.table({"winner": ["a", "b"], "loser": ["b", "c"]})


@pytest.mark.parametrize(
    "content",
    [PLAIN, arrow(pa.ipc.new_file, PAIRS), arrow(pa.ipc.new_stream, PAIRS)],
    ids=["parquet", "arrow", "stream"],
)
def test_joined_files_do_not_pass_for_one_of_them(read, content):
    with pytest.raises(StreamerError, match="as when files are joined"):
        read(content * 2)


def test_a_batch_is_measured_in_a_file_that_does_not_start_as_a_stream(read):
    table = pa.table({"winner": ["a" * 50_000_000], "loser": ["b"]})
    content = arrow(partial(pa.ipc.new_file, options=pa.ipc.IpcWriteOptions(compression="zstd")), table)
    # Polars leaves out the mark and the length before the schema.
    with pytest.raises(StreamerError, match=r"input\.max_expansion"):
        read(content[:8] + b"\4\0\0\0" * 2 + content[16:])


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"FEA1\0", "Feather"),
        (b"ORC\x11\0", "ORC"),
        (b"Obj\x01", "Avro"),
        (b"\x80\x05\x95", "pickle"),
        (b"checksumDUCK@\0", "DuckDB"),
    ],
)
def test_other_binary_tables_are_named(read, start, kind):
    with pytest.raises(StreamerError, match=f"log is .*{kind}.*Parquet"):
        read(start + bytes(20))


def test_a_time_that_is_only_in_a_folders_name_is_missed_aloud(read, tmp_path):
    pq.write_to_dataset(PAIRS.append_column("ts", [["2024-01-15"] * 2]), tmp_path / "log", partition_cols=["ts"])
    assert "ts=... gives no ts" in read(tmp_path / "log").said


@pytest.mark.parametrize("unit", ["us", "ns"])
def test_contests_keyed_by_times_within_a_millisecond_stay_apart(read, unit):
    start = 1_705_276_800 * {"us": 10**6, "ns": 10**9}[unit]
    at = pa.array([start + 1] * 2 + [start + 2] * 2, pa.timestamp(unit))
    content = parquet(at=at, who=list("abcd"), place=[1, 2, 2, 1])
    events = read(content, "contest=at", "item=who", "rank=place", "ts=at").clean
    assert events == [{"winner": "a", "loser": "b", "ts": DAY}, {"winner": "d", "loser": "c", "ts": DAY}]


@pytest.mark.parametrize("writer", [pa.ipc.new_file, pa.ipc.new_stream])
def test_progress_through_arrow_rises_to_the_end(read, writer, monkeypatch):
    table, file, shares = pa.table({"winner": ["a"] * 40_000, "loser": ["b"] * 40_000}), io.BytesIO(), []
    with writer(file, table.schema) as out:
        out.write_table(table, 10_000)
    monkeypatch.setitem(READERS, "arrow", lambda log: read_arrow(replace(log, on_share=shares.append)))
    read(file.getvalue())
    assert shares == pytest.approx([0.25, 0.5, 0.75, 1], abs=0.01)
