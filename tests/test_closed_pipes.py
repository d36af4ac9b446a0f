"""A reader that leaves early, as `head` does, costs no other output."""

import json
import os
import shlex
import signal
import subprocess
from contextlib import contextmanager

import pytest

from tests.support.helpers import COMMAND, clean_environment, set_flags, votes
from tests.support.web import Client, free_port

LOG = [{}, *votes(300, board="x"), *votes(300, board="y"), {"winner": "last"}]
FILES = {"--save": "state", "--report": "page.html", "--rejected": "bad.jsonl", "--plot": "plot.png"}
styles = pytest.mark.parametrize("style", [["--json"], []], ids=["json", "for people"])


@pytest.fixture
def closed():
    """A pipe whose reader has left."""
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


@pytest.fixture(autouse=True)
def _in_the_folder_of_the_log(log_file, monkeypatch):
    monkeypatch.chdir(log_file(LOG, "log").parent)
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)


def run(*arguments, **streams):
    streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE} | streams
    return subprocess.run([*COMMAND, *arguments], env=clean_environment(), timeout=120, **streams)


@contextmanager
def started(*arguments, **streams):
    with subprocess.Popen([*COMMAND, *arguments], env=clean_environment(), **streams) as process:
        try:
            yield process
        finally:
            process.kill()


@styles
@pytest.mark.parametrize(
    ("command", "flags", "errors_too"),
    [
        ("replay log", "--save", False),
        ("replay log", "--report", False),
        ("replay log", "--rejected", False),
        ("replay log", "--save --report --rejected", True),
        ("demo", "--report", True),
        ("analyze log", "--plot", False),
        ("analyze log", "--plot --rejected", True),
    ],
)
def test_files_are_written_whole_without_standard_output(cli, tmp_path, closed, style, command, flags, errors_too):
    arguments = [*command.split(), *style, *(part for flag in flags.split() for part in (flag, FILES[flag]))]
    paths = [tmp_path / FILES[flag] for flag in flags.split()]
    done = run(*arguments, stdout=closed, stderr=closed if errors_too else subprocess.PIPE)
    assert done.returncode == 0
    written = [path.read_bytes() for path in paths]
    undisturbed = cli(*arguments)
    assert written == [path.read_bytes() for path in paths]
    assert errors_too or done.stderr.decode() == undisturbed.err


@styles
def test_head_gets_its_line_and_the_checkpoint_is_whole(cli, log_file, tmp_path, style):
    log_file([*votes(2000), *[{}] * 200], "log")
    arguments = ["replay", "log", *style, *set_flags("recompute.every_events=2"), "--save"]
    script = f"set -o pipefail; {shlex.join([*COMMAND, *arguments])} state 2>&1 | head -n 1"
    done = subprocess.run(["bash", "-c", script], capture_output=True, env=clean_environment())
    assert (done.returncode, done.stdout.count(b"\n"), done.stderr) == (0, 1, b"")
    assert len(cli(*arguments, "expected").out) > 65_536, "it must not fit in the pipe"
    assert (tmp_path / "state").read_bytes() == (tmp_path / "expected").read_bytes()


@styles
def test_the_page_is_served_without_standard_output(closed, style):
    client = Client(free_port())
    arguments = ["replay", "log", "--serve", *style, *set_flags(f"http.port={client.port}")]
    with started(*arguments, stdout=closed, stderr=subprocess.PIPE) as process:
        assert any(b"Ctrl-C" in line for line in process.stderr)
        assert client.get("/api/update", board="y").json["events"] == 300
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0


@styles
def test_with_no_other_output_it_stops_before_the_input_ends(closed, style):
    with started("replay", "-", *style, stdin=subprocess.PIPE, stdout=closed, stderr=closed) as process:
        process.stdin.write("".join(f"{json.dumps(record)}\n" for record in LOG).encode())
        process.stdin.flush()
        assert process.wait(60) == 0


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["absent"], 1), (["--set", "no=1"], 2), (["--no"], 2)])
def test_a_closed_or_missing_standard_error_changes_no_status_and_no_output(cli, closed, flags, status):
    arguments = ["replay", "log", *flags, "--json"]
    missing = subprocess.run(["sh", "-c", '"$@" 2>&-', "sh", *COMMAND, *arguments], stdout=subprocess.PIPE)
    for done in (run(*arguments, stdout=subprocess.PIPE, stderr=closed), missing):
        assert (done.returncode, done.stdout.decode()) == (status, cli(*arguments).out)


def test_a_failure_after_the_pipe_closed_is_still_a_failure(log_file, closed):
    log_file("x,y\n1,2\n", "unusable.csv")
    assert run("replay", "log", "unusable.csv", "--save", "state", stdout=closed, stderr=closed).returncode == 1


@pytest.mark.parametrize("flag", FILES)
def test_a_broken_pipe_that_is_itself_the_output_is_a_failure(closed, flag):
    done = run("analyze" if flag == "--plot" else "replay", "log", flag, "/dev/fd/1", stdout=closed)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, b"streamer: cannot write /dev/fd/1: Broken pipe")


@pytest.mark.parametrize("flag", ["--report", "--rejected"])
def test_a_named_pipe_whose_reader_leaves_is_a_failure(cli, log_file, flag):
    os.mkfifo("pipe")
    with subprocess.Popen(["head", "-c", "1", "pipe"], stdout=subprocess.DEVNULL):
        result = cli("replay", log_file([*LOG, *[{}] * 3000]), flag, "pipe")
    assert (result.status, result.err.splitlines()[-1]) == (1, "streamer: cannot write pipe: Broken pipe")


@pytest.mark.kafka
def test_produce_sends_everything_and_keeps_the_rejected(rig, tmp_path, closed):
    done = run("produce", "log", "--rejected", "bad.jsonl", *rig.arguments(), stdout=closed, stderr=closed)
    assert (done.returncode, len(rig.read("events"))) == (0, 600)
    assert [json.loads(line)["place"] for line in (tmp_path / "bad.jsonl").read_text().splitlines()] == [
        "log:1",
        "log:602",
    ]
