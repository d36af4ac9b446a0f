import json
import re

import pytest

from tests.support.helpers import alerts_in, reversed_votes, set_flags, timed, updates_in, votes


def test_the_demo_shows_the_levels_the_change_and_the_alert(cli):
    messages = cli("demo", "--json").messages
    (alert,) = alerts_in(messages)
    assert 5000 < alert["events"] < 5500
    assert (alert["items"][0]["item"], alert["items"][0]["direction"]) == ("birch", "down")
    buckets = {update["events"]: list(map(sorted, update["buckets"]["order"])) for update in updates_in(messages)}
    assert buckets[5000][0] == ["amber", "birch", "cedar"]
    assert buckets[10_000][2] == ["birch", "grove", "heron", "inlet"]
    shown = cli("demo").out
    assert shown.index("after 5,000 events") < shown.index("PLANTED CHANGE") < shown.index("DRIFT ALERT")
    assert re.findall(r"^ +\d+ +(\d)  birch ", shown, re.MULTILINE) == ["1", "3"]


@pytest.mark.parametrize("count", [3000, 3001])
def test_final_keeps_the_alerts_and_each_boards_last_update(cli, log_file, count):
    log = log_file(votes(2000) + votes(5, board="small") + reversed_votes(votes(count - 2000)))
    everything, final = (cli("replay", log, "--json", *flags).messages for flags in ([], ["--final"]))
    assert alerts_in(final) == alerts_in(everything) != []
    assert updates_in(final) == list({update["board"]: update for update in updates_in(everything)}.values())
    assert len({update["id"] for update in updates_in(everything)}) == len(updates_in(everything))
    assert (
        final[-1]
        == everything[-1]
        == {"type": "summary", "accepted": count + 5, "rejected": 0, "rejected_by_cause": {}}
    )


def test_a_bad_event_is_reported_with_its_line_and_changes_nothing(cli, log_file, tmp_path):
    good = list(map(json.dumps, votes(30)))
    bad = '{"ranking": ["new", "item-0", "new"]}'
    dirty = log_file("\n".join([*good[:10], "", bad, *good[10:]]), "dirty.jsonl")
    result = cli("replay", dirty, "--json", "--rejected", tmp_path / "out.jsonl")
    assert result.status == 0
    assert result.messages[:-1] == cli("replay", log_file(votes(30)), "--json").messages[:-1]
    assert result.messages[-1] == {
        "type": "summary",
        "accepted": 30,
        "rejected": 1,
        "rejected_by_cause": {"repeated_item": 1},
    }
    assert f"{dirty}:12: rejected: 'new' appears more than once" in result.err
    entry = json.loads((tmp_path / "out.jsonl").read_text())
    assert (entry["place"], entry["cause"], entry["record"]) == (f"{dirty}:12", "repeated_item", bad)


def test_saving_and_resuming_equals_one_run(cli, log_file, tmp_path):
    log, state, flags = timed(votes(2000) + reversed_votes(votes(555))), tmp_path / "state", set_flags("window.time=9m")
    whole = cli("replay", log_file(log), "--json", *flags).messages
    first = cli("replay", log_file(log[:2005]), "--json", "--save", state, *flags).messages
    second = cli("replay", log_file(log[2005:]), "--json", "--resume", state, "--save", state, *flags).messages
    assert first[:-2] + second[:-1] == whole[:-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.jsonl", "state"]


def test_a_damaged_checkpoint_is_not_overwritten(cli, log_file, tmp_path):
    log, state = log_file(votes(20)), tmp_path / "state"
    cli("replay", log, "--save", state)
    state.write_bytes(damaged := state.read_bytes()[:-1])
    result = cli("replay", log, "--resume", state, "--save", state)
    assert (result.status, state.read_bytes()) == (1, damaged)
    assert "damaged" in result.err


@pytest.mark.parametrize("flag", ["--save", "--rejected"])
def test_an_input_is_never_an_output(cli, log_file, flag):
    log = log_file(votes(20))
    before = log.read_bytes()
    assert (cli("replay", log, flag, log).status, log.read_bytes()) == (2, before)


def test_a_window_by_time_refuses_a_log_without_times(cli, log_file):
    result = cli("replay", log_file(votes(3)), *set_flags("window.time=1h"))
    assert result.status == 1
    assert "which a window by time needs" in result.err
