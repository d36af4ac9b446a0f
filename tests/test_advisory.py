"""A failure inside a warning or a hint stops no run, and is not hidden either."""

import json
import logging

import pytest

from streamer.files import warnings
from streamer.files.detect import misreadings, plan, wording
from streamer.output.sides import SideWarning
from tests.support.formats import WRITERS
from tests.support.helpers import set_flags, timed

GAMES = timed([{"a": "x", "b": "NA", "outcome": "a"}, {"a": "y", "b": "x", "outcome": "tie"}])
PARTS = [
    (misreadings, "kinds_of"),
    (plan, "vocabulary"),
    (plan.ReadingPlan, "_absent_fields"),
    (wording, "in_words"),
    (wording, "_roles_of"),
    (warnings, "_folded"),
    (warnings, "as_flags"),
    (warnings, "_NOT_SECONDS"),
    (SideWarning, "check"),
]


def broken(*_):
    raise ValueError("planted")


@pytest.fixture
def as_for_a_user(monkeypatch):
    monkeypatch.setattr(logging.getLogger("streamer.advisory"), "filters", [])


@pytest.mark.usefixtures("as_for_a_user")
@pytest.mark.parametrize("ending", ["csv", "parquet"])
@pytest.mark.parametrize(("owner", "name"), PARTS, ids=[name for _, name in PARTS])
def test_the_run_says_so_and_gives_the_same_list(cli, log_file, monkeypatch, owner, name, ending):
    path = log_file(WRITERS[ending](GAMES), f"log.{ending}")
    expected = cli("replay", path, "--json")
    monkeypatch.setattr(owner, name, broken)
    result = cli("replay", path, "--json")
    assert (result.status, result.out) == (0, expected.out)
    assert "a warning or a hint may be missing" in result.err
    assert "Traceback" not in result.err


DUMP = {"topic": "t", "partition": 0, "payload": '{"winner":"x","loser":"y"}'}
# What fails, the log, and its settings.
WARNINGS = {
    "files.tables.contests.counted": ("contest,item,rank\n1,x,1\n1,y,2\n2,x,1\n", ["input.fields.contest=contest"]),
    "files.formats.json_documents.readable_paths": (json.dumps({"games": GAMES, "other": [{"c": 1}]}), []),
    "files.formats.json._occurs": (GAMES, ["input.fields.weight=w"]),
    "files.formats.kcat.quoted": ([DUMP | {"offset": 1}, DUMP | {"offset": 0}], []),
    "files.formats.arrow.quoted": (
        WRITERS["parquet"]([game | {"more": {"v": 1}} for game in GAMES]),
        ["input.fields.weight=more.w"],
    ),
}


@pytest.mark.usefixtures("as_for_a_user")
@pytest.mark.parametrize("part", WARNINGS)
def test_so_it_is_with_the_warnings_of_single_formats(cli, log_file, monkeypatch, part):
    content, flags = WARNINGS[part]
    arguments = "replay", log_file(content, "log"), "--json", *set_flags(*flags)
    expected = cli(*arguments)
    monkeypatch.setattr(f"streamer.{part}", broken)
    result = cli(*arguments)
    assert (result.status, result.out) == (0, expected.out)
    assert "a warning or a hint may be missing" in result.err


@pytest.mark.usefixtures("as_for_a_user")
def test_the_warning_about_sides_guards_itself(caplog):
    SideWarning().check(map(broken, [None]))
    assert "the check of the sides failed" in caplog.text


@pytest.mark.usefixtures("as_for_a_user")
def test_without_its_hint_a_file_is_refused_in_plain_words(cli, log_file, monkeypatch):
    monkeypatch.setattr(plan, "pair_guesses", broken)
    monkeypatch.setattr(wording, "question", broken)
    result = cli("replay", log_file("Home,Away,HG,AG\nx,y,1,0\n", "log.csv"))
    assert (result.status, result.err.count("ValueError: planted")) == (1, 2)
    assert "cannot tell which columns hold the comparison" in result.err


def test_in_any_other_test_it_is_a_failure(cli, log_file, monkeypatch):
    monkeypatch.setattr(misreadings, "kinds_of", broken)
    with pytest.raises(AssertionError, match="planted"):
        cli("replay", log_file(GAMES))
