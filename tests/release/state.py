"""Resuming from checkpoints, state topics and pickles. Each holds one log, and goes on with another."""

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
# With voters, undos, categories, sides, and items and boards that fall silent. The first release has none of these.
CLUB_BEFORE, CLUB_AFTER, CLUB_UNDOS = (f"logs/club-{name}.jsonl.gz" for name in ("before", "after", "undos"))
STUFFED = {"winner": "spam", "loser": "elm, red", "voter": "stuffer"}


def logs_of(release, case):
    return release / case.get("before", BEFORE), release / case.get("after", AFTER)


def named_logs(release):
    files = {"before": BEFORE, "after": AFTER, "club_before": CLUB_BEFORE, "club_after": CLUB_AFTER}
    return {name: read_lines(release / file) for name, file in files.items() if (release / file).exists()}


def resume_checkpoint(cli, release, case, folder):
    old, new, flags = release / case["file"], folder / "new.checkpoint", case["settings"]
    _, after = logs_of(release, case)
    result = cli("replay", after, "--json", "--resume", old, "--save", new, *set_flags(*flags))
    assert result.status == 0, result.err
    restored, final = internals.checkpoint_boards(old, flags), internals.checkpoint_boards(new, flags)
    return {"messages": result.messages, **_counts("restored", restored), **_counts("final", final)}


def _counts(moment, boards):
    return {moment: internals.wins(boards), f"{moment} sums": internals.other_sums(boards)}


def resume_pickle(release, case):
    # Safe to load: the release made it, and a test holds its checksum.
    restored = pickle.loads((release / case["file"]).read_bytes())
    logs = named_logs(release)
    return {step: evaluate(step, it=restored, **logs) for step in case["steps"]}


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
    rig.create(partitions=case.get("event_partitions", PARTITIONS))
    rig.create("state", case["partitions"], {"cleanup.policy": "compact"})
    rig.send([event for log in logs_of(release, case) for event in read_lines(log)], keyed=True)
    with KafkaAdminClient(bootstrap_servers=rig.address) as admin:
        topic_id = str(admin.describe_topics([rig.topic("events")])[0]["topic_id"])
    for partition, key, text in read_json(release / case["file"]):
        value = text and base64.b64decode(text)
        if value and _kind_of(key) == "manifest":
            value = _with_topic(value, rig.topic("events"), topic_id)
        rig.send([value], role="state", key=key.replace("GROUP", rig.name), partition=partition)
    restored = _counts("restored", internals.state_topic_boards(rig))

    service = rig.start()
    rig.reaches(case["events"])
    assert service.end() == 0, service.log
    return {**restored, **regular_messages(rig), **_counts("final", internals.state_topic_boards(rig))}


def regular_messages(rig):
    """Those that the log alone decides, a board at a time."""
    return {
        role: sorted(
            (each for each in rig.messages(role) if each.get("trigger") != "pending"), key=lambda m: m["board"]
        )
        for role in ("updates", "alerts")
    }


# What follows reads the state topic as `docs/state.md` specifies it.


def boards_changed_since_their_snapshots(rows):
    """Of a dumped topic of format 2: the boards that a restore takes from a snapshot and from commits."""
    snapshots, changes = {}, []
    for _, key, text in rows:
        if text and _kind_of(key) == "snapshot":
            *_, board, sequence, _part = json.loads(key)
            snapshots[board] = max(sequence, snapshots.get(board, 0))
        elif text and _kind_of(key) == "commit":
            envelope = base64.b64decode(text)[4:]
            changes += _fields_of(envelope)["commit"][-1]
    return {board for board, sequence, *_ in changes if board in snapshots and sequence > snapshots[board]}


def _kind_of(key):
    board, sequence = json.loads(key)[5:7]
    if board is not None:
        return "snapshot"
    return "commit" if sequence else "manifest"


def _fields_of(envelope):
    return msgspec.msgpack.decode(zstandard.decompress(envelope[22:]))


def _with_topic(manifest, name, topic_id):
    """A manifest names its events topic by an id that only Kafka can choose."""
    magic, version, fields = manifest[:4], manifest[4:6], _fields_of(manifest)
    if "topic_ids" in fields:
        [stored_id] = fields["topic_ids"].values()
        fields["topic_ids"] = {name: topic_id}
    else:
        stored_id, fields["topic_id"] = fields["topic_id"], topic_id
    assert len(stored_id) == len(topic_id)
    body = zstandard.compress(msgspec.msgpack.encode(fields))
    return magic + version + hashlib.sha256(version + body).digest()[:16] + body
