"""`replay --table`: every item, in each format, with names that stay text."""

import csv
import io
import re
from functools import cache
from itertools import product

import msgspec
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from msgspec.structs import replace

from streamer.engine.messages import BucketUpdate
from streamer.output.movement import LastUpdate
from streamer.output.names import listed
from streamer.output.table import TableRow, as_csv, encoded_table
from streamer.output.views import ViewChoice
from streamer.text import printable_name
from tests.support.helpers import ROOT, messages_of, updates_in, votes
from tests.support.web import AWKWARD_NAMES, ladder

NEWCOMER = ROOT / "tests" / "cases" / "one_win_newcomer.csv"
HOSTILE = ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "\t=1", "a;=1", "a|b", "a\\|b", "`x`", "*x*", "_x_", "[x](y)", "<i>"]
names = st.sampled_from(HOSTILE + AWKWARD_NAMES) | st.text("=+-@;,\"'\t\r\n |\\`*_[]()<>&#!~$:.awx1", min_size=1)


def cells_in_markdown(text):
    """As a renderer sees them. A cell with any markup in it is None."""
    rows = []
    for token in MarkdownIt().enable(["table", "strikethrough"]).parse(text):
        if token.type == "tr_open":
            rows.append([])
        elif token.type == "inline" and token.level > 1:
            is_text = all(each.type == "text" for each in token.children)
            rows[-1].append("".join(each.content for each in token.children) if is_text else None)
    return rows


def read(path):
    if path.suffix == ".parquet":
        return pyarrow.parquet.read_table(path).to_pylist()
    if path.suffix == ".csv":
        return list(csv.DictReader(io.StringIO(path.read_bytes().decode(), newline="")))
    heading, *rows = cells_in_markdown(path.read_text(encoding="utf-8"))
    return [dict(zip(heading, row, strict=True)) for row in rows]


def name_in_cell(cell):
    """Undoes what the manual says is done to a name in CSV."""

    def unescaped(match):
        backslashes, is_code = divmod(len(match[1]), 2)
        return "\\" * backslashes + (chr(int(match[2][1:], 16)) if is_code else match[2])

    cell = re.sub(r"""(^|;)'(?='*[\s"]*[=+\-@])""", r"\1", cell)
    return re.sub(r"(\\+)(x[0189][0-9a-f]|x7f|u202[89a-e])", unescaped, cell)


def row_named(name):
    return TableRow(name, 1, 1, 1, name, 1000.0, 900.0, 1100.0, 3.0, 1, 2, -1, "placed")


@cache
def update_of_two():
    return msgspec.convert(messages_of(ladder("ab", 40))[-1], BucketUpdate)


def markdown_of(names):
    """A board for each name, with one item of that name."""
    update, boards = update_of_two(), []
    for name in names:
        orders = {
            "median": replace(update.median, order=[name]),
            "tiers": replace(update.tiers, order=[[name]]),
            "buckets": replace(update.buckets, order=[[name]]),
        }
        boards.append(LastUpdate(replace(update, board=name, items=[replace(update.items[0], item=name)], **orders)))
    return encoded_table("md", boards, ViewChoice()).decode()


@pytest.mark.parametrize(("ending", "tolerance"), [("csv", 1e-6), ("md", 0.5), ("parquet", 0)])
def test_every_item_has_the_figures_of_the_last_update(cli, tmp_path, ending, tolerance):
    out = tmp_path / f"standings.{ending}"
    printed = cli("replay", NEWCOMER, "--json", "--table", out)
    assert printed.out == cli("replay", NEWCOMER, "--json").out
    update, rows = updates_in(printed.messages)[-1], read(out)
    assert [(row["board"], row["item"]) for row in rows] == [("default", name) for name in update["median"]["order"]]
    assert [row["status"] for row in rows] == ["placed", "placed", "not placed", "placed", "placed"]
    for row, each in zip(rows, update["items"], strict=True):
        assert each["item"] in update["buckets"]["order"][int(row["bucket"]) - 1]
        figures = [float(row[key]) for key in ("rank", "tier", "score", "score_low", "score_high", "comparisons")]
        wanted = [each["rank"], each["tier"], each["score"], *each["score_interval"], each["comparisons"]]
        assert figures == pytest.approx(wanted, abs=tolerance)


def test_top_leaves_the_table_whole_and_board_chooses_its_boards(cli, log_file, tmp_path):
    log, out = log_file(votes(1000, board="x") + votes(1000, board="y")), tmp_path / "t.CSV"
    for flags, boards in ((["--top", 2], "xy"), (["--json"], "xy"), (["--board", "y"], "y")):
        assert cli("replay", log, "--table", out, *flags).status == 0
        rows = list(csv.DictReader(out.read_text().splitlines()))
        assert [(row["board"], int(row["rank"])) for row in rows] == [(b, rank) for b in boards for rank in range(1, 7)]


def test_a_bad_name_for_the_table_is_refused_before_the_work(cli, log_file, tmp_path):
    log = log_file("winner,loser\na,b\n", "log.csv")
    for out, said in ((tmp_path / "t.xlsx", "end its name in .csv, .md or .parquet"), (log, "is also an input")):
        result = cli("replay", log, "--table", out)
        assert (result.status, result.out, said in result.err) == (2, "", True)
    assert cli("replay", log_file("winner,loser\na,a\n", "bad.csv"), "--table", tmp_path / "t.csv").status == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.csv", "log.csv"]


def test_parquet_keeps_names_exactly(cli, log_file, tmp_path):
    hostile = [each for each in HOSTILE if each == each.strip()]
    assert cli("replay", log_file(ladder(hostile, 5)), "--table", tmp_path / "t.parquet").status == 0
    assert [row["item"] for row in read(tmp_path / "t.parquet")] == hostile


@given(names)
def test_no_spreadsheet_finds_a_formula_whichever_separator_it_takes(name):
    text = as_csv([row_named(name)]).decode()
    _, row = csv.reader(io.StringIO(text, newline=""))
    assert name_in_cell(row[4]) == name
    assert row[4] == name or re.search(r"[=+\-@\x00-\x1f]", name)
    for separator in ",;\t":
        cells = [cell for line in csv.reader(io.StringIO(text, newline=""), delimiter=separator) for cell in line]
        assert [cell for cell in cells if re.match(r"\s*[=+\-@]", cell) and cell != "-1"] == []


@given(names)
def test_markdown_shows_a_name_as_it_is_in_its_own_cell(name):
    heading, row = cells_in_markdown(markdown_of([name]))
    assert (row[heading.index("item")], row[0], row[-1]) == (printable_name(name), printable_name(name), "placed")


def test_no_two_names_come_out_alike_and_none_keeps_a_control_code():
    pieces = ["\\", "\x1b", "x1b", "\n", "n", "x0a", "\u202e", "u202e", "\x9b", "'", "=", ";"]
    all_names = ["".join(parts) for length in (1, 2, 3) for parts in product(pieces, repeat=length)]
    rows = list(map(row_named, all_names))
    in_csv = [row[4] for row in csv.reader(io.StringIO(as_csv(rows).decode(), newline=""))][1:]
    in_markdown = markdown_of(all_names).split("\n")[2:-1]
    assert list(map(name_in_cell, in_csv)) == all_names
    for shown in (in_csv, in_markdown, list(map(listed, all_names))):
        assert len(set(shown)) == len(all_names)
        assert all(map(str.isprintable, shown))


def test_no_escape_in_an_item_or_a_board_reaches_a_table_or_the_terminal(cli, log_file, tmp_path):
    hostile = ["a\x1b[2J", "a\\x1b[2J", "b\x07\x00\x9b\x7f", "runs\\new"]
    log = log_file([event | {"board": "x\x1b]0;title\x07"} for event in ladder(hostile, 5)])
    for table in (tmp_path / "t.md", tmp_path / "t.csv"):
        result = cli("replay", log, "--table", table)
        assert all(map(str.isprintable, (result.out + result.err + table.read_text()).split("\n")))
    assert [(row["board"], row["item"]) for row in read(table)] == [
        (r"x\x1b]0;title\x07", item) for item in (r"a\x1b[2J", r"a\\x1b[2J", r"b\x07\x00\x9b\x7f", r"runs\new")
    ]
