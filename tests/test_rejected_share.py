"""A log that is partly rejected must say so last."""

import re

import pytest

from streamer.errors import BadEventError
from streamer.output.rejections import limit_of
from tests.support.helpers import ROOT, set_flags, settings_of, votes

FULL = set_flags("limits.items_per_board=6")
STRANGER = {"winner": "stranger", "loser": "item-0"}
SAID = "The results leave out 50 of 200. The main cause is 'limit' (40): raise limits.items_per_board."


@pytest.fixture
def lossy(log_file):
    return log_file(votes(150) + [STRANGER] * 40 + [{"winner": "a", "loser": "a"}] * 10)


def last_line(result):
    return result.err.splitlines()[-1]


@pytest.mark.parametrize("command", ["replay", "analyze", "backtest"])
@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_it_is_said_last_with_the_share_the_cause_and_the_setting(cli, lossy, command, flags):
    result = cli(command, lossy, *flags, *FULL)
    assert (result.status, last_line(result)) == (0, f"warning: 25% OF THE RECORDS WERE REJECTED. {SAID}")


def test_the_summary_counts_each_cause(cli, lossy):
    summary = {"type": "summary", "accepted": 150, "rejected": 50, "rejected_by_cause": {"limit": 40, "self_match": 10}}
    assert cli("replay", lossy, "--json", *FULL).messages[-1] == summary


@pytest.mark.parametrize(("good", "loud"), [(99, True), (100, False)])
def test_one_in_a_hundred_is_noticeable_and_repeats_are_records_too(cli, log_file, good, loud):
    log = log_file([*votes(good, id=1), {"winner": "a"}])
    said = last_line(cli("replay", log, "--json", *set_flags("input.fields.id=id")))
    assert ("1.0% OF THE RECORDS" in said) == said.endswith("name the right fields with input.fields.") == loud


@pytest.mark.parametrize(("share", "status"), [("0.25", 0), ("25%", 0), ("1", 0), ("24.9%", 1), ("0", 1)])
def test_max_rejected_fails_only_above_the_share_and_after_all_is_written(cli, lossy, tmp_path, share, status):
    outputs = {flag: tmp_path / f"out{flag}" for flag in ("--save", "--report", "--rejected")}
    flags = [part for each in outputs.items() for part in each]
    result = cli("replay", lossy, "--json", "--max-rejected", share, *flags, *FULL)
    assert (result.status, result.messages[-1]["accepted"]) == (status, 150)
    assert last_line(result).endswith(SAID)
    assert ("more than --max-rejected allows" in last_line(result)) == bool(status)
    assert all(path.stat().st_size for path in outputs.values())
    assert SAID in outputs["--report"].read_text()


def test_max_rejected_holds_below_the_noticeable_share_and_passes_a_clean_log(cli, log_file):
    assert cli("replay", log_file(votes(5)), "--max-rejected", "0").status == 0
    result = cli("replay", log_file([*votes(999), {}]), "--json", "--max-rejected", "0")
    assert (result.status, last_line(result)[:44]) == (1, "streamer: 0.1% of the records were rejected,")


@pytest.mark.parametrize("share", ["5", "101%", "nan", "%", "few"])
def test_a_share_that_is_none_is_wrong_usage(cli, lossy, share):
    result = cli("replay", lossy, "--max-rejected", share)
    assert (result.status, "is not a share from 0 to 1" in result.err) == (2, True)


def test_a_name_cannot_pass_for_the_limit():
    assert limit_of(BadEventError("limit", "no room for board 'limits.nesting': limits.boards is 1")) == "limits.boards"
    assert limit_of(BadEventError("self_match", "'limits.boards' is compared with itself")) is None


def test_each_remedy_names_real_settings():
    source = (ROOT / "streamer" / "output" / "rejections.py").read_text()
    for key in re.findall(r"\b(?:input|kafka)(?:\.\w+)+", source):
        part = settings_of()
        for name in key.split("."):
            part = getattr(part, name)


def test_the_final_list_lacks_an_item_that_a_refused_event_aged_out_of_the_window(cli, log_file):
    games = [("a", "b", 0), ("a", "b", 0), ("c", "d", 4), ("a", "c", 4), ("x", "y", 8), ("x", "y", 11)]
    log = log_file([{"winner": winner, "loser": loser, "ts": 10**9 + at} for winner, loser, at in games])
    flags = set_flags("window.time=10s", "limits.items_per_board=4", "recompute.every_events=4")
    update, summary = cli("replay", log, "--json", "--final", *flags).messages
    assert (update["median"]["order"], summary["rejected"]) == (["a", "c", "d"], 2)
