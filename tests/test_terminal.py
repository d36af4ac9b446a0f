"""What people read of a board in the terminal."""

import re
import sys

import msgspec
import pytest
from rich.cells import cell_len

from streamer.engine.messages import BucketUpdate
from streamer.output.movement import LastUpdate
from streamer.output.terminal import HumanPrinter
from tests.support.helpers import ROOT, messages_of, set_flags, updates_in, votes
from tests.support.web import AWKWARD_NAMES, ladder

CASES = ROOT / "tests" / "cases"
_ROW = re.compile(
    r"^ *(\d+) +(\d+)  (.+?) +(-?\d+)[* ]? +(-?\d+) to +(-?\d+)[ ─●]+([\d,.]+)"
    r" +(?:[+-]\d+|new)? *(\d+) to +(\d+)[ \d]*$",
    re.MULTILINE,
)


def rows_in(text):
    """Rank, tier, name, score, its interval, comparisons and the interval of ranks."""
    return [
        (int(rank), int(tier), name, *(float(each.replace(",", "")) for each in figures))
        for rank, tier, name, *figures in _ROW.findall(text)
    ]


def row_of(each):
    scores = map(round, (each["score"], *each["score_interval"]))
    name = each["item"] + "?" * each["provisional"]
    return each["rank"], each["tier"], name, *scores, each["comparisons"], *each["rank_interval"]


def unwrapped(text):
    return " ".join(text.split())


def last_update(cli, *arguments):
    return updates_in(cli("replay", *arguments, "--final", "--json").messages)[-1]


def printed(capsys, update, *, in_full=False):
    update = msgspec.convert(update, BucketUpdate)
    HumanPrinter().leaderboards([LastUpdate(update)]) if in_full else HumanPrinter().show([update])
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("Korea, South", '"Korea, South"'),
        ("a > b", '"a > b"'),
        ("Who?", '"Who?"'),
        ('12" single', '"12"" single"'),
        ("...", '"..."'),
        ("Côte d'Ivoire", "Côte d'Ivoire"),
        ("<b>x</b>", "<b>x</b>"),
    ],
)
def test_a_name_is_quoted_only_where_a_list_could_be_misread(cli, log_file, name, shown):
    log = log_file([{"winner": name, "loser": "Japan"}] * 10)
    out = cli("replay", log, *set_flags("tiers.count=1")).out
    assert out.splitlines()[0].endswith(f"  {shown}, Japan")
    assert [row[:3] for row in rows_in(out)] == [(1, 1, f"{shown}?"), (2, 1, "Japan?")]


@pytest.mark.parametrize("command", ["replay", "analyze"])
def test_each_placed_item_has_its_figures(cli, log_file, command):
    log = log_file(votes(900, items=20))
    out = cli(command, log).out
    update = last_update(cli, log) if command == "replay" else cli(command, log, "--json").messages[0]["update"]
    assert rows_in(out) == list(map(row_of, update["items"]))
    assert not any(words in out for words in ("Not yet placed", "capped", "skipped", "side a"))


@pytest.mark.parametrize("command", ["replay", "analyze"])
def test_a_newcomer_with_one_win_stands_apart(cli, command):
    log = CASES / "one_win_newcomer.csv"
    placed, _, apart = cli(command, log).out.partition("\nNot yet placed\n")
    items = {each["item"]: each for each in last_update(cli, log)["items"]}
    assert rows_in(placed) == [row_of(items[name]) for name in ("Alder", "Birch", "Cedar", "Dogwood")]
    assert "Newcomer" not in placed
    score, low, high = row_of(items["Newcomer"])[3:6]
    assert unwrapped(apart).startswith("Too few independent comparisons")
    assert f"item score 95% interval comparisons Newcomer {score} {low} to {high} 1 " in unwrapped(apart)
    assert "some numbers are skipped" in apart


def test_groups_that_never_met_get_no_order(cli):
    out = cli("replay", CASES / "separate_groups.csv", *set_flags("recompute.every_events=4")).out
    line, _, apart = out.partition("\nBoard default after 4 events\nNot yet placed\n")
    assert re.fullmatch(r"default +4 events +0 tiers +0 buckets .* 0 moved  \(nothing placed yet\)\n", line)
    why, *groups = apart.split("A group of 2")
    assert "no order between them" in why
    assert "compare items across the groups" in unwrapped(why)
    # By name, although Maple has the highest score.
    assert [re.findall(r"^(\w+) +\d+ ", each, re.MULTILINE) for each in groups] == [
        ["Alder", "Birch"],
        ["Maple", "Rowan"],
    ]
    assert not re.search(r"^ *rank +tier|guess", out, re.MULTILINE)


def test_the_line_for_an_update_names_and_counts_only_placed_items(capsys):
    records = ladder("abc", 100) + ladder("cba", 90, weight=9) + ladder("xy", 9) + ladder("nc", 1, weight=5)
    update = messages_of(records, "recompute.every_events=100", "drift.detector=none")[1]
    assert update["median"]["order"][0] in "nx"
    moved = {each["item"] for each in update["tier_changes"]["items"]}
    assert moved == set("acnxy")
    assert printed(capsys, update).endswith(" 2 moved  c, b, a\n")
    placed, _, apart = printed(capsys, update, in_full=True).partition("Not yet placed")
    assert [row[2] for row in rows_in(placed)] == list("cba")
    assert re.findall(r"^(\w) +\d+ ", apart, re.MULTILINE) == list("nxy")
    assert apart.index("Too few") < apart.index("\nn ") < apart.index("1 group never met the placed items")


def test_the_line_for_an_update_keeps_its_leaders_on_a_narrow_terminal(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    assert printed(capsys, messages_of(ladder(["first", "second", "third"], 40))[-1]).endswith("first, second, third\n")


def test_moves_are_those_between_tiers(capsys):
    update = messages_of(ladder("abc", 40))[-1]
    update["changes"]["items"] = [{"item": name, "from": 9, "to": 1} for name in "abc"]
    update["tier_changes"]["items"] = [{"item": "a", "from": 2, "to": 1}, {"item": "gone", "from": 1, "to": None}]
    assert " 2 moved " in printed(capsys, update)


def test_a_tiny_log_gives_the_scores_so_far(cli, log_file):
    out = cli("replay", log_file("winner,loser\ntea,coffee\ntea,water\ncoffee,water\n", "log.csv")).out
    assert "Not yet placed No item has enough" in unwrapped(out)
    assert "only the order so far" in unwrapped(out)
    assert re.findall(r"^(\w+) +\d+ +\d+ to +\d+ +2$", out, re.MULTILINE) == ["tea", "coffee", "water"]


def test_a_lower_score_above_a_higher_one_is_explained(cli, data):
    log = data / "llmfao/crowd-comparisons.csv"
    out = cli("replay", log, "--final").out
    records = [(each["item"], each["ranked_above"]) for each in last_update(cli, log)["items"] if each["ranked_above"]]
    assert len(re.findall(r"\d\* ", out)) == len(records) > 0
    assert "head to head" in unwrapped(out)
    for name, rival in records[:5]:
        assert f"  {name} against {rival['item']}: {rival['wins']:g} to {rival['losses']:g}\n" in out


def test_capped_tiers_are_explained(cli, log_file):
    out = unwrapped(cli("replay", log_file(votes(3000)), "--final", *set_flags("tiers.count=2")).out)
    assert "The number of tiers is capped, so a tier can hold items that clearly differ" in out


@pytest.mark.parametrize("rounds", [1, 40], ids=["apart", "placed"])
def test_names_stay_text_wherever_they_stand(cli, log_file, rounds):
    names = ["[bold]b[/bold]", ":smile:", *AWKWARD_NAMES]
    out = cli("replay", log_file(ladder(names, rounds) + ladder(["[red]x\x1b[2J", "[/]"], 1))).out
    assert "\x1b" not in out
    assert all(shown in out for shown in ("[bold]b[/bold]", ":smile:", "[red]x\\x1b[2J", "[/]", "two\\nlines"))


def copied(update, size, groups=1, **changes):
    """An update with `size` items like its first, without the cost of ranking so many."""
    names = [f"item-{index}" for index in range(size)]
    update["items"] = [update["items"][0] | {"item": name} | changes for name in names]
    update["median"]["order"] = names
    update["tiers"]["order"] = [names[start : start + 300] for start in range(0, size, 300)]
    update["buckets"]["order"] = [[name] for name in names]
    update["coverage"]["separate_groups"] = [names[start::groups] for start in range(groups)] if groups > 1 else []
    return update


@pytest.mark.parametrize(("groups", "placed"), [(1, True), (1, False), (3, False), (1500, False)])
def test_of_3000_items_the_first_get_rows_and_the_rest_are_counted(capsys, groups, placed):
    update = copied(messages_of(votes(500))[-1], 3000, groups, placed=placed)
    out = printed(capsys, update, in_full=True)
    named = re.findall(r"item-\d+", out)
    assert (len(named), len(set(named)), len(rows_in(out))) == (100, 100, 100 * placed)
    assert "And 2,900 more" in out
    assert groups > 1 or named == update["median"]["order"][:100]


@pytest.mark.parametrize("width", [40, 60, 80, 140])
def test_any_terminal_gets_the_main_figures_and_whole_names(cli, log_file, monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    log = log_file(ladder(["q" * 90, "名前" * 20], 40))
    out, first = cli("replay", log).out, last_update(cli, log)["items"][0]
    assert max(map(cell_len, out.splitlines())) <= width
    board = out.partition("Board default")[2]
    assert (board.count("q"), board.count("名"), "…" in board) == (90, 20, False)
    assert re.search(r"rank +tier +item +score +(95% interval|\+/-) +(comparisons|n)" + " +move" * (width > 40), board)
    assert re.search(rf"^ +1 +1  q+ +{first['score']:.0f} ", board, re.MULTILINE)


@pytest.mark.parametrize(("lines", "columns"), [(24, 80), (40, 100), (30, 50)])
def test_a_terminal_gets_as_many_rows_as_it_has_room_for(cli, log_file, monkeypatch, lines, columns):
    monkeypatch.setenv("LINES", str(lines))
    monkeypatch.setenv("COLUMNS", str(columns))
    monkeypatch.setenv("TERM", "unknown")
    monkeypatch.setenv("NO_COLOR", "1")
    log = log_file(votes(5000, items=60))
    with monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "isatty", lambda: True)
        board = cli("replay", log).out.partition("Board default")[2]
    assert lines - 3 <= len(board.splitlines()) < lines
    assert "--top N shows more" in board


def test_top_shows_those_items_and_no_other(cli):
    log = CASES / "one_win_newcomer.csv"
    out = cli("replay", log, "--top", 2).out
    assert [row[2] for row in rows_in(out)] == ["Alder", "Birch"]
    assert not any(name in out for name in ("Cedar", "Dogwood", "Newcomer"))
    assert ("And 2 more, down to tier 4" in out, "Not yet placed, for lack of comparisons: 1 item" in out) == (
        True,
        True,
    )
    assert "Newcomer" in cli("replay", log, "--top", 5).out
    update = cli("replay", log, "--top", 2, "--json").messages[-2]
    assert (update["median"]["order"], update["truncated"]) == (["Alder", "Birch"], {"listed": 2, "total": 5})
    assert [cli("replay", log, "--top", bad).status for bad in ("0", "-1", "x")] == [2, 2, 2]


def test_a_move_is_the_places_gained_on_the_items_that_were_there(cli, log_file):
    records = ladder("abcd", 1000) + [each | {"weight": 500} for each in ladder("nacbd", 50)]
    out = cli("replay", log_file(records), *set_flags("drift.detector=none")).out
    moves = dict(re.findall(r"^ +\d +\d  (\w) .*[\d,]{4} +([+-]\d|new|) +\d to \d", out, re.MULTILINE))
    assert moves == {"n": "new", "a": "", "c": "+1", "b": "-1", "d": ""}
    assert "since event 900." in out or "since event 300." in out


def test_many_boards_get_an_overview_and_one_can_be_chosen(cli, log_file):
    records = [each for number in range(30) for each in votes(40 + number, items=3, board=f"query {number}")]
    log = log_file(records)
    out = cli("replay", log).out
    assert out.count("\n") < 30
    assert "The 20 busiest of 30 boards; --board NAME shows one" in out
    assert re.findall(r"^query (\d+) +(\d+) +3 ", out, re.MULTILINE) == [
        (str(n), str(40 + n)) for n in range(29, 9, -1)
    ]

    chosen = cli("replay", log, "--board", "query 3", "--board", "query 4").out
    assert re.findall(r"Board (.*) after", chosen) == ["query 3", "query 4"]
    assert set(re.findall(r"query \d+", chosen)) == {"query 3", "query 4"}
    assert {each.get("board") for each in cli("replay", log, "--board", "query 3", "--json").messages} == {
        "query 3",
        None,
    }
    missing = cli("replay", log, "--board", "qeury 17", "--save", log.with_name("state"))
    assert not log.with_name("state").exists()
    assert (missing.status, "no board 'qeury 17'; it has ['query 17'" in missing.err) == (1, True)


def test_a_board_with_many_categories_follows_their_overview(cli, log_file):
    records = [each | {"language": f"l{at % 8}"} for at, each in enumerate(votes(800))]
    out = cli("replay", log_file(records), "--final", *set_flags("boards.split_by=language")).out
    overview, _, board = out.partition("Board default after 800 events")
    assert (overview.count("default/language="), len(rows_in(board))) == (8, 6)


def test_of_many_boards_alerts_only_the_first_are_printed(cli, log_file):
    changing = ladder("ab", 200) + ladder("ba", 200)
    log = log_file([each | {"board": f"b{number}"} for number in range(12) for each in changing])
    out = cli("replay", log).out
    assert (out.count("DRIFT ALERT"), "And 2 more alerts; --json has them all." in out) == (10, True)
    assert len(re.findall(r"^b\d+ +400 +2 +\d +1  ", out, re.MULTILINE)) == 12


@pytest.mark.parametrize("others", ["", "xy", "wxyz"])
def test_a_message_of_the_first_release_still_prints(capsys, others):
    update = messages_of(ladder("abcd", 40) + ladder(others, 40 if others else 0))[-1]
    del update["tier_changes"], update["estimate"], update["tiers"]["capped"]
    kept = "item", "comparisons", "rank_interval", "provisional"
    update["items"] = [{key: each[key] for key in kept} | {"provisional": False} for each in update["items"]]
    update["changes"]["items"] = [{"item": "a", "from": 2, "to": 1}]
    linked = len(others) < 4
    assert printed(capsys, update).endswith("1 moved  a, b, c, ...\n" if linked else "(nothing placed yet)\n")
    placed, _, apart = printed(capsys, update, in_full=True).partition("Not yet placed")
    assert re.findall(r"^ +\d+ +\d+  (\w) +120 +\d+ to \d+[ \d]*$", placed, re.MULTILINE) == list("abcd" * linked)
    assert re.findall(r"^(\w) +\d+$", apart, re.MULTILINE) == list("abcd" * (not linked) + others)
    assert "score" not in placed


def test_a_sparse_board_does_not_claim_to_have_seen_no_pairs(cli, log_file):
    chain = [{"winner": f"item {number}", "loser": f"item {number + 1}"} for number in range(499)]
    assert "Pairs seen: 0.4%." in cli("replay", log_file(chain), "--final").out
