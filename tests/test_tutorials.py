"""The tutorials and the README, followed as they are written."""

import doctest
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from markdown_it import MarkdownIt
from matplotlib import pyplot

from tests.support.helpers import ROOT, clean_environment
from tests.support.local_kafka import free_ports

TUTORIALS = ROOT / "docs" / "tutorials"
_NEXT = "=== next block ==="


def blocks_in(text):
    return [(token.info, token.content) for token in MarkdownIt().parse(text) if token.type == "fence"]


def lines_in(text):
    """The docs leave out the drawn intervals, and may leave out the last columns."""
    return [" ".join(re.sub("[─●]", " ", line).split()) for line in text.splitlines() if line.strip()]


def missing_from(printed, shown):
    lines = lines_in(printed)
    return [line for line in lines_in(shown) if not any(f"{each} ".startswith(f"{line} ") for each in lines)]


def follow(text, folder, **environment):
    """Runs the `sh` blocks in one shell. Returns the lines of each `text` block that its commands did not print."""
    script, shown = "set -e\n", []
    for kind, content in blocks_in(text):
        if kind == "sh":
            script += f"echo '{_NEXT}'\n" + re.sub(
                r"(.*)# ends with status (\d)", r"(set +e; \1; [ $? = \2 ])", content
            )
            shown.append("")
        elif kind == "text":
            shown[-1] += content
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (folder / "printed").open("w+") as output:
        shell = subprocess.Popen(
            ["bash", "-c", script],
            cwd=folder,
            env=clean_environment(COLUMNS="110", **environment),
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            status = shell.wait(240)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    printed = (folder / "printed").read_text()
    assert status == 0, printed
    return [line for pair in zip(printed.split(_NEXT)[1:], shown, strict=True) for line in missing_from(*pair)]


def test_rank_a_file(tmp_path):
    assert follow((TUTORIALS / "file.md").read_text(encoding="utf-8"), tmp_path) == []
    assert all("birch" in (tmp_path / f"standings.{ending}").read_text(encoding="utf-8") for ending in ("md", "html"))


@pytest.mark.kafka
def test_run_an_arena_on_kafka(own_broker, tmp_path):
    page, webhook = map(str, free_ports(2))
    text = (TUTORIALS / "kafka.md").read_text(encoding="utf-8").replace("8700", webhook)
    assert follow(text, tmp_path, STREAMER_KAFKA__BOOTSTRAP_SERVERS=own_broker.address, STREAMER_HTTP__PORT=page) == []


@pytest.mark.filterwarnings("ignore:.*records were rejected")
@pytest.mark.parametrize("page", ["tutorials/notebook.md", "library.md"])
def test_the_examples_in_python(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testfile(str(ROOT / "docs" / page), module_relative=False, encoding="utf-8")
    pyplot.close("all")
    assert (failed, attempted > 10) == (0, True)


def test_the_readmes_leaderboard_is_that_of_the_arena(cli, data):
    shown = next(
        content for kind, content in blocks_in((ROOT / "README.md").read_text(encoding="utf-8")) if kind == "text"
    )
    assert len(lines_in(shown)) > 8
    assert missing_from(cli("replay", data / "arena" / "human.json.gz").out, shown) == []


def test_a_stale_tutorial_is_caught(tmp_path):
    assert follow("```sh\necho 12 b\n```\n```text\n12\n1\n```\n```sh\necho 1\n```", tmp_path) == ["1"]
    for command in ("false", "true  # ends with status 1"):
        with pytest.raises(AssertionError):
            follow(f"```sh\n{command}\n```", tmp_path)
