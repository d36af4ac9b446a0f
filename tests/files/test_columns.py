"""Each source of columns against the plain reading of its rows. The `read` fixture compares the two ways."""

import csv
import io
import random
from collections import defaultdict
from datetime import date
from decimal import Decimal

import pyarrow as pa
import pytest

from streamer.decode.parser import EventParser
from streamer.files.formats import csv as csv_reader
from streamer.files.read import read_logs
from tests.files.test_containers import arrow
from tests.files.test_parquet import parquet
from tests.support.helpers import settings_of

NAMES = ["x", "y", "z", " x", "é", "7", "7.0", "", " ", '"x"', '"a,b"', '"a""b"', '"two\nlines"', '"a,\nb"', "winner"]
NUMBERS = ["1", "2.5", " 3", "0", "-1", "1e2", "007", "1.500", '"2,5"', "", "many", "0.1234567890123456789", "1.", "-"]
TIMES = [
    "2024-01-15",
    "2024-01-15 09:30",
    "2024-01-15T09:30:00.5Z",
    "1705311000",
    "1705311000.25",
    "20240115",
    "",
    "soon",
]
TIMES += ["15/01/2024", "202401150930", "1705311000000000000", "2024-02-30", "1872-11-30T00:00:00-01:00"]
OUTCOMES = ["a", "B", "tie", "x", "y", "1-0", "", "?"]
DAMAGE = ['"', '" ', ",", ",,", "\n", "\r", "\r\n", "\0", "\ufeff", "\udcff", "\n,,,\n"]
TABLES = [
    ({"winner": NAMES, "loser": NAMES, "weight": NUMBERS, "ts": TIMES, "note": NAMES}, []),
    ({"ts": TIMES, "a": NAMES, "b": NAMES, "outcome": OUTCOMES, "board": NAMES}, ["id=board"]),
    ({"a": NAMES, "b": NAMES, "score_a": NUMBERS, "score_b": NUMBERS, "n": ["1", "no", "", "?"]}, ["neutral=n"]),
    ({"a": NAMES, "b": NAMES, "wins_a": NUMBERS, "wins_b": NUMBERS, "t": NUMBERS}, ["wins_a=wins_a", "ties=t"]),
    ({"x": NUMBERS, "y": NUMBERS, "z": NUMBERS, "ts": TIMES}, ["item_points=x,y,z"]),
    ({"contest": NAMES, "item": NAMES, "points": NUMBERS, "ts": TIMES}, ["points=points"]),
]


@pytest.mark.parametrize(("columns", "flags"), TABLES)
def test_damaged_csv_reads_alike_by_columns_and_row_by_row(read, monkeypatch, columns, flags):
    draw, events, rejections = random.Random(str(flags)), 0, 0
    flags = [*flags, "input.date_order=dmy", "input.decimal_mark=comma", "input.header_rows=1", "input.encoding=utf-8"]
    for _ in range(25):
        header, end = ",".join(columns), draw.choice(["\n", "\r\n", ",\n"])
        rows = [",".join(draw.choice(values[: draw.choice([3, 99])]) for values in columns.values()) for _ in range(30)]
        body = end.join([*rows[:20], header, *rows[20:]])
        for _ in range(draw.choice([0, 1, 3])):
            at = draw.randrange(len(body))
            body = body[:at] + draw.choice(DAMAGE) + body[at:]
        content = f"{header}\n{body}".encode(errors="surrogateescape")
        found = read(content, *flags)
        assert read(content, *flags, block_size=97).plainly[:2] == found.plainly[:2]
        with monkeypatch.context() as patch:
            patch.setattr(csv_reader, "plain_rows", lambda *_: None)
            assert read(content, *flags).plainly == found.plainly
        events, rejections = events + len(found.events), rejections + len(found.rejections)
    assert min(events, rejections) > 20


ARRAYS = {
    "winner": [
        *(pa.array(["x", "", None, "é", " "], kind) for kind in (pa.string(), pa.large_string(), pa.string_view())),
        pa.array(["x", "x", None, "y", "z"]).dictionary_encode(),
        pa.array([b"x", b"\xff", None, b"", b"y"]),
        *(pa.array([1, 2, None, 0, 7], kind) for kind in (pa.int8(), pa.uint32(), pa.uint64(), pa.float32())),
        pa.array([1.5, 7.0, float("nan"), -0.0, 1e300]),
        pa.array([True, False, None, True, True]),
        pa.nulls(5),
    ],
    "ts": [
        *(pa.array([10**9, -1, None, 2**62, 1_705_276_800_123], pa.timestamp(unit)) for unit in ("s", "ms", "ns")),
        pa.array([date(2024, 1, 15), None, date(1872, 11, 30), date(1, 1, 1), date(2024, 1, 16)]),
        pa.array([20240115, 1_705_276_800, 202401150930, -5, 1_705_276_800_000_000_000]),
        pa.array([1_705_276_800.001, 20240115.0, float("inf"), 1.7e15, 0.5]),
        pa.array(["2024-01-15", " 1705276800", "soon", "", None]),
    ],
    "weight": [pa.array([Decimal("2.5"), None, Decimal(0), Decimal(1), Decimal(3)]), pa.array([1, -1, None, 2**60, 3])],
    "ranking": [
        *(pa.array([["x", "y"], [], None, ["x", "x"], ["z"]], kind(pa.string())) for kind in (pa.list_, pa.large_list)),
        pa.array([[1, 2], [3, None], [2, 1], [4, 5], [6, 7]]),
        pa.array([[1.0, 2.0], [1.5, 3.0], [2.0, 1.0], [4.0, 5.0], [6.0, 7.0]]),
        pa.array([[["x"], ["y", "z"]], [[]], None, [["x"]], [["y"], ["x"]]]),
        pa.array(["x > y", '["y", "x"]', None, "x", "x = y"]),
    ],
}


@pytest.mark.parametrize(("field", "array"), [(field, array) for field, arrays in ARRAYS.items() for array in arrays])
def test_each_type_of_arrow_reads_alike_by_columns_and_row_by_row(read, field, array):
    usual = (
        {"unranked": [["u"], None, ["x"], [], ["v"]]}
        if field == "ranking"
        else {"winner": list("vwxyz"), "loser": ["7"] * 5}
    )
    result = read(arrow(pa.table(usual | {field: array})))
    assert len(result.events) + len(result.rejections) == 5


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_long_plain_table_never_needs_the_row_parser(log_file, monkeypatch, kind):
    columns = {
        "winner": ["x", 'a "b", c'] * 10_500,
        "loser": ["é"] * 21_000,
        "weight": [2, 1.5] * 10_500,
        "ts": range(10**9, 10**9 + 21_000),
    }
    csv.writer(text := io.StringIO()).writerows([columns, *zip(*columns.values(), strict=True)])
    content = parquet(None, **columns) if kind == "parquet" else text.getvalue()
    monkeypatch.delattr(EventParser, "events")
    (chunk,) = read_logs([str(log_file(content, "log"))], settings_of())
    assert [event[1:5] for event in chunk.decoded.batch.between(1, 2)] == [
        (['a "b", c', "é"], [0, 1], 1.5, 10**12 + 1000)
    ]
    assert len(chunk.decoded.batch) == 21_000


@pytest.mark.parametrize("size", [None, 150])
def test_contests_against_a_plain_grouping(read, size):
    draw = random.Random(0)
    rows = [
        (season, race, item, draw.choice([1, 2, 2, 3.5, "DNF", ""]))
        for season in ("1", "1, 2")
        for race in ("2, 3", "3", "4")
        for item in "vwxyz"
    ]
    draw.shuffle(rows)
    contests = defaultdict(list)
    for season, race, item, points in rows:
        contests[season, race].append((item, points))
    expected = []
    for entries in contests.values():
        scores = sorted({points for _, points in entries if not isinstance(points, str)}, reverse=True)
        places = [sorted(item for item, points in entries if points == score) for score in scores]
        expected.append((places, sorted(item for item, points in entries if points == "DNF")))
    content = "season;race;item;points\n" + "".join(";".join(map(str, row)) + "\n" for row in rows)
    events = read(content, "contest=season,race", "points=points", block_size=size).clean
    places = [event.get("ranking") or [event["winner"], event["loser"]] for event in events]
    found = [[place if isinstance(place, list) else [place] for place in each] for each in places]
    assert list(zip(found, (event.get("unranked", []) for event in events), strict=True)) == expected
