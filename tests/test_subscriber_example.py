import signal
import sys

import pytest
import subscriber

from tests.support.helpers import clean_environment, messages_of, reversed_votes, votes
from tests.support.rig import Instance


@pytest.mark.kafka
def test_prints_committed_messages_and_no_aborted_one(rig, tmp_path):
    messages = messages_of(votes(1000) + reversed_votes(votes(500, seed=1)))
    roles = {"bucket_update": "updates", "drift_alert": "alerts"}
    for role in roles.values():
        rig.create(role)
    crashed = rig.producer(**{"transactional.id": rig.name})
    crashed.init_transactions(60)
    crashed.begin_transaction()
    crashed.produce(rig.topic("updates"), b"never committed, and not even JSON")
    crashed.flush(60)
    crashed.abort_transaction(60)
    for kind, role in roles.items():
        rig.send([message for message in messages if message["type"] == kind], role=role)

    command = [sys.executable, subscriber.__file__, rig.address, *map(rig.topic, roles.values())]
    example = Instance(command, tmp_path / "printed", clean_environment())
    rig.instances.append(example)
    example.says("'default' after", times=len(messages))
    assert example.end(signal.SIGINT) == 0
    assert sorted(example.log.splitlines()) == sorted(map(subscriber.describe, messages))
    assert f"after 1500 events: leading [{messages[-1]['buckets']['order'][0]}]" in example.log
    assert "ALERT" in example.log
