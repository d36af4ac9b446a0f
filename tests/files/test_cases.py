"""The inputs in tests/cases, whose README gives the right result of each."""

import re

import pytest

from tests.files.conftest import flags_in, in_full
from tests.support.helpers import ROOT, alerts_in, set_flags, updates_in

CASES = ROOT / "tests" / "cases"
A, B, C, D = "Alder", "Birch", "Cedar", "Dogwood"
TREES = "Rank the trees [Alder],Rank the trees [Birch],Rank the trees [Cedar]"
THUMBS = ["a=data.model_id", "b=data.sibling_model_ids.0", "outcome=data.rating"]
BY_GOALS = ["a=Team", "b=Opponent", "score_a=GF", "score_b=GA"]

# The file, its settings, its events, and how its order starts.
READ = [
    ("mixed_forms.jsonl", [], 2, ["amber"]),
    ("alias_in_winner.csv", ["items.aliases=Alder C=Alder K"], 32, ["Alder K"]),
    ("home_draw_away.csv", [], 13, [A, B, C, D]),
    ("home_draw_away.csv", ["a=HomeTeam", "b=AwayTeam", "outcome=FTR"], 13, [A, B, C, D]),
    ("home_draw_away.csv", ["a=AwayTeam", "b=HomeTeam", "outcome=FTR"], 13, [A, B, C, D]),
    ("points_long.csv", ["contest=juror", "item=song", "points=points"], 3, [A, B, C, D]),
    ("two_col_contest.csv", ["contest=season,round", "item=driver", "rank=position"], 2, []),
    (
        "flag_first_chosen.csv",
        ["a=option_A", "b=option_B", "outcome=#4", "input.outcomes.a=1", "input.outcomes.b=0"],
        7,
        [A, B, C, D],
    ),
    ("best_worst.csv", [], 2, [A]),
    ("one_hot.csv", [], 4, [A, B, C]),
    (
        "preference_1_2.json",
        ["a=generator_1", "b=generator_2", "outcome=preference", "input.outcomes.a=1", "input.outcomes.b=2"],
        4,
        [B, A],
    ),
    ("chess.csv", [], 3, []),
    ("games.pgn", [], 2, [A, B, C]),
    ("fastchat_raw.jsonl", [], 5, [A, B]),
    ("both_good.jsonl", [], 8, [A, B]),
    ("thumbs_feedback.json", [*THUMBS, "input.outcomes.a=1", "input.outcomes.b=-1"], 3, [A, B, C]),
    ("side_number_ids.csv", ["input.outcomes.a=1", "input.outcomes.b=2"], 6, ["1"]),
    ("rank_grid.csv", [f"item_ranks={TREES}"], 3, [A, B, C]),
    ("rank_grid.csv", ["item_ranks=#2..#4", "ts=#1"], 3, [A, B, C]),
    ("score_wide.csv", ["item_points=Alder,Birch,Cedar"], 3, [A, B, C]),
    ("joined_cell.csv", ["ranking=Please rank"], 3, [A, B, C]),
    ("arrow_cell.csv", ["ranking=ranking"], 2, [A, B, C]),
    ("rank_objects.jsonl", [], 2, [A, B]),
    ("wrapped.json", [], 2, [A, B, C]),
    ("wrapped.json", ["input.records=matches"], 2, [A, B, C]),
    ("pandas_default.json", [], 2, [A, B, C]),
    ("headerless.csv", ["winner=#1", "loser=#2"], 3, [A, B, C]),
    ("micro_ts.jsonl", [], 4, [A, B]),
    ("times.csv", [], 2, [A, B, C]),
    *((name, [], 2, [A, B, C]) for name in ("log.xlsx", "log.zip", "log.csv.zst", "log.csv.bz2", "log.arrow")),
    ("parts", [], 4, [A, B, C]),
]
HINTED = [
    ("points_long.csv", 3, [A, B, C, D]),
    ("zero_is_dnf.csv", 2, [A, B, C]),
    ("chess_team_board.csv", 4, [A, B, C, D]),
    ("both_sides.csv", 2, [A]),
    ("two_col_contest.csv", 2, []),
    ("flag_first_chosen.csv", 7, [A, B, C, D]),
    ("score_one_cell.csv", 2, [A, B, C]),
    ("choice_columns.csv", 3, [A, B, C]),
    ("chosen_rejected.jsonl", 6, [A, B, C, D]),
    ("preference_1_2.json", 4, [B, A]),
    ("thumbs_feedback.json", 3, [A, B, C]),
    ("rank_grid.csv", 3, [A, B, C]),
    ("joined_cell.csv", 3, [A, B, C]),
    ("empty_last_column.csv", 2, [A, B]),
]
# With these settings a warning offers that one, and then the result is right.
WARNED = [
    ("points_long.csv", ["contest=juror", "item=song", "rank=points"], "input.fields.points=points", 3, [A, B, C, D]),
    ("zero_is_dnf.csv", ["contest=race", "item=driver", "rank=position"], "input.not_ranked=0", 2, [A, B, C]),
    ("weight_is_kg.csv", [], "input.ignore=Weight", 3, [A, B]),
    ("weight_is_class.csv", [], "input.ignore=Weight", 3, [A, B]),
    (
        "chess_team_board.csv",
        ["a=White", "b=Black", "score_a=WhitePts", "score_b=BlackPts"],
        "input.ignore=Board",
        4,
        [A, B, C, D],
    ),
    ("count_column.csv", [], "input.fields.weight=count", 6, [A, B, C]),
    ("both_sides.csv", BY_GOALS, "input.listed_twice=true", 2, [A]),
    ("both_sides.csv", ["a=Team", "b=Opponent", "outcome=Result"], "input.listed_twice=true", 2, [A]),
    ("na_items.csv", [], r"input.not_items=NA,NULL,\N,N/A,BYE,nan", 1, [A, B]),
    ("float_ids2.csv", [], "input.numeric_names=true", 4, ["7", "8", "9"]),
    ("ranking_is_rank_vector.jsonl", [], "input.fields.items=models", 2, [B, C, A]),
    (
        "two_col_contest.csv",
        ["contest=round", "item=driver", "rank=position"],
        "input.fields.contest=season,round",
        2,
        [],
    ),
]
REFUSED = [
    ("doubles.csv", "teams are not supported"),
    ("ballots.blt", "BLT"),
    ("side_number_ids.csv", "the number of a side or the name of an item"),
    ("score_wide.csv", "Its columns are 'dataset', 'Alder', 'Birch', 'Cedar'"),
    ("headerless.csv", "#1=Alder, #2=Birch"),
]


@pytest.fixture
def replay(cli):
    return lambda name, *flags: cli("replay", CASES / name, "--json", "--final", *set_flags(*map(in_full, flags)))


def check(result, events, start):
    (update,) = updates_in(result.messages)
    assert (result.status, result.messages[-1]["accepted"]) == (0, events), result.err
    assert update["median"]["order"][: len(start)] == start
    assert len(start) < 2 or len(update["items"]) == len(start)
    assert re.match(r"\S+: read as .*; (row|line|element) \d+: ", result.err)


def test_every_case_is_tested():
    apart = {"README.md", "newest_first.csv", "counts_table.csv", "win_matrix.csv"}
    other_tests = [path for path in (ROOT / "tests").rglob("test_*.py") if path.parent.name != "files"]
    named_elsewhere = "".join(path.read_text(encoding="utf-8") for path in other_tests)
    apart |= {path.name for path in CASES.iterdir() if path.suffix and f'"{path.name}"' in named_elsewhere}
    assert {each[0] for each in (*READ, *HINTED, *WARNED, *REFUSED)} | apart == {path.name for path in CASES.iterdir()}


@pytest.mark.parametrize(("name", "flags", "events", "start"), READ)
def test_is_read_rightly_with_no_warning(replay, name, flags, events, start):
    check(result := replay(name, *flags), events, start)
    assert "warning:" not in result.err


@pytest.mark.parametrize(("name", "events", "start"), HINTED)
def test_is_refused_with_flags_that_read_it_rightly(replay, name, events, start):
    refused = replay(name)
    assert (refused.status, refused.out) == (1, "")
    check(result := replay(name, *flags_in(refused.err)), events, start)
    assert "warning:" not in result.err


@pytest.mark.parametrize(("name", "flags", "remedy", "events", "start"), WARNED)
def test_draws_a_warning_whose_remedy_works(replay, name, flags, remedy, events, start):
    offered = flags_in(replay(name, *flags).err)
    assert remedy in offered
    check(result := replay(name, *flags, *offered), events, start)
    assert flags_in(result.err) == []


@pytest.mark.parametrize(("name", "message"), REFUSED)
def test_is_refused_with_no_hint(replay, name, message):
    result = replay(name)
    assert (result.status, message in result.err, flags_in(result.err)) == (1, True, [])


@pytest.mark.parametrize(("name", "comparisons"), [("counts_table.csv", 210), ("win_matrix.csv", 30)])
def test_counts_are_so_many_comparisons(replay, name, comparisons):
    (update,) = updates_in(replay(name, *flags_in(replay(name).err)).messages)
    assert (update["median"]["order"][0], sum(item["comparisons"] for item in update["items"])) == (A, 2 * comparisons)


def test_the_newest_first_gives_what_the_oldest_first_does(cli, log_file):
    header, *rows = (CASES / "newest_first.csv").read_text().splitlines(keepends=True)
    logs = CASES / "newest_first.csv", log_file("".join([header, *reversed(rows)]), "oldest_first.csv")
    newest, oldest = (cli("replay", log, "--json", *set_flags("window.events=200")).messages for log in logs)
    assert newest == oldest
    first, *_, last = updates_in(newest)[-1]["median"]["order"]
    assert (first, last) == (D, A)
    assert [(each["item"], each["direction"]) for each in alerts_in(newest)[0]["items"]] == [(D, "up")]


def test_the_times_are_right(read):
    assert [event["ts"] for event in read(CASES / "times.csv").clean] == [
        "2024-03-01T08:15:02Z",
        "2024-03-01T14:16:02Z",
    ]
    assert read(CASES / "micro_ts.jsonl").clean[0]["ts"] == "2024-01-15T09:30:00Z"


def test_an_empty_last_column_is_listed(replay):
    assert "Its columns are 'Juror', 'Song', 'Points', 'Note'." in replay("empty_last_column.csv").err
