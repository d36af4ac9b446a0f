"""The recorded releases. Their files are never regenerated."""

import gzip
import hashlib
import json
from pathlib import Path

import pytest

RECORDS = Path(__file__).parent / "records"
# For each release's commit, the SHA-256 of its SHA256SUMS.
RELEASES = {"8765b5a": "5006c4cd6f2ad3e83ae409c58272a1cc20004a74257fba46f80630d9ea5ca3e6"}

each_release = pytest.mark.parametrize("release", [RECORDS / commit for commit in RELEASES], ids=list(RELEASES))


def each_case(file):
    """Runs a test on every `case` in this file of every `release`."""
    cases = [
        pytest.param(RECORDS / commit, case, id=f"{commit}-{name}")
        for commit in RELEASES
        for name, case in read_json(RECORDS / commit / file).items()
    ]
    return pytest.mark.parametrize(("release", "case"), cases)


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
