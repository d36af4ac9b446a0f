"""Resuming from checkpoints, state topics and pickles. Each holds `BEFORE`, and goes on with `AFTER`."""

import base64
import hashlib
import json
import pickle

import msgspec
import zstandard
from kafka import KafkaAdminClient

from tests.release import internals
from tests.release.outputs import evaluate
from tests.release.records import read_json, read_lines
from tests.support.helpers import set_flags

BEFORE, AFTER = "logs/before.jsonl.gz", "logs/after.jsonl.gz"
PARTITIONS = 3


def resume_checkpoint(cli, release, case, folder):
    old, new, flags = release / case["file"], folder / "new.checkpoint", case["settings"]
    result = cli("replay", release / AFTER, "--json", "--resume", old, "--save", new, *set_flags(*flags))
    assert result.status == 0, result.err
    return {
        "restored": internals.checkpoint_counts(old, flags),
        "messages": result.messages,
        "final": internals.checkpoint_counts(new, flags),
    }


def resume_pickle(release, case):
    # Safe to load: the release made it, and a test holds its checksum.
    restored = pickle.loads((release / case["file"]).read_bytes())
    return {step: evaluate(step, it=restored, after=read_lines(release / AFTER)) for step in case["steps"]}


def dump_state_topic(rig):
    """Rows of [partition, key, value], as compaction leaves them while it still keeps the tombstones."""
    latest = {}
    for record in rig.read("state"):
        latest.pop(record.key(), None)
        key, value = record.key().decode().replace(rig.name, "GROUP"), record.value()
        latest[record.key()] = [record.partition(), key, value and base64.b64encode(value).decode()]
    return list(latest.values())


def resume_state_topic(rig, release, case):
    """An upgrade: the events topic still has what the release counted, and only the stored offsets pass over it."""
    rig.flags += case["settings"]
    rig.create(partitions=PARTITIONS)
    rig.create("state", case["partitions"], {"cleanup.policy": "compact"})
    rig.send([*read_lines(release / BEFORE), *read_lines(release / AFTER)], keyed=True)
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        topic_id = str(admin.describe_topics([rig.topic("events")])[0]["topic_id"])
    for partition, key, text in read_json(release / case["file"]):
        value = text and base64.b64decode(text)
        if value and json.loads(key)[5] is None:
            value = _with_topic_id(value, topic_id)
        rig.send([value], role="state", key=key.replace("GROUP", rig.name), partition=partition)
    restored = internals.state_topic_counts(rig)

    service = rig.start()
    rig.reaches(case["events"])
    assert service.end() == 0, service.log
    return {"restored": restored, **regular_messages(rig), "final": internals.state_topic_counts(rig)}


def regular_messages(rig):
    """Those that the log alone decides, a board at a time."""
    return {
        role: sorted(
            (each for each in rig.messages(role) if each.get("trigger") != "pending"), key=lambda m: m["board"]
        )
        for role in ("updates", "alerts")
    }


def _with_topic_id(manifest, topic_id):
    """A manifest names its events topic by an id that only Kafka can choose. This follows `docs/state.md`."""
    magic, version, body = manifest[:4], manifest[4:6], manifest[22:]
    fields = msgspec.msgpack.decode(zstandard.decompress(body))
    assert len(fields["topic_id"]) == len(topic_id)
    body = zstandard.compress(msgspec.msgpack.encode(fields | {"topic_id": topic_id}))
    return magic + version + hashlib.sha256(version + body).digest()[:16] + body
