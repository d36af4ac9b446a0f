"""Absurd files are refused at a stated limit, after little work, and sound ones of like size are not."""

import gzip
import io
import json
import random
import zipfile

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from streamer.decode import rankings
from streamer.decode.decoder import Decoder
from streamer.errors import BadEventError, StreamerError
from streamer.files import input_file
from streamer.files.formats import csv
from tests.files.conftest import flags_in
from tests.files.test_containers import EVENTS, PACKERS, PGN, TABLE, zipped

LINE = b'{"winner":"x","loser":"y"}\n'
KCAT = json.dumps({"topic": "t", "partition": 0, "offset": 0, "payload": LINE.decode()}).encode() + b"\n"
PREFLIB = b"# DATA TYPE: soi\n1: 1,2\n"
CONTESTS = b"contest,item,rank\nc,x,1\nc,y,2\n"
FREE_LINES, PIECE = 60_000, 400


@pytest.fixture
def decoded_rows(monkeypatch):
    """The length of each table that is decoded."""
    lengths, decode = [], Decoder.decode

    def counting(self, table, *more):
        lengths.append(len(table))
        return decode(self, table, *more)

    monkeypatch.setattr(Decoder, "decode", counting)
    return lengths


@pytest.fixture
def taken_lines(monkeypatch):
    """The lines in each piece of text that a reader is given, under a fiftieth of the real allowance."""
    monkeypatch.setattr("streamer.files.opening.expansion._FREE_LINES", FREE_LINES)
    monkeypatch.setattr("streamer.files.opening.expansion._FEWEST_LINES_A_PIECE", PIECE)
    counts, counting_lines = [], input_file.Expansion.counting_lines

    def counting(self, blocks):
        for piece in counting_lines(self, blocks):
            counts.append(len(piece.splitlines()))
            yield piece

    monkeypatch.setattr(input_file.Expansion, "counting_lines", counting)
    return counts


def parquet(**columns):
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


BLANK = {
    "csv": (TABLE, b"\n"),
    "csv with returns": (TABLE, b"\r"),
    "csv with commas": (TABLE, b" ,\r\n"),
    "json lines": (LINE, b"\n"),
    "json array": (b"[" + LINE, b" \n"),
    "preflib": (PREFLIB, b"\n"),
    "pgn": (PGN, b";\n"),
    "sushi": (b"0 2 1 2\n", b"\n"),
    "kcat": (KCAT, b"\n"),
}
PARSED = {
    "csv comments": (TABLE, b"#\n"),
    "csv quotes": (TABLE, b'"",""\n'),
    "csv quotes with returns": (TABLE, b'"",""\r'),
    "csv headers": (TABLE, b"winner,loser\n"),
    "contest headers": (CONTESTS, b"contest,item,rank\n"),
    "json comments": (LINE, b"#\n"),
    "preflib comments": (PREFLIB, b"#\n"),
    "preflib preamble": (PREFLIB[:17], b"#\n"),
    "kcat remarks": (KCAT, b"% \n"),
    "kcat comments": (KCAT, b"#\n"),
}


@pytest.mark.parametrize("kind", [*BLANK, *PARSED])
def test_endless_lines_without_events_are_refused_early(read, taken_lines, monkeypatch, kind):
    monkeypatch.setattr("streamer.files.tables.long_contests._FEWEST_ROWS", 2000)
    start, filler = (BLANK | PARSED)[kind]
    flags = ["rank=rank"] if start == CONTESTS else []
    packed = gzip.compress(start + filler * 10**6)
    with pytest.raises(StreamerError, match=r"too many lines with no event.*input\.max_expansion \(100\)"):
        read(packed, *flags, block_size=100_000)
    # A parsed line counts as 30 blank ones, and each packed byte allows one. The last piece goes beyond that.
    allowed = FREE_LINES + 30 * len(packed)
    assert sum(taken_lines[:-1]) <= (allowed if kind in BLANK else allowed / 30) + 2 * PIECE
    assert taken_lines[-1] <= allowed / 30 + 3  # Pieces are cut by bytes, and so within lines.


@pytest.mark.parametrize("packing", PACKERS)
def test_blank_lines_are_refused_in_any_packing_unless_the_limit_is_raised(read, taken_lines, packing):
    packed = PACKERS[packing](TABLE + b"\n" * 500_000)
    with pytest.raises(StreamerError, match="too many lines with no event"):
        read(packed)
    assert read(packed, "input.max_expansion=1000000").clean == EVENTS


@pytest.mark.parametrize("end", [b"\r\n", b"\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_blank_rows_of_a_whole_sheet_are_passed_over_in_bulk(read, decoded_rows, pack, end):
    result = read(pack(TABLE + (b"," + end) * 1_048_576 + b"z,z\n"), block_size=2 << 20)
    assert (result.events, result.faults) == (EVENTS, [(1_048_580, "self_match")])
    assert sum(decoded_rows) == 3


def test_blank_lines_within_quotes_stay_in_their_cell(read, monkeypatch, block_size):
    monkeypatch.setattr(csv, "_LONG_BLANK_RUN", 2)
    result = read(b'winner,loser,note\r\n\r\n x,y,"\n\n\n,\n"\r\n\r\n\r\ny,z,\r\nz,z,\n,\n\n', block_size=block_size)
    assert (result.events, result.faults) == (EVENTS, [(11, "self_match")])


@pytest.mark.parametrize("packing", ["gzip", "zip"])
def test_events_or_the_size_of_a_file_allow_it_more_lines(read, taken_lines, packing):
    pack, draw = PACKERS[packing], random.Random(0)
    assert len(read(pack(TABLE + (b"x,y\n" + b"\n" * 50) * 3000), block_size=50_000).clean) == 3002
    comments = b"".join(b"# %d\n" % draw.randrange(10**6) for _ in range(20_000))
    assert len(read(pack(PREFLIB + comments)).clean) == 1


def tables(count):
    return {f"{number}.csv": TABLE for number in range(count)}


MANY_FILES = {
    "flat": tables(13),
    "of no known ending": {f"d/{number}": TABLE for number in range(13)},
    "nested": {"a.csv": TABLE} | {f"{number}.zip": zipped(tables(4)) for number in range(3)},
    "nested twice, under other names": {"a.csv": TABLE, "b.csv": zipped({"c": zipped(tables(10))})},
}


@pytest.mark.parametrize("as_zip", [False, True])
@pytest.mark.parametrize("members", MANY_FILES.values(), ids=MANY_FILES)
def test_too_many_files_are_refused_before_any_is_read(read, decoded_rows, tmp_path, members, as_zip):
    for name, content in members.items():
        (path := tmp_path / "logs" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    source = zipped(members) if as_zip else tmp_path / "logs"
    with pytest.raises(StreamerError, match=r"more files to read than input\.max_files \(12\)"):
        read(source, "input.max_files=12")
    assert decoded_rows == []
    assert len(read(source, "input.max_files=16").clean) >= 22


def test_files_that_are_left_out_do_not_count(read):
    pictures = {f"{number}.png": b"" for number in range(20)}
    assert read(zipped(tables(1) | pictures), "input.max_files=1").clean == EVENTS


def test_an_archive_that_claims_very_many_entries_is_not_listed(read, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP_FILECOUNT_LIMIT", 5)
    archive = zipped(tables(21))
    monkeypatch.delattr(zipfile, "ZipFile")
    with pytest.raises(StreamerError, match=r"ten times as many entries as input\.max_files \(2\)"):
        read(archive, "input.max_files=2")


NAMES = [f"item {number}" for number in range(20_000)]
LONG_RANKINGS = {
    "a line": {"ranking": NAMES},
    "numbers": {"ranking": list(range(20_000))},
    "ties": {"ranking": [NAMES[at : at + 2] for at in range(0, 20_000, 2)]},
    "with others unranked": {"ranking": NAMES[:10_000], "unranked": NAMES[10_000:]},
}


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("event", LONG_RANKINGS.values(), ids=LONG_RANKINGS)
def test_a_long_ranking_in_json_is_one_rejected_record_and_no_table(read, event, indent):
    for block_size in (1 << 20, 100_000):
        result = read(json.dumps(event, indent=indent), block_size=block_size)
        assert (result.events, result.faults) == ([], [(1, "limit")])
        assert "limits.ranking_length" in str(result.rejections[0].error)


def test_a_long_ranking_is_not_read_to_its_end():
    named = []
    with pytest.raises(BadEventError, match=r"names 20,003 items; limits\.ranking_length is 50"):
        rankings.by_list([*NAMES, ["x", "y"]], ["z"], lambda item, _: named.append(item) or item, 50)
    assert len(named) == 51


def test_a_ranking_in_a_huge_text_is_not_split(read, monkeypatch):
    split, lengths = rankings._split, []
    monkeypatch.setattr(rankings, "_split", lambda cell, mark: lengths.append(len(cell)) or split(cell, mark))
    result = read(parquet(ranking=["x > y", ">".join(NAMES * 20)]), block_size=1 << 20)
    assert (result.events, result.faults, max(lengths)) == (EVENTS[:1], [(2, "limit")], 50_000)
    assert read(parquet(ranking=[">".join(NAMES * 20)]), block_size=1 << 20).said == ""


def test_the_lines_after_a_long_ranking_are_read(read):
    result = read(json.dumps({"ranking": NAMES * 10}).encode() + b"\n" + LINE)
    assert (result.events, result.faults) == (EVENTS[:1], [(1, "limit")])


@pytest.mark.parametrize("cell", ["x > y", ["x", "y"]])
def test_a_long_column_of_rankings_is_still_a_table(read, cell):
    assert read(json.dumps({"ranking": [cell] * 20_000}), block_size=50_000).clean == EVENTS[:1] * 20_000


def test_a_first_row_that_is_too_large_is_not_tried_as_a_header(read, monkeypatch):
    wide = ",".join(NAMES * 10).encode() + b"\n"
    assert read(wide + TABLE).clean == EVENTS
    assert read(TABLE + wide).faults == [(4, "limit")]
    monkeypatch.delattr(csv, "find_header")
    with pytest.raises(StreamerError, match=r"the first row is larger than limits\.record_size \(1,000,000\)"):
        read(wide + b"1,2\n")


def test_complete_orders_of_too_many_alternatives_are_refused_within_the_header(read, monkeypatch):
    monkeypatch.setattr("streamer.files.formats.preflib._NAMES_WORTH_REFUSING", 4000)
    header = "".join(f"# ALTERNATIVE NAME {number}: {name}\n" for number, name in enumerate(NAMES[:5000], 1))
    with pytest.raises(StreamerError, match=r":4001: .*limits\.ranking_length \(3,000\)"):
        read(f"# DATA TYPE: soc\n{header}")
    assert len(read(f"# DATA TYPE: soi\n{header}1: 1,2\n").clean) == 1
    assert read(f"# DATA TYPE: soi\n{header}1: 1,2\n", "input.unranked_last=true").faults == [(5002, "limit")]


def contest_table(form, contests, **more):
    columns = {"contest": contests, "item": NAMES[: len(contests)], "rank": list(range(len(contests))), **more}
    rows = list(zip(*columns.values(), strict=True))
    if form == "parquet":
        return parquet(**columns)
    if form == "jsonl":
        return [dict(zip(columns, row, strict=True)) for row in rows]
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *rows])


@pytest.fixture
def read_contests(read, monkeypatch):
    monkeypatch.setattr("streamer.files.tables.long_contests._FEWEST_ROWS", 500)
    return lambda content, *flags: read(content, "rank=rank", "limits.ranking_length=50", *flags, block_size=4000)


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
@pytest.mark.parametrize(
    "contests",
    [["c"] * 1000, [row // 100 for row in range(1000)], [row % 15 for row in range(1000)]],
    ids=["one", "sorted", "scattered"],
)
def test_a_table_of_huge_contests_is_refused_before_it_is_decoded(read_contests, decoded_rows, form, contests):
    with pytest.raises(StreamerError, match=r"100% of the first 1,000 rows .* limits\.ranking_length \(50\)"):
        read_contests(contest_table(form, contests))
    assert decoded_rows == []


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
def test_a_huge_contest_among_sound_ones_costs_only_itself(read_contests, form):
    result = read_contests(contest_table(form, [-1] * 800 + [row // 50 for row in range(200)]))
    assert (len(result.events), {cause for _, cause in result.faults}) == (4, {"limit"})


def test_rows_on_other_boards_and_rows_that_are_skipped_make_no_contest_long(read_contests):
    on_boards = contest_table("csv", ["c"] * 1000, board=[row % 20 for row in range(1000)])
    assert len(read_contests(on_boards).clean) == 20
    padded = contest_table("csv", [row // 100 for row in range(1000)], item=(NAMES[:10] + ["BYE"] * 90) * 10)
    assert len(read_contests(padded, "input.not_items=BYE").clean) == 10


@pytest.mark.parametrize("form", ["csv", "jsonl", "parquet"])
def test_a_huge_contest_is_refused_as_soon_when_some_rows_are_to_be_skipped(read_contests, decoded_rows, form):
    flags = "input.not_items=BYE", "voter=judge", "voters.exclude=bot"
    with pytest.raises(StreamerError, match=r"98% of the first 1,000 rows .* 'c' with 980"):
        read_contests(contest_table(form, ["c"] * 1000, judge=["bot"] * 20 + ["ann"] * 980), *flags)
    assert decoded_rows == []
    assert len(read_contests(contest_table(form, ["c"] * 1000, judge=["bot"] * 980 + ["ann"] * 20), *flags).clean) == 1


def wide_table(shape, items):
    names = NAMES[:items]
    if shape == "ranks":
        rows = [names, *[range(1, items + 1)] * 3]
    else:
        rows = [["name", *names], *([names[row], *[0] * (row + 1), *[1] * (items - row - 1)] for row in range(items))]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize("shape", ["ranks", "matrix"])
def test_no_guess_takes_only_the_first_of_very_many_items(read, monkeypatch, shape):
    monkeypatch.setattr("streamer.files.detect.sample._MOST_PATHS", 40)
    with pytest.raises(StreamerError, match=r"first 40 of its 4[56] columns.*ranking_length \(3,000\)") as refusal:
        read(wide_table(shape, 45))
    assert flags_in(refusal.value) == []


def test_a_few_items_in_a_very_wide_table_are_still_found(read):
    text = "Rank [x],Rank [y]," + ",".join(NAMES[:500]) + "\n" + ("2,1" + ",text" * 500 + "\n") * 3
    with pytest.raises(StreamerError) as hint:
        read(text)
    assert flags_in(hint.value) == ["input.fields.item_ranks=Rank [x],Rank [y]"]
