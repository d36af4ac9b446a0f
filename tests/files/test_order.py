"""Files that are sorted newest first, matches that are listed twice, and reading ahead."""

import random
import threading

import pytest

from streamer.errors import BadEventError
from streamer.files import input_file
from streamer.files import read as reading
from streamer.files.read import read_logs
from tests.files.test_parquet import parquet
from tests.support.helpers import settings_of, timed, votes

GAMES = [
    (f"t{row % 5}", f"t{(row + 1 + row % 3) % 5}", row % 4, row % 3, 1_700_000_000 + row // 2) for row in range(90)
]
COUNTS = ("wins_a=won", "wins_b=lost")


def table(rows, header="a,b,won,lost,ts"):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


@pytest.mark.parametrize("size", [None, 1, 200])
def test_newest_first_reads_as_oldest_first(read, size):
    result = read(table([("x", "x", 1, 1, 1_800_000_000), *reversed(GAMES)]), *COUNTS, block_size=size)
    assert (result.events, result.faults) == (read(table(GAMES), *COUNTS).clean, [(2, "self_match")])
    assert "the newest events come first" in result.said


def test_so_do_parquet_and_contests(read, monkeypatch):
    monkeypatch.setattr("streamer.files.formats.arrow._ROWS_PER_PART", 7)
    monkeypatch.setattr("streamer.files.tables.contests._ROWS_PER_CHUNK", 7)
    columns = dict(zip(("a", "b", "won", "lost", "ts"), zip(*reversed(GAMES), strict=True), strict=True))
    assert read(parquet(**columns), *COUNTS).clean == read(table(GAMES), *COUNTS).clean
    races = [(race, item, (race + place) % 3, 10**9 + race) for race in range(30) for place, item in enumerate("xyz")]
    newest, oldest = (read(table(rows, "contest,item,rank,ts"), "rank=rank").clean for rows in (races[::-1], races))
    assert newest == oldest


def test_a_row_that_the_engine_refuses_keeps_its_place_and_text(log_file):
    log = log_file(
        table([(race, item, 1, 10**9 - race) for race in range(3) for item in "xy"], "contest,item,rank,ts"), "log"
    )
    (chunk,) = read_logs([str(log)], settings_of("input.fields.rank=rank"))
    (rejection,) = chunk.rejections([(0, BadEventError("limit", "full"))])
    assert (rejection.place[-5:], rejection.record) == ("log:6", b"2,x,1,999999998\n2,y,1,999999998")


@pytest.mark.parametrize("pages", [(0, 1, 2), (2, 1, 0)])
def test_pages_that_are_each_newest_first_are_put_in_order(read, tmp_path, pages):
    (folder := tmp_path / "pages").mkdir()
    for number, page in enumerate(pages):
        (folder / f"{number}.csv").write_text(table(reversed(GAMES[30 * page : 30 * page + 30])))
    assert read(folder, *COUNTS).clean == read(table(GAMES), *COUNTS).clean


@pytest.mark.parametrize(
    "seconds",
    [random.Random(0).sample(range(99), 99), [*range(30, 0, -1), *range(30, 99)], [*range(50), 3, *range(50, 99)]],
)
def test_any_other_order_is_kept(read, seconds):
    log = [{"winner": str(second), "loser": "z", "ts": 10**9 + second} for second in seconds]
    assert [int(event["winner"]) for event in read(log, block_size=300).clean] == seconds


def test_a_match_that_is_listed_twice_counts_once_and_any_other_is_kept(read, block_size):
    rows = [
        ("x", "y", "W"),
        ("x", "y", "W"),
        ("x", "z", "D"),
        ("x", "guest", "L"),
        ("y", "x", "L"),
        ("z", "x", "D"),
        ("y", "x", "L"),
    ]
    result = read(table(rows, "team,opponent,result"), "input.listed_twice=true", block_size=block_size)
    assert result.clean == [
        *[{"winner": "x", "loser": "y"}] * 2,
        {"ranking": [["x", "z"]]},
        {"winner": "guest", "loser": "x"},
    ]


def test_reading_in_another_thread_changes_nothing(cli, log_file, monkeypatch):
    monkeypatch.setattr(input_file, "_BLOCK_SIZE", 20_000)
    log = log_file([*timed(votes(1500)), {"winner": "x"}, *timed(votes(1500), start=1_800_000_000)])
    alone = cli("replay", log, "--json")
    monkeypatch.setattr(reading, "_BYTES_WORTH_A_THREAD", 0)
    assert cli("replay", log, "--json") == alone

    chunks = read_logs([str(log)], settings_of())
    next(chunks)
    assert any(thread.name.startswith("reader") for thread in threading.enumerate())
    chunks.close()
    assert not any(thread.name.startswith("reader") for thread in threading.enumerate())
