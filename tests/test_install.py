"""The wheel works away from the checkout."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import PathDistribution
from importlib.util import find_spec
from pathlib import Path
from zipfile import ZipFile

import pytest

from tests.release.records import declared_version
from tests.support.helpers import COMMAND, clean_environment

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    if not find_spec("hatchling"):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("building the wheel needs hatchling")
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    [wheel] = folder.glob("*.whl")
    with ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def files_in(folder):
    paths = (path for path in (folder / "streamer").rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder) for path in paths if "__pycache__" not in path.parts}


def test_the_wheel_has_every_file_of_the_package(unpacked):
    assert files_in(unpacked) == files_in(ROOT)


def test_the_wheels_command_prints_the_declared_version(unpacked, tmp_path):
    environment = clean_environment(PYTHONPATH=str(unpacked))
    printed = subprocess.check_output([*COMMAND, "--version"], cwd=tmp_path, env=environment, text=True)
    assert printed == f"bumerank-streamer {declared_version(ROOT)}\n"


def test_the_wheels_command_runs_the_demo_and_writes_a_report(unpacked, tmp_path):
    [command] = PathDistribution(next(unpacked.glob("*.dist-info"))).entry_points
    script = f"import sys, {command.module} as m; print(m.__file__); sys.exit(m.{command.attr}())"
    # numba knows compiled code by its source, so what the checkout has need not be compiled again.
    for cached in (ROOT / "streamer").rglob("*.nb[ci]"):
        (copy := unpacked / cached.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(cached, copy)
    done = subprocess.run(
        [sys.executable, "-c", script, "demo", "--report", "page.html"],
        cwd=tmp_path,
        env=clean_environment(PYTHONPATH=str(unpacked), NUMBA_OPT="0"),
        capture_output=True,
        text=True,
    )
    assert (command.name, done.returncode) == ("streamer", 0), done.stderr
    assert done.stdout.startswith(str(unpacked))
    assert "DRIFT ALERT" in done.stdout
    assert "birch" in (tmp_path / "page.html").read_text(encoding="utf-8")
