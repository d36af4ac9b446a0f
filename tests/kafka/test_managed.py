"""Apache Kafka with the restrictions of a managed one: a policy on topics, a limit on requests, and quotas."""

import random
import re
import subprocess
import sys

import pytest

from streamer.kafka.clients.admin import connected
from tests.support.helpers import QUICK, ROOT
from tests.support.local_kafka import Broker, compile_java, jars, java_command, running
from tests.support.rig import Rig

pytestmark = pytest.mark.kafka

# Event Hubs closes the connection on a longer request.
REQUEST_BYTES = 1_046_528


@pytest.fixture(scope="module")
def managed(java, tmp_path_factory):
    broker = Broker(tmp_path_factory.mktemp("managed"))
    compile_java(ROOT / "tests" / "support" / "ManagedPolicy.java", broker.plugins, jars())
    broker.configure(
        {
            "create.topic.policy.class.name": "ManagedPolicy",
            "socket.request.max.bytes": str(REQUEST_BYTES),
            "quota.window.num": "2",
        }
    )
    with running(broker):
        yield broker


@pytest.fixture
def rig(managed, tmp_path):
    rig = Rig(managed.address, tmp_path, *QUICK)
    rig.create()
    yield rig
    rig.close()


def test_refused_configs_are_named_and_no_request_is_too_long(each_rig):
    rig, draw = each_rig, random.Random(0)
    names = [f"{draw.getrandbits(400):0100x}" for _ in range(2500)]
    rig.send([{"ranking": [names[0], *names[at : at + 49]]} for at in range(1, 2451, 49)] + [b"x" * 900_000] * 3)
    service = rig.start("kafka.properties.max.request.size=1000000")
    update = rig.reaches({"default": 50})["default"]
    assert 900_000 < len(rig.read("updates")[-1].value()) < 1_000_000
    assert update["truncated"]["total"] == 2451
    assert service.end() == 0
    assert (len(rig.read("rejected")), "trying again" in service.log) == (3, False)

    assert (
        f"{rig.topic('updates')} (max.message.bytes is over the limit), so it has max.message.bytes=8388608"
        in service.log
    )
    assert f"{rig.topic('state')} (segment.bytes cannot be set), so it has the default segment.bytes" in service.log
    with connected(rig.settings().kafka) as cluster:
        assert cluster.topic_config([rig.topic("state")], "segment.ms") == {rig.topic("state"): "3600000"}
        assert cluster.topic_config([rig.topic("alerts")], "max.message.bytes") == {rig.topic("alerts"): "8388608"}


@pytest.fixture(scope="module")
def quota(managed):
    """For each client id by itself."""
    limit = "--alter", "--add-config", "producer_byte_rate=60000", "--entity-type", "clients"
    names = [f"slow-{client}" for client in ("kafka-python", "confluent")]
    for name in names:
        command = java_command("kafka.admin.ConfigCommand", "--bootstrap-server", managed.address, *limit)
        subprocess.run([*command, "--entity-name", name], check=True, capture_output=True)


# A transaction may take a second at first, and not a minute.
HASTY_SERVICE = """
import sys
from streamer.cli.main import main
from streamer.kafka.clients import interface
interface.TRANSACTION_SECONDS = 1
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.usefixtures("quota")
def test_a_commit_that_a_quota_slows_past_its_timeout_gets_through(each_rig):
    rig, draw = each_rig, random.Random(0)
    # One ranking, so that no commit can hold less. It gives an update and a snapshot of many batches.
    # All tie, so that the fit is quick: the quota's allowance would grow during a slow one.
    rig.send([{"ranking": [[f"{draw.getrandbits(2000):0500x}" for _ in range(900)]]}])
    properties = f"client.id=slow-{rig.settings().kafka.client},request.timeout.ms=1000,max.request.size=100000"
    service = rig.start(f"kafka.properties={properties}", command=(sys.executable, "-c", HASTY_SERVICE, "run"))
    assert rig.reaches({"default": 1})["default"]["events"] == 1
    assert re.search("task 0: .*; trying again from the last commit", service.log)
    assert len(rig.messages()) == 1
