import json
import logging
import os
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from streamer import code_cache
from streamer.cli.compile import compile_if_needed
from streamer.cli.main import main
from tests.support import local_kafka
from tests.support.helpers import QUICK, Result
from tests.support.rig import Rig

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# Tests in this process try the machine code, however small their input. test_uncompiled.py holds Python to it.
code_cache.always_compile()
# Whether a run has to compile depends on the tests before it, so here and in every child process none says so.
_SITE = Path(__file__).parent / "support" / "site"
runpy.run_path(str(_SITE / "sitecustomize.py"))
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(_SITE), os.environ.get("PYTHONPATH")]))


@pytest.fixture(autouse=True)
def _fresh_logging(monkeypatch, caplog):
    """A command run in this process leaves behind a handler for its own, closed, standard error."""
    monkeypatch.setattr(logging.getLogger("streamer"), "handlers", [caplog.handler])
    monkeypatch.setattr(logging.getLogger("streamer"), "propagate", False)


@pytest.fixture(autouse=True)
def _no_terminal_size(monkeypatch):
    """The output heeds it, and pytest's workers are given one."""
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture(scope="session")
def data():
    """Public data sets, which are kept beside the checkout and not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process, which spares a second of start-up."""
    for name in [name for name in os.environ if name.startswith("STREAMER_") and "__" in name]:
        monkeypatch.delenv(name)

    def run(*arguments):
        try:
            status = main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        return Result(status, *capsys.readouterr())

    return run


@pytest.fixture
def log_file(tmp_path):
    """Writes bytes, text, or a list of records as JSON Lines."""

    def write(content, name="log.jsonl"):
        if isinstance(content, list):
            content = "".join(f"{json.dumps(record)}\n" for record in content)
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def compiled_ahead():
    """Or else each service would do it, within a test's deadline. It takes no time after `streamer compile`."""
    list(compile_if_needed())


@pytest.fixture(scope="session")
def java(compiled_ahead):
    try:
        local_kafka.jars()
    except local_kafka.ToolMissingError as missing:
        if os.environ.get("CI") == "true":
            pytest.fail(str(missing))
        pytest.skip(str(missing))


@pytest.fixture(scope="session")
def own_broker(java, tmp_path_factory):
    """A broker that this test run started, and that a test may therefore stop, if it starts it again."""
    with local_kafka.running(local_kafka.Broker(tmp_path_factory.mktemp("kafka"))) as broker:
        yield broker


@pytest.fixture(scope="session")
def broker(request, compiled_ahead):
    """A real Apache Kafka: the one that STREAMER_TEST_BROKER names as host:port, or else a new one."""
    if address := os.environ.get("STREAMER_TEST_BROKER"):
        return SimpleNamespace(address=address)
    return request.getfixturevalue("own_broker")


@pytest.fixture
def rig(broker, tmp_path):
    """A group and topics of this test's own; see support/rig.py."""
    rig = Rig(broker.address, tmp_path, *QUICK)
    yield rig
    rig.close()
