"""Commands and library calls give the release's results and exit statuses."""

import json
import shutil
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest

from tests.release.compare import assert_none
from tests.release.outputs import case_differences, evaluate, message_faults, output_differences, run_command
from tests.release.records import each_case, each_release, read_json, read_lines
from tests.support.helpers import COMMAND, clean_environment, set_flags


def with_no_refused_id_sent_again(release, folder):
    """The release skipped such an event as a repeat, by a fault. With an id that did count, it is still skipped."""
    for name in ("logs", "configs"):
        shutil.copytree(release / name, folder / name)
    events = read_lines(log := folder / "logs" / "search.jsonl")
    assert events[56]["judgement_id"] == events[6]["judgement_id"]
    events[56]["judgement_id"] = events[0]["judgement_id"]
    log.write_text("".join(f"{json.dumps(event)}\n" for event in events))
    return folder


@each_case("outputs.json.gz")
def test_commands(release, case, cli, tmp_path, monkeypatch):
    refuses = "limits.boards=1" in case["arguments"]
    monkeypatch.chdir(with_no_refused_id_sent_again(release, tmp_path) if refuses else release)
    assert_none(case_differences(release, case, run_command(cli, case["arguments"], tmp_path)))


@each_release
def test_library_calls(release):
    calls = read_json(release / "calls.json")
    today = {call: evaluate(call, **calls["given"]) for call in calls["results"]}
    assert_none(output_differences(release, calls["results"], today))


@each_release
@pytest.mark.parametrize("line", ["demo --seed 1", "replay logs/votes.jsonl.gz", "replay logs/apart.jsonl"])
def test_messages_at_default_settings_suit_the_released_schemas(release, line, cli, monkeypatch):
    monkeypatch.chdir(release)
    result = cli(*line.split(), "--json")
    messages = [each for each in result.messages if each["type"] != "summary"]
    assert (result.status, bool(messages)) == (0, True)
    assert_none([fault for message in messages for fault in message_faults(release, message)])


@each_release
def test_flags_that_write_files(release, cli, tmp_path):
    log, page, plot = release / "logs" / "apart.jsonl", tmp_path / "out.html", tmp_path / "out.png"
    assert (cli("replay", log, "--report", page).status, cli("analyze", log, "--plot", plot).status) == (0, 0)
    assert "team 0" in page.read_text(encoding="utf-8")
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_no_answer_from_kafka_is_status_1(cli):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        flags = (f"kafka.bootstrap_servers=127.0.0.1:{deaf.getsockname()[1]}", "kafka.connect_timeout=200ms")
        assert cli("watch", "--once", *set_flags(*flags)).status == 1


@contextmanager
def replaying_a_pipe():
    """A replay that has printed an update, and waits for more input."""
    with subprocess.Popen(
        [*COMMAND, "replay", "-", "--json"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        env=clean_environment(),
        # A shell's background job inherits a SIGINT that is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            process.stdin.write(b'{"winner": "a", "loser": "b"}\n' * 15)
            assert b"bucket_update" in process.stdout.readline()
            yield process
        finally:
            process.kill()


def test_ctrl_c_is_status_130():
    with replaying_a_pipe() as process:
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130


def test_a_reader_that_closes_the_pipe_is_status_0():
    with replaying_a_pipe() as process:
        process.stdout.close()
        process.stdin.close()
        assert process.wait(60) == 0
