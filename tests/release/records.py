"""The recorded releases. Their files are never regenerated."""

import gzip
import hashlib
import json
import tomllib
from pathlib import Path
from typing import NamedTuple

import pytest

RECORDS = Path(__file__).parent / "records"


class Release(NamedTuple):
    version: str
    checksum: str
    """The SHA-256 of its SHA256SUMS."""


# By commit, oldest first.
RELEASES = {
    "8765b5a": Release("0.1.0", "5006c4cd6f2ad3e83ae409c58272a1cc20004a74257fba46f80630d9ea5ca3e6"),
    "8e3b4ba": Release("0.1.0", "7ab03e4d566707cfc45240dc843296cb6821eac196de40a0fc01e07a37f171ad"),
}

each_release = pytest.mark.parametrize("release", [RECORDS / commit for commit in RELEASES], ids=list(RELEASES))


def each_case(file):
    """Runs a test on every `case` in this file of every `release`."""
    cases = [
        pytest.param(RECORDS / commit, case, id=f"{commit}-{name}")
        for commit in RELEASES
        for name, case in read_json(RECORDS / commit / file).items()
    ]
    return pytest.mark.parametrize(("release", "case"), cases)


def declared_version(checkout):
    return tomllib.loads((checkout / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]


def read_bytes(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def read_json(path):
    return json.loads(read_bytes(path))


def read_lines(path):
    return [json.loads(line) for line in read_bytes(path).splitlines()]


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def checksums(release):
    """The lines that `sha256sum` prints for the files of a release."""
    paths = sorted(path.relative_to(release).as_posix() for path in release.rglob("[!.]*") if path.is_file())
    return [f"{sha256(release / path)}  {path}" for path in paths if path != "SHA256SUMS"]
