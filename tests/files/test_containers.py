"""Archives, folders, workbooks, Arrow, PGN and JSON documents."""

import bz2
import gzip
import io
import json
import lzma
import random
import re
import resource
import subprocess
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

from streamer.errors import StreamerError
from tests.support.helpers import COMMAND, clean_environment

TABLE = b"winner,loser\nx,y\ny,z\n"
EVENTS = [{"winner": "x", "loser": "y"}, {"winner": "y", "loser": "z"}]


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_sheet(book, change):
    archive = zipfile.ZipFile(io.BytesIO(book))
    return zipped({name: (change if "sheet1" in name else bytes)(archive.read(name)) for name in archive.namelist()})


def arrow(table, writer=pa.ipc.new_file):
    with writer(file := io.BytesIO(), table.schema) as out:
        out.write_table(table, max_chunksize=2)
    return file.getvalue()


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstandard.compress,
    "zip": lambda content: zipped({"log": content}),
}
BOOK = workbook(log=[["winner", "loser"], ["x", "y"], ["y", "z"]])
ARROW = arrow(pa.Table.from_pylist(EVENTS))
PGN = b'[White "x"]\n[Black "y"]\n[Result "1-0"]\n[Date "2024.01.??"]\n\n1. e4 {a [%clk 0:03:00]} 1-0\n'


@pytest.mark.parametrize("kind", PACKERS)
def test_any_format_may_be_packed(read, kind):
    for content in (TABLE, BOOK, ARROW, gzip.compress(TABLE)):
        assert read(PACKERS[kind](content)).clean == EVENTS
    assert read(PACKERS[kind](TABLE), block_size=3).clean == EVENTS


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zstd"])
def test_streams_that_were_joined(read, kind):
    assert read(PACKERS[kind](TABLE[:17]) + PACKERS[kind](TABLE[17:])).clean == EVENTS


@pytest.mark.parametrize("kind", PACKERS)
def test_a_file_that_is_cut_short_fails(read, kind):
    with pytest.raises(StreamerError, match=f"the {kind} data is damaged or cut short"):
        read(PACKERS[kind](TABLE * 50)[:-5])


@pytest.mark.parametrize("as_zip", [False, True])
def test_the_logs_in_a_folder_or_an_archive_are_read_in_order(read, tmp_path, as_zip):
    members = {
        "b/part-10.jsonl.gz": gzip.compress(b'{"winner":"y","loser":"z"}'),
        "b/part-2.csv": b"winner,loser\nx,y\nx,x\n",
    }
    members |= {"README.md": b"# About", "_SUCCESS": b"", "b/.part-2.csv.crc": b"\0", "__MACOSX/._a.csv": b"\0"}
    for name, content in members.items():
        (path := tmp_path / "logs" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    result = read(zipped(members) if as_zip else tmp_path / "logs")
    assert (result.events, result.rejections[0].place[-15:]) == (EVENTS, "/b/part-2.csv:3")
    assert "left out 1 file of no known format, such as 'README.md'" in result.said


def test_a_file_in_a_folder_that_is_read_is_no_output(cli, log_file):
    log = log_file(TABLE, "log.csv")
    assert (cli("replay", log.parent, "--rejected", log).status, log.read_bytes()) == (2, TABLE)


def test_a_sheet_has_typed_cells_titles_and_gaps(read):
    rows = [
        ["Results"],
        [],
        ["ts", "Winner", "Loser", "weight"],
        [datetime(2024, 1, 15, 9, 30), " x ", 7.0, 1.5],
        [],
        [None, "y", "y"],
    ]
    result = read(workbook(notes=[["Read me"]], games=rows, more=[["winner", "loser"], ["v", "w"]]))
    assert result.events == [{"winner": "x", "loser": "7", "weight": 1.5, "ts": "2024-01-15T09:30:00Z"}]
    assert (result.faults, result.rejections[0].record) == ([(6, "self_match")], b'{"Loser": "y", "Winner": "y"}')
    assert "choose another of ['more'] with input.sheet" in result.said


def test_a_sheet_can_be_chosen(read):
    book = workbook(one=[["winner", "loser"], ["v", "w"]], two=[["x", "y"], ["y", "z"]])
    assert read(book, "input.sheet=Two", "winner=#1", "loser=#2").clean == EVENTS
    with pytest.raises(StreamerError, match=r"no sheet 'three'; it has \['one', 'two'\]"):
        read(book, "input.sheet=three")


def test_a_sheet_that_claims_too_few_cells_is_read_whole(read):
    assert read(with_sheet(BOOK, lambda sheet: sheet.replace(b"A1:B3", b"A1:A1"))).clean == EVENTS


def test_an_arrow_stream(read):
    assert read(arrow(pa.Table.from_pylist(EVENTS * 2), pa.ipc.new_stream)).clean == EVENTS * 2


NAMES = st.text('ab"\\]é ', min_size=1, max_size=5).map(str.strip).filter(bool)


@given(
    games=st.lists(st.tuples(NAMES, NAMES, st.sampled_from(["1-0", "0-1", "1/2-1/2", "*"])), min_size=1, max_size=4),
    moves=st.sampled_from(["", "\n1. e4 e5\n\n", "\n1. e4 {\n[%eval 0.2] } *\n"]),
    between=st.sampled_from(["\n", "\r\n", "\n\n", " "]),
    size=st.sampled_from([None, 5]),
)
def test_games_of_chess_however_they_are_laid_out(read, games, moves, between, size):
    def tags(white, black, result):
        named = {"Event": "?", "Board": "1", "White": f"w{white}", "Black": f"b{black}", "Result": result}
        return between.join('[{} "{}"]'.format(tag, re.sub(r'["\\]', r"\\\g<0>", text)) for tag, text in named.items())

    outcomes = {"1-0": "a", "0-1": "b", "1/2-1/2": "tie"}
    expected = [{"a": f"w{w}", "b": f"b{b}", "outcome": outcomes[result]} for w, b, result in games if result != "*"]
    assert read("".join(f"{tags(*game)}\n{moves}" for game in games), block_size=size).clean == expected


def test_a_games_tags_are_its_columns(read):
    second = b'\n[Event "Open"]\n[White "?"]\n[Black "y"]\n[Result "0-1"]\n\n0-1\n'
    third = b'[Event "Open"]\n[White "z"]\n[Black "y"]\n[Result "0-1"]\n[UTCDate "2024.02.03"]\n[UTCTime "09:30:00"]\n'
    result = read(PGN + second + third, "board=Event")
    assert [(event["ts"], event.get("board")) for event in result.events] == [
        ("2024-01-01T00:00:00Z", None),
        ("2024-02-03T09:30:00Z", "Open"),
    ]
    assert result.faults == [(8, "form")]


@pytest.mark.parametrize("orient", ["columns", "index", "records", "split", "table"])
def test_each_way_in_which_pandas_writes_json(read, orient, block_size):
    assert read(pd.DataFrame(EVENTS * 2).to_json(orient=orient), block_size=block_size).clean == EVENTS * 2


@pytest.mark.parametrize("orient", ["columns", "index", "table"])
def test_a_document_that_is_longer_than_its_sample_and_than_a_record_may_be(read, orient):
    events = [{"winner": f"item {number:020}", "loser": "y"} for number in range(4000)]
    assert read(pd.DataFrame(events).to_json(orient=orient), "limits.record_size=1KB").clean == events


@given(
    keys=st.lists(st.text('k"\\[{,:é', max_size=3), min_size=1, max_size=3),
    noise=st.recursive(
        st.text('"]},:\\', max_size=3) | st.none(),
        lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("n"), inner),
        max_leaves=4,
    ),
    size=st.integers(1, 30),
)
def test_records_are_found_at_their_path_whatever_stands_around_them(read, keys, noise, size):
    document = [{"before": noise, "games": [event | {"x": noise}], "after": [event]} for event in EVENTS]
    for key in reversed(keys):
        document = {"first": noise, f"k{key}": document, "last": {"games": EVENTS}}
    path = ".".join([*(f"k{key}" for key in keys), "*", "games"])
    assert read(json.dumps(document, indent=size % 2 or None), f"input.records={path}", block_size=size).clean == EVENTS


def test_a_document_whose_records_are_in_doubt(read):
    document = json.dumps({"league": EVENTS, "cup": EVENTS[:1], "teams": [{"name": "x"}] * 3})
    with pytest.raises(StreamerError, match=r"several lists of records, \['league', 'cup'\]"):
        read(document)
    with pytest.raises(StreamerError, match=r"no list at 'cups', which input\.records names"):
        read(document, "input.records=cups")
    pages = read(f'{document}\n{{"error": 1}}\n{document}', "input.records=cup")
    assert (pages.clean, "left out 1 document with no list at 'cup'" in pages.said) == (EVENTS[:1] * 2, True)


def endless(start, filler, megabytes=4000):
    return zstandard.compress(start) + zstandard.compress(filler * (10**7 // len(filler))) * (megabytes // 10)


def null_rows():
    table = pa.table(dict.fromkeys(["winner", "loser"], pa.nulls(10**7, pa.string())))
    pq.write_table(table, file := io.BytesIO(), row_group_size=10**7)
    return file.getvalue()


FAR_CELL = b'<row r="%d"><c r="XFD%d"/></row>'
BOMBS = {
    "blank lines in gzip": (
        lambda: gzip.compress(b'{"winner":"x","loser":"y"}\n') + gzip.compress(b"\n" * 10**7) * 400,
        "input.max_expansion (100)",
    ),
    "blank rows": (lambda: endless(TABLE, b",\n"), "input.max_expansion (100)"),
    "one line": (lambda: endless(b'[{"winner":"', b"x"), "input.max_expansion (100)"),
    "no games": (lambda: endless(PGN, b"\n"), "input.max_expansion (100)"),
    "zeros to copy": (lambda: endless(b"PAR1\0", b"\0"), "input.max_expansion (100)"),
    "a claim": (
        lambda: with_sheet(BOOK, lambda sheet: sheet.replace(b"A1:B3", b"A1:XFD1048576")),
        "input.max_cells is 100,000,000",
    ),
    "far cells": (
        lambda: with_sheet(
            BOOK,
            lambda sheet: sheet.replace(
                b"</sheetData>", b"".join(FAR_CELL % (row, row) for row in range(4, 70_000)) + b"</sheetData>"
            ),
        ),
        "input.max_cells is 100,000,000",
    ),
}


@pytest.mark.parametrize(("make", "limit"), BOMBS.values(), ids=BOMBS)
def test_what_expands_without_end_is_refused_within_a_cap_on_memory_and_time(log_file, make, limit):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (1500 << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))

    command = [*COMMAND, "replay", log_file(make(), "log"), "--json"]
    done = subprocess.run(command, capture_output=True, text=True, env=clean_environment(), preexec_fn=cap)
    assert (done.returncode, limit in done.stderr.splitlines()[-1]) == (1, True), done.stderr[-1000:]


@pytest.mark.parametrize("make", [lambda: endless(TABLE, b"x\n", 10), null_rows], ids=["csv", "parquet"])
def test_endless_rejections_are_refused_too(read, monkeypatch, make):
    monkeypatch.setattr("streamer.files.opening.expansion._BYTES_A_REJECTION", 100_000)
    monkeypatch.setattr("streamer.files.formats.arrow._ROWS_PER_PART", 1000)
    with pytest.raises(StreamerError, match=r"input\.max_expansion"):
        read(make(), block_size=2000)


def test_a_log_that_repeats_itself_is_no_bomb(read, monkeypatch):
    monkeypatch.setattr("streamer.files.opening.expansion._FREE_BYTES", 400_000)
    line = json.dumps(EVENTS[0] | {"text": "x" * 2000}).encode() + b"\n"
    assert len(read(zstandard.compress(line * 2000), block_size=50_000).clean) == 2000


def test_no_damage_to_a_workbook_or_to_arrow_crashes_its_reader(read):
    draw, outcomes = random.Random(0), set()
    for trial in range(90):

        def damaged(content):
            at = draw.randrange(len(content))
            return content[:at] + draw.choice([b"\0", b"\xff", b"<", b'"', b"9"]) + content[at + 1 :]

        try:
            outcomes.add(len(read(damaged(ARROW) if trial % 3 else with_sheet(BOOK, damaged)).events))
        except StreamerError:
            outcomes.add("refused")
    assert outcomes >= {2, "refused"}


@pytest.mark.parametrize("codec", ["zstd", "lz4"])
@pytest.mark.parametrize("kind", ["file", "stream"])
def test_a_compressed_arrow_batch_is_refused_by_the_size_that_it_claims(kind, codec, cli, tmp_path, monkeypatch):
    import pyarrow.ipc

    # A tenth of the real allowance.
    monkeypatch.setattr("streamer.files.opening.expansion._FREE_BYTES", 3_200_000)

    def replayed(table):
        options = pyarrow.ipc.IpcWriteOptions(compression=codec)
        with getattr(pyarrow.ipc, f"new_{kind}")(
            path := tmp_path / "log.arrow", table.schema, options=options
        ) as writer:
            writer.write_table(table, 1000)
        return cli("replay", path, "--json", "--final")

    refused = replayed(pyarrow.table({"winner": ["a"], "loser": ["b"], "note": [" " * 25_000_000]}))
    assert (refused.status, "unpacks to more than input.max_expansion" in refused.err) == (1, True)
    sound = replayed(pyarrow.table({"winner": ["a"] * 15_000, "loser": ["b"] * 15_000, "note": [" " * 400] * 15_000}))
    assert sound.messages[-1]["accepted"] == 15_000
