"""After `streamer compile`, nothing compiles. When a test here fails, add a case to `streamer/cli/examples.py`."""

import json
import subprocess
import sys
import threading
from unittest.mock import Mock

import pytest

from streamer import code_cache
from streamer.cli import compile as compile_command
from streamer.kafka import service
from tests.support.helpers import ROOT, clean_environment


@pytest.fixture(scope="module")
def missed(tmp_path_factory):
    """In a process of its own, where only `streamer compile` has loaded code. It uses the suite's cache."""
    command = [sys.executable, "-m", "tests.support.missed_code", tmp_path_factory.mktemp("logs")]
    done = subprocess.run(command, cwd=ROOT, env=clean_environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


def test_it_reaches_every_compiled_function(missed):
    # Python calls this one only to open state of format 2, with the types that its compiled callers give it.
    compiled_as_a_callee = "streamer.engine.voters.damping._add_to_group"
    assert set(missed["functions"]) - {compiled_as_a_callee} == {"tests.support.planted_code.never_called"}


def test_it_covers_the_argument_types_of_other_commands_formats_sizes_and_settings(missed):
    assert missed["signatures"] == ["tests.support.planted_code.called_with_two_types(float64,)"]


def test_loading_the_code_of_a_replay_does_not_import_scipy(missed):
    log = ROOT / "streamer" / "samples" / "simulated_arena.csv"
    command = [sys.executable, "-X", "importtime", "-m", "streamer", "replay", log, "--json"]
    done = subprocess.run(command, cwd=ROOT, env=clean_environment(), capture_output=True, text=True, check=True)
    assert "streamer.maths.tiers" in done.stderr
    assert "scipy.linalg" not in done.stderr


def test_with_nowhere_to_keep_the_code_it_fails_and_says_why(cli, monkeypatch):
    monkeypatch.setattr(code_cache, "folder", lambda: None)
    result = cli("compile")
    assert (result.status, "NUMBA_CACHE_DIR" in result.err) == (1, True)


def test_the_service_compiles_unless_that_was_completed_for_this_source_and_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(code_cache, "folder", lambda: tmp_path)
    monkeypatch.setattr("streamer.cli.examples.example_commands", lambda _: [["one"], ["two"]])
    monkeypatch.setattr(compile_command, "run_command", Mock())

    def steps():
        return len(list(compile_command.compile_if_needed()))

    stopped_early = compile_command.compile_if_needed()
    next(stopped_early)
    stopped_early.close()
    assert (steps(), steps()) == (2, 0)
    monkeypatch.setattr(code_cache, "target", lambda: "another processor")
    assert steps() == 2


@pytest.mark.kafka
def test_the_service_shows_life_while_it_compiles_and_joins_only_afterwards(rig, monkeypatch):
    rig.create()
    stop, ticked, steps = threading.Event(), threading.Event(), []
    observer = Mock(**{"tick.side_effect": lambda _: ticked.set()})
    monkeypatch.setattr(service, "Membership", membership := Mock())

    def compiling():
        for step in range(3):
            ticked.clear()
            assert ticked.wait(60)
            steps.append(step)
            if step == 1:
                stop.set()
            yield

    service.serve(rig.settings(), observer, stop, compiling())
    assert (steps, membership.called) == ([0, 1], False)

    # Code that is compiled already is loaded before it joins, too.
    stop.clear()
    monkeypatch.setattr("streamer.kafka.startup.load_compiled_code", lambda _: stop.set())
    service.serve(rig.settings(), observer, stop)
    assert not membership.called
