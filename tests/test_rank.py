"""`streamer.rank`, and what it returns."""

import gzip
import io
import logging
import math
import pickle
from html.parser import HTMLParser

import pandas as pd
import polars as pl
import pyarrow.csv
import pytest
from matplotlib import pyplot

import streamer
from tests.support.helpers import ROOT, set_flags, votes
from tests.support.web import AWKWARD_NAMES, ladder

CASES = ROOT / "tests" / "cases"
LEAGUE = {
    "input.fields.a": "home_team",
    "input.fields.b": "away_team",
    "input.fields.score_a": "home_score",
    "input.fields.score_b": "away_score",
    "input.fields.ts": "date",
    "window.half_life": "1y",
}


@pytest.fixture(autouse=True)
def _no_figures_left():
    yield
    pyplot.close("all")


class Html(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, text):
        self.texts.append(text)


@pytest.mark.parametrize(
    "source",
    [
        str,
        lambda path: [path],
        lambda path: io.BytesIO(gzip.compress(path.read_bytes())),
        lambda path: io.StringIO(path.read_text()),
        pd.read_csv,
        lambda path: pd.read_csv(path, parse_dates=["date"], index_col="date"),
        lambda path: pd.read_csv(path)[::-1],
        lambda path: pd.read_csv(path).pipe(lambda frame: frame.assign(note=[1, "x"] * (len(frame) // 2))),
        lambda path: pd.Series(pd.read_csv(path).to_dict("records")),
        pl.read_csv,
        pyarrow.csv.read_csv,
        lambda path: iter(pd.read_csv(path, parse_dates=["date"]).to_dict("records")),
        lambda path: (row for _, row in pd.read_csv(path).iterrows()),
    ],
)
def test_every_kind_of_source_gives_the_table_of_replay(source, cli, tmp_path):
    log, flags = streamer.sample("league"), set_flags(*(f"{key}={value}" for key, value in LEAGUE.items()))
    assert cli("replay", log, *flags, "--table", tmp_path / "replay.parquet").status == 0
    expected = pd.read_parquet(tmp_path / "replay.parquet").astype(
        dict.fromkeys(["movement", "place", "current_place", "current_tier"], "Int64")
    )
    pd.testing.assert_frame_equal(streamer.rank(source(log), settings=LEAGUE).to_pandas(), expected)


def test_settings_come_by_dotted_keys_in_sections_or_from_a_file(log_file):
    file = log_file("window: {events: 50}\nitems: {aliases: {item-0: first}}", "settings.yaml")
    nested = {"window": {"events": 50}, "items": {"aliases": {"item-0": "first"}}}
    for settings in ({"window.events": 50, "items.aliases": {"item-0": "first"}}, nested, file):
        report = streamer.rank(votes(200), settings=settings).report()
        assert (report["window"]["events"], "first" in report["median"]["order"]) == (50, True)
    with pytest.raises(ValueError, match=r"unknown setting 'window\.event'; did you mean window\.events"):
        streamer.rank(votes(1), settings={"window.event": 5})


def test_columns_of_several_types_leave_a_frame_a_table():
    frame = pd.DataFrame({"Ranking": [["a", 7], "7 > a", None], "Board": ["x", 2, "x"], "Weight": [3, "2", 1]})
    with pytest.warns(UserWarning, match="1 of 3"):
        table = streamer.rank(frame).to_pandas()
    assert table[["board", "item", "comparisons"]].to_numpy().tolist() == [
        ["x", "a", 3],
        ["x", "7", 3],
        ["2", "7", 2],
        ["2", "a", 2],
    ]


def test_a_board_with_nothing_to_rank_displays():
    standings = streamer.rank([{"ranking": ["x"]}])
    assert all(
        "after 1 event" in shown
        for shown in (repr(standings), standings._repr_html_(), standings.plot().get_title("left"))
    )


def test_a_doubt_is_raised_with_settings_that_can_be_pasted():
    frame = pd.read_csv(streamer.sample("league"))
    with pytest.raises(ValueError, match="cannot be sure") as raised:
        streamer.rank(frame)
    assert eval(f"dict({str(raised.value).splitlines()[-1]})")["settings"].items() < LEAGUE.items()


@pytest.mark.parametrize("as_frame", [False, True])
def test_rejected_records_are_logged_warned_of_shown_and_listed(caplog, as_frame):
    events = [*votes(300), {"winner": "x", "loser": "x"}]
    with pytest.warns(UserWarning, match="leave out 1 of 301") as warned:
        standings = streamer.rank(pd.DataFrame(events) if as_frame else events)
    (rejected,) = standings.rejected
    assert (rejected["cause"], rejected["place"][-3:], warned[0].filename) == ("self_match", "301", __file__)
    assert f"{rejected['place']}: rejected: 'x' is compared with itself" in caplog.text
    for shown in (repr(standings), standings._repr_html_(), standings.plot().get_title("left")):
        assert "0.3% of the records were rejected" in shown


def test_values_that_json_would_change_are_rejected_and_missing_ones_are_not():
    good = {"winner": "a", "loser": "b"}
    bad = [
        good | {"weight": math.inf},
        {"ranking": {"a", "b"}},
        good | {"winner": object()},
        good | {"loser": "\ud800"},
        7,
    ]
    with pytest.warns(UserWarning, match="5 of 8"):
        standings = streamer.rank([good | {"weight": math.nan}, good | {"ts": pd.NaT}, good | {"board": pd.NA}, *bad])
    assert [each["place"] for each in standings.rejected] == [f"the iterable:{line}" for line in range(4, 9)]


@pytest.mark.parametrize(
    ("source", "error"),
    [
        ("gone.csv", FileNotFoundError),
        ({"winner": "a"}, TypeError),
        (5, TypeError),
        ([], ValueError),
        ([7], ValueError),
    ],
)
def test_a_source_with_nothing_to_rank_raises(source, error):
    with pytest.raises(error):
        streamer.rank(source)


def test_without_logging_set_up_it_says_how_it_read_the_source_and_leaves_no_handler(monkeypatch, capsys):
    logger = logging.getLogger("streamer")
    monkeypatch.setattr(logger, "handlers", [])
    monkeypatch.setattr(logger, "level", logging.NOTSET)
    streamer.rank([{"winner": "Tea", "loser": "tea"}])
    reading, warning = capsys.readouterr().err.splitlines()
    assert (reading.endswith("line 1: Tea beat tea"), "settings={'items.aliases.tea': 'Tea'}" in warning) == (
        True,
        True,
    )
    assert (logger.handlers, logger.level) == ([], logging.NOTSET)


def test_names_stay_text_in_the_html_and_the_plot():
    names = [
        "<script>x</script>",
        "$\\broken{$",
        *(name for name in AWKWARD_NAMES if name.isprintable() and len(name) < 30),
    ]
    standings = streamer.rank(ladder(names, 40, board="<img src=x>$^$"))
    html = Html(standings._repr_html_())
    assert html.tags <= {"div", "p", "table", "caption", "thead", "tbody", "tr", "th", "td", "b"}
    assert set(names) <= set(html.texts)
    axes = standings.plot(top=2)
    axes.figure.savefig(io.BytesIO())
    assert [label.get_text() for label in axes.get_yticklabels()] == names[:2]


def test_the_plot_has_each_score_and_interval_with_the_unplaced_last():
    standings = streamer.rank(CASES / "one_win_newcomer.csv")
    axes, table = standings.plot(), standings.to_pandas().set_index("item")
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert names == ["Alder", "Birch", "Cedar", "Dogwood", "Newcomer"]
    assert [x for line in axes.lines for x in line.get_xdata()] == table.loc[names, "score"].tolist()
    drawn = [each[:, 0].tolist() for lines in axes.collections for each in lines.get_segments()]
    assert drawn == table.loc[names, ["score_low", "score_high"]].to_numpy().tolist()
    assert axes.texts[-1].get_text() == "not yet placed"
    assert "separate group 2" in Html(streamer.rank(CASES / "separate_groups.csv")._repr_html_()).texts


def test_many_boards_and_items_display_briefly_and_are_all_in_the_frame(tmp_path):
    events = [each for number in range(30) for each in votes(20 + number, items=3, board=f"q{number}")]
    standings = pickle.loads(pickle.dumps(streamer.rank(events)))
    assert all("The 20 busiest of 30 boards" in shown for shown in (repr(standings), standings._repr_html_()))
    assert (len(standings.to_pandas()), standings.report()["board"], standings.report("q0")["events"]) == (
        90,
        "q29",
        20,
    )
    with pytest.raises(ValueError, match="no board 'q30'"):
        standings.plot("q30")
    with pytest.raises(ValueError, match=r"\.csv, \.md or \.parquet"):
        standings.save(tmp_path / "t.txt")
    assert "And 20 more" in streamer.rank(votes(3000, items=50))._repr_html_()
