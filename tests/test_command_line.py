import os
import subprocess
import sys

import pytest

from tests.helpers import COMMAND, clean_environment

HEAVY = {"numpy", "scipy", "numba", "river", "rich", "kafka", "confluent_kafka", "msgspec", "yaml", "pyarrow"}
VOTE = {"winner": "a", "loser": "b"}


@pytest.mark.parametrize(
    "arguments", [["--help"], ["replay", "--help"], ["run", "--help"], ["--version"]], ids=" ".join
)
def test_help_imports_nothing_heavy(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert (done.returncode, "streamer" in done.stdout, "argparse" in imported) == (0, True, True)
    assert imported & HEAVY == set()


@pytest.mark.parametrize("flags", [["--json"], []], ids=["json", "for people"])
def test_a_closed_pipe_is_not_an_error(log_file, flags):
    reading, writing = os.pipe()
    os.close(reading)
    environment = clean_environment()
    environment.pop("PYTHONUNBUFFERED", None)
    with os.fdopen(writing, "wb") as closed:
        command = [*COMMAND, "replay", log_file([VOTE] * 30), *flags]
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, env=environment)
    assert (done.returncode, done.stderr) == (0, b"")


@pytest.mark.parametrize(
    ("content", "flags", "status", "said"),
    [
        ([VOTE], [], 0, ""),
        ([VOTE, {}], [], 0, "log:2: rejected"),
        ([{}], [], 1, "no usable event"),
        ("", [], 1, "no usable event"),
        ("winner,loser\n", [], 1, "no usable event"),
        ("x,y\n1,2\n", [], 1, "--set input.fields.winner=COLUMN"),
        ([VOTE], ["absent.csv"], 1, "cannot read absent.csv: no such file"),
        ([VOTE], ["--fast"], 2, "unrecognized arguments"),
        ([VOTE], ["--set", "input.format=xlsx"], 2, "input.format must be one of auto, jsonl"),
        ([VOTE], ["--set", "input.field.a=x"], 2, "did you mean input.fields.a?"),
    ],
)
def test_exit_statuses(cli, log_file, content, flags, status, said):
    result = cli("replay", log_file(content, "log"), *flags, "--json")
    assert (result.status, said in result.err, bool(result.err)) == (status, True, bool(said))
    assert all("type" in message for message in result.messages)


def test_no_command_is_wrong_usage(cli):
    assert (cli().status, cli().out) == (2, "")
