"""`--report`, `--serve` and JSON logs."""

import base64
import gzip
import hashlib
import json
import re
import signal
import subprocess
import sys
from importlib.resources import files

import pytest

from streamer.decode.times import parse_time
from streamer.web import report as report_module
from streamer.web import serving
from tests.support.helpers import COMMAND, clean_environment, complaints_in, set_flags, updates_in, votes
from tests.support.rig import wait_for
from tests.support.web import Client, free_port, ladder


def data_in(path):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', path.read_text(encoding="utf-8"))[1])


def rows_in(view):
    """Of the all-time list, which has a part of its own where the current one leads."""
    parts = view["parts"]
    return parts.get("leaderboard:all-time", parts["leaderboard"])["rows"]


@pytest.mark.parametrize("command", ["demo", "replay"])
def test_a_report_changes_no_output_and_opens_no_port(cli, log_file, tmp_path, monkeypatch, command):
    monkeypatch.setattr(serving, "listening", None)
    arguments = [command, "--json", *([log_file(votes(345))] if command == "replay" else [])]
    plain, reported = cli(*arguments), cli(*arguments, "--report", tmp_path / "out.html")
    assert (reported.status, reported.out) == (0, plain.out)
    [view] = data_in(tmp_path / "out.html")["views"]
    last, columns = updates_in(plain.messages)[-1], ("item", "rank", "tier", "score", "comparisons")
    assert view["parts"]["leaderboard"]["heading"]["events"] == last["events"]
    assert [[row[key] for key in columns] for row in rows_in(view)] == [
        [each[key] for key in columns] for each in last["items"]
    ]


def test_a_plain_replay_loads_none_of_this(log_file):
    program = """
import sys
from streamer.cli.main import main
sys.exit(main(sys.argv[1:]) or [name for name in sys.modules if name.startswith(("streamer.web", "prometheus"))] or 0)
"""
    done = subprocess.run([sys.executable, "-c", program, "replay", log_file(votes(10))], capture_output=True)
    assert (done.returncode, complaints_in(done.stderr)) == (0, "")


def test_a_report_includes_resumed_boards(cli, log_file, tmp_path):
    saved, path = tmp_path / "saved", tmp_path / "out.html"
    cli("replay", log_file(ladder("abc", 20, board="old")), "--save", saved)
    cli("replay", log_file(ladder("xy", board="new")), "--json", "--resume", saved, "--report", path)
    assert [[row["item"] for row in rows_in(view)] for view in data_in(path)["views"]] == [list("abc"), list("xy")]


def test_a_reports_tables_are_those_that_replay_writes_also_after_a_resume(cli, log_file, tmp_path):
    saved, path, table = tmp_path / "saved", tmp_path / "out.html", tmp_path / "out.csv"
    cli("replay", log_file(ladder("abc", 100)), "--save", saved)
    cli("replay", log_file(ladder("cab", 20, weight=50)), "--resume", saved, "--report", path, "--table", table)
    [view] = data_in(path)["views"]
    assert [(row["item"], row["movement"]) for row in rows_in(view)] == [("c", 2), ("a", -1), ("b", -1)]
    assert gzip.decompress(base64.b64decode(view["parts"]["csv"])) == table.read_bytes()


@pytest.mark.parametrize(("limit", "value", "kept"), [("MOST_BOARDS", 2, ["b4", "b3"]), ("MOST_BYTES", 1, ["b4"])])
def test_a_report_of_too_many_boards_keeps_the_busiest(cli, log_file, tmp_path, monkeypatch, limit, value, kept):
    monkeypatch.setattr(report_module, limit, value)
    log = log_file([event for size in (2, 4, 1, 3) for event in ladder("ab", size, board=f"b{size}")])
    result = cli("replay", log, "--report", tmp_path / "out.html")
    assert [view["summary"]["board"] for view in data_in(tmp_path / "out.html")["views"]] == kept
    assert "with the most events, of 4" in result.err


def test_mistakes_are_refused_before_the_work(cli, log_file, tmp_path):
    log = log_file(votes(10))
    mistakes = {
        "also an input": ["replay", log, "--report", log],
        "another output": ["replay", log, "--report", tmp_path / "x", "--rejected", tmp_path / "x"],
        "no such folder": ["demo", "--report", tmp_path / "none" / "out.html"],
        "http.port is 0": ["replay", log, "--serve", "--set", "http.port=0"],
    }
    for cause, arguments in mistakes.items():
        result = cli(*arguments)
        assert (result.status, result.out, cause in result.err) == (2, "", True)


def test_a_failed_replay_leaves_the_old_report(cli, log_file):
    old = log_file("old", "out.html")
    assert cli("replay", log_file('{"winner": "a"}\n'), "--report", old).status == 1
    assert old.read_text() == "old"


def test_serve_follows_a_pipe_and_stays_until_interrupted():
    client = Client(free_port())
    command = [*COMMAND, "replay", "-", "--serve", *set_flags(f"http.port={client.port}")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, env=clean_environment(), **pipes) as process:
        try:
            assert client.url in process.stderr.readline()
            process.stdin.write("".join(f"{json.dumps(vote)}\n" for vote in [*votes(15), {"winner": "a"}]))
            process.stdin.flush()
            assert wait_for(lambda: client.get("/api/update").json.get("events"), "an update") == 10
            process.stdin.close()
            assert any("Ctrl-C" in line for line in process.stderr)
            assert client.get("/api/update").json["events"] == 15
            counts = {key[0]: value for key, value in client.metrics().items() if key[0].startswith("streamer_events")}
            assert (counts["streamer_events_accepted_total"], counts["streamer_events_rejected_total"]) == (15, 1)
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_json_logs_have_one_object_a_line(cli, log_file):
    log = log_file([*votes(3), {"winner": "two\nlines", "loser": "two\nlines"}])
    reading, entry, last = map(json.loads, cli("replay", log, "--set", "log.format=json").err.splitlines())
    assert reading["message"].startswith(f"{log}: read as JSON Lines")
    assert (list(entry), entry["level"]) == (["ts", "level", "logger", "message"], "warning")
    assert entry["message"].startswith(f"{log}:4: rejected")
    assert last["message"].startswith("25% OF THE RECORDS WERE REJECTED")
    assert parse_time(entry["ts"]) > parse_time("2024-01-01")


def test_the_vendored_library_is_the_recorded_one():
    vendor = files("streamer.web") / "assets" / "vendor"
    library, note = (vendor / "chart.umd.min.js").read_bytes(), (vendor / "README.md").read_text()
    assert hashlib.sha256(library).hexdigest() in note
    assert f"chart.js@{re.search(rb'Chart.js v([0-9.]+)', library)[1].decode()}`" in note
