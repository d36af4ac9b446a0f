"""What people read of a board in the terminal."""

import re
import time

import msgspec
import pytest
from rich.console import Console, Group

from streamer.engine.messages import BucketUpdate
from streamer.output.board_text import MOST_ROWS, board_in_full
from streamer.output.terminal import HumanPrinter
from tests.support.helpers import ROOT, messages_of, set_flags, updates_in, votes
from tests.support.web import AWKWARD_NAMES, ladder

CASES = ROOT / "tests" / "cases"
_ROW = re.compile(
    r"^ *(\d+) +(\d+)  (.+?) +(-?\d+)[* ]? +(-?\d+) to +(-?\d+) +(\d+) to +(\d+) +([\d,.]+) *$", re.MULTILINE
)


def rows_in(text):
    """Tier, rank, name, score, both intervals and comparisons."""
    return [
        (int(tier), int(rank), name, *(float(each.replace(",", "")) for each in figures))
        for tier, rank, name, *figures in _ROW.findall(text)
    ]


def row_of(each):
    scores = map(round, (each["score"], *each["score_interval"]))
    name = each["item"] + "?" * each["provisional"]
    return each["tier"], each["rank"], name, *scores, *each["rank_interval"], each["comparisons"]


def unwrapped(text):
    return " ".join(text.split())


def last_update(cli, *arguments):
    return updates_in(cli("replay", *arguments, "--final", "--json").messages)[-1]


def printed(capsys, update, **options):
    HumanPrinter().show([msgspec.convert(update, BucketUpdate)], **options)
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
    assert [row[:3] for row in rows_in(out)] == [(1, 1, f"{shown}?"), (1, 2, "Japan?")]


def test_names_are_quoted_in_a_long_run_of_single_items(cli, log_file):
    log = log_file([{"ranking": ["a > b", *(f"item-{number}" for number in range(25))]}] * 400)
    assert '"a > b" > item-0 > item-1' in cli("replay", log, "--final").out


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
    assert not re.search(r"^ *(tier|bucket) |guess", out, re.MULTILINE)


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
    for name, rival in records:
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
def test_3000_items_are_all_named_in_bounded_space(capsys, groups, placed):
    update = copied(messages_of(votes(500))[-1], 3000, groups, placed=placed)
    started = time.process_time()
    out = printed(capsys, update, in_full=True)
    assert time.process_time() - started < 5
    assert sorted(re.findall(r"item-\d+", out)) == sorted(update["median"]["order"])
    assert len(rows_in(out)) == MOST_ROWS * placed
    assert out.count("\n") < 800


@pytest.mark.parametrize("width", [40, 60, 80])
def test_a_narrow_terminal_cuts_nothing(width):
    update = msgspec.convert(messages_of(ladder(["x" * 90, "b"], 40))[-1], BucketUpdate)
    console = Console(width=width)
    with console.capture() as captured:
        console.print(Group(*board_in_full(update, width)))
    out = captured.get()
    assert max(map(len, out.splitlines())) <= width
    assert (out.count("x"), "…" in out) == (90, False)
    assert width < 60 or re.search(r"\d+ to +\d+ +1 to 1 +40", out)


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
    assert re.findall(r"^ +\d+ +\d+  (\w) +\d+ to \d+ +120$", placed, re.MULTILINE) == list("abcd" * linked)
    assert re.findall(r"^(\w) +\d+$", apart, re.MULTILINE) == list("abcd" * (not linked) + others)
    assert "score" not in placed


def test_a_sparse_board_does_not_claim_to_have_seen_no_pairs(cli, log_file):
    chain = [{"winner": f"item {number}", "loser": f"item {number + 1}"} for number in range(499)]
    assert "Pairs seen: 0.4%." in cli("replay", log_file(chain), "--final").out
