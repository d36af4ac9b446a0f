"""Which of a board's two lists people see, and that all that is said is true of that list."""

import csv
import io
import re

import msgspec
import pyarrow.parquet
import pytest
from matplotlib import pyplot
from msgspec.structs import replace

from streamer import Standings, rank
from streamer.engine.messages import BucketUpdate, WindowReport
from streamer.engine.update.top import top_of
from streamer.output.movement import LastUpdate, PastOrders
from streamer.output.sides import SideWarning
from streamer.output.table import encoded_table
from streamer.output.terminal import HumanPrinter
from streamer.output.views import ViewChoice
from tests.support.current_lists import current_score, fallen_leader, with_current
from tests.support.helpers import messages_of, set_flags, updates_in
from tests.support.web import ladder
from tests.test_table import cells_in_markdown

ALL_TIME = ["old", "ash", "beech", "cedar", "dogwood"]
TODAY = ["dogwood", "beech", "cedar", "ash"]
LEFT_OFF = "Left off: 1 item as long idle, and 1 item as not yet placed."
SURFACES = ["terminal", "markdown", "text", "html", "plot"]


@pytest.fixture(scope="module")
def steady():
    records = ladder(ALL_TIME, 60) + ladder(["dogwood", "newcomer"], 1)
    return msgspec.convert(messages_of(records, "estimate.model=steady")[-1], BucketUpdate)


@pytest.fixture(scope="module")
def moving(steady):
    return with_current(steady, TODAY, side_advantage=61.4)


def standings_of(*updates):
    return Standings([LastUpdate(each) for each in updates], [], b"", "", [])


@pytest.fixture
def shown(capsys):
    """All the words that one kind of output has for an update."""

    def words(surface, update, view=None):
        if surface == "terminal":
            HumanPrinter(view=view).leaderboards([LastUpdate(update)])
            return capsys.readouterr().out
        if surface == "markdown":
            return encoded_table("md", [LastUpdate(update)], ViewChoice(view)).decode()
        standings = standings_of(update).view(view) if view else standings_of(update)
        if surface == "plot":
            axes = standings.plot()
            pyplot.close(axes.figure)
            return " ".join(each.get_text() for each in [*axes.get_yticklabels(), *axes.texts])
        return repr(standings) if surface == "text" else re.sub("<.*?>", " ", standings._repr_html_())

    return lambda *arguments: " ".join(words(*arguments).replace("&quot;", '"').split())


def names_in(text):
    return [word for word in re.findall(r"\w+", text) if word in {*ALL_TIME, "newcomer"}]


def step_to(view, surface):
    return f"--view {view}" if surface in ("terminal", "markdown") else f'.view("{view}")'


@pytest.mark.parametrize("surface", SURFACES)
def test_the_list_of_today_comes_first_and_the_other_is_one_step_away(shown, moving, surface):
    text = shown(surface, moving)
    assert names_in(text) == TODAY
    for words in ("Current ratings", step_to("all-time", surface), "the all-time list", LEFT_OFF, "about 61 points"):
        assert words in text
    assert not re.search("bucket|distortion|Median|95% ranks|skipped|mean is 1000", text)
    other = shown(surface, moving, "all-time")
    assert names_in(other) == [*ALL_TIME, "newcomer"]
    assert "This is the all-time list" in other
    assert step_to("current", surface) in other
    assert not re.search("Left off|61 points", other)


@pytest.mark.parametrize("surface", SURFACES)
def test_a_list_that_does_not_lead_is_only_mentioned(shown, steady, surface):
    update = with_current(steady, TODAY, leads=False)
    usual = shown(surface, update)
    line = re.search(r"This is the all-time list.*? for the current ratings\.", usual)[0]
    assert step_to("current", surface) in line
    assert usual.replace(line, "").split() == shown(surface, steady).split()
    assert names_in(shown(surface, update, "current")) == TODAY


@pytest.mark.parametrize("surface", SURFACES)
def test_a_steady_board_has_one_list_and_says_why_only_when_asked(shown, steady, surface):
    plain, asked = shown(surface, steady), shown(surface, steady, "current")
    assert not re.search("current|all-time|view", plain, re.IGNORECASE)
    assert shown(surface, steady, "all-time") == plain
    assert names_in(asked) == names_in(plain)
    assert "one list: its strengths are not seen to move" in asked


@pytest.mark.parametrize("view", [None, "current", "all-time"])
@pytest.mark.parametrize("surface", SURFACES)
def test_only_a_list_of_all_events_is_called_all_time(shown, steady, moving, surface, view):
    for held in (40, None):
        windowed = replace(with_current(steady, TODAY, leads=False), window=WindowReport(held, 0, 0))
        text = shown(surface, windowed, view)
        assert "the window's list" in text.replace("&#x27;", "'")
        assert "all-time" not in text.replace(step_to("all-time", surface), "")
    text = shown(surface, replace(moving, estimate=replace(moving.estimate, method="moving")), view)
    assert names_in(text) == [*ALL_TIME, "newcomer"]
    assert ("Current ratings" in text, "all-time" in text) == (True, False)
    assert ("no other list" in text) == (view == "all-time")


def test_the_rows_have_the_current_places_tiers_and_scores(shown, moving):
    wanted = []
    for place, name in enumerate(TODAY, 1):
        score = round(current_score(place))
        wanted.append(tuple(map(str, (place, (place + 1) // 2, name, score, score - 30, score + 30))))
    for surface in ("terminal", "text", "html"):
        assert re.findall(r"(\d) (\d) ([a-z]+) (\d+) (\d+) to (\d+)", shown(surface, moving)) == wanted
    heading, *rows = cells_in_markdown(encoded_table("md", [LastUpdate(moving)], ViewChoice()).decode())
    assert heading[1:7] == ["rank", "tier", "item", "score", "score_low", "score_high"]
    assert [tuple(row[1:7]) for row in rows] == wanted
    axes = standings_of(moving).plot()
    assert [x for line in axes.lines for x in line.get_xdata()] == [current_score(place) for place in (1, 2, 3, 4)]
    pyplot.close(axes.figure)


def test_a_tier_is_not_called_alike_if_its_intervals_are_apart(shown, moving):
    assert "cannot tell the items of one tier apart" in shown("terminal", moving)
    items = [replace(each, current=replace(each.current, tier=each.current.tier and 1)) for each in moving.items]
    text = shown("terminal", replace(moving, items=items))
    assert ("clearly differ" in text, "cannot tell" in text) == (True, False)


def test_moves_are_those_of_the_shown_list(capsys, steady, moving):
    def moves(before, view):
        past = PastOrders()
        past.follow([replace(before, events=10)])
        HumanPrinter(view=view).leaderboards([past.with_movement(moving)])
        return dict(re.findall(r"\d  ([a-z]+) .* ([+-]\d|new)\b", capsys.readouterr().out))

    earlier = with_current(steady, ["old", "beech", "dogwood", "cedar"])
    assert moves(earlier, None) == {"dogwood": "+1", "beech": "-1", "ash": "new"}
    assert moves(earlier, "all-time") == {}
    assert moves(with_current(steady, ["old", "ash", "dogwood"]), None) == {}
    assert moves(steady, None) == {"dogwood": "+3", "ash": "-3"}


def test_a_resumed_board_claims_no_move_of_a_current_order_that_it_never_saw(moving):
    past = PastOrders()
    past.add(moving.board, 10, ALL_TIME)
    assert list(past.with_movement(moving).movements) == ["all-time"]


def test_an_updates_line_and_the_overview_name_the_leaders_of_the_shown_list(capsys, steady, moving):
    boards = [replace(moving, board="m"), replace(steady, board="s"), with_current(steady, TODAY, leads=False)]

    def printed(view):
        printer = HumanPrinter(view=view)
        printer.show([moving])
        printer.leaderboards(map(LastUpdate, boards), in_full=[])
        return " ".join(capsys.readouterr().out.split())

    today, always = "dogwood, beech, cedar", "old, ash, beech"
    first, other = printed(None), printed("all-time")
    assert f"61 events 2 tiers current {today}, ..." in first
    assert f"m 61 6 2 current {today} s 61 6 5 {always} default 61 6 5 counts {always}" in first
    assert ("--view all-time" in first, "--view current" in first) == (True, True)
    assert (f"moved {always}, ..." in other, today in other) == (True, False)
    assert printed("current").count(today) == 3


def test_a_truncated_update_shows_the_top_of_today_and_the_whole_boards_numbers(shown, moving):
    text = shown("terminal", top_of(moving, 2))
    assert names_in(text) == TODAY[:2]
    assert (LEFT_OFF in text, "only the first 2 of 4 items" in text) == (True, True)
    assert "only the first" not in shown("terminal", top_of(moving, 4))
    assert names_in(shown("terminal", top_of(moving, 2), "all-time")) == ALL_TIME[:2]


def test_markdown_gives_a_board_its_own_table_only_where_it_needs_words(steady, moving):
    boards = [replace(steady, board="a"), replace(steady, board="b"), moving, replace(steady, board="c")]
    text = encoded_table("md", map(LastUpdate, boards), ViewChoice()).decode()
    firsts = [row[0] for row in cells_in_markdown(text)]
    assert firsts == ["board", *"a" * 6, *"b" * 6, "board", *["default"] * 4, "board", *"c" * 6]


def test_tables_for_programs_have_both_lists_in_either_view(steady, moving, tmp_path):
    added = ["place", "current_place", "current_score", "current_score_low", "current_score_high", "current_tier"]
    frame, plain = standings_of(moving).to_pandas(), standings_of(steady).to_pandas()
    assert list(frame.columns[13:]) == added
    assert frame.iloc[:, :14].equals(plain.iloc[:, :14])
    assert frame.dtypes.equals(plain.dtypes)
    assert plain[added[1:]].isna().all(axis=None)
    assert frame.equals(standings_of(moving).view("all-time").to_pandas())

    wanted = []
    for each in moving.items:
        rating = each.current
        wanted.append([each.place, rating.place, rating.score, *rating.score_interval, rating.tier])
    assert frame[added].astype(object).where(frame[added].notna(), None).to_numpy().tolist() == wanted
    for kind in ("csv", "parquet"):
        standings_of(moving).save(tmp_path / f"table.{kind}")
    rows = pyarrow.parquet.read_table(tmp_path / "table.parquet").to_pylist()
    assert [[row[name] for name in added] for row in rows] == wanted
    rows = csv.DictReader(io.StringIO((tmp_path / "table.csv").read_text()))
    assert [[float(row[name]) if row[name] else None for name in added] for row in rows] == wanted


def test_a_view_of_standings_is_a_copy_and_a_wrong_name_is_refused(moving, tmp_path):
    standings = standings_of(moving)
    standings.view("all-time").save(tmp_path / "table.md")
    assert names_in((tmp_path / "table.md").read_text())[:5] == ALL_TIME
    assert names_in(repr(standings)) == TODAY
    with pytest.raises(ValueError, match="must be 'current' or 'all-time', not 'today'"):
        standings.view("today")


def test_an_overlooked_advantage_is_told_only_of_the_all_time_list(moving, caplog):
    update = replace(moving, estimate=replace(moving.estimate, overlooked_side_advantage=80.0))
    SideWarning(None).check([update])
    assert caplog.messages == []
    SideWarning("all-time").check([update])
    assert "the all-time list, unlike the current ratings, does not allow for it" in caplog.messages[0]


def test_an_idle_item_counts_as_idle_though_it_was_never_placed(shown, moving):
    items = [replace(each, current=replace(each.current, idle=each.current.place is None)) for each in moving.items]
    assert "Left off: 2 items as long idle." in shown("terminal", replace(moving, items=items))


def test_commands_and_the_library_show_the_list_that_the_engine_puts_first(cli, log_file, tmp_path):
    def listed(*arguments):
        return re.findall(r"^ +\d+ +\d+  (item-\d)", cli(*arguments).out, re.MULTILINE)

    log, table, report = log_file(fallen_leader()), tmp_path / "table.md", tmp_path / "report.html"
    messages = cli("replay", log, "--json", "--view", "all-time").messages
    assert messages == cli("replay", log, "--json").messages
    last = updates_in(messages)[-1]
    today, always = last["current"]["order"], last["median"]["order"]
    assert today.index("item-0") > always.index("item-0") + 2
    for view, order in (([], today), (["--view", "all-time"], always)):
        assert listed("replay", log, "--table", table, *view) == order
        assert re.findall(r"item-\d", table.read_text()) == order
    assert re.findall(r"  (item-\d)", repr(rank(log))) == today
    assert listed("analyze", log) == always
    assert listed("analyze", log, "--view", "current").index("item-0") > always.index("item-0")

    cli("replay", log, "--report", report, "--view", "all-time")
    assert '<body data-list="all-time">' in report.read_text(encoding="utf-8")
    assert "all-time" not in cli("replay", log, *set_flags("estimate.model=moving")).out
    assert "This is the window's list" in cli("replay", log, *set_flags("window.events=2500")).out
    assert "This is the all-time list" in cli("replay", log_file(fallen_leader(with_times=False))).out
